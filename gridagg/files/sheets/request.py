"""What a caller says about a file: how it is written, and what to make of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gridagg.algebra.rationals import whole_number
from gridagg.errors import InputError
from gridagg.files.sheets.listing import MAX_CELLS


@dataclass(frozen=True)
class Dialect:
    """What settles an ambiguous file. None means: find out from the file."""

    sheet: str | int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is {self.decimal!r}; it must be '.' or ','.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\n\r'):
            raise InputError(f"The delimiter is {self.delimiter!r}; it must be one character, such as ';'.")


class Request(NamedTuple):
    """What to make of a file. `extra` columns are read as they are, and `expected` names are taken if all are there."""

    columns: Sequence[str] | str | None = None
    drop_missing: bool = False
    blank_zero: bool = False
    gains: bool = False
    value: str | None = None
    risk: str | None = None
    period: str | None = None
    periods: int | None = None
    keep_rows: bool = False
    extra: Sequence[str] = ()
    expected: Sequence[str] = ()


def checked(request: Request) -> Request:
    columns = (
        [name.strip() for name in request.columns.split(",")] if isinstance(request.columns, str) else request.columns
    )
    if request.value is not None and columns is not None:
        raise InputError("Give the column of a listing's amounts with --value, or the risks' with --columns, not both.")
    if request.risk is not None and None in (request.value, request.period):
        raise InputError("A listing with --risk needs --value for its amounts and --period for what to sum them by.")
    if request.periods is not None and request.period is None:
        raise InputError("--periods counts the periods of a listing. Name their column with --period.")
    if request.periods is not None and whole_number(request.periods, "The number of periods") > MAX_CELLS:
        raise InputError(f"The number of periods is {request.periods}; the limit is {MAX_CELLS:,}.")
    columns = columns if request.value is None else [request.value]
    return request._replace(columns=None if columns is None else list(map(str, columns)))
