"""Loading and saving models."""

from __future__ import annotations

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from gridagg.errors import InputError, warn
from gridagg.files.decoding import Decoder
from gridagg.files.encoding import encode_model
from gridagg.files.grid_table import read_grid
from gridagg.files.sheets.request import Dialect
from gridagg.files.text import FilePath, Source, decode, read_bytes, write_text
from gridagg.files.toml_text import TomlTable, toml_text
from gridagg.laws.base import Law
from gridagg.models.portfolio import JointModel, Model

_Result = TypeVar("_Result")
_HEAD = 2000
"""Bytes within which the line with the format is looked for, below any comments."""


def load(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> JointModel | Law:
    """Read a model file, or a table of a grid's weights or counts. Nothing in it is evaluated as code.

    Parameters
    ----------
    path : str or Path
        A ``.toml`` model file of any release, or a CSV, TSV or ``.xlsx`` table.
    sheet : str or int, optional
        The sheet of a workbook, by its name or its number from 1.
    delimiter : str, optional
        What separates the cells, if the file leaves that open.
    decimal : {".", ","}, optional
        The decimal mark, likewise.
    encoding : str, optional
        The text's encoding, likewise.

    Returns
    -------
    Portfolio, Copula, StepDensity or Law
        What was saved; from a table, a `GridCopula`.

    Raises
    ------
    InputError
        If the file cannot be read, is ambiguous, or holds no valid model. The message says where.

    Examples
    --------
    >>> import pathlib, tempfile, gridagg as ga
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ga.save(ga.Gumbel(2), path := pathlib.Path(folder, "model.toml"))
    ...     ga.load(path)
    Gumbel(theta=2, dim=2)
    """
    path = Source.of(path)
    if not is_model_file(path):
        return read_grid(path, Dialect(sheet, delimiter, decimal, encoding))
    return read_document(path, lambda document: Decoder(document, Path(path).parent).model(), encoding)


def save(model: Model, path: FilePath) -> None:
    """Write a model file, which `load` turns back into an equal model in this release and in every later one.

    Parameters
    ----------
    model : Portfolio, Copula, StepDensity or law
        What to write.
    path : str or Path
        A ``.toml`` file. One that exists is replaced atomically.

    Raises
    ------
    InputError
        If the file cannot be written, or a margin has no form in it, as a distribution of your own has not.

    Examples
    --------
    >>> import pathlib, tempfile, gridagg as ga
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ga.save(ga.Gumbel(2), path := pathlib.Path(folder, "model.toml"))
    ...     print(path.read_text())
    format = 1
    <BLANKLINE>
    [copula]
    family = "gumbel"
    theta = 2
    dim = 2
    <BLANKLINE>
    """
    write_text(path, model_text(model))


def model_text(model: Model) -> str:
    return toml_text(encode_model(model))


def is_model_file(path: FilePath) -> bool:
    """By its ending, or by its first setting: Windows editors like to add .txt."""
    if Path(path).suffix.lower() == ".toml":
        return True
    lines = read_bytes(path)[:_HEAD].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").splitlines()
    return any(line.replace(b" ", b"").startswith(b"format=") for line in lines)


def read_document(path: FilePath, build: Callable[[TomlTable], _Result], encoding: str | None = None) -> _Result:
    content = read_bytes(path)
    try:
        text, guessed = decode(content, encoding)
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"This is not valid TOML: {error}. Use decimal points and straight quotes, and put fractions "
                'in quotes, as in "1/9".'
            ) from error
        if guessed and not repr(document).isascii():
            message = f"The names in {path} were read as Windows-1252 text; if they look wrong, give --encoding."
            warn(message)
        return build(document)
    except RecursionError as error:
        raise InputError(f"{path}: the model is nested too deeply.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
