"""A progress bar for long work. It shows only on a terminal, and only after a moment."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

DELAY = 1.5


@contextmanager
def progress(description: str, total: int | None = None, unit: str = "step") -> Iterator[Callable[..., object]]:
    """Gives a function to call for each step done."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda steps=1: None
        return
    with tqdm(desc=description, total=total, unit=unit, delay=DELAY, leave=False) as bar:
        yield bar.update
