import numpy as np
import pandas as pd
import pytest

from wind_assets.core.hours import hour_of
from wind_assets.errors import InputError
from wind_assets.fleet.plan import EXPORT_LIMIT, TURBINES
from wind_assets.reading.folder import read_fleet
from wind_assets.settings import load_settings

START = pd.Timestamp("2025-03-01", tz="UTC")


def readings(power_mw, day=0, n_days=7):
    times = pd.date_range(START + pd.Timedelta(days=day), periods=24 * n_days, freq="h")
    wobble = 1 + 0.01 * np.sin(np.arange(len(times)))
    return pd.DataFrame({"time": times, "power_mw": power_mw * wobble, "wind_speed": 12 * wobble}).to_csv(index=False)


@pytest.fixture
def read_farm(tmp_path):
    def read_farm(plan=None, observations=None, **settings):
        files = {"farms.csv": "farm_id,capacity_mw\na,600\n"} | (observations or {"observations/a.csv": readings(50)})
        for name, text in (files | ({"availability/a.csv": plan} if plan else {})).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return read_fleet(tmp_path, load_settings(tmp_path, settings)).histories["a"]

    return read_farm


def stated_mw(farm, valid_h, issue_h=0, kind=TURBINES):
    hours = hour_of(START) + np.array(valid_h)
    return list(600 * farm.plan.stated(kind, np.full_like(hours, hour_of(START) + issue_h), hours))


def test_an_open_row_holds_until_the_next_and_the_lowest_of_overlapping_rows_holds(read_farm):
    farm = read_farm(
        "start,end,available_mw\n"
        "2025-03-02T00:00,,150\n"
        "2025-03-03T00:00,,300\n"
        "2025-03-03T06:00,2025-03-03T08:30,0\n"
        "2025-03-02T00:00,2025-03-02T12:00,450\n"
    )
    assert stated_mw(farm, [24, 25, 48, 49, 55, 57, 58]) == pytest.approx(
        [np.nan, 150, 150, 300, 0, 150, 300], nan_ok=True
    )


def test_a_row_counts_from_its_known_time_and_then_replaces_the_one_with_its_start(read_farm):
    plan = "start,available_mw,known_time\n2025-03-05,150,2025-03-01T10:00\n2025-03-05,300,2025-03-01T20:00\n"
    farm = read_farm(plan)
    found = [stated_mw(farm, [120], issue_h)[0] for issue_h in (9, 10, 19, 20)]
    assert found == pytest.approx([np.nan, 150, 150, 300], nan_ok=True)
    assert len(read_farm(plan, now="2025-03-01T15:00").plan.statements) == 1


@pytest.mark.parametrize(
    "plan",
    [
        "start,available_mw,kind\n2025-03-13T00:00Z,150.5,export_limit\n",
        "From;To;Available capacity (kW);Kind\r\n13.03.2025 01:00 CET;;150500,0;Export limit\r\n;;;\r\n",
    ],
)
def test_a_plan_goes_through_the_usual_reader(read_farm, plan):
    farm = read_farm(plan)
    assert stated_mw(farm, [288, 289], kind=EXPORT_LIMIT) == pytest.approx([np.nan, 150.5], nan_ok=True)
    assert np.isnan(stated_mw(farm, [289])).all()


def test_a_plan_may_be_only_its_header(read_farm):
    assert read_farm("start,end,available_mw\n").plan.statements == ()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2025-03-02,,-5,", "negative"),
        ("2025-03-02,,601,", "above the nameplate of 600 MW"),
        ("2025-03-02,2025-03-01,5,", "not after the row's start"),
        ("2025-03-02,,,", "no capacity"),
        (",,5,", "no time"),
        ("2025-03-02,,5,icing", "neither turbines nor export_limit"),
    ],
)
def test_a_bad_row_is_refused_with_its_file_and_line(read_farm, row, cause):
    with pytest.raises(InputError, match=rf"availability.a\.csv: line 3.*{cause}"):
        read_farm(f"start,end,available_mw,kind\n2025-03-01,,10,\n{row}\n")


def test_a_first_week_with_one_turbine_is_no_unit_error(read_farm):
    assert read_farm(observations={"observations/a.csv": readings(14)}).readings["power"].max() < 0.04


def test_an_idle_day_among_daily_files_is_no_unit_error(read_farm):
    days = {f"observations/a/{day}.csv": readings(0.2 if day == 1 else 400, day, 1) for day in range(3)}
    assert len(read_farm(observations=days).power_hours) == 72


def test_power_that_looks_like_a_share_is_refused_unless_the_plan_explains_it(read_farm):
    observations = {"observations/a.csv": readings(0.9)}
    with pytest.raises(InputError, match="share of capacity"):
        read_farm(observations=observations)
    assert len(read_farm("start,available_mw\n2025-02-01,3\n", observations).power_hours) == 168


def test_kilowatts_taken_for_megawatts_are_refused_even_of_one_turbine(read_farm):
    with pytest.raises(InputError, match="If it is in kW"):
        read_farm("start,available_mw\n2025-02-01,14\n", {"observations/a.csv": readings(14_000)})
