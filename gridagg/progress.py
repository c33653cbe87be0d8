"""Signs of life during long work. They show only on a terminal, and only after a moment."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

from tqdm import tqdm

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

DELAY = 1.5
_TICK = 0.5
"""Seconds between readings of a clock that shows whole seconds."""
_clock_in_use = threading.Lock()


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def progress(description: str, total: int | None = None, unit: str = "step") -> Iterator[Callable[..., object]]:
    """Gives a function to call for each step done."""
    if not _on_terminal():
        yield lambda steps=1: None
        return
    with tqdm(desc=description, total=total, unit=unit, delay=DELAY, leave=False) as bar:
        yield bar.update


def clocked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Show the time that a call has taken, for work whose steps cannot be counted. Calls within it share its clock."""

    @wraps(function)
    def with_clock(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if not _on_terminal() or not _clock_in_use.acquire(blocking=False):
            return function(*args, **kwargs)
        try:
            with _clock():
                return function(*args, **kwargs)
        finally:
            _clock_in_use.release()

    return with_clock


@contextmanager
def _clock() -> Iterator[None]:
    done = threading.Event()
    with tqdm(bar_format="Working: {elapsed} ", delay=DELAY, miniters=0, leave=False) as line:

        def tick() -> None:
            while not done.wait(_TICK):
                line.update(0)

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            done.set()
            ticker.join()
