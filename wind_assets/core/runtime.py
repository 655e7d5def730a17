"""Three adjustments to Python itself: a cached property without a lock, and two settings of its memory."""

import atexit
import ctypes
import gc
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class lazy(Generic[Value]):  # noqa: N801 - it is used like `property`
    """A property that is computed once. Unlike `cached_property`, it takes no lock that threads would queue for."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


@cache
def collect_garbage_seldom() -> None:
    """At its defaults, the collector costs seconds while the large libraries load, and again at exit."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def return_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread, so that the steps' peaks would pile up."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
    if trim:
        trim(0)
