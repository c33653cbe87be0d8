"""``gridagg examples``."""

from pathlib import Path

import click

from gridagg.display import text_table
from gridagg.errors import InputError, unknown_name
from gridagg.examples import catalogue
from gridagg.files.model_file import model_text
from gridagg.files.text import read_bytes, write_text


@click.command("examples")
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option("--all", "everything", is_flag=True, help="Write every example.")
@click.option("-o", "--output", default=".", metavar="FOLDER", help="Where to write.  [default: here]")
def command(names: tuple[str, ...], everything: bool, output: str) -> None:
    """List the example models, or write the named ones as NAME.toml."""
    examples = catalogue()
    if not names and not everything:
        click.echo(text_table(["Name", "Model"], [[name, found.description] for name, found in examples.items()]))
        click.echo("\nWrite one with: gridagg examples windstorm")
        return
    files = {}
    for name in examples if everything else names:
        if name not in examples:
            raise unknown_name("example", name, examples)
        path, text = (
            Path(output) / f"{name}.toml",
            f"# {examples[name].description}\n{model_text(examples[name].build())}",
        )
        if path.exists() and read_bytes(path) != text.encode():
            raise InputError(
                f"{path} exists and differs from the example. Remove it, or choose another folder with -o."
            )
        files[path] = text
    try:
        Path(output).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {output}: {error.strerror}.") from error
    for path, text in files.items():
        write_text(path, text)
        click.echo(f"Wrote {path}.")
