"""The report as one HTML file with no scripts and nothing to fetch."""

from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from wind_assets.data.fleet import Fleet
from wind_assets.evaluation.report.sections import Sections
from wind_assets.evaluation.report.wakes import wake_section
from wind_assets.evaluation.summary import power_kinds
from wind_assets.lake.store import Lake


def write_report(lake: Lake, fleet: Fleet | None = None) -> Path:
    templates = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
    templates.filters["shades"] = _shades
    templates.globals["power_kinds"] = power_kinds
    wakes = wake_section(lake)
    sections = Sections(lake, fleet) if lake.has("forecasts") or not wakes else None
    page = templates.get_template("page.html").render(report=sections, wakes=wakes)
    return lake.write_document("index.html", page)


def _shades(table: pd.DataFrame, floor: float | None) -> pd.DataFrame:
    """From 0 to 1 over the table's range, which reaches at least from 0 to `floor` if that is given."""
    lowest = table.min().min()
    highest = table.max().max()
    if floor is not None:
        lowest = 0
        highest = max(highest, floor)
    return table.sub(lowest).div(max(highest - lowest, 1e-9)).fillna(0)
