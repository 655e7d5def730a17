"""Writing measured figures into the tables of docs/, so that nobody copies them by hand."""

import re
from collections.abc import Mapping, Sequence

from benchmarks.release import REPOSITORY


def write_rows(page: str, table: str, rows: Sequence[Mapping[str, str]], n_keys: int = 1) -> None:
    """Print some rows, and put them into the table that follows `<!-- table -->` on a page.

    A row replaces the one whose first `n_keys` cells are the same, and the other rows stay.
    """
    path = REPOSITORY / page
    text = path.read_text(encoding="utf-8")
    found = re.search(rf"<!-- {table} -->\n\n((?:\|.*\n)*)", text)
    if found is None:
        raise SystemExit(f"{path}: has no table marked <!-- {table} -->")
    earlier = [line[2:-2].split(" | ") for line in found[1].splitlines()[2:]]
    measured = [list(row.values()) for row in rows]
    cells = {tuple(row[:n_keys]): row for row in [*earlier, *measured] if len(row) == len(rows[0])}
    rule = "|" + "---|" * n_keys + "--:|" * (len(rows[0]) - n_keys) + "\n"
    head = _line(list(rows[0])) + rule
    print(head + "".join(map(_line, measured)), flush=True)
    body = head + "".join(map(_line, cells.values()))
    path.write_text(text[: found.start(1)] + body + text[found.end(1) :], encoding="utf-8")


def _line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |\n"
