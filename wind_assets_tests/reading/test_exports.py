"""What a column holds in the exports of loggers and services: heights, units, places and layouts."""

import io
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray

from wind_assets.errors import InputError
from wind_assets.fleet.wind import height_factor
from wind_assets.reading.folder import read_fleet
from wind_assets.reading.places import Place
from wind_assets.settings import Settings

TIMES = pd.date_range("2025-02-05 06:00", periods=12, freq="10min")
BUOY = Place(55.5, 7.5)


def steady(header, cells, form="{:%F %R}", joint=","):
    """Two hours in which nothing changes."""
    return "\n".join([header, *(f"{form.format(time)}{joint}{cells}" for time in TIMES)]) + "\n"


@pytest.mark.parametrize(
    ("heading", "rule", "height_m"),
    [
        ("WTG12 wind speed", {"columns": {"wind_speed": "WTG12 wind speed"}}, 100),
        ("Wind speed 10 min avg (m/s)", {}, 100),
        ("Wind speed 10 min avg (m/s)", {"height_m": 80}, 80),
        ("wind_speed_50m", {}, 50),
        ("wind_speed_50m", {"height_m": 80}, 80),
        ("Spd60mNW", {"columns": {"wind_speed": "Spd60mNW"}}, 60),
        ("wind_speed_10m_icon_d2", {"columns": {"wind_speed": "wind_speed_10m_icon_d2"}}, 10),
        ("Wind speed at 164 ft", {}, 50),
    ],
)
def test_only_a_height_is_a_height(read, heading, rule, height_m):
    table = read(steady(f"time,{heading}", 8), **rule)
    assert list(table["wind_speed_ms"]) == pytest.approx([8 * height_factor(height_m)] * 2)


@pytest.mark.parametrize(
    ("heading", "cell", "quantity", "value"),
    [
        ("Production (MWh/h)", "12", "power", 12),
        ("Production (kWh/h)", "12000", "power", 12),
        ("MeteredMWh", "2", "power", 12),
        ("Energy (kWh/10min)", "2000", "power", 12),
        ("Wind (0.1 m/s)", "85", "wind_speed", 8.5),
        ("Wind (cm/s)", "850", "wind_speed", 8.5),
    ],
)
def test_a_unit_is_taken_whole(read, heading, cell, quantity, value):
    table = read(steady(f"time,{heading}", cell), columns={quantity: heading})
    assert list(table.iloc[:, 1]) == pytest.approx([value] * 2)


@pytest.mark.parametrize("heading", ["Power (MVAr)", "Power (MWh/day)", "Power (100 kW)", "Power (kW x10)"])
def test_a_unit_that_leaves_doubt_is_refused(read, heading):
    with pytest.raises(InputError, match="unit"):
        read(steady(f"time,{heading}", 12), columns={"power": heading})


def test_a_point_may_mark_thousands(read):
    text = "time;Power (kW)\n" + "".join(f"05.02.2025 0{hour}:00;{kw}\n" for hour, kw in enumerate([870, "1.340"]))
    assert list(read(text, decimal=",", date_order="dmy")["power_mw"]) == pytest.approx([0.87, 1.34])
    with pytest.raises(InputError, match="decimal"):
        read(text, date_order="dmy")


@pytest.mark.parametrize(
    ("heading", "wild", "column"),
    [("wind_speed", "99.0", "wind_speed_ms"), ("wind_speed", "45", "wind_speed_ms"), ("power_mw", "90", "power_mw")],
)
def test_a_wild_sample_is_left_out_before_the_mean(read, heading, wild, column):
    table = read(steady(f"time,{heading}", 8).replace("06:30,8", f"06:30,{wild}"), capacity_mw=30)
    assert list(table[column]) == pytest.approx([8, 8])
    assert list(table["impossible"]) == [wild != "99.0", False], "99.0 only says that a value is missing"


def test_a_drifting_buoy_is_one_place_and_a_grid_is_not(read):
    drift = np.random.default_rng(0).normal(0, 0.002, (len(TIMES), 2))
    track = pd.DataFrame({"time": TIMES, "lat": 55.5 + drift[:, 0], "lon": 7.5 + drift[:, 1], "wind_speed": 8})
    assert list(read(track.to_csv(index=False), place=BUOY)["wind_speed_ms"]) == [8, 8]
    grid = pd.concat([track.assign(lat=55.75, lon=7.5, wind_speed=3), track.assign(lat=55.5, lon=7.5)])
    assert list(read(grid.to_csv(index=False), place=BUOY)["wind_speed_ms"]) == [8, 8]
    with pytest.raises(InputError, match="km from the farm"):
        read(track.to_csv(index=False), place=Place(40, -4))


def test_each_listed_location_has_its_own_offset(read):
    text = (
        "location_id,latitude,longitude,utc_offset_seconds\n0,38.7,-9.1,0\n1,55.5,7.5,7200\n\n"
        "location_id,time,wind_speed_100m (m/s)\n0,2025-07-05T10:00,3\n1,2025-07-05T10:00,8\n"
    )
    assert read(text, place=BUOY).iloc[0, :2].tolist() == [pd.Timestamp("2025-07-05 08:00Z"), 8]


