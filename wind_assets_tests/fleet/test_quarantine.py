import pandas as pd
import pytest

from wind_assets.core.hours import wall_clock
from wind_assets.fleet.quarantine import has_shrunk, newest_sound_time
from wind_assets.settings import Settings

BODY = pd.date_range("2022-01-01", periods=100, freq="h", tz="UTC")


def after_a_gap(start, n_hours):
    return BODY.append(pd.date_range(start, periods=n_hours, freq="h", tz="UTC"))


@pytest.mark.parametrize(
    ("farms", "newest"),
    [
        ([after_a_gap("2023-01-01", 2)], BODY[-1]),
        ([after_a_gap("2023-01-01", 25)], pd.Timestamp("2023-01-02", tz="UTC")),
        ([after_a_gap("2022-03-01", 1)], pd.Timestamp("2022-03-01", tz="UTC")),
        ([BODY, after_a_gap("2023-01-01", 1)[-1:]], pd.Timestamp("2023-01-01", tz="UTC")),
    ],
    ids=["a mistyped year", "a whole day", "an outage", "a new farm's first hour"],
)
def test_only_a_few_rows_far_beyond_their_farms_others_are_strays(farms, newest):
    assert newest_sound_time(farms, Settings()) == newest


def test_a_feed_that_resumes_today_after_years_is_believed():
    today = wall_clock().floor("h")
    assert newest_sound_time([BODY.append(pd.DatetimeIndex([today]))], Settings()) == today


@pytest.mark.parametrize(
    ("before", "now", "expected"), [(5, 0, True), (0, 0, False), (100, 76, False), (100, 75, True), (9000, 8800, True)]
)
def test_a_correction_is_not_a_loss(before, now, expected):
    assert has_shrunk(before, now, most_lost=168) == expected
