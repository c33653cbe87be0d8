"""Loading and saving models."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from gridagg.errors import InputError, warn
from gridagg.files.decoding import Decoder
from gridagg.files.encoding import encode_model
from gridagg.files.grid_table import read_grid
from gridagg.files.sheets.request import Dialect
from gridagg.files.text import FilePath, Source, decode, read_bytes, write_text
from gridagg.files.toml_text import toml_text
from gridagg.laws.base import Law
from gridagg.models.portfolio import Model

_Result = TypeVar("_Result")


def load(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Model | Law:
    """The model or the single law in a ``.toml`` model file, or the grid in a table of weights or counts.

    The keywords are those of `read_table`.
    """
    path = Source.of(path)
    if not is_model_file(path):
        return read_grid(path, Dialect(sheet, delimiter, decimal, encoding))
    return read_document(path, lambda document: Decoder(document, Path(path).parent).model(), encoding)


def save(model: Model | Law, path: FilePath) -> None:
    """Write a model file that `load` turns back into an equal model. An existing file is replaced atomically."""
    write_text(path, model_text(model))


def model_text(model: Model | Law) -> str:
    return toml_text(encode_model(model))


def is_model_file(path: FilePath) -> bool:
    """By its ending, or by its first setting: Windows editors like to add .txt."""
    if Path(path).suffix.lower() == ".toml":
        return True
    lines = read_bytes(path)[:2000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").splitlines()
    return any(line.replace(b" ", b"").startswith(b"format=") for line in lines)


def read_document(path: FilePath, build: Callable[[dict[str, Any]], _Result], encoding: str | None = None) -> _Result:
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
