"""Running a command: its module is imported when it is asked for, and its errors become a line and an exit code."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

import click

from gridagg.cli.main import COMMANDS, HELP, HELP_FLAGS
from gridagg.errors import GridaggError, GridaggWarning, unknown_name

BAD_INPUT = 2
INTERRUPTED, CLOSED_PIPE = 130, 141
_OWN_WORDS = {
    r" \([^()]* in Python\)": "",
    r"\bsimulate\(\)": "gridagg simulate",
    r"\bmethod='(\w+)'": r"--method \1",
    r"\bside='(\w+)'": r"--side \1",
    r" with subs\(\)": " in the model file",
    r"\brtol ?= ?(?=\d)": "--rtol ",
}
"""The library's messages name Python's arguments."""


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise unknown_name("command", cmd_name, COMMANDS)
        return import_module(f"gridagg.cli.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # click would exit with 1, which means that a validation failed.
            _drop_output()
            return CLOSED_PIPE

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write(HELP)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": HELP_FLAGS, "max_content_width": 100})
@click.version_option(package_name="gridagg")
def gridagg() -> None:
    """All the commands."""


def _drop_output() -> None:
    """Python flushes once more at its exit, and would fail again."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def in_own_words(message: str) -> str:
    for pattern, words in _OWN_WORDS.items():
        message = re.sub(pattern, words, message)
    return message


def _say(kind: str, message: object) -> None:
    click.echo(f"{kind}: {in_own_words(' '.join(str(message).split()))}", err=True)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command and give its exit code. Bad input is one line on stderr."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", GridaggWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return gridagg.main(arguments, "gridagg", standalone_mode=False) or 0
        except click.exceptions.NoArgsIsHelpError as error:
            click.echo(error.format_message())
        except click.ClickException as error:
            _say("error", error.format_message())
        except GridaggError as error:
            _say("error", error)
        except MemoryError:
            _say("error", "The machine ran out of memory. Use a smaller grid or fewer draws.")
        except RecursionError:
            _say("error", "The model is nested too deeply for this. Put several risks under one copula.")
        except OSError as error:
            _say("error", f"Cannot write the output: {error.strerror or error}.")
            _drop_output()
        except click.Abort:
            return INTERRUPTED
    return BAD_INPUT
