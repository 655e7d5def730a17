"""Telling a waiting person how far long work has come."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_PACKAGE_LOG = logging.getLogger("wind_assets")


@contextmanager
def showing_progress() -> Iterator[None]:
    """Within it, the package's log goes to standard error, unless the program has set up its logging itself."""
    if _PACKAGE_LOG.level != logging.NOTSET or _PACKAGE_LOG.hasHandlers():
        yield
        return
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    _PACKAGE_LOG.addHandler(handler)
    _PACKAGE_LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        _PACKAGE_LOG.removeHandler(handler)
        _PACKAGE_LOG.setLevel(logging.NOTSET)
