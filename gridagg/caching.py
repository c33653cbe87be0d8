"""A `cached_property` that threads can share."""

import functools
import sys
from contextlib import nullcontext
from typing import TYPE_CHECKING

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        """Python 3.11 has one lock for all instances, so a property that waits for a thread could wait for ever."""

        lock = property(lambda _: nullcontext(), lambda *_: None)


__all__ = ["cached_property"]
