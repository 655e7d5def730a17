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


def test_weather_rows_are_let_go_once_stored_and_models_see_the_same(project):
    whole = read_fleet(project.data, project.settings).for_training()
    table = weakref.ref(project.intake().fleet.weather_forecasts)
    stored = project.stored_fleet()

    assert table() is None
    assert stored.now == whole.now
    assert digests(stored.histories) == digests(whole.histories)
    assert project.stored_fleet() is stored


def test_a_second_run_of_one_project_loses_no_weather_row(project):
    first = project.lake.read("weather_forecasts")
    project.stored_fleet()
    take_in(project)
    pd.testing.assert_frame_equal(project.lake.read("weather_forecasts"), first)
