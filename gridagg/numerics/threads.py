"""Work in two threads that Ctrl-C can stop. Python interrupts only the main one."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_worker = threading.local()


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item. It should call `stop_if_interrupted` often."""
    stop = threading.Event()
    with ThreadPoolExecutor(2, initializer=setattr, initargs=(_worker, "stop", stop)) as pool:
        try:
            return list(pool.map(function, items))
        finally:
            stop.set()


def stop_if_interrupted() -> None:
    if hasattr(_worker, "stop") and _worker.stop.is_set():
        raise KeyboardInterrupt
