"""The JSON and the notes that commands print."""

import json
from collections.abc import Iterable, Mapping

import click

from gridagg.cli.running import in_own_words
from gridagg.display import printable


def print_json(document: Mapping[str, object]) -> None:
    click.echo(json.dumps(document, allow_nan=False))


def print_notes(notes: Iterable[str | None], err: bool = False) -> None:
    for note in dict.fromkeys(filter(None, notes)):
        click.echo(f"Note: {in_own_words(printable(note))}", err=err)
