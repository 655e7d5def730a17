import numpy as np
import pandas as pd
import pytest

from wind_assets.cli import main
from wind_assets.core.hours import hour_of
from wind_assets.evaluation.replay import run_replay
from wind_assets.fleet.prepared import PreparedFleet, prepare_farms
from wind_assets.lake.store import Lake
from wind_assets.models.distribution import QUANTILE_COLUMNS
from wind_assets.reading.folder import read_fleet
from wind_assets.settings import load_settings
from wind_assets_tests.support import CUTOFF, materialise, scrambled

START = pd.Timestamp(CUTOFF, tz="UTC")
HOUR = pd.Timedelta(hours=1)
KEY = ["model", "issue_time", "horizon_h"]


def test_it_starts_as_the_backtest_and_then_learns(lake):
    replay = lake.read("replay").query("model == 'ensemble'")
    frozen = lake.read("backtest").query("model == 'ensemble' and local_days == 0")
    both = replay.merge(frozen, on=KEY, suffixes=("", "_frozen"))
    assert len(both) == len(replay) == len(frozen)
    first, later = (rows for _, rows in both.groupby(both["issue_time"] >= START + pd.Timedelta(days=7)))
    assert list(first["power_mw"]) == pytest.approx(list(first["power_mw_frozen"]), abs=0.01)
    assert set(later["model_version"]).isdisjoint(first["model_version"])
    assert 'id="replay"' in (lake.root / "report/index.html").read_text(encoding="utf-8")
    assert not (lake.weights / "replay").exists()


def test_nothing_known_later_changes_a_forecast(fleet, settings, own_lake):
    settings = settings.model_copy(update={"replay_step_days": 3})
    fits = own_lake.read("backtest_models").query("local_days == 14")
    farms = {name: farm.between(end_hour=hour_of(START) + 24 * 8) for name, farm in fleet.histories.items()}
    now = START + pd.Timedelta(days=6, hours=5)
    rng = np.random.default_rng(0)
    noisy = {name: scrambled(farm, lambda hours: hours > hour_of(now), rng) for name, farm in farms.items()}
    fleets = (PreparedFleet(fleet.farms, now, one, prepare_farms(one)) for one in (farms, noisy))
    real, other = (pd.concat(run_replay(one, fits, settings, own_lake.weights)) for one in fleets)
    is_before = (real["issue_time"] <= now).to_numpy()
    assert real[is_before]["model_version"].nunique() == 3
    np.testing.assert_allclose(other[QUANTILE_COLUMNS][is_before], real[QUANTILE_COLUMNS][is_before], atol=1e-3)
    assert not np.allclose(other["power_mw"][~is_before], real["power_mw"][~is_before], atol=1)


@pytest.mark.slow
def test_it_agrees_with_real_nights_and_forecasts(own_folder, tmp_path):
    """With a meter that is two hours late, and a gate closure at 03:00."""
    farms = pd.read_csv(own_folder / "farms.csv").iloc[[0, -1]]
    farms.assign(reading_delay_h=2).to_csv(own_folder / "farms.csv", index=False)
    written = (own_folder / "wind.toml").read_text().replace("simulated_farms = 6", "simulated_farms = 0")
    (own_folder / "wind.toml").write_text(f"issue_hour = 3\nreplay_step_days = 1\n{written}refresh_days = 99\n")
    lake = Lake(tmp_path / "lake")
    start = START + 3 * HOUR
    trained = "farms observations weather_forecasts availability_plans farm_profiles source_farms periods vae"
    trained += " regime_search regimes site_wind source_models"
    materialise(trained, own_folder, lake, {"now": str(start - HOUR)})
    materialise("target_models", own_folder, lake, {"now": str(start - HOUR)}, partition_key="simulated_04")
    materialise("champions", own_folder, lake, {"now": str(start - HOUR)})
    places = ["--data", str(own_folder), "--lake", str(lake.root)]
    for time in pd.date_range(start, periods=2 * 24 + 1, freq="h"):
        assert main(["forecast", "--at", str(time), *places]) == 0
        if time.hour == 2:
            assert main(["nightly", "--now", str(time), *places]) == 0

    tested = Lake(tmp_path / "tested")
    options = {"cutoff": str(start), "local_days": 99, "now": str(START + pd.Timedelta(days=4, hours=23))}
    materialise("farms observations weather_forecasts availability_plans backtest_models", own_folder, tested, options)
    settings = load_settings(own_folder, options)
    steps = run_replay(
        read_fleet(own_folder, settings).for_training(), tested.read("backtest_models"), settings, tested.weights
    )
    both = pd.concat(steps).merge(lake.read("forecasts"), on=["farm_id", *KEY], suffixes=("", "_served"))
    assert set(both.query("horizon_h == 24")["issue_time"].dt.hour) == {3}
    assert both["model_version"].nunique() > 1, "a night has promoted"
    assert both["recalibrated_at_served"].nunique() == 2
    assert list(both["model_version"]) == list(both["model_version_served"])
    np.testing.assert_allclose(both[QUANTILE_COLUMNS], both[[f"{name}_served" for name in QUANTILE_COLUMNS]], atol=0.05)
