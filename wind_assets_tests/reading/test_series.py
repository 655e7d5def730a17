import numpy as np
import pandas as pd
import pytest

from wind_assets.errors import InputError

START = pd.Timestamp("2024-01-13", tz="UTC")


def file_of(rows, headings="power_mw"):
    return f"time,{headings}\n" + "".join(f"{START + pd.Timedelta(minutes=minute)},{value}\n" for minute, value in rows)


def by_hour(table, column="power_mw"):
    return dict(zip((table["time"] - START) // pd.Timedelta(hours=1), table[column].fillna(-1), strict=True))


def test_an_hour_is_stamped_at_its_end_and_one_that_is_still_running_is_withheld(read):
    text = file_of((minute, minute) for minute in range(0, 160, 10))
    assert by_hour(read(text)) == {1: 25, 2: 85}
    assert by_hour(read(text, stamp="end")) == {0: -1, 1: 35, 2: 95}


def test_hourly_stamps_stay_and_gaps_stay_gaps(read):
    assert by_hour(read(file_of([(0, 1), (60, 2), (300, 3)]))) == {0: 1, 1: 2, 5: 3}
    assert by_hour(read(file_of([(30, 1), (90, 2)]))) == {1: 1, 2: 2}


def test_an_hour_needs_half_its_rows(read):
    assert by_hour(read(file_of((minute, 4) for minute in (0, 10, 50, 60, 110, 150, 160, 170)))) == {1: 4, 2: -1, 3: 4}


def test_the_interval_may_change_within_a_file(read):
    rows = [(60 * hour, 6) for hour in range(24)] + [(minute, 1) for minute in range(24 * 60, 30 * 60, 10)]
    table = read(file_of(rows, "Energy (MWh)"))
    assert list(table["power_mw"]) == pytest.approx([6] * 30)


def test_directions_average_as_vectors_and_speeds_as_numbers(read):
    table = read(file_of([(0, "10,350"), (30, "10,10")], "wind_speed,wind_direction"))
    assert table.loc[0, ["u100", "v100"]].tolist() == pytest.approx([0, -10])


def test_duplicates_merge_within_rounding_and_conflicts_are_missing_and_flagged(read):
    table = read(file_of([(0, 57.276), (60, 10), (120, ""), (0, 57.28), (60, 20), (120, 3)]))
    assert by_hour(table) == {0: 57.276, 1: -1, 2: 3}
    assert list(table["conflicting"]) == [False, True, False]


def test_several_series_in_one_file_are_refused(read):
    with pytest.raises(InputError, match="row filter"):
        read(file_of((60 * hour, power) for hour in range(10) for power in (1, 2)))


def test_an_impossible_speed_is_missing_and_marks_are_kept(read):
    table = read(file_of([(0, "-5,0,1,no"), (60, "5,0,1,Yes")], "wind_speed,wind_direction,power_mw,curtailed"))
    assert (list(table["impossible"]), list(table["marked_curtailed"])) == ([True, False], [False, True])
    assert np.isnan(table.loc[0, ["u100", "v100"]].to_numpy(float)).all()
