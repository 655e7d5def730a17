"""Warnings about a file's content, which whoever keeps its samples can keep with them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger(__name__)

_noted: ContextVar[list[str]] = ContextVar("noted_warnings")


def warn(text: str) -> None:
    log.warning("%s", text)
    _noted.get([]).append(text)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    token = _noted.set([])
    try:
        yield _noted.get()
    finally:
        _noted.reset(token)
