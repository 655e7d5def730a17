"""The report as one HTML file with nothing to fetch. Its top changes every hour, and the rest with each training."""

from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from wind_assets.core.files import write_atomically
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.lake.store import Lake

if TYPE_CHECKING:
    from wind_assets.report.view import View

_PARTS = ("view", "training", "energy")
_EARLIER_PAGE = "training.html"


def write_report(lake: Lake, fleet: PreparedFleet | None = None) -> Path:
    from wind_assets.evaluation.summary import power_kinds
    from wind_assets.report.sections import Sections
    from wind_assets.report.wakes import wake_section

    wakes = wake_section(lake)
    sections = Sections(lake, fleet) if lake.has("forecasts") or not wakes else None
    template = _templates().get_template("training.html")
    return _with_part(lake, "training", template.render(report=sections, wakes=wakes, power_kinds=power_kinds))


def write_view(lake: Lake, view: "View") -> Path:
    return _with_part(lake, "view", _templates().get_template("view.html").render(view=view))


def write_energy(lake: Lake) -> Path:
    from wind_assets.report.energy import energy_section

    return _with_part(lake, "energy", _templates().get_template("energy.html").render(energy_section(lake)))


def _templates() -> Environment:
    templates = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
    templates.filters["shades"] = _shades
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


def _with_part(lake: Lake, name: str, html: str) -> Path:
    """Keep one part, and write the page from it and from the others as they last were."""
    paths = {part: lake.state.folder / f"report_{part}.html" for part in _PARTS}
    parts = dict.fromkeys(_PARTS, Markup())
    with lake.lock("report"):
        if name != "training" and not any(path.exists() for path in paths.values()):
            _link_earlier_page(lake, paths["training"])
        elif name == "training":
            (lake.root / "report" / _EARLIER_PAGE).unlink(missing_ok=True)
        write_atomically(paths[name], lambda draft: draft.write_text(html, encoding="utf-8"))
        for part, path in paths.items():
            with suppress(FileNotFoundError):
                parts[part] = Markup(path.read_text(encoding="utf-8"))
        page = _templates().get_template("page.html").render(parts, plotly=_plotly() if parts["view"] else "")
        return lake.write_document("index.html", page)


def _link_earlier_page(lake: Lake, training_part: Path) -> None:
    """A lake of format 1 has its page in one piece, which stands in until the next training."""
    with suppress(FileNotFoundError):
        lake.write_document(_EARLIER_PAGE, (lake.root / "report" / "index.html").read_text(encoding="utf-8"))
        link = f'<p><a href="{_EARLIER_PAGE}">The report of the latest training</a></p>'
        write_atomically(training_part, lambda draft: draft.write_text(link, encoding="utf-8"))


def _plotly() -> Markup:
    """Its script, from the Python package, which need not be imported for that."""
    package = find_spec("plotly")
    assert package
    assert package.origin
    return Markup((Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8"))


def _shades(table: pd.DataFrame, floor: float | None) -> pd.DataFrame:
    """From 0 to 1 over the table's range, which reaches at least from 0 to `floor` if that is given."""
    lowest = table.min().min()
    highest = table.max().max()
    if floor is not None:
        lowest = 0
        highest = max(highest, floor)
    return table.sub(lowest).div(max(highest - lowest, 1e-9)).fillna(0)
