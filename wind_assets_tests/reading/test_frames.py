"""DataFrames are read by the rules for files."""

import numpy as np
import pandas as pd
import pytest

from wind_assets.errors import InputError
from wind_assets.fleet.fleet import Fleet

FARM = pd.DataFrame({"farm_id": ["A"], "capacity_mw": [30]})
TIMES = pd.date_range("2025-01-01 01:00", periods=48, freq="h", tz="UTC")
POWER_MW = np.linspace(1, 29, 48)


@pytest.mark.parametrize(
    "observations",
    [
        pd.DataFrame({"time": TIMES, "power_mw": POWER_MW}),
        pd.DataFrame({"Power (kW)": 1000 * POWER_MW}, TIMES),
        pd.DataFrame({"time": TIMES.tz_convert("Asia/Taipei"), "power_mw": POWER_MW})[::-1],
        pd.DataFrame({"time": TIMES.tz_localize(None).as_unit("ns"), "power_mw": POWER_MW}),
        pd.DataFrame({"time": TIMES.astype(str), "power_mw": POWER_MW.astype(str)}),
        pd.DataFrame({"time": TIMES, "power_mw": POWER_MW, "farm_id": "A"}).set_index(["farm_id", "time"]),
        pd.DataFrame({"time": TIMES, "power_mw": POWER_MW, "farm_id": "A"}).astype({"farm_id": "category"}),
        pd.DataFrame({"time": TIMES, "power_mw": POWER_MW}).convert_dtypes(),
        pd.DataFrame({"time": TIMES, "power_mw": POWER_MW}).convert_dtypes(dtype_backend="pyarrow"),
    ],
    ids=["plain", "indexed", "zoned", "naive", "text", "two levels", "categories", "nullable", "arrow"],
)
def test_any_ordinary_frame_gives_the_clean_table_and_is_not_changed(observations):
    before = observations.copy()
    table = Fleet.from_frames(FARM, observations).observations

    assert list(table["time"]) == list(TIMES)
    assert list(table["power_mw"]) == pytest.approx(list(POWER_MW))
    pd.testing.assert_frame_equal(observations, before)


@pytest.mark.parametrize(
    ("farms", "observations", "words"),
    [
        (FARM, pd.DataFrame({"time": TIMES, "power_mw": 1000 * POWER_MW}), r"observations.*power reaches 29,000"),
        (FARM, pd.DataFrame({"power_mw": POWER_MW}), r"observations.*time"),
        (FARM, pd.Series(POWER_MW, TIMES), "observations: is a Series"),
        (FARM, pd.DataFrame({"time": TIMES, "power_mw": POWER_MW, "farm_id": "B"}), "has rows of 'B'"),
        (FARM.assign(capacity_mw=-1), pd.DataFrame({"time": TIMES, "power_mw": POWER_MW}), r"farms.*capacity_mw"),
        (
            pd.DataFrame({"farm_id": ["A", "B"], "capacity_mw": 30}),
            pd.DataFrame({"time": TIMES, "power_mw": POWER_MW}),
            "the column farm_id is missing",
        ),
    ],
)
def test_a_bad_frame_is_refused_by_its_name(farms, observations, words):
    with pytest.raises(InputError, match=words):
        Fleet.from_frames(farms, observations)


def test_plans_references_and_weather_without_a_provider():
    runs = pd.DataFrame({"issue_time": TIMES[0], "valid_time": TIMES[1:]})
    fleet = Fleet.from_frames(
        FARM,
        pd.DataFrame({"time": TIMES, "power_mw": POWER_MW}),
        weather_forecasts=runs.assign(wind_speed=8.0, wind_direction=270),
        availability=pd.DataFrame({"start": [TIMES[5]], "end": [pd.NaT], "available_mw": [12]}),
        references=runs.assign(power_mw=7.0),
    )

    assert list(fleet.weather_forecasts["u100"]) == pytest.approx([8] * 47)
    assert fleet.availability_plans[["start", "available_mw"]].to_numpy().tolist() == [[TIMES[5], 12]]
    assert set(fleet.reference_forecasts["power_mw"]) == {7}
