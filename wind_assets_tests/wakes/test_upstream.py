import numpy as np
import pandas as pd
import pytest

from wind_assets.wakes.inflow import air_density_kgm3, farm_inflow
from wind_assets.wakes.upstream import Upstream, unwaked

# a b c   North is up, and neighbours are 500 m apart.
# d e f
# g h i
GRID = pd.DataFrame(
    {"turbine_id": list("abcdefghi"), "east_m": [0, 500, 1000] * 3, "north_m": np.repeat([1000, 500, 0], 3)}
).assign(rated_mw=2.0, elevation_m=0.0, hub_height_m=0.0)


def names(flags):
    return "".join(GRID["turbine_id"][flags[0]])


@pytest.mark.parametrize(
    ("direction_deg", "rule", "speeds_ms", "expected"),
    [
        (0, Upstream(450, 2, 9), {}, "abc"),
        (90, Upstream(450, 2, 9), {}, "cfi"),
        (180, Upstream(450, 2, 9), {}, "ghi"),
        (270, Upstream(450, 2, 9), {}, "adg"),
        (315, Upstream(300, 1, 9), {}, "a"),
        (315, Upstream(400, 1, 9), {}, "abd"),  # b and d are 354 m behind the corner
        (330, Upstream(100, 3, 9), {}, "abd"),  # completed by b, 250 m behind, and d, 433 m
        (350, Upstream(450, 4, 2), {"a": 9, "d": 8.5, "e": 12}, "ad"),  # the windy e is not upstream
        (0, Upstream(450, 2, 2), {"b": 6}, "ac"),  # b is in a neighbour's wake
        (0, Upstream(450, 2, 9), dict.fromkeys("abc", np.nan), "def"),
        (np.nan, Upstream(450, 2, 9), {}, ""),
    ],
)
def test_upstream_turbines_worked_by_hand(direction_deg, rule, speeds_ms, expected):
    speed_ms = np.array([[speeds_ms.get(name, 8.0) for name in GRID["turbine_id"]]])
    assert names(rule.select(GRID, np.array([float(direction_deg)]), speed_ms)) == expected


@pytest.mark.parametrize(("direction_deg", "expected"), [(0, "abc"), (359.8, "abc"), (45, "abcfi"), (270, "adg")])
def test_unwaked_turbines_worked_by_hand(direction_deg, expected):
    assert names(unwaked(GRID, np.array([float(direction_deg)]))) == expected


def test_a_step_worked_by_hand():
    step = {
        "turbine_id": list("abcdefghi"),
        "wind_speed_ms": [10, 9, 7, *[6] * 6],
        "wind_direction_deg": [350, 10, *[0] * 7],
        "wind_speed_std_ms": 0.9,
        "power_mw": [1.5, 1.3, 0, *[0.5] * 6],
        "capability_mw": [2, 2, 0, *[2] * 6],
    }
    times = pd.date_range("2024-01-01", periods=2, freq="10min", tz="UTC")
    inflow = farm_inflow(
        pd.concat(pd.DataFrame(step).assign(time=time) for time in times), GRID, Upstream(450, 2, 2)
    ).iloc[0]
    expected = {"wind_speed_ms": 9.5, "turbulence": 0.095, "power_mw": 5.8, "free_power_mw": 12.6}
    expected |= {"stopped_turbines": 1, "capability_mw": 16}
    assert inflow[list(expected)].to_dict() == pytest.approx(expected)
    assert np.cos(np.radians(inflow["wind_direction_deg"])) == pytest.approx(1)
    assert inflow[["air_density_kgm3", "set_point_mw", "direction_variance"]].isna().all()


def test_minute_steps_give_turbulence_from_the_past_ten_minutes_only():
    times = pd.date_range("2024-01-01", periods=20, freq="min", tz="UTC")
    steps = pd.DataFrame(
        {"time": times, "wind_speed_ms": [9, 11] * 5 + [20] * 10, "wind_direction_deg": 0, "power_mw": 1}
    )
    inflow = farm_inflow(GRID[["turbine_id"]].merge(steps, how="cross"), GRID, Upstream(450, 2, 2))
    assert inflow["turbulence"][9] == pytest.approx(np.sqrt(10 / 9) / 11)


def test_air_density_of_the_standard_atmosphere_and_of_moist_air():
    temperature_c, pressure_hpa, humidity = np.array([[15, np.nan, np.nan], [20, 1013.25, 1]]).T
    assert air_density_kgm3(0, temperature_c, pressure_hpa, humidity) == pytest.approx([1.225, 1.194], abs=1e-3)
