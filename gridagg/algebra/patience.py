"""A limit on the time that one formula may take. How much work its cases need cannot be told beforehand."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gridagg.errors import NoMethodError

MAX_SECONDS = 10.0
"""Of this thread's own processor time, so that a busy machine refuses no more than an idle one."""
_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)


class TooSlowError(NoMethodError):
    pass


@contextmanager
def limited(share: float = 1.0) -> Iterator[None]:
    """Work inside may take this share of `MAX_SECONDS`, and no longer than any limit around it allows."""
    end = time.thread_time() + share * MAX_SECONDS
    token = _deadline.set(min(end, _deadline.get() or end))
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    if (end := _deadline.get()) is not None and time.thread_time() > end:
        raise TooSlowError(
            f"This formula was not found within {MAX_SECONDS:g} seconds, which is the limit. Give the level or some of "
            "the symbols values with subs(), or declare the symbols positive=True."
        )
