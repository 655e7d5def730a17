import weakref

import dagster as dg
import pandas as pd
import pytest

from wind_assets.definitions import build_definitions
from wind_assets.defs.project import FLEET_TABLES, Project
from wind_assets.lake.store import Lake
from wind_assets.reading.folder import read_fleet
from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet


def take_in(project):
    definitions = build_definitions(project)
    assert dg.materialize(definitions.assets, selection=FLEET_TABLES, resources=definitions.resources).success


def digests(histories):
    return [farm.digest() for farm in histories.values()]


@pytest.fixture(params=[{}, {"now": "2024-08-01"}])
def project(request, tmp_path):
    write_simulated_fleet(tmp_path / "fleet", Simulation(n_farms=2, n_targets=1, days=300))
    project = Project(Lake(tmp_path / "lake"), tmp_path / "fleet", request.param)
    take_in(project)
    return project


def test_old_weather_rows_are_let_go_once_stored_and_models_see_the_same(project):
    whole = read_fleet(project.data, project.settings)
    table = weakref.ref(project.fleet.weather_forecasts)
    slim = project.stored_fleet()
    assert table() is None
    assert len(slim.weather_forecasts) < len(whole.weather_forecasts) / 3
    assert slim.latest_time == whole.latest_time
    assert digests(slim.histories) == digests(whole.histories)
    assert digests(slim.recent_histories(project.now)) == digests(whole.recent_histories(project.now))


def test_a_second_run_of_one_project_loses_no_weather_row(project):
    first = project.lake.read("weather_forecasts")
    project.stored_fleet()
    take_in(project)
    pd.testing.assert_frame_equal(project.lake.read("weather_forecasts"), first)
