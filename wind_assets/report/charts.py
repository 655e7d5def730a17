"""Charts as inline SVG, small enough to stay legible on a phone."""

import io
import re
import warnings
from collections.abc import Callable, Mapping
from functools import wraps
from html import escape
from typing import Concatenate, ParamSpec

import matplotlib as mpl
import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from wind_assets.report.words import model_in_words

Arguments = ParamSpec("Arguments")

BLUE, GREY, ORANGE = "#1668a8", "#777777", "#d9730d"
_MODEL_COLOURS = {
    "ensemble": BLUE,
    "selected": BLUE,
    "in service": BLUE,
    "frozen": ORANGE,
    "persistence": GREY,
    "regime_gp": ORANGE,
    "boosted": "#3c9a5f",
    "neural": "#9a62b3",
    "hub": "#c8393c",
    "transformer": "#1fb0bf",
    "local_boosted": "#8c564b",
}
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "report",
    "text.parse_math": False,  # a dollar sign in a farm's name is a dollar sign
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.4,
}


def chart(draw: Callable[Concatenate[Axes, Arguments], None]) -> Callable[Arguments, Markup]:
    """Turn a function that draws on axes into one that returns SVG."""

    @wraps(draw)
    def svg(*arguments: Arguments.args, **options: Arguments.kwargs) -> Markup:
        with mpl.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph")  # the browser's fonts draw the text
            figure = Figure(figsize=(4.6, 3), layout="constrained")
            axes = figure.subplots()
            draw(axes, *arguments, **options)
            text = io.StringIO()
            figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        drawing = text.getvalue().replace("<svg", f'<svg role="img" aria-label="{escape(_in_words(axes))}"', 1)
        # Groups' ids would repeat from chart to chart, and the style sheet would apply to the whole page.
        return Markup(re.sub(r'(?<=<g) id="[^"]*"|<style.*?</style>', "", drawing[drawing.index("<svg") :]))

    return svg


def _in_words(axes: Axes) -> str:
    """A chart's text alternative: its axes, and where each line starts and ends."""
    if not axes.axison:
        return "Periods of weather as dots, in a cluster for each regime. The table beside it describes them."
    sentences = [f"{axes.get_ylabel()}, by {axes.get_xlabel().lower() or 'date'}."]
    for line in axes.get_lines():
        label, values = str(line.get_label()), pd.Series(line.get_ydata(), dtype=float).dropna()
        if len(values) and not label.startswith("_"):
            sentences.append(f"{label}: from {values.iloc[0]:,.1f} to {values.iloc[-1]:,.1f}.")
    return " ".join(sentences)


def with_dates(axes: Axes) -> None:
    locator = AutoDateLocator(minticks=2, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


@chart
def capacity(axes: Axes, days: pd.DataFrame, capacity_mw: float) -> None:
    axes.fill_between(days.index, days["power_mw"], step="post", color=GREY, alpha=0.3, linewidth=0, label="peak power")
    for column, label, style, colour in (
        ("estimated_mw", "estimated", "-", BLUE),
        ("stated_mw", "stated", "--", ORANGE),
        ("export_limit_mw", "export limit", ":", "black"),
    ):
        if days[column].notna().any():
            axes.plot(days[column], style, color=colour, label=label, drawstyle="steps-post")
    with_dates(axes)
    axes.set(ylim=(0, 1.04 * capacity_mw), ylabel="MW")
    axes.figure.legend(loc="outside upper center", ncols=4)


@chart
def lines(
    axes: Axes, table: pd.DataFrame, x_label: str, y_label: str, *, logarithmic: bool = False, mark: float | None = None
) -> None:
    """A line for each column, against the index, which may be on a logarithmic axis and have a dotted `mark`."""
    axes.set_prop_cycle(
        color=[mpl.colormaps["tab20"](shade) for shade in (2, 4, 6, 8, 10, 12, 16, 18, 3, 5, 7, 9, 11, 13)]
    )
    for name, values in table.items():
        colour = _MODEL_COLOURS.get(str(name))
        width = 2.4 if colour == BLUE else 1.2
        axes.plot(
            values.dropna(),
            "-o" if len(table) < 12 else "-",
            label=model_in_words(name),
            color=colour,
            linewidth=width,
            markersize=3,
        )
    if logarithmic:
        axes.set(xscale="log", ylim=(0, None))
        axes.minorticks_off()
    if mark:
        axes.axvline(mark + 0.5, color=GREY, linestyle=":")
    if len(table) < 12:
        axes.set_xticks(table.index, map(str, table.index))
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(axis="y", alpha=0.25)
    axes.figure.legend(loc="outside upper center", ncols=3)


@chart
def reliability(axes: Axes, shares_pct: Mapping[str, "pd.Series[float]"]) -> None:
    axes.plot([0, 100], [0, 100], ":", color=GREY, label="perfect")
    for (name, values), colour in zip(shares_pct.items(), (BLUE, ORANGE), strict=False):
        axes.plot(values, "-o", markersize=3, label=name, color=colour)
    axes.set(xlabel="Quantile, %", ylabel="Outcomes below it, %")
    axes.legend()


@chart
def farm_map(axes: Axes, farms: pd.DataFrame, x: str, y: str, x_label: str, y_label: str) -> None:
    for part, colour, marker in (("source", BLUE, "s"), ("target", ORANGE, "o"), ("other", GREY, ".")):
        rows = farms[farms["part"] == part]
        if len(rows):
            axes.plot(rows[x], rows[y], marker, color=colour, label=part)
    axes.margins(0.13)
    taken: list[np.ndarray] = []
    spans = np.ptp(farms[[x, y]].to_numpy(), axis=0) + 1e-9
    for farm in farms.sort_values("part", ascending=False).to_dict("records"):
        place = np.array([farm[x], farm[y]]) / spans
        if not any((np.abs(place - other) < (0.24, 0.07)).all() for other in taken):  # names must not overlap
            axes.annotate(
                farm["farm_id"][:20], (farm[x], farm[y]), (0, 5), textcoords="offset points", ha="center", fontsize=7
            )
            taken.append(place)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.figure.legend(loc="outside upper center", ncols=3)


@chart
def clusters(axes: Axes, points: pd.DataFrame) -> None:
    colours = mpl.colormaps["tab20"]
    for number, (regime, rows) in enumerate(points.groupby("regime")):
        axes.plot(rows["x"], rows["y"], ".", markersize=4, color=colours((2 * number + number // 10) % 20))
        box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
        centre = rows.loc[np.hypot(rows["x"] - rows["x"].median(), rows["y"] - rows["y"].median()).idxmin()]
        axes.text(centre["x"], centre["y"], str(regime), ha="center", va="center", bbox=box, in_layout=False)
    axes.set_axis_off()
