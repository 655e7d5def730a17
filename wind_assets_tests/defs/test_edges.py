"""Every edge is true. Each step is watched while it runs with nothing in memory from the one before."""

import cProfile
import shutil
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from pprint import pformat

import dagster as dg
import pandas as pd
import pytest

from wind_assets.definitions import STEPS, build_definitions
from wind_assets.defs.external import EARLIER, FILE_ASSETS
from wind_assets.defs.steps import Step
from wind_assets.defs.versions import ALWAYS, PACKAGES_BY_GROUP, RETRAIN_TAG
from wind_assets.lake.store import Lake
from wind_assets.lake.tables import SCHEMAS
from wind_assets_tests.support import CUTOFF, REPOSITORY, write_long_term

pytestmark = pytest.mark.slow

PACKAGE = REPOSITORY / "wind_assets"
PARTS = {
    "farms.csv": "farms_file",
    "observations": "observation_files",
    "nwp": "weather_files",
    "availability": "availability_files",
    "reference": "reference_files",
    "power_curves": "power_curve_files",
    "vendors": "vendor_files",
    "prices.csv": "price_files",
    "long_term.csv": "long_term_files",
    "turbines": "turbine_files",
}
WRITERS = {table: step.name for step in reversed(STEPS) for table in step.options.also_writes if table in SCHEMAS}
WRITERS |= {step.name: step.name for step in STEPS}
OF_ONE_PASS = {"scada": "turbines", "farm_inflow": "scada"}
"""Each is made from the other's very rows as the files give them, so that all are checked before any is written."""


class Watch:
    def __init__(self, folder, monkeypatch):
        self.step, self.folder = None, folder
        self.reads, self.writes, self.packages = defaultdict(set), defaultdict(set), defaultdict(set)
        for method, seen in (("_read", self.reads), ("_write", self.writes)):
            monkeypatch.setattr(Lake, method, self._noting(getattr(Lake, method), seen))
        monkeypatch.setattr(Step, "run", self._alone(Step.run))
        sys.addaudithook(self._note_file)

    def _noting(self, method, seen):
        def noted(lake, table, *arguments):
            seen[self.step].add(table)
            return method(lake, table, *arguments)

        return noted

    def _note_file(self, event, arguments):
        if self.step and event == "open" and str(arguments[0]).startswith(f"{self.folder}/"):
            self.reads[self.step].add(PARTS.get(Path(arguments[0]).relative_to(self.folder).parts[0]))

    def _alone(self, run):
        def alone(step, context, project):
            fresh = replace(project)
            _ = fresh.settings
            self.step = step.name
            try:
                with cProfile.Profile() as profile:
                    events = list(run(step, context, fresh))
            finally:
                self.step = None
            codes = (entry.code for entry in profile.getstats() if not isinstance(entry.code, str))
            paths = {Path(code.co_filename) for code in codes if code.co_flags & 1}  # functions, and not imports
            self.packages[step.name] |= {one.relative_to(PACKAGE).parts[0] for one in paths if PACKAGE in one.parents}
            yield from events

        return alone


def with_every_kind_of_file(folder, export):
    shutil.copytree(export, folder / "turbines")
    for part in ("reference", "availability", "power_curves", "vendors/simulated_04"):
        (folder / part).mkdir(exist_ok=True, parents=True)
    path = folder / "observations/simulated_04.csv"
    hourly = pd.read_csv(path, parse_dates=["time"]).rename(columns={"time": "interval_end"})
    first_halves = hourly.assign(interval_end=hourly["interval_end"] - pd.Timedelta(minutes=30))
    pd.concat([first_halves, hourly]).sort_values("interval_end").to_csv(path, index=False)
    times = pd.date_range("2024-02-01", "2024-02-27", freq="h", tz="UTC")
    reference = pd.DataFrame({"issue_time": times.floor("D") - pd.Timedelta(hours=12), "valid_time": times})
    reference.assign(power_mw=40.0 + times.hour).to_csv(folder / "reference/simulated_04.csv", index=False)
    shutil.copy(folder / "reference/simulated_04.csv", folder / "vendors/simulated_04/bought.csv")
    pd.DataFrame({"time": times, "day_ahead": 50, "imbalance": 40}).to_csv(folder / "prices.csv", index=False)
    write_long_term(folder)
    (folder / "availability/simulated_01.csv").write_text("start,end,available_mw\n2024-02-26,2024-02-27,10\n")
    (folder / "power_curves/simulated_04.csv").write_text("wind_speed,power_kw\n3,0\n8,2000\n12,5000\n25,5000\n")


