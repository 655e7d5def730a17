"""Telling a last line that is still being written from one that only lacks its line end."""

import re
from collections.abc import Sequence

_NUMBER = re.compile(r"-?(\d+)([.,]\d*)?")
_ROWS_OF_A_FORMAT = 12


def is_cut(last: str, earlier: Sequence[str]) -> bool:
    """From a file's very last cell, and those above it. A cut among the decimals cannot be told, and does no harm."""
    earlier = [cell for cell in earlier if cell]
    if not last or not earlier:
        return False
    if all(":" in cell for cell in earlier):
        return len(last) < min(map(len, earlier))
    numbers = [number for number in map(_NUMBER.fullmatch, earlier) if number]
    if not numbers or not re.fullmatch(r"-|-?[1-9]\d*", last):
        return False
    if last == "-":
        return last not in earlier
    fall = float(numbers[-1][1]) / abs(float(last))
    if not all(number[2] for number in numbers):
        return fall > 6  # a lost digit is a fall of ten
    return len(numbers) >= _ROWS_OF_A_FORMAT or fall > 3
