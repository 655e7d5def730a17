import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from wind_assets.cli import main
from wind_assets.core.hours import times_of
from wind_assets.errors import InputError
from wind_assets.lake.columns import QUANTILE_NAMES
from wind_assets.models.quantiles import QUANTILES
from wind_assets.products.dependence import Dependence
from wind_assets.products.estimation import estimate_dependence
from wind_assets.products.outlook import outlooks
from wind_assets.products.paths import Paths, portfolios_of, totals
from wind_assets.reading.farms import read_farms
from wind_assets.settings.file_rules import FileRule
from wind_assets.settings.sections import PortfolioSettings
from wind_assets_tests.support import copy_of

FARMS = pd.DataFrame({"farm_id": list("abcd"), "capacity_mw": 100.0, "power_kind": "simulated"})
FARMS["portfolio"] = ["north", "north", None, "north"]
PLANTED = np.array([[1, 0.7, 0], [0.7, 1, 0], [0, 0, 1]])
NO_WIND = dict.fromkeys("abcd", np.full(100, np.nan))


def forecasts_of(farm_ids, mean_mw=50, std_mw=10, wind_speed_ms=8):
    issue_hour = 24 * 20_000
    hours = {"issue_time": times_of(np.full(48, issue_hour)), "valid_time": times_of(issue_hour + np.arange(1, 49))}
    quantiles_mw = dict(zip(QUANTILE_NAMES, norm.ppf(QUANTILES, mean_mw, std_mw).clip(0, 100), strict=True))
    facts = {"horizon_h": range(1, 49), "available_mw": 100, "wind_speed_ms": wind_speed_ms}
    return pd.concat(pd.DataFrame(hours | facts | quantiles_mw).assign(farm_id=farm_id) for farm_id in farm_ids)


def paths_of(forecasts, dependence, n_paths=4000):
    return Paths.draw(forecasts, FARMS, dependence.sampler(FARMS), n_paths, seed=0)


@pytest.fixture(scope="module")
def scores():
    """300 days of errors at three farms, which keep 0.8 of themselves from hour to hour. The fourth has none."""
    between_hours = 0.8 ** np.abs(np.subtract.outer(range(48), range(48)))
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3 * 48), np.kron(PLANTED, between_hours), 300)
    return dict(zip("abcd", [*np.split(draws, 3, axis=1), np.full((300, 48), np.nan)], strict=True))


def test_a_planted_correlation_comes_back_in_the_paths_and_their_total(scores):
    dependence, _ = estimate_dependence(FARMS, scores, NO_WIND)
    paths = paths_of(forecasts_of("abc"), dependence)
    assert np.corrcoef(paths.power_mw[:, 20]) == pytest.approx(PLANTED, abs=0.08)
    assert np.corrcoef(paths.power_mw[0, [20, 21, 25]])[0] == pytest.approx([1, 0.8, 0.8**5], abs=0.07)
    total = totals(paths, portfolios_of(FARMS)).query("portfolio == 'all' and horizon_h == 21").iloc[0]
    assert total["q95_mw"] == pytest.approx(norm.ppf(0.95, 150, 10 * PLANTED.sum() ** 0.5), abs=1.5)


@pytest.mark.parametrize("known_by", ["place", "wind"])
def test_a_farm_with_no_errors_borrows_from_the_farms_near_it(scores, known_by):
    farms = FARMS.assign(latitude=[54, 54.1, 60, 54.05], longitude=3.0) if known_by == "place" else FARMS
    here, there, *local = np.random.default_rng(0).normal(size=(6, 500))
    winds_ms = dict(zip("abcd", np.array([here, here, there, here]) + 0.1 * np.array(local), strict=True))
    dependence, shared_days = estimate_dependence(farms, scores, winds_ms if known_by == "wind" else NO_WIND)
    near, _, far, _ = dependence.between_farms[-1, 3]
    assert (shared_days[3].sum(), near > 0.6, abs(far) < 0.1) == (0, True, True)


def test_a_farm_that_joined_since_borrows_by_distance(scores):
    farms = FARMS.assign(latitude=[54, 54.1, 60, 54.05], longitude=3.0)
    dependence, _ = estimate_dependence(farms.head(3), scores, NO_WIND)
    assert dependence.among(farms)[-1, 3, :3] == pytest.approx([0.75, 0.75, 0], abs=0.1)


def test_paths_are_seeded_and_keep_each_farms_quantiles_and_its_bounds():
    forecasts = forecasts_of("ab", mean_mw=10, std_mw=45)
    paths, again = (paths_of(forecasts, Dependence(), 400) for _ in range(2))
    np.testing.assert_array_equal(paths.power_mw, again.power_mw)
    found_mw = np.quantile(paths.power_mw, QUANTILES, axis=-1, method="hazen").reshape(9, -1).T
    assert found_mw == pytest.approx(forecasts[list(QUANTILE_NAMES)].to_numpy(), abs=0.6)
    assert (paths.power_mw.min(), paths.power_mw.max()) == (0, 100)
    assert paths.power_mw.mean(axis=-1) == pytest.approx(paths.values("mean_mw"), abs=0.05)


