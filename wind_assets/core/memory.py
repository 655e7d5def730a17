"""Python's garbage collector, at its defaults, costs seconds while the large libraries load, and again at exit."""

import atexit
import gc
from functools import cache


@cache
def collect_garbage_seldom() -> None:
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
