import numpy as np

from wind_assets.reading.folder import read_fleet
from wind_assets.settings import Settings
from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet
from wind_assets_tests.support import fingerprint


def test_a_seed_fixes_the_fleet(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        write_simulated_fleet(tmp_path / name, Simulation(n_farms=3, days=3, seed=seed))
    first, same, other = (sorted(fingerprint(tmp_path / name).values()) for name in "abc")
    assert first == same != other


def test_a_long_simulation_lies_in_the_past_and_is_read_whole(tmp_path):
    write_simulated_fleet(tmp_path, Simulation(n_farms=2, n_targets=1, days=3650, n_providers=0))
    fleet = read_fleet(tmp_path, Settings())
    assert len(fleet.observations) == 2 * 3650 * 24
    assert not fleet.set_aside


def test_forecast_error_grows_with_lead_time(fleet):
    farm = fleet.histories["simulated_01"]
    hours = farm.hours[72:]
    early, late = (np.std(farm.weather(hours - lead_h, hours)["u"] - farm.at("u", hours)) for lead_h in (1, 48))
    assert late > 1.3 * early


def test_near_farms_share_more_weather_than_far_ones(fleet):
    places = fleet.farms[["latitude", "longitude"]].to_numpy() * [111, 63]
    pairs = np.triu_indices(len(places), 1)
    distance_km = np.linalg.norm(places[:, None] - places, axis=2)[pairs]
    likeness = np.corrcoef([farm.readings["u"] for farm in fleet.histories.values()])[pairs]
    assert np.corrcoef(distance_km, likeness)[0, 1] < -0.5
