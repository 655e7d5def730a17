"""Two defaults of Python's memory that do not suit a long run with large libraries."""

import atexit
import ctypes
import gc
import sys
from functools import cache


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
