"""Which hour a row falls in: stamps, ranges, numbered periods and zones."""

import pandas as pd
import pytest

from wind_assets.errors import InputError

BERLIN = "Europe/Berlin"
CHANGES = [("2025-03-30", 23), ("2025-10-26", 25), ("2025-06-03", 24)]


def lines(header, *rows):
    return "\n".join([header, *rows]) + "\n"


def by_end(table):
    return {f"{time:%d %H}": value for time, value in zip(table["time"], table["power_mw"], strict=True)}


def steps_of(day, step, zone=BERLIN):
    midnight = pd.Timestamp(day)
    return pd.date_range(midnight, midnight + pd.Timedelta(days=1), freq=step, tz=zone, inclusive="left")


def assert_counts_hours(table, day, zone=BERLIN):
    """The nth hour of the day has n MW."""
    hours = steps_of(day, "h", zone)
    assert list(table["time"]) == list(hours + pd.Timedelta(hours=1))
    assert list(table["power_mw"]) == pytest.approx(range(1, len(hours) + 1))


@pytest.mark.parametrize(
    ("header", "rule", "first"),
    [
        ("time,power_mw", {}, "05 07"),
        ("time,power_mw", {"stamp": "start"}, "05 08"),
        ("Interval start,power_mw", {}, "05 08"),
        ("Period ending,power_mw", {}, "05 07"),
        ("Interval start,power_mw", {"stamp": "end"}, "05 07"),
        ("# Times mark the beginning of each hour\ntime,power_mw", {}, "05 08"),
        ("# Period start: 2025-02-05\ntime,power_mw", {}, "05 07"),
    ],
)
def test_an_hourly_stamp_is_moved_only_where_something_says_so(read, header, rule, first):
    table = read(lines(header, *(f"2025-02-05 {hour:02}:00,{hour}" for hour in range(7, 12))), **rule)
    assert next(iter(by_end(table).items())) == (first, 7)


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_step_may_change_within_a_file(read, stamp):
    starts = steps_of("2025-02-05", "15min", "UTC")
    starts = starts[(starts.minute == 0) | (starts.hour >= 12)]
    times = starts if stamp == "start" else starts[1:].append(pd.DatetimeIndex(["2025-02-06"], tz="UTC"))
    rows = (f"{time:%F %R},{start.hour + 1}" for time, start in zip(times, starts, strict=True))
    assert_counts_hours(read(lines("time,power_mw", *rows), stamp=stamp), "2025-02-05", "UTC")


@pytest.mark.parametrize(("day", "n_hours"), CHANGES)
@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize("form", ["{0:%d.%m.%Y %R} - {1:%d.%m.%Y %R} (CET/CEST)", "{0:%F %R}-{1:%R}"])
def test_ranges_are_read_on_any_day(read, day, n_hours, step, form):
    starts = steps_of(day, step)
    clock = starts.tz_localize(None)
    per_hour = len(starts) // n_hours
    rows = (f"{form.format(one, one + pd.Timedelta(step))},{place // per_hour + 1}" for place, one in enumerate(clock))
    assert_counts_hours(read(lines("MTU,Power (MW)", *rows), zone=BERLIN), day)


def test_a_constant_offset_is_no_range(read):
    table = read(lines("time,power_mw", *(f"2025-02-05 {hour:02}:00-03:00,{hour}" for hour in range(1, 6))))
    assert next(iter(by_end(table).items())) == ("05 04", 1)


@pytest.mark.parametrize(("day", "n_hours"), CHANGES)
def test_settlement_periods_count_from_the_local_midnight(read, day, n_hours):
    rows = [f"{day},{period + 1},{period // 2 + 1}" for period in range(2 * n_hours)]
    text = lines("Settlement Date,Settlement Period,Generation (MW)", *rows)
    assert_counts_hours(read(text, zone="Europe/London"), day, "Europe/London")
    with pytest.raises(InputError, match="local midnight"):
        read(text)


@pytest.mark.parametrize(
    ("day", "numbers"),
    [
        ("2025-11-02", range(1, 26)),
        ("2025-11-02", [1, 2, 2, *range(3, 25)]),
        ("2025-11-02", [1, 2, 25, *range(3, 25)]),
        ("2025-03-09", [1, 2, *range(4, 25)]),
        ("2025-03-09", range(1, 24)),
    ],
)
def test_hour_ending_is_read_in_each_operators_numbering(read, day, numbers):
    rows = (f"{day},{number},{place + 1}" for place, number in enumerate(numbers))
    table = read(lines("Date,Hour Ending,Generation (MW)", *rows), zone="America/Chicago")
    assert_counts_hours(table, day, "America/Chicago")


def test_a_date_may_take_three_columns(read):
    rows = (f"2025,2,5,{time.hour},{time.minute},{time.hour + 1}" for time in steps_of("2025-02-05", "30min"))
    assert_counts_hours(read(lines("Year,Month,Day,Hour,Minute,power_mw", *rows)), "2025-02-05", "UTC")


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("Time (UTC+02:00),power_mw", "05 05"),
        ("Time (UTC-5),power_mw", "05 12"),
        ("HourUTC,power_mw", "05 07"),
        ("Time [Europe/Helsinki],power_mw", "05 04"),
        ("# Time zone: +03:00\ntime,power_mw", "05 04"),
        ("All times are in UTC\ntime,power_mw", "05 07"),
        ("time,power_mw", "04 22"),
    ],
)
def test_a_stated_zone_wins_over_the_farms(read, header, first):
    table = read(lines(header, *(f"2025-07-05 {hour:02}:00,{hour}" for hour in range(7, 12))), zone="Asia/Tokyo")
    assert next(iter(by_end(table).items())) == (first, 7)


def test_a_conflict_of_zones_is_named(read, caplog):
    read(lines("Time (UTC+02:00),power_mw", "2025-07-05 07:00,1"), timezone="Asia/Tokyo")
    assert "not in wind.toml's timezone, Asia/Tokyo" in caplog.text
    with pytest.raises(InputError, match="Moon Time"):
        read(lines("# Time zone: Moon Time\ntime,power_mw", "2025-07-05 07:00,1"))


@pytest.mark.parametrize("step", ["1h", "10min"])
def test_a_clock_may_jitter(read, step):
    starts = steps_of("2025-02-05", step, "UTC")
    late = pd.to_timedelta([(0, 2, -1)[place % 3] for place in range(len(starts))], "s")
    rows = (f"{time:%F %T},{start.hour + 1}" for time, start in zip(starts + late, starts, strict=True))
    assert_counts_hours(read(lines("time,power_mw", *rows), stamp="start"), "2025-02-05", "UTC")


def test_each_column_has_its_own_step(read):
    times = steps_of("2025-02-05", "10min")
    rows = (f"{time:%F %R},{'' if time.minute else time.hour + 1},7" for time in times)
    table = read(lines("time,power_mw,wind_speed", *rows), stamp="start")
    assert_counts_hours(table, "2025-02-05", "UTC")
    assert set(table["wind_speed_ms"]) == {7}
