"""Work in two threads that Ctrl-C can stop. Python interrupts only the main one."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Worker(threading.local):
    stop: threading.Event | None = None
    """Only the threads of `side_by_side` have one."""


_worker = _Worker()


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, under the caller's numpy error state. A long one should call `stop_if_interrupted`."""
    if _worker.stop or len(items := list(items)) < 2:
        return list(map(function, items))
    stop, context = threading.Event(), copy_context()

    def work(item: Item) -> Result:
        stop_if_interrupted()
        return context.copy().run(function, item)

    with ThreadPoolExecutor(2, initializer=setattr, initargs=(_worker, "stop", stop)) as pool:
        try:
            return list(pool.map(work, items))
        finally:
            stop.set()


def stop_if_interrupted() -> None:
    if _worker.stop and _worker.stop.is_set():
        raise KeyboardInterrupt
