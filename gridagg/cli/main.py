"""The ``gridagg`` command. It imports nothing until it has work, so ``--help`` is quick."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

COMMANDS = {
    "aggregate": "VaR and ES of a model's total.",
    "allocate": "Each risk's share of the total's ES or VaR.",
    "fit": "Fit a model to a file of losses.",
    "bounds": "Worst and best VaR and ES over a family of grids.",
    "simulate": "Simulate a model by sample reordering.",
    "validate": "Check another engine's sample against a model.",
    "explain": "Derive VaR and ES, or a bound, step by step.",
    "report": "Write one HTML page about a model.",
    "examples": "List the example models, or write them out.",
}
_USAGE = """\
Usage: gridagg [OPTIONS] COMMAND [ARGS]...

  The distribution of a sum of dependent risks, exactly.

Options:
  --version   Show the version and exit.
  -h, --help  Show this message and exit.

Commands:
"""
HELP = _USAGE + "".join(f"  {name:<{max(map(len, COMMANDS))}}  {job}\n" for name, job in COMMANDS.items())
HELP_FLAGS = ["-h", "--help"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and give its exit code."""
    words = sys.argv[1:] if arguments is None else arguments
    # Importing click would double the time. Where the output fails, `run` says so as it does for any command.
    if len(words) == 1 and words[0] in HELP_FLAGS:
        with suppress(OSError):
            print(HELP, end="", flush=True)
            return 0
    return import_module("gridagg.cli.running").run(arguments)
