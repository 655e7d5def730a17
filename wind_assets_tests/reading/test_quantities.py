import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wind_assets.errors import InputError

reusing_the_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def half_hours(headings, *values):
    row = ",".join(map(str, values))
    return f"Timestamp,{headings}\n2024-01-13 00:00,{row}\n2024-01-13 00:30,{row}\n"


@reusing_the_file
@given(
    st.floats(0, 200),
    st.sampled_from(
        [
            ("Power (W)", 1e6),
            ("Power (kW)", 1e3),
            ("Power (K W)", 1e3),
            ("ActivePower[kW]", 1e3),
            ("generation_mw", 1),
            ("Energy Export (kWh)", 500),
            ("Production (MWh)", 0.5),
            ("TARGETVAR", 1 / 200),
            ("Power (%)", 1 / 2),
        ]
    ),
)
def test_power_comes_back_in_mw(read, power_mw, unit):
    heading, per_mw = unit
    assert read(half_hours(heading, power_mw * per_mw), 200)["power_mw"].item() == pytest.approx(power_mw)


@reusing_the_file
@given(
    st.floats(0.1, 40),
    st.floats(0, 360),
    st.sampled_from([("Wind speed (m/s)", 1), ("wind_speed_100m (km/h)", 3.6), ("WindSpeed [kn]", 1.943844)]),
)
def test_speed_and_direction_come_back_from_the_components(read, speed_ms, direction_deg, unit):
    u, v = read(half_hours(f"{unit[0]},Wind direction (°)", speed_ms * unit[1], direction_deg)).loc[0, ["u100", "v100"]]
    assert np.hypot(u, v) == pytest.approx(speed_ms, rel=1e-5)
    assert (np.degrees(np.arctan2(u, v)) - direction_deg) % 360 == pytest.approx(180)


def test_wind_is_taken_from_the_level_nearest_100_m(read):
    table = read(half_hours("ws_10m,wd_10m,ws_80m,wd_80m,WindSpeed", 5, 180, 8, 270, 1).replace("WindSpeed", "gust"))
    assert table.loc[0, ["u100", "v100", "u10", "v10"]].tolist() == pytest.approx([8 * 1.25**0.11, 0, 0, 5])


def test_a_greenbyte_export_is_read_among_its_many_columns(read):
    headings = 'Wind speed (m/s),"Wind speed, Maximum (m/s)",Wind speed Sensor 1 (m/s),Wind direction (°),'
    text = half_hours(headings + "Energy Export (kWh),Power (kW),Reactive power (kvar)", 8, 12, 7, 0, 1, 900, 5)
    table = read("# Turbine: 1\n# Time zone: UTC+1\n#\n" + text.replace("Timestamp", "# Date and time"))
    assert table.loc[0, ["power_mw", "v100"]].tolist() == pytest.approx([0.9, -8])
    assert table.loc[0, "time"].hour == 0


def test_a_mapping_and_a_filter_read_anything_else(read):
    text = "Wann,Park,P,WG,WR\n13.01.2024 00:00,Nord,500,20,90\n13.01.2024 00:00,Süd,7,1,1\n"
    columns = {"time": "Wann", "power": "P", "wind_speed": "WG", "wind_direction": "WR"}
    table = read(text, columns=columns, where={"Park": "nord"}, power_unit="kW", speed_unit="knots", height_m=100)
    assert table.loc[0, ["power_mw", "u100"]].tolist() == pytest.approx([0.5, -10.2889], abs=1e-4)
    with pytest.raises(InputError, match=r"no row has 'West'.*'Nord', 'Süd'"):
        read(text, columns=columns, where={"Park": "West"})


def test_the_papers_files_have_their_own_direction_and_shutdown_mark(read):
    text = "time,Windspeed,Wind_Direction,Turn_off,Power\n2007-01-11 05:00,10,180,1,600\n2007-01-11 06:00,26,270,0,0\n"
    table = read(text)
    assert table[["u100", "v100"]].to_numpy() == pytest.approx(np.array([[10, 0], [0, 26]]))
    assert list(table["marked_storm"]) == [False, True]


def windy_day(power):
    return "time,power_mw,u100,v100\n" + "".join(f"2024-01-13 {hour:02}:00,{power(hour)},12,0\n" for hour in range(24))


@pytest.mark.parametrize(
    ("content", "capacity_mw", "cause"),
    [
        (windy_day(lambda hour: 90_000), 100, "If it is in kW"),
        (windy_day(lambda hour: 0.9), 100, "share of capacity"),
        (windy_day(lambda hour: -90), 100, "negative"),
        (half_hours("Power", 5), None, "no known unit"),
        (half_hours("TARGETVAR", 0.5), None, "--capacity-mw"),
        (half_hours("Power (kW),Generation (MW)", 5, 5), None, "could each be the power"),
        (half_hours("Wind direction", 5), None, "wind speed is missing"),
        (half_hours("temperature", 5), None, "no wind column"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_doubtful_quantities_are_refused(read, content, capacity_mw, cause):
    with pytest.raises(InputError, match=cause):
        read(content, capacity_mw)


def test_a_spike_or_a_confirmed_low_power_is_no_wrong_unit(read):
    assert read(windy_day(lambda hour: 900 if hour == 3 else 90), 100)["power_mw"].max() == 900
    assert read(windy_day(lambda hour: 0.9), 100, power_unit="MW")["power_mw"].max() == 0.9


def test_a_power_column_that_is_not_understood_is_not_passed_over_in_silence(read, caplog):
    assert "power_mw" not in read(half_hours("Power (hp),u100,v100", 5, 1, 1))
    assert "'Power (hp)' is not a known heading" in caplog.text


def test_a_speed_with_no_direction_is_read_and_brought_to_100_m(read):
    table = read(half_hours("Wind speed 50 m (km/h)", 36))
    assert "u100" not in table
    assert table.loc[0, "wind_speed_ms"] == pytest.approx(10 * 2**0.11)


def test_a_speed_is_kept_where_the_vane_fails(read):
    rows = ["00:00,4,270", "00:30,6,270", "01:00,7,", "01:30,9,", "02:00,-1,", "02:30,-1,"]
    table = read("time,wind_speed,wind_direction\n" + "".join(f"2024-01-13 {row}\n" for row in rows))
    np.testing.assert_allclose(table[["u100", "wind_speed_ms"]], [[5, np.nan], [np.nan, 8], [np.nan, np.nan]])
    assert list(table["impossible"]) == [False, False, True]


def test_a_direction_that_is_not_understood_is_not_passed_over_in_silence(read, caplog):
    assert "u100" not in read(half_hours("wind_speed,Temperature (°C),Windrichtung", 5, 10, 270))
    assert "'Windrichtung' is not a known heading" in caplog.text