def test_every_asset_reads_what_its_edges_name_and_writes_only_its_own(
    instance, own_folder, own_lake, export, monkeypatch, tmp_path
):
    with_every_kind_of_file(own_folder, export)
    files = {name: f"turbines/{name}.csv" for name in ("scada", "turbines")} | {"weather": ["turbines/gfs.csv"]}
    settings = {"cutoff": CUTOFF, "local_days": "14", "now": "2024-02-25T06:00"}
    settings["market"] = {"folder": "market", "gate_closure": "07:00", "bid": "least_cost"}
    settings |= {"wakes": files | {"steps": 20}, "models": {"use_reference": True, "challengers": ["local_boosted"]}}
    config = {"resources": {"project": {"config": {"settings": settings}}}}
    definitions = build_definitions()
    of_the_fleet = [step.name for step in STEPS if step.name != "issue_times" and step.options.group != "wakes"]
    products = ["scenarios", "portfolio_forecasts", "outlooks", "bids", "market_files", "forecast_view"]
    selections = {"mine": of_the_fleet, "products": products, "stand_ins": ["reference_forecasts", "forecasts"]}
    jobs = [dg.define_asset_job(name, selection) for name, selection in selections.items()]
    definitions = dg.Definitions.merge(definitions, dg.Definitions(jobs=jobs))
    watch = Watch(own_folder, monkeypatch)
    definitions.resolve_job_def("mine").execute_in_process(config, instance, tags={RETRAIN_TAG: ALWAYS})
    # Some edges are read only by a step that runs alone, or when a file is broken.
    definitions.resolve_job_def("products").execute_in_process(config, instance)
    (own_folder / "observations/simulated_01.csv").write_text("time,power_mw\nyesterday,1\n")
    for job, hour in (("stand_ins", None), ("backfill", "2024-02-24-06:00")):
        definitions.resolve_job_def(job).execute_in_process(config, instance, hour, raise_on_error=False)
    settings["now"] = "2024-02-25T07:15"  # an hour that has no forecasts yet
    definitions.resolve_job_def("intraday").execute_in_process(config, instance)
    del settings["now"]  # the turbines' readings are later
    definitions.resolve_job_def("wakes").execute_in_process(config, instance, tags={RETRAIN_TAG: ALWAYS})

    graph = definitions.resolve_asset_graph()
    untrue = {}
    for step in STEPS:
        edges = {key.to_user_string() for key in graph.get(dg.AssetKey(step.name)).parent_keys}
        own = {step.name, *step.options.also_writes}
        reads = watch.reads[step.name] - {None}
        earlier = {table for edge in edges for table in EARLIER.get(edge, ())}
        tables = {edge for edge in edges if edge in SCHEMAS}
        found = {
            "reads with no edge": {name for name in reads - own - earlier if WRITERS.get(name, name) not in edges},
            "never reads": tables - {WRITERS.get(name) for name in reads} - {OF_ONE_PASS.get(step.name)},
            "writes": watch.writes[step.name] - own,
            "runs code outside its version": {name for name in watch.packages[step.name] if "." not in name}
            - {"defs", *PACKAGES_BY_GROUP[step.options.group]},
        }
        untrue |= {f"{step.name} {kind}": names for kind, names in found.items() if names}
    assert not untrue, pformat(untrue)
    assert watch.packages.keys() == {step.name for step in STEPS}
    assert set().union(*watch.reads.values()) >= set(FILE_ASSETS) - {"settings_file"}
