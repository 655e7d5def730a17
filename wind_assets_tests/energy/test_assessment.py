import numpy as np
import pandas as pd
import pytest

import wind_assets as wa

SUMMER = ("2023-05-01", "2023-07-29")


def of_new(assessment, years=10):
    return assessment.energy_yield.query("farm_id == 'new' and years == @years").iloc[0]


def mean_mwh(assessment):
    return 8766 * assessment.monthly_yield.query("farm_id == 'new'")["expected_mw"].mean()


@pytest.fixture(scope="module")
def summer(world):
    return world.assess(world.own_mw(*SUMMER))


def test_a_summer_gives_the_year_with_neighbours_and_less_surely_alone(world, summer):
    ours, alone = of_new(summer), of_new(world.assess(world.own_mw(*SUMMER), alone=True))
    assert 8766 * world.own_mw(*SUMMER).mean() < 0.85 * world.true_mwh
    assert ours["p50_mwh"] == pytest.approx(world.true_mwh, rel=0.02)
    assert alone["p50_mwh"] == pytest.approx(world.true_mwh, rel=0.15)
    assert ours["record_pct"] < alone["record_pct"]
    assert [(one["has_neighbours"], one["n_teachers"]) for one in (ours, alone)] == [(True, 2), (False, 0)]
    assert (ours["n_held_out_farms"], alone["n_held_out_farms"]) == (2, 0)


def test_each_past_month_gets_what_its_wind_would_have_given(world, summer):
    months = summer.monthly_yield.query("farm_id == 'new'").set_index("month")["expected_mw"]
    true_mw = world.power_mw["new"].shift(-1, "h").resample("MS").mean()
    assert list(months.index) == list(true_mw.index)
    assert (months / true_mw - 1).abs().mean() < 0.03


def test_the_levels_follow_from_four_parts_of_which_more_years_shrink_one(summer):
    rows = summer.energy_yield.query("farm_id == 'new'").set_index("years")
    parts = rows[["record_pct", "long_term_pct", "years_pct", "losses_pct"]]
    assert list(np.linalg.norm(parts, axis=1)) == pytest.approx(rows["uncertainty_pct"])
    assert list(rows["p90_mwh"]) == pytest.approx(
        rows["p50_mwh"] * np.exp(-0.012816 * rows["uncertainty_pct"]), rel=1e-4
    )
    assert list(parts.nunique()) == [1, 1, 3, 1]
    assert rows.loc[1, "years_pct"] == pytest.approx(20**0.5 * rows.loc[20, "years_pct"])


def test_each_further_month_raises_p90_and_meets_more_regimes(world, summer):
    p90_mwh = summer.yield_outlook.query("farm_id == 'new' and years == 10")["p90_mwh"]
    assert p90_mwh.iloc[0] == of_new(summer)["p90_mwh"]
    assert (p90_mwh.diff().dropna() > 0).all()
    fortnight = world.assess(world.own_mw("2023-07-01", "2023-07-14"), alone=True)
    assert of_new(fortnight)["met_share"] < 0.8 < of_new(summer)["met_share"]
    assert fortnight.yield_regimes["energy_share"].sum() == pytest.approx(1)


def ramp(power_mw):
    return power_mw * np.select([power_mw.index < "2023-02-01", power_mw.index < "2023-03-01"], [0.3, 0.6], 1)


TROUBLES = {
    "built in steps": (ramp, None),
    "built in steps, as stated": (
        ramp,
        [("2023-01-01", None, 30), ("2023-02-01", None, 60), ("2023-03-01", None, 100)],
    ),
    "half built throughout": (lambda power_mw: 0.5 * power_mw, None),
    "half built, as stated": (lambda power_mw: 0.5 * power_mw, [("2023-01-01", None, 50)]),
    "held to half throughout": (lambda power_mw: power_mw.clip(upper=50), None),
    "curtailed, as marked": (lambda mw: pd.DataFrame({"power_mw": mw.clip(upper=40), "curtailed": mw > 40}), None),
    "stopped for six weeks": (lambda power_mw: power_mw.mask(power_mw.index > "2023-02-15", 0), None),
}


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("trouble", TROUBLES)
def test_a_troubled_period_is_not_taken_for_the_finished_farm(world, trouble, alone):
    change, plan = TROUBLES[trouble]
    power_mw = world.own_mw("2023-01-01 01:00", "2023-03-31")
    troubled, sound = world.assess(change(power_mw), plan=plan, alone=alone), world.assess(power_mw, alone=alone)
    # A record that never shows the top of its curve takes that from the other farms.
    assert mean_mwh(troubled) == pytest.approx(
        mean_mwh(sound), rel=0.12 if trouble.startswith(("held", "curt")) else 0.05
    )
    assert ("new" in troubled.warnings) == trouble.endswith("throughout")


