"""Prices, bids, and what their errors cost."""

import dagster as dg
import pandas as pd

from wind_assets.core.files import stamp_of
from wind_assets.core.hours import wall_clock
from wind_assets.defs.metadata import markdown, read_as
from wind_assets.defs.project import Project
from wind_assets.defs.runs import TRAINS_TAG
from wind_assets.defs.steps import NoWork, Table, Written, asset
from wind_assets.errors import InputError
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.lake.store import WEEK
from wind_assets.operation.alerts import Alerts
from wind_assets.operation.record import first_issue_time, issued_at, known_times
from wind_assets.operation.runs import RunRecord
from wind_assets.settings import Settings

_PRICES_ARE_READ = "prices_are_read"
_SAFE = "bids_are_safe"
_OF_A_BID = ["forecasts", "portfolio_forecasts", "prices", "farms"]


@asset(
    group="market",
    also_reads=["price_files"],
    warns={_PRICES_ARE_READ: "No file of prices is broken. The rows last read stand in for one that is."},
)
def prices(project: Project, farms: pd.DataFrame, settings: Settings) -> Table:
    from wind_assets.products.market.prices import with_earlier_prices

    stored = project.lake.read_or_empty("prices")
    try:
        table, interpretations = project.prices_of(farms)
    except InputError as error:
        return Table(stored, findings={_PRICES_ARE_READ: {"prices": str(error)}})
    table = table if settings.operation.accept_shorter_history else with_earlier_prices(table, stored)
    return Table(table, read_as(interpretations), findings={_PRICES_ARE_READ: {}})


def _latest(project: Project, run: RunRecord) -> tuple[pd.DataFrame, pd.Timestamp]:
    """The run's forecasts, and what time it is for a bid."""
    latest = issued_at(project.lake, "forecasts", project.issued(run).issue_time)
    made = pd.Timestamp(known_times(latest).max())
    return latest, max(made, pd.Timestamp(project.settings.now or made))


@asset(
    group="market",
    also_reads=[*_OF_A_BID, "vendor_forecasts"],
    waits_for_training=False,
    warns={_SAFE: "As gate closure nears, tomorrow's bid is fresh, has weather behind it and lacks no farm."},
)
def bids(context: dg.AssetExecutionContext, project: Project, run: RunRecord, settings: Settings) -> Table | NoWork:
    lake = project.lake
    if not (lake.has_rows("prices") | lake.has_rows("vendor_forecasts") or settings.market.gate_closure is not None):
        run.note({alert.kind: {} for alert in Alerts(lake).current() if alert.kind == _SAFE})
        return NoWork()
    from wind_assets.products.market.desk import Desk
    from wind_assets.products.market.doubts import unsafe_bids

    desk = Desk(project.issued(run), settings.market)
    now = _latest(project, run)[1]
    # The hourly job must be quick, so only a run that trains looks for older gaps.
    since = (TRAINS_TAG in context.run.tags and first_issue_time(lake)) or now - WEEK
    until = min(now, wall_clock())  # a trial of a later hour closes no gate
    table = pd.concat([pd.DataFrame(), *desk.to_freeze(since, until)], ignore_index=True)
    findings = {_SAFE: unsafe_bids(desk, now, settings)}
    return Table(table, {"remarks": " ".join(sorted(desk.remarks))}, findings, only_missing=True)


@asset(group="market", kind="csv", also_reads=[*_OF_A_BID, "bids"], waits_for_training=False)
def market_files(project: Project, run: RunRecord, settings: Settings) -> Written | NoWork:
    """A file for each farm, portfolio and whole day ahead, if `market.folder` is set."""
    if not settings.market.folder:
        return NoWork()
    from wind_assets.products.market.desk import Desk
    from wind_assets.products.market.files import write_market_files

    folder = project.lake.root / settings.market.folder.expanduser()
    paths = write_market_files(folder, Desk(project.issued(run), settings.market), *_latest(project, run))
    return Written({"folder": str(folder), "files": str(len(paths))}, stamp_of(paths))


@asset(group="market", also_reads=["bids", "prices", "reference_forecasts"])
def imbalance_costs(project: Project, fleet: PreparedFleet, settings: Settings) -> Table:
    from wind_assets.evaluation import imbalance
    from wind_assets.evaluation.statement import statement

    lake = project.lake
    fleet = project.with_references(fleet)
    prices = lake.read_or_empty("prices")
    days = lake.read_or_empty("bids", ["day"])["day"].unique()
    tables = [pd.DataFrame()]
    for month in sorted({pd.Period(day, "M") for day in days}):  # one at a time, as a large fleet has many bids
        within = [("day", ">=", month.start_time.date()), ("day", "<=", month.end_time.date())]
        rows = lake.read_or_empty("bids", imbalance.SETTLED, within)
        tables.append(imbalance.imbalance_costs(rows, fleet, prices, settings.seed))
    table = pd.concat(tables, ignore_index=True)
    return Table(table, {"so_far": markdown(statement(table))} if len(table) else {})


@asset(group="market", also_reads=["backtest", "portfolio_backtest", "replay", "prices", "reference_forecasts"])
def imbalance_backtest(
    project: Project, fleet: PreparedFleet, backtest_models: pd.DataFrame, settings: Settings
) -> Table:
    prices = project.lake.read_or_empty("prices")
    if prices.empty and not any(farm.vendors for farm in fleet.histories.values()):
        return Table(pd.DataFrame(), {"note": "There are neither prices nor vendors."})
    from wind_assets.evaluation.bidding import tested_costs

    return Table(tested_costs(project.lake, project.with_references(fleet), backtest_models, prices, settings))
