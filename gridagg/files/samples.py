"""Reading and writing samples, as tables or ``.npy`` arrays."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from gridagg.display import printable
from gridagg.errors import InputError
from gridagg.files.sheets.request import Dialect, Request
from gridagg.files.tables import Table, read_losses
from gridagg.files.text import FilePath, Source, atomic_write
from gridagg.numerics.arrays import FloatArray, blocks

_FORMULA_STARTS = ("=", "+", "-", "@")


def read_sample(path: FilePath, request: Request, dialect: Dialect) -> np.ndarray | Table:
    """An array from a ``.npy`` file, or else what `read_table` gives."""
    path = Source.of(path)
    if Path(path).suffix.lower() != ".npy" and not path.content.startswith(b"\x93NUMPY"):
        return read_losses(path, request, dialect)
    if request._replace(expected=(), gains=False, drop_missing=False, columns=None) != Request():
        raise InputError(f"{path} is an array, which has no named columns and no blank cells. Leave those options out.")
    try:
        array = np.lib.format.read_array(io.BytesIO(path.content), allow_pickle=False)
        return -array if request.gains else array
    except (ValueError, EOFError, TypeError) as error:
        raise InputError(f"{path} is not a .npy file of numbers ({error}). Save it with numpy.save.") from error


def write_scenarios(path: FilePath, names: Sequence[str], size: int, parts: Iterable[FloatArray]) -> None:
    """A CSV file with every digit, or a ``.npy`` array. It appears only once it is whole."""
    is_array = Path(path).suffix.lower() == ".npy"
    with atomic_write(path) as stream:
        if is_array:
            np.lib.format.write_array_header_1_0(
                stream, {"descr": "<f8", "fortran_order": False, "shape": (size, len(names))}
            )
        else:
            # A spreadsheet would run a name such as =A1 as a formula, unless it begins with an apostrophe.
            header = io.StringIO()
            csv.writer(header, lineterminator="\n").writerow(
                "'" * name.startswith(_FORMULA_STARTS) + name for name in map(str.strip, map(printable, names))
            )
            stream.write(header.getvalue().encode())
        for part in parts:
            for rows in blocks(len(part), 20 * len(names)):
                lines = "" if is_array else "".join(",".join(map(repr, row)) + "\n" for row in part[rows].tolist())
                stream.write(part[rows].astype("<f8").tobytes() if is_array else lines.encode())
