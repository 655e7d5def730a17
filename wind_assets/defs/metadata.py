"""Small plots and tables for the Dagster UI."""

import base64
import io
import re
from collections.abc import Iterable
from typing import Any

import dagster as dg
import pandas as pd

from wind_assets.reading.interpretation import Interpretation, summary_of

_MOST_ROWS = 50


def plot(table: pd.DataFrame, x: str, y: str, by: str, style: str = "-o") -> dg.MetadataValue[str]:
    """`y` against `x`, in one colour for each value of `by`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    for label, rows in table.groupby(by):
        axes.plot(rows[x], rows[y], style, markersize=2 if len(table) > 1000 else 4, label=str(label))
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.lines:
        figure.legend(title=by, loc="outside right upper", frameon=False, fontsize=8)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90)
    return dg.MetadataValue.md(
        f"![{y} against {x}](data:image/png;base64,{base64.b64encode(image.getvalue()).decode()})"
    )


def markdown(table: pd.DataFrame) -> dg.MetadataValue[str]:
    """A table's first rows. Punctuation in its text is escaped, so that a farm's name stays a name."""

    def escaped(cell: Any) -> Any:
        return re.sub(r"[\\`*\[\]<>|!&]", r"\\\g<0>", cell) if isinstance(cell, str) else cell

    return dg.MetadataValue.md(table.head(_MOST_ROWS).map(escaped).to_markdown(index=False, floatfmt=".3f"))


def read_as(interpretations: Iterable[Interpretation]) -> dict[str, dg.MetadataValue[str]]:
    summary = summary_of(interpretations)
    return {"read_as": markdown(summary)} if len(summary) else {}