@pytest.mark.parametrize("alone", [False, True])
def test_planted_losses_are_recovered_and_add_up_to_the_gap(world, alone):
    clean_mw = world.own_mw("2023-01-01 01:00", "2024")
    times = clean_mw.index
    is_storm = (np.hypot(world.wind["u100"], world.wind["v100"]).set_axis(world.wind["time"])[times] > 21) & (
        times > "2023-11"
    )
    planted = {
        "not_yet_built": (clean_mw - ramp(clean_mw)),
        "stated_outage": 0.4 * clean_mw * ((times > "2023-04-01") & (times <= "2023-04-20")),
        "unstated_outage": 0.5 * clean_mw * ((times > "2023-09-01") & (times <= "2023-09-20")),
        "curtailment": (clean_mw - 30).clip(0) * ((times > "2023-10-01") & (times <= "2023-10-25")),
        "storm": clean_mw * is_storm,
    }
    readings = pd.DataFrame({"power_mw": clean_mw - sum(planted.values()), "curtailed": planted["curtailment"] > 0})
    assessment = world.assess(readings, plan=[("2023-04-01", "2023-04-20", 60)], alone=alone)
    losses = assessment.energy_losses.query("farm_id == 'new'")
    found_mwh = losses.groupby("cause")["lost_mwh"].sum()
    assert found_mwh[list(planted)].to_dict() == pytest.approx(
        {name: one.sum() for name, one in planted.items()}, rel=0.1
    )
    months = assessment.monthly_yield.query("farm_id == 'new'").dropna(subset="metered_mwh")
    assert list(losses.groupby("month")["lost_mwh"].sum()) == pytest.approx(
        months["potential_mwh"] - months["metered_mwh"]
    )
    assert months["metered_mwh"].sum() == pytest.approx(readings["power_mw"].sum())


def test_a_campaign_says_more_than_a_design_and_a_larger_rotor_makes_more(world):
    nothing = world.own_mw(*SUMMER)[:1] * np.nan
    campaign = (
        world.hub_ms.loc["2022-01":"2022-12", ["new"]].set_axis(["wind_speed_100m"], axis=1).assign(power_mw=np.nan)
    )
    measured, windier = (of_new(world.assess(campaign * factor)) for factor in (1, 1.1))
    small, large = (of_new(world.assess(nothing, turbine_mw=10, rotor_diameter_m=size)) for size in (170, 200))
    assert (measured["basis"], small["basis"], small["met_share"]) == ("campaign", "design", 0)
    assert measured["p50_mwh"] == pytest.approx(world.true_mwh, rel=0.08)
    assert windier["p50_mwh"] > 1.07 * measured["p50_mwh"]
    assert large["p50_mwh"] > 1.08 * small["p50_mwh"]
    assert measured["record_pct"] < small["record_pct"]


def test_a_farm_that_has_only_ever_stood_still_goes_by_its_design(world):
    still, unread = (world.assess(world.own_mw(*SUMMER) * factor, alone=True) for factor in (0, np.nan))
    assert (of_new(still)["basis"], of_new(still)["p50_mwh"]) == ("design", of_new(unread)["p50_mwh"])
    assert set(still.energy_losses.query("lost_mwh != 0")["cause"]) == {"not_yet_built"}


def test_neither_the_height_nor_the_step_nor_a_missing_winter_of_the_wind_matters_much(world, summer):
    speed_kn = np.hypot(world.wind["u100"], world.wind["v100"]) * 0.7 / 0.514
    station = pd.DataFrame({"time": world.wind["time"], "wind_speed_10m_kn": speed_kn})[::3]
    station = station[~station["time"].between("2020-11-01", "2021-03-01")]
    assert of_new(world.assess(world.own_mw(*SUMMER), wind=station))["p50_mwh"] == pytest.approx(
        of_new(summer)["p50_mwh"], rel=0.025
    )


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (lambda years: 1 + 0 * years, None),
        (lambda years: np.where(years > 6, 1.12, 1), r"a step of \+1\d% in 201[56]"),
        (lambda years: 1 - 0.015 * years, r"a trend of -1\d% over 12 years"),
    ],
)
def test_a_step_or_a_trend_in_the_wind_is_told_and_widens_the_doubt(world, factor, words):
    times = pd.date_range("2010-01-01 01:00", periods=3 * len(world.wind), freq="h", tz="UTC")
    speed_ms = np.tile(np.hypot(world.wind["u100"], world.wind["v100"]), 3) * factor(np.arange(len(times)) / 8766)
    wind = pd.DataFrame({"time": times, "wind_speed": speed_ms})
    assessment = world.assess(world.own_mw(*SUMMER)[:1] * np.nan, alone=True, wind=wind)
    assert pd.Series([" ".join(assessment.warnings.values())]).str.contains(words or "^$").item()
    assert (of_new(assessment)["long_term_pct"] > 5) == bool(words)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda wind: wind.assign(time=wind["time"] + pd.Timedelta(days=20)), "hardly correlates with new"),
        (lambda wind: wind[wind["time"] < "2023"], "has only 0 of the days on which new has readings"),
        (lambda wind: wind[wind["time"] > "2023-04"], "covers only 9 of a year's months"),
        (lambda wind: wind[["time"]], "long_term: has no wind column"),
    ],
)
def test_a_wind_that_cannot_serve_is_refused(world, change, words):
    with pytest.raises(wa.InputError, match=words):
        world.assess(world.own_mw(*SUMMER), alone=True, wind=change(world.wind))