def test_a_total_says_which_farms_it_lacks_and_its_mean_adds_up():
    table = totals(paths_of(forecasts_of("abc"), Dependence(), 100), portfolios_of(FARMS)).query("horizon_h == 1")
    assert table[["portfolio", "n_farms", "missing_farms"]].to_numpy().tolist() == [["all", 3, "d"], ["north", 2, "d"]]
    assert list(table["mean_mw"]) == pytest.approx([150, 100])


@pytest.mark.parametrize(("zone", "n_days"), [("UTC", 2), ("Europe/Paris", 1), ("Asia/Kolkata", 1)])
def test_a_days_energy_is_that_of_its_local_hours(zone, n_days):
    table = outlooks(paths_of(forecasts_of("a"), Dependence()), {}, zone, PortfolioSettings())
    assert list(table["mean_mwh"]) == pytest.approx([1200] * n_days)
    assert table["q95_mwh"].between(1200 + 1.645 * 10 * 24**0.5, 1200 + 1.645 * 10 * 24).all(), "neither extreme"


@pytest.mark.parametrize(
    ("forecast", "settings", "ramp", "storm"),
    [
        ({"std_mw": 2, "wind_speed_ms": np.nan}, {}, 0, np.nan),
        ({"std_mw": 2, "wind_speed_ms": 8}, {"ramp_share": 0.01}, 1, 0),
        ({"std_mw": 2, "mean_mw": 20, "wind_speed_ms": 24}, {}, 0, 1),
        ({"std_mw": 2, "mean_mw": 20, "wind_speed_ms": 24}, {"storm_speed_ms": 25}, 0, 0),
        ({"std_mw": 2, "mean_mw": 90, "wind_speed_ms": 24}, {}, 0, 0),
    ],
)
def test_the_chances_follow_their_thresholds(forecast, settings, ramp, storm):
    table = outlooks(paths_of(forecasts_of("a", **forecast), Dependence()), {}, "UTC", PortfolioSettings(**settings))
    assert table.loc[0, ["ramp_chance", "storm_chance"]].tolist() == pytest.approx([ramp, storm], nan_ok=True)


def test_portfolios_are_named_in_the_list_of_farms(tmp_path):
    path = tmp_path / "farms.csv"
    path.write_text("farm_id,capacity_mw,Portfolio\na,1,North Sea\nb,1,north sea \nc,1,\n")
    assert portfolios_of(read_farms(path, FileRule())) == {"all": ["a", "b", "c"], "North Sea": ["a", "b"]}
    path.write_text("farm_id,capacity_mw,portfolio\na,1,All\n")
    with pytest.raises(InputError, match="made anyway"):
        read_farms(path, FileRule())


def test_nothing_known_later_changes_the_scenarios(lake, own_folder, tmp_path):
    at = pd.Timestamp("2024-02-25 06:00Z")

    def issued(name):
        own = copy_of(lake, tmp_path / name)
        assert main(["forecast", "--at", str(at), "--data", str(own_folder), "--lake", str(own.root)]) == 0
        return [own.read(table) for table in ("scenarios", "portfolio_forecasts", "outlooks")]

    real = issued("real")
    for path in [*own_folder.glob("observations/*"), *own_folder.glob("nwp/*/*")]:
        rows = pd.read_csv(path)
        is_later = pd.to_datetime(rows.iloc[:, 0]) > at
        rows.loc[is_later, rows.select_dtypes(float).columns] *= 0.5
        rows.to_csv(path, index=False)
    for table, same in zip(real, issued("changed"), strict=True):
        pd.testing.assert_frame_equal(table, same)
    scenarios, total, _ = real
    assert set(scenarios["issue_time"]) == {at}
    summed_mw = scenarios.groupby(["valid_time", "scenario"])["power_mw"].sum().groupby("valid_time").median()
    assert list(total.query("issue_time == @at")["power_mw"]) == pytest.approx(list(summed_mw), abs=0.01)


def test_the_backtests_total_of_one_farm_is_that_farm(lake):
    total = lake.read("portfolio_backtest").merge(
        lake.read("backtest").query("model == 'ensemble'"), on=["local_days", "issue_time", "horizon_h"]
    )
    assert set(total["portfolio"]) == {"targets"}
    for name in ("q25_mw", "power_mw", "actual_mw"):
        between_scenarios_mw = 0.005 * (total["q90_mw_y"] - total["q10_mw_y"])
        assert ((total[f"{name}_x"] - total[f"{name}_y"]).abs().fillna(0) <= between_scenarios_mw + 1e-6).all()
        assert total[f"{name}_x"].isna().equals(total[f"{name}_y"].isna())
    scores = lake.read("portfolio_metrics").query("measure == 'energy'")
    assert (scores["loss"] < scores[["climatology_loss", "persistence_loss"]].min(axis=1)).all()