@pytest.mark.parametrize(
    "text",
    [
        steady(",wind_speed,wind_direction", "8,270"),
        steady("Unnamed: 0,wind_speed,wind_direction", "8,270"),
        steady("time,wind_speed,wind_direction\n,km/h,deg", "28.8,270"),
        steady("name,ws,wd,ws,wd\nheight,20,20,100,100", "5,260,8,270"),
        steady("time,Wind,Wind\n,speed,direction", "8,270"),
        steady("Date       Time   ws   wd", " 8.0  270", joint="  "),
        steady("time,wind_speed,wind_direction", "8,270").replace("06:20,8,270", "06:20,8,VAR"),
        steady("#YY MM DD hh mm WDIR WSPD\n#yr mo dy hr mn degT m/s", "270 8.0", "{:%Y %m %d %H %M}", " "),
    ],
)
def test_a_layout_gives_the_clean_result(read, text):
    table = read(text)
    assert list(table["time"].dt.hour) == [7, 8]
    assert table[["u100", "v100"]].to_numpy() == pytest.approx(np.array([[8, 0]] * 2))


def test_a_loggers_file_is_stamped_at_the_end(read):
    header = '"TOA5","station","CR300"\n"TIMESTAMP","RECORD","WS_Avg"\n"TS","RN","meters/second"\n"","","Avg"'
    table = read(steady(header, "1,8", '"{:%F %T}"').replace('07:00:00",1,8', '07:00:00",1,14'))
    assert table.set_index("time").loc["2025-02-05 07:00Z", "wind_speed_ms"] == pytest.approx(9)


def era5(tmp_path, hours, place=BUOY, expver=None, **speeds_ms):
    times = pd.Timestamp("2025-02-05") + pd.to_timedelta(list(hours), "h")
    axes = {"valid_time": times, "latitude": [place.latitude], "longitude": [place.longitude]}
    variables = {name: (list(axes), np.full((len(times), 1, 1), speed_ms)) for name, speed_ms in speeds_ms.items()}
    versions = {"expver": ("valid_time", [expver] * len(times))} if expver else {}
    xarray.Dataset(variables, axes | versions).to_netcdf(tmp_path / "era5.nc")
    return (tmp_path / "era5.nc").read_bytes()


def farm_with(tmp_path, **files):
    folder = tmp_path / "fleet/observations/A"
    folder.mkdir(parents=True)
    (tmp_path / "fleet/farms.csv").write_text("farm_id,capacity_mw,latitude,longitude\nA,30,55.5,7.5\n")
    (folder / "power.csv").write_text("time,power_mw\n2025-02-05 00:00,4\n")
    for name, content in files.items():
        (folder / f"{name}.nc").write_bytes(content)
    return read_fleet(tmp_path / "fleet", Settings()).observations


def test_components_may_come_apart(read, tmp_path):
    parts = {"u": era5(tmp_path, range(2), u100=3.0), "v": era5(tmp_path, range(2), v100=4.0)}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in parts.items():
            archive.writestr(f"{name}.nc", content)
    for table in (read(packed.getvalue(), place=BUOY), farm_with(tmp_path, **parts)):
        assert table[["u100", "v100"]].to_numpy().tolist() == [[3, 4]] * 2
    with pytest.raises(InputError):
        read(parts["u"], place=BUOY)


def test_final_era5_wins_over_preliminary_in_another_file(tmp_path):
    preliminary = era5(tmp_path, range(8), expver="0005", u100=9.0, v100=0.0)
    final = era5(tmp_path, range(6), expver="0001", u100=5.0, v100=0.0)
    assert list(farm_with(tmp_path, a=preliminary, b=final)["u100"]) == [5] * 6 + [9] * 2


def test_a_single_cell_far_away_is_refused(read, tmp_path):
    with pytest.raises(InputError, match="km from the farm"):
        read(era5(tmp_path, range(2), Place(40, -4), u100=3.0, v100=4.0), place=BUOY)


def test_parquet_needs_none_of_what_pandas_noted_in_it(read):
    content = io.BytesIO()
    table = pa.table({"time": TIMES, "power_mw": [8.0] * len(TIMES)})
    pq.write_table(table.replace_schema_metadata({"pandas": "{damaged"}), content)
    assert list(read(content.getvalue())["power_mw"]) == [8, 8]


@pytest.mark.parametrize(
    "form",
    [
        "{}x,power_mw\n1,2\n",
        "time,power_mw\n{},2\n",
        "time,power_mw\n1.2.2025 10:00:00.{},2\n",
        "time,power_mw\nnever,{}\nnever,1",
        "location_id,utc_offset_seconds\n0,0\n\nlocation_id,time,wind_speed\n{},2025-07-05T10:00,3\n",
    ],
)
def test_an_endless_number_is_refused(read, form):
    with pytest.raises(InputError):
        read(form.format("9" * 100_000))
