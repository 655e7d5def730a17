"""Reading only the lines that have been added to a file, where that is sure to give what the whole file would."""

import re
from dataclasses import replace
from pathlib import Path

from wind_assets.data.reading.bundles import kind_of
from wind_assets.data.reading.samples import FarmFacts, Samples, read_samples
from wind_assets.errors import InputError
from wind_assets.settings.file_rules import FileRule

_OVERLAP_LINES = 200
"""Old lines that are read again, so that a repeated or missing hour at the joint shows."""
_PLAIN_BYTES = b"0123456789,.+-:TZe \r\n"
_PLAIN_START = re.compile(
    rb'(?i)(?:\xef\xbb\xbf)?(?![^\n]*(?:lat|location))[^\n;"#]+\n(?:[^\n]*,)?\d{4}-\d\d-\d\d[T ]\d'
)


def is_plain(content: bytes, samples: Samples) -> bool:
    """One header over whole lines of ISO times and numbers, each of which became a row.

    In any other file a later line may settle what the earlier ones mean, such as their decimal mark.
    """
    if not _PLAIN_START.match(content[:4096]) or samples.rule.decimal == ",":
        return False
    return _is_plain_body(content[content.index(b"\n") + 1 :], len(samples.rows))


def _is_plain_body(lines: bytes, n_rows: int) -> bool:
    return lines.endswith(b"\n") and not lines.translate(None, _PLAIN_BYTES) and lines.count(b"\n") == n_rows


def added_samples(
    path: Path, content: bytes, n_old_bytes: int, kind: str, rule: FileRule, farm: FarmFacts
) -> Samples | None:
    """After the bytes that were plain. None where the whole file has to be read."""
    header_end = content.index(b"\n") + 1
    start = n_old_bytes
    n_overlap = 0
    while start > header_end and n_overlap < _OVERLAP_LINES:
        start = content.rindex(b"\n", 0, start - 1) + 1
        n_overlap += 1
    try:
        samples = read_samples(path, rule, farm, content[:header_end] + content[start:])
    except InputError:  # the whole file gives the right line numbers
        return None
    if kind_of(samples) != kind or not _is_plain_body(content[start:], len(samples.rows)):
        return None
    return replace(samples, rows=samples.rows[n_overlap:])
