"""Checks on a command's outputs, made before its work starts."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

import click

from gridagg.errors import InputError
from gridagg.files.text import check_writable, descriptor_of

_NOT_WRITTEN = {".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".docx", ".pdf", ".png", ".svg", ".gz", ".zip", ".npz"}
_TABLES = {".csv", ".tsv", ".npy"}


def claim_output(path: str) -> None:
    """Refuse a file that cannot be written, or that is another of this command's outputs."""
    check_writable(path)
    if any(_is_same(path, other) for other in _claimed()):
        raise InputError(f"{path} is named for two outputs, so one would be lost. Give each its own name.")
    _claimed().append(path)


def check_output(output: str | None, *inputs: str | None, is_table: bool = False) -> None:
    """Claim `output`, which is text, and see that no output would replace an input or the user's data."""
    if output is not None:
        claim_output(output)
    for path in _claimed():
        if any(source and _is_same(path, source) for source in inputs):
            raise InputError(f"{path} is the input file; choose another name for the output.")
    if output is None:
        return
    target, ending = Path(output), Path(output).suffix.lower()
    if ending in _NOT_WRITTEN:
        kind = "CSV or .npy" if is_table else "text"
        raise InputError(f"{output} would not be a real {ending} file. This output is {kind}; change its ending.")
    if ending in _TABLES and not is_table and target.is_file() and target.stat().st_size:
        raise InputError(f"{output} looks like a file of data, which this output is not. Choose another name.")
    if descriptor_of(output) == 1:
        click.get_current_context().with_resource(redirect_stdout(sys.stderr))


def _claimed() -> list[str]:
    return click.get_current_context().meta.setdefault("gridagg.outputs", [])


def _is_same(first: str, second: str) -> bool:
    one, other = Path(first), Path(second)
    try:
        if one.exists() and other.exists():
            return one.is_file() and one.samefile(other)
        return one.resolve() == other.resolve()
    except (OSError, RuntimeError, ValueError):
        return False
