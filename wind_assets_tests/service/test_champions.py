from dataclasses import replace

import pandas as pd
import pytest

from wind_assets.core.hours import hour_of
from wind_assets.fleet.prepared import prepare_farms
from wind_assets.service.champions import roll_back, serving_versions, with_decisions
from wind_assets.service.issuing import issue
from wind_assets.service.promotion import judge

NOW = pd.Timestamp("2024-02-24", tz="UTC")


@pytest.fixture
def offered(lake, fleet, settings):
    """Offers the target its backtest model, and gives the decision."""

    def offered(champions=None, farm=None, **changes):
        offer = lake.read("backtest_models").query("local_days == 14").assign(**changes)
        histories = fleet.histories | ({farm.farm_id: farm} if farm else {})
        champions = lake.read("champions") if champions is None else champions
        [decision] = judge(offer, champions, prepare_farms(histories), settings, lake.weights).or_raise()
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


@pytest.mark.parametrize("challenger_loss", [1.0, 2.5])
def test_a_challenger_must_beat_the_champion_and_the_new_ensemble_to_serve(
    challenged_lake, challenged_model, fleet, settings, monkeypatch, challenger_loss
):
    def loss(model, *_):
        return {"ensemble": 2.0, "hub": challenger_loss}.get(model.serves, 9.0) if model.challengers else 3.0

    monkeypatch.setattr("wind_assets.service.promotion.held_out_loss_pct", loss)
    monkeypatch.setattr(type(challenged_model), "adapt", lambda model, *_: model)
    weights, old = challenged_lake.weights, replace(challenged_model, challengers={})
    champions = challenged_lake.read("champions").assign(model_version=old.save(weights))
    decisions = judge(
        challenged_lake.read("backtest_models"), champions, fleet.for_training(), settings, weights
    ).or_raise()
    champions = with_decisions(champions, decisions, NOW)
    assert champions[["decision", "model", "promoted"]].tail(2).to_numpy().tolist() == [
        [2, "ensemble", True],
        [3, "hub", challenger_loss < 2],
    ]
    version = {"simulated_04": serving_versions(champions)["simulated_04"]}
    served = issue(replace(fleet, now=NOW - pd.Timedelta(hours=96)).for_serving(), version, None, weights).forecasts
    name, issued = "hub" if challenger_loss < 2 else "ensemble", NOW - pd.Timedelta(hours=96)
    tested = challenged_lake.read("backtest", [("model", "=", name), ("issue_time", "=", issued)])
    assert set(served["model"]) == {name}
    assert list(served["power_mw"]) == pytest.approx(list(tested["power_mw"]), abs=0.01)


def test_rolling_back_twice_goes_two_champions_back(lake):
    champions = lake.read("champions")
    first, others = serving_versions(champions)["simulated_04"], list(lake.read("backtest_models")["model_version"])
    for version in others:
        decision = {
            "farm_id": "simulated_04",
            "model": "ensemble",
            "model_version": version,
            "promoted": True,
            "reason": "No worse",
        }
        champions = with_decisions(champions, [decision], NOW)
    for expected in (others[0], first):
        champions = with_decisions(champions, [roll_back(champions, "simulated_04", None, lake.weights)], NOW)
        assert serving_versions(champions)["simulated_04"] == expected


def test_the_source_model_stands_in_for_a_lost_champion_and_at_a_farm_that_has_none(own_lake, fleet):
    serving = serving_versions(own_lake.read("champions"))
    source = own_lake.read("source_models")["model_version"].iloc[0]
    (own_lake.weights / f"{serving['simulated_04']}.safetensors").write_bytes(b"")
    del serving["simulated_01"]
    issued = issue(replace(fleet, now=NOW).for_serving(), serving, source, own_lake.weights)
    versions = dict(zip(issued.forecasts["farm_id"], issued.forecasts["model_version"], strict=True))
    assert versions == serving | {"simulated_04": source, "simulated_01": source}
    assert list(issued.fallbacks) == ["simulated_04"]


@pytest.mark.parametrize(
    ("rule", "new_loss", "verdict"),
    [("guarded", 1.05, "Little worse"), ("guarded", 1.2, "Worse"), ("contest", 1.05, "Worse"), ("always", 9, "Every")],
)
def test_each_rule_of_promotion(lake, fleet, settings, monkeypatch, rule, new_loss, verdict):
    monkeypatch.setattr(
        "wind_assets.service.promotion.held_out_loss_pct", lambda model, *_: new_loss if model.capacity_mw else 1
    )
    settings = settings.model_copy(update={"operation": settings.operation.model_copy(update={"promotion": rule})})
    young, old = (rows for _, rows in lake.read("backtest_models").groupby("local_days"))
    champions = lake.read("champions").assign(model_version=young["model_version"].item())
    [decision] = judge(old, champions, fleet.for_training(), settings, lake.weights).or_raise()
    assert (decision["reason"].startswith(verdict), decision["promoted"]) == (True, verdict != "Worse")
