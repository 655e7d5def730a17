import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wind_assets.errors import InputError


def file_of(stamps):
    return "time;power_mw\n" + "".join(f"{stamp};{row}\n" for row, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "stamp",
    [
        *("2024-03-15T13:00:00Z", "2024-03-15 14:00+01:00", "2024-03-15T18:30:00+0530", "2024-03-15 13:00:00.000"),
        *("2024/3/15 13:00", "20240315 13:00", "2024031513", "202403151300", "20240315T130000Z"),
        *(
            "15.03.2024 13:00",
            "15/03/2024 13:00",
            "15-Mar-2024 13:00",
            "3/15/2024 1:00:00 PM",
            "Fri, 15 Mar 2024 13:00 GMT",
        ),
        *("March 15, 2024 1 pm", "2024-03-15 14:00 CET", "2024-03-15 14:00 Europe/Brussels", "2024-03-15 15:00 UTC+2"),
        *("2024-03-15T14:00:00+01:00[Europe/Paris]", "1710507600", "1710507600000", "45366.5416666667"),
    ],
)
def test_spellings_of_one_hour(read, stamp):
    assert list(read(file_of([stamp]))["time"]) == [pd.Timestamp("2024-03-15 13:00Z")]


@pytest.mark.parametrize(
    ("stamps", "rule", "first"),
    [
        (["01/02/2024 00:00", "13/02/2024 00:00"], {}, "2024-02-01"),
        (["01/02/2024 00:00", "01/13/2024 00:00"], {}, "2024-01-02"),
        (["01/02/24 00:00", "13/02/24 00:00"], {}, "2024-02-01"),
        (["24/02/01 00:00", "24/02/13 00:00"], {}, "2024-02-01"),
        (["01/02/2024 00:00"], {"date_order": "mdy"}, "2024-01-02"),
        (["2024-01-31 24:00"], {}, "2024-02-01"),
        (["2/13/2024 12:00 AM"], {}, "2024-02-13"),
        (["13.02.2024", "13.02.2024 01:00"], {}, "2024-02-13"),
    ],
)
def test_the_whole_column_settles_a_date(read, stamps, rule, first):
    assert read(file_of(stamps), **rule).loc[0, "time"] == pd.Timestamp(first, tz="UTC")


def test_a_date_and_a_time_of_day_are_joined(read):
    assert read("Date,Time,power_mw\n13.02.2024,07:00,1\n").loc[0, "time"] == pd.Timestamp("2024-02-13 07:00Z")


@pytest.mark.parametrize(
    ("stamps", "zone", "cause"),
    [
        (["01/02/2024 00:00", "02/02/2024 00:00"], None, "day-first or month-first"),
        (["13/02/2024 00:00", "02/14/2024 00:00"], None, "is not a date"),
        (["2024-02-13 00:00", "soon"], None, "line 3"),
        (["2024-02-13 00:00", ""], None, "is no time"),
        (["2024-02-13 25:00"], None, "time of day"),
        (["9999-12-31 00:00"], None, "between the years"),
        (["2024-02-13 00:00 XYZ"], None, "zone that is not known"),
        (["2024-03-31 02:00"], "Europe/Brussels", "does not exist"),
        (["2024-03-31 02:00"], "Mars/Olympus", "Mars/Olympus"),
    ],
)
def test_doubtful_times_are_refused(read, stamps, zone, cause):
    with pytest.raises(InputError, match=cause):
        read(file_of(stamps), zone=zone)


CHANGES = [
    ("Europe/Brussels", "2024-03-30"),
    ("Europe/Brussels", "2024-10-26"),
    ("Europe/London", "2023-10-28"),
    ("America/New_York", "2024-03-09"),
    ("Australia/Sydney", "2024-04-05"),
]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(CHANGES), st.sampled_from([10, 15, 30, 60]), st.booleans(), st.booleans())
def test_local_times_come_back_as_the_instants_they_were(read, change, step_min, newest_first, with_offset):
    zone, day = change
    instants = pd.date_range(day, periods=48 * 60 // step_min, freq=f"{step_min}min", tz="UTC")
    stamps = instants.tz_convert(zone).strftime("%Y-%m-%d %H:%M" + "%z" * with_offset)
    header, *lines = file_of(stamps).splitlines(keepends=True)
    table = read(header + "".join(lines[::-1] if newest_first else lines), zone=zone)
    pd.testing.assert_frame_equal(table, read(file_of(instants)))
    assert len(table) == 48


@pytest.mark.parametrize("step", ["h", "10min"])
@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_local_time_that_nobody_stated_is_noticed(read, zone, day, step):
    instants = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=2), freq=step, tz="UTC")
    with pytest.raises(InputError, match=r"looks like local time.*timezone"):
        read(file_of(instants.tz_convert(zone).tz_localize(None)))
    assert read(file_of(instants.tz_localize(None)))["power_mw"].notna().all()


def test_a_repeated_hour_with_one_row_is_left_out_rather_than_guessed(read, caplog):
    table = read(file_of(f"2024-10-27 0{hour}:00" for hour in range(5)), zone="Europe/Brussels")
    assert list(table["power_mw"]) == [0, 1, 3, 4]
    assert "autumn" in caplog.text
