"""A reading is used only once it has arrived."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.preparing import cases_of
from wind_assets.core.hours import hour_of
from wind_assets.errors import InputError
from wind_assets.evaluation.backtest import fit_at_cutoff
from wind_assets.models.features.sampling import cases_as_a_new_farm
from wind_assets.models.features.tasks import TASKS
from wind_assets.models.site.wind.choice import SiteWind
from wind_assets.operation.delays import misstated_delays
from wind_assets.reading.folder import read_fleet, undelayed_providers
from wind_assets.reading.layout import HISTORY_PREFIX
from wind_assets.service.input_checks import stale_inputs
from wind_assets.settings import Settings
from wind_assets_tests.support import CUTOFF, NOW

TARGET = "simulated_04"
HORIZONS_H = np.arange(1, 49)


def with_noise_to_come(farm, hour):
    """In every reading that has not arrived by then."""
    noise = np.random.default_rng(0).uniform(0.01, 1, len(farm.hours))
    is_due = {
        name: farm.hours + farm.reading_delay_h + farm.wind_lag_h * (name != "power") <= hour for name in farm.readings
    }
    return replace(farm, readings={name: np.where(is_due[name], farm.readings[name], noise) for name in is_due})


def with_delay(fleet, delay_h):
    return replace(fleet, farms=fleet.farms.assign(reading_delay_h=delay_h))


@pytest.mark.parametrize(
    ("own_h", "others_h", "wind_lag_h"), [(1, 1, 0), (0, 3, 0), (3, 0, 0), (0, 0, 120), (120, 1, 0)]
)
def test_no_model_sees_a_reading_before_it_arrives(fleet, challenged_model, own_h, others_h, wind_lag_h):
    farms = {
        name: replace(farm, reading_delay_h=own_h if name == TARGET else others_h, wind_lag_h=wind_lag_h)
        for name, farm in fleet.histories.items()
    }
    now = farms[TARGET].first_hour + 24 * 50

    def forecasts(farms):
        return challenged_model.predict_all(
            cases_of(challenged_model, farms[TARGET], farms, np.full(48, now), HORIZONS_H)
        )

    real = forecasts(farms)
    noisy = forecasts({name: with_noise_to_come(farm, now) for name, farm in farms.items()})
    for name in real:
        np.testing.assert_allclose(noisy[name], real[name], atol=1e-6, err_msg=name)
    assert real["persistence"][:, 4] == pytest.approx(farms[TARGET].at("power", np.full(48, now - own_h)))
    earlier = forecasts({name: with_noise_to_come(farm, now - 1) for name, farm in farms.items()})
    assert not np.allclose(earlier["persistence"], real["persistence"]), "the latest reading that has arrived is used"


def test_the_backtest_learns_only_from_what_had_arrived_by_the_cutoff(fleet, settings, tmp_path):
    fits = fit_at_cutoff(
        with_delay(fleet, 30).for_training(), settings.model_copy(update={"local_days": (14,)}), tmp_path
    )
    assert hour_of(fits["trained_until"].item()) == hour_of(pd.Timestamp(CUTOFF, tz="UTC")) - 31


def test_a_night_learns_only_from_what_is_due_and_misses_no_feed(fleet):
    farms = with_delay(fleet, 29.5).histories
    now = hour_of(pd.Timestamp(NOW, tz="UTC"))
    assert farms[TARGET].power_hours[-1] == now - 30
    assert stale_inputs(farms, now) == {}


@pytest.mark.parametrize("delay_h", [1, 120])
def test_a_late_source_is_described_as_late_and_still_teaches_every_task(fleet, model, delay_h):
    farm = replace(fleet.histories["simulated_01"], reading_delay_h=delay_h)
    cases = cases_as_a_new_farm(model.prior, farm, {farm.farm_id: farm}, SiteWind(), 400, np.random.default_rng(0))
    assert set(cases["task"]) == {task.name for task in TASKS}
    hours = cases[cases["task"] == "full_hours"]
    assert (hours["x_reach_h"] - hours["horizon_h"]).min() == (1 if delay_h == 1 else 0)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "observations/A").mkdir(parents=True)
    (tmp_path / "farms.csv").write_text("farm_id,capacity_mw,reading_delay_h\nA,30,2\n")
    (tmp_path / "observations/A/meter.csv").write_text("time,power_mw\n2025-02-05 06:00,9\n")
    return tmp_path


def test_downloaded_era5_is_five_days_late_and_now_is_when_the_newest_reading_was_due(folder):
    (folder / f"observations/A/{HISTORY_PREFIX}2025.csv").write_text("time,u100,v100\n2025-02-05 06:00,3,4\n")
    fleet = read_fleet(folder, Settings())
    farm = fleet.histories["A"]
    assert (farm.reading_delay_h, farm.reading_delay_h + farm.wind_lag_h) == (2, 120)
    assert fleet.latest_time == pd.Timestamp("2025-02-05 08:00Z")


def test_a_negative_delay_and_a_provider_that_does_not_exist_are_refused(folder):
    with pytest.raises(InputError, match="`nwp_delay_h` names 'gfs'"):
        read_fleet(folder, Settings(nwp_delay_h={"gfs": 5}))
    (folder / "farms.csv").write_text("farm_id,capacity_mw,reading_delay_h\nA,30,-2\n")
    with pytest.raises(InputError, match="reading_delay_h"):
        read_fleet(folder, Settings())


@pytest.mark.parametrize(
    ("first", "stated", "warned"), [("00:00", {}, ["gfs"]), ("00:00", {"gfs": 0}, []), ("04:10", {}, [])]
)
def test_runs_at_synoptic_hours_with_no_delay_are_warned_of(first, stated, warned):
    runs = pd.DataFrame({"provider": "gfs", "issue_time": pd.date_range(f"2025-02-05 {first}Z", periods=8, freq="6h")})
    assert list(undelayed_providers(runs, Settings(nwp_delay_h=stated))) == warned


@pytest.mark.parametrize(
    ("stated_h", "seen_h", "is_live", "words"),
    [(0, 1, False, "flattered"), (1, 1, True, None), (120, 24, True, "unused"), (120, 0, False, None)],
)
def test_the_delays_seen_are_held_against_those_stated(fleet, stated_h, seen_h, is_live, words):
    now = pd.Timestamp.now("UTC") if is_live else pd.Timestamp(NOW, tz="UTC")
    sightings = {TARGET: [[hour, hour - seen_h] for hour in range(1000, 1006)], "simulated_01": [[1005, 0]] * 6}
    found = misstated_delays(sightings, with_delay(fleet, stated_h), now)
    assert [words in text for text in found.values()] == ([True] if words else [])
