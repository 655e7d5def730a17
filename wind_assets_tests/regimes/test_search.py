import numpy as np
import pandas as pd
import pytest
from scipy.cluster.hierarchy import ward
from sklearn.metrics import adjusted_rand_score

from wind_assets.regimes.clustering import NO_REGIME
from wind_assets.regimes.periods import period_hours
from wind_assets.regimes.search import cut_clusters, learn_regimes, simplest_best
from wind_assets.regimes.vae import annealed_beta
from wind_assets.settings import Settings
from wind_assets_tests.support import history, materialise


def test_planted_regimes_and_their_number_are_recovered():
    rng = np.random.default_rng(0)
    planted = rng.integers(3, size=400)
    wind_ms = np.repeat(np.array([[-3, -3], [1, 9], [15, -4]])[planted], 6, axis=0) + rng.normal(0, 0.7, (2400, 2))
    farm = history(*wind_ms.T)
    settings = Settings(regimes={"period_lengths_h": [6], "regime_counts": [2, 3, 6], "vae_epoch_hours": 6000})
    regime_map = learn_regimes({"farm": farm}, settings)
    found = regime_map.regimes_at(farm, np.arange(5, 2400, 6))
    assert adjusted_rand_score(planted, found) > 0.98
    assert (found == planted).mean() > 0.98, "regimes are numbered from the calmest"
    assert regime_map.regimes_at(farm, np.array([5000])) == [NO_REGIME]


def test_periods_avoid_gaps_and_storm_shutdowns():
    speed_ms, power = np.full(14, 10.0), np.full(14, 0.5)
    power[4], speed_ms[8], power[8] = np.nan, 27, 0
    assert period_hours(history(speed_ms, power=power), 3).tolist() == [[0, 1, 2], [5, 6, 7], [9, 10, 11]]


def test_a_cluster_under_ten_periods_joins_its_nearest():
    latents = np.repeat([0.0, 10, 14], [20, 20, 3])[:, None]
    labels = cut_clusters(ward(latents), latents, 3)
    assert labels[0] != labels[20] == labels[-1]


def test_beta_rises_over_the_first_half():
    assert [annealed_beta(epoch, 200) for epoch in (0, 50, 100, 199)] == pytest.approx([0.01, 0.505, 1, 1])


def test_either_score_may_choose_the_cell(lake, own_lake, fleet_folder):
    materialise("regime_search", fleet_folder, own_lake, {"regimes": {"choose_by": "forecast_loss"}})
    by_q, by_loss = (one.read("regime_search") for one in (lake, own_lake))
    assert simplest_best(by_q) == by_q["selected"].idxmax()
    assert by_loss["forecast_mae_pct"].idxmin() == by_loss["selected"].idxmax()
    assert by_loss["forecast_mae_pct"].between(1, 20).all()


def test_each_hour_of_a_farm_is_counted_in_one_regime(lake, fleet):
    met = lake.read("regimes_met").query("farm_id == 'simulated_04'")
    assert met["hours"].sum() == len(fleet.histories["simulated_04"].power_hours)
    assert met["usual_share"].sum() == pytest.approx(1)
    assert set(lake.read("forecasts")["regime"]) <= {*met["regime"], NO_REGIME}


@pytest.mark.parametrize(("lead", "winner"), [(0.00006, 2), (0.02, 0)])
def test_a_cell_must_lead_clearly_to_beat_a_simpler_one(lead, winner):
    grid = pd.DataFrame({"period_h": [12, 6, 6], "n_regimes": [8, 12, 10], "q": [0.5 + lead, 0.5, 0.499]})
    assert simplest_best(grid) == winner
