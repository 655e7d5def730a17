"""Small plots for the Dagster UI."""

import base64
import io

import dagster as dg
import pandas as pd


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
    figure.savefig(image := io.BytesIO(), format="png", dpi=90)
    return dg.MetadataValue.md(
        f"![{y} against {x}](data:image/png;base64,{base64.b64encode(image.getvalue()).decode()})"
    )
