"""The errors and warnings that gridagg raises."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from difflib import get_close_matches
from typing import Any, cast


class GridaggError(Exception):
    """The base of every error that gridagg raises.

    Examples
    --------
    >>> import gridagg as ga
    >>> try:
    ...     ga.example("none")
    ... except ga.GridaggError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(GridaggError, ValueError):
    """Bad input; a ``ValueError``. The message names the thing, its value, the rule and the way out.

    Examples
    --------
    >>> import gridagg as ga
    >>> try:
    ...     ga.Lomax(2).value_at_risk(99)
    ... except ga.InputError as error:
    ...     print(error)
    The level is 99; it must lie strictly between 0 and 1. For 99%, write 0.99.
    """


class NoMethodError(InputError):
    """The input is valid, but the method asked for does not apply to it or would be too large.

    Examples
    --------
    >>> import gridagg as ga
    >>> try:
    ...     ga.Comonotone().pdf([0.5, 0.5])
    ... except ga.NoMethodError as error:
    ...     print(error)
    Comonotone(dim=2) has a singular part, so it has no density. Use cdf() or to_grid().
    """


class GridaggWarning(UserWarning):
    """A result was produced, with a caveat that its user must know, such as an error above `rtol`.

    Examples
    --------
    >>> import warnings, gridagg as ga
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     grid = ga.GridCopula.repair([[4, 1], [1, 1]])
    >>> caught[0].category is ga.GridaggWarning
    True
    """


_collecting: ContextVar[list[str] | None] = ContextVar("collecting", default=None)
_is_muted = ContextVar("is_muted", default=False)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The messages of `warn` in this thread, which are not shown. Python's own way would change every thread's."""
    token = _collecting.set(messages := list[str]())
    try:
        yield messages
    finally:
        _collecting.reset(token)


class _MatchesIfMuted(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _is_muted.get()


@contextmanager
def others_muted() -> Iterator[None]:
    """For other libraries' warnings in this thread. The filter that it adds matches nothing in any other."""
    token, filters = _is_muted.set(True), cast(list[Any], warnings.filters)
    filters.insert(0, _MUTING)
    try:
        yield
    finally:
        _is_muted.reset(token)
        with suppress(ValueError):
            filters.remove(_MUTING)


_MUTING = ("ignore", None, _MatchesIfMuted("Muted", (Warning,), {}), None, 0)


def warn(message: str) -> None:
    """A `GridaggWarning` that points at the caller's own line, however deep in the package it arises."""
    if (messages := _collecting.get()) is not None:
        messages.append(message)
        return
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gridagg."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, GridaggWarning, stacklevel=depth)


def unknown_name(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The refusal of a name that is not among `choices`, with the nearest one that is."""
    valid = list(choices)
    nearest = get_close_matches(str(name).lower(), valid, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r}.{hint} The choices are: {', '.join(valid)}.")
