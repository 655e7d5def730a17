"""Physics bounds what is learned."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.preparing import cases_of
from wind_assets.fleet.design import FarmDesign
from wind_assets.fleet.wind import textbook_power
from wind_assets.models.quantiles import MEDIAN
from wind_assets.models.site.curves import FleetCurve
from wind_assets.models.storms import CutOut
from wind_assets.reading.power_curve import read_power_curve
from wind_assets.settings.file_rules import FileRule
from wind_assets_tests.support import history

TARGET = "simulated_04"
HORIZONS_H = np.arange(1, 49)


def forecast_in(speed_ms, model, fleet, **design):
    """The quantiles from 13 to 48 h ahead, when every farm's forecast wind from now on is this."""
    now = fleet.histories[TARGET].first_hour + 24 * 50

    def blown(runs):
        factor = np.where(runs.valid_hour > now, speed_ms / np.maximum(runs.values[:, 2], 1e-6), 1)
        return replace(runs, values=np.column_stack([factor[:, None] * runs.values[:, :3], runs.values[:, 3:]]))

    farms = {name: replace(one, providers=tuple(map(blown, one.providers))) for name, one in fleet.histories.items()}
    farm = replace(farms[TARGET], design=FarmDesign(**design))
    return model.predict(cases_of(model, farm, farms, np.full(48, now), HORIZONS_H))[12:]


@given(speed_ms=st.floats(0, 60))
def test_any_wind_gives_a_forecast_within_physical_bounds(model, fleet, speed_ms):
    quantiles = forecast_in(speed_ms, model, fleet)
    assert (np.diff(quantiles, prepend=0, append=1) >= 0).all()
    medians = quantiles[:, MEDIAN]
    assert medians.max() < 0.15 or 2 < speed_ms < 36
    assert medians.min() > 0.6 or not 15 < speed_ms < 21
    assert quantiles.max() < 0.01 or speed_ms < 50


def test_quantiles_widen_before_they_fall(model, fleet):
    model = replace(model, cut_out=CutOut())
    gale, storm, hurricane = (forecast_in(speed_ms, model, fleet).mean(axis=0) for speed_ms in (18, 25, 36))
    assert min(gale[1], storm[MEDIAN]) > 0.5
    assert storm[1] < 0.1
    assert hurricane[MEDIAN] < 0.01


@pytest.mark.parametrize(("cut_out_ms", "runs"), [(25, False), (35, True)])
def test_a_power_curve_decides_when_a_farm_stops(model, fleet, cut_out_ms, runs):
    medians = forecast_in(29, model, fleet, cut_out_speed_ms=cut_out_ms)[:, MEDIAN]
    assert medians.min() > 0.6 if runs else medians.max() < 0.05


@pytest.mark.parametrize("cut_out_ms", [22, 31])
def test_without_a_curve_its_history_does(cut_out_ms):
    speed_ms = np.random.default_rng(0).uniform(3, 34, 2000)
    farm = history(speed_ms, power=textbook_power(speed_ms) * (speed_ms < cut_out_ms))
    assert CutOut.fit(farm).speed_ms == pytest.approx(cut_out_ms, abs=1.5)
    assert CutOut.fit(history(np.full(100, 9.0))) == CutOut()


def test_a_wind_far_below_the_cut_out_is_left_alone():
    assert (CutOut().running(np.array([np.nan, 0, 21])) == 1).all()


@pytest.mark.parametrize(
    ("last_rows", "cut_out_ms"), [("25,100", 25), ("25,100\n25.5,0", 25.25), ("26,100\n30,20", 28.5), ("15,100", None)]
)
def test_a_curve_cuts_out_where_it_falls_or_ends(tmp_path, last_rows, cut_out_ms):
    (path := tmp_path / "curve.csv").write_text(f"wind_speed,power\n3,0\n8,40\n12,100\n{last_rows}\n")
    assert read_power_curve(path, FileRule()).cut_out_speed_ms == cut_out_ms


def test_a_curve_goes_on_rising_beyond_the_winds_that_it_has_seen():
    speed_ms = np.random.default_rng(0).uniform(0, 7, 2000)
    assert FleetCurve.fit(speed_ms, textbook_power(speed_ms))(np.array([15.0])) == pytest.approx(0.92, abs=0.02)
