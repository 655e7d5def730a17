import pandas as pd
import pytest

from wind_assets.data.hours import hour_of
from wind_assets.models.champions import judge, roll_back, serving_versions, versions_to_serve, with_decisions

NOW = pd.Timestamp("2024-02-24", tz="UTC")


@pytest.fixture
def offered(lake, fleet, settings):
    """Offers the target its backtest model, and gives the decision."""

    def offered(champions=None, farm=None, **changes):
        offer = lake.read("backtest_models").query("local_days == 14").assign(**changes)
        histories = fleet.histories | ({farm.farm_id: farm} if farm else {})
        champions = lake.read("champions") if champions is None else champions
        [decision] = judge(offer, champions, histories, settings, lake.weights)
        return decision["promoted"], decision["reason"]

    return offered


def test_a_missing_score_never_promotes(offered, fleet):
    farm = fleet.histories["simulated_04"]
    sparse = farm.without_power((farm.hours > hour_of(NOW) - 48) & (farm.hours % 6 > 0))
    for (promoted, reason), cause in ((offered(), "the champion learned until"), (offered(farm=sparse), "only 4 of")):
        assert (promoted, cause in reason) == (False, True)


def test_a_farm_with_no_champion_takes_its_first_valid_model(offered, lake):
    nobody = lake.read("champions").iloc[:0]
    assert [offered(nobody)[0], offered(nobody, model_version="absent")[0]] == [True, False]


def test_rolling_back_twice_goes_two_champions_back(lake):
    champions = lake.read("champions")
    first, others = serving_versions(champions)["simulated_04"], list(lake.read("backtest_models")["model_version"])
    for version in others:
        decision = {"farm_id": "simulated_04", "model_version": version, "promoted": True, "reason": "No worse"}
        champions = with_decisions(champions, [decision], NOW)
    for expected in (others[0], first):
        champions = with_decisions(champions, [roll_back(champions, "simulated_04", None, lake.weights)], NOW)
        assert serving_versions(champions)["simulated_04"] == expected


def test_the_source_model_stands_in_for_a_lost_champion(own_lake):
    champions = own_lake.read("champions")
    serving = serving_versions(champions)
    (own_lake.weights / f"{serving['simulated_04']}.safetensors").write_bytes(b"")
    versions = versions_to_serve(champions, [*serving, "new"], "source", own_lake.weights)
    assert versions == serving | {"simulated_04": "source", "new": "source"}
