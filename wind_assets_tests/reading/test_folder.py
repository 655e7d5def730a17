import numpy as np
import pandas as pd
import pytest

from wind_assets.core.hours import hour_of
from wind_assets.errors import InputError
from wind_assets.fleet.design import FarmDesign
from wind_assets.reading.folder import read_fleet
from wind_assets.settings import PRESETS, load_settings

READINGS = "time,power_mw,u100,v100\n2024-01-13 01:00,50,8,0\n"
MIDNIGHT = hour_of(pd.Timestamp("2024-01-13", tz="UTC"))


@pytest.fixture
def fleet_of(tmp_path):
    def fleet_of(files, **overrides):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_fleet(tmp_path, load_settings(tmp_path, overrides))

    return fleet_of


def test_a_farm_may_have_many_files_each_with_its_own_rule(fleet_of):
    files = {
        "Farms.CSV": "Farm ID;Capacity (kW);Role;Time zone\nÎle (1,2);100000;Target;Europe/Paris\n".encode("cp1252"),
        "wind.toml": '[[files]]\nmatch = "scada/*"\ncolumns = { power = "P" }\npower_unit = "kW"\n',
        "observations/I\u0302le (1,2)/scada/a.csv": "time,P\n2024-01-13 01:00,10000\n",
        "observations/I\u0302le (1,2)/scada/b.csv": "time,P\n2024-01-13 01:30,30000\n",
        "observations/Île (1,2).csv": "time_utc,u100,v100\n2024-01-13 01:00,8,0\n",
        "observations/Île (1,2)/.DS_Store": b"\0\1",
    }
    fleet = fleet_of(files)
    assert fleet.farms.loc[0, ["farm_id", "capacity_mw", "role"]].tolist() == ["Île (1,2)", 100, "target"]
    assert fleet.observations[["time", "power_mw", "u100"]].to_numpy().tolist() == [
        [pd.Timestamp("2024-01-13 01:00Z"), 20, 8]
    ]


def test_coarse_weather_runs_are_interpolated_within_a_run_and_wait_for_their_delay(fleet_of):
    rows = [("00", "03", 3), ("00", "06", 9), ("06", "09", 20)]
    runs = "issue_time,valid_time,u100,v100\n" + "".join(
        f"2024-01-13 {a}:00,2024-01-13 {b}:00,{u},0\n" for a, b, u in rows
    )
    files = {"farms.csv": "farm_id,capacity_mw,role\na,100,target\n", "nwp/a/gfs/january.csv": runs}
    farm = fleet_of(files, nwp_delay_h={"gfs": 2}).histories["a"]
    np.testing.assert_allclose(
        farm.weather(np.array(MIDNIGHT + 8), MIDNIGHT + np.arange(3, 10))["u"], [3, 5, 7, 9, np.nan, np.nan, 20]
    )
    assert np.isnan(farm.weather(np.array([MIDNIGHT + 1]), np.array([MIDNIGHT + 3]))["u"])


def test_the_papers_data_set_needs_no_list_of_farms(fleet_of):
    text = ",time,u100,v100,fsr,Windspeed,Scaled_Windspeed_(at_120m),Wind_Direction,Power_of_V90,Turn_off,Power\n"
    text += "0,2017-12-31 23:00:00,12,5,0.001,13,14,202,3,1,600\n1,2018-01-01 00:00:00,3,4,0.0002,5,5.2,233,1,1,90\n"
    names = [*PRESETS["paper"]["sources"].split(","), *PRESETS["paper"]["targets"].split(","), "Borssele_(Phase_1,2)"]
    fleet = fleet_of({f"Data_Per_Wind_Farm/{name}.csv": text for name in names}, preset="paper")
    assert fleet.farms["role"].value_counts().to_dict() == {"target": 8, "source": 6, "auto": 1}
    assert set(zip(fleet.farms["capacity_mw"], fleet.farms["power_kind"], strict=True)) == {(600, "modelled")}
    assert fleet.observations[["power_mw", "u100", "fsr"]].to_numpy().tolist() == [[90, 3, 0.0002]] * 15


@pytest.mark.parametrize(
    ("farms", "cause"),
    [
        ("farm_id,capacity_mw\na,100\nA,100\n", "listed twice"),
        ("farm_id,capacity_mw\na,\n", "'a' needs a capacity_mw"),
        ("farm_id,capacity\na,100\n", "no unit"),
        ("farm_id,capacity_mw,role\na,100,sink\n", "'sink' is not one of"),
        ("farm_id,capacity_mw,latitude\na,100,540\n", "degrees"),
        ("farm_id,capacity_mw,timezone\na,100,Brussels\n", "'Brussels' is neither"),
        ("farm_id,capacity_mw\nШлюз,100\n".encode("cp1251"), "code page"),
        ("farm_id,capacity_mw\n../farms,100\n", "is missing"),
    ],
)
def test_a_bad_list_of_farms_is_refused(fleet_of, farms, cause):
    with pytest.raises(InputError, match=cause):
        fleet_of({"farms.csv": farms, "observations/a.csv": READINGS})


@pytest.mark.parametrize("farm_id", ["007", "NA", "#1 Bank", "Total"])
def test_an_id_stays_text(fleet_of, farm_id):
    files = {f"observations/{name}.csv": READINGS for name in (farm_id, "z")}
    assert list(fleet_of({"farms.csv": f"farm_id,capacity_mw\n{farm_id},100\nz,100\n"} | files).histories) == [
        farm_id,
        "z",
    ]


def test_a_forecast_speed_with_no_direction_is_interpolated_and_stands_in_for_readings(fleet_of):
    runs = "issue_time,valid_time,wind_speed_10m\n2024-01-13 00:00,2024-01-13 00:00,3\n"
    runs += "2024-01-13 00:00,2024-01-13 03:00,9\n"
    files = {"farms.csv": "farm_id,capacity_mw\na,100\n", "nwp/a/gfs.csv": runs}
    farm = fleet_of(files | {"observations/a.csv": "time,power_mw\n2024-01-13 01:00,50\n"}).histories["a"]
    best = farm.with_best_wind().readings
    assert best["speed"] == pytest.approx([5 * 10**0.11])
    assert np.isnan([best["u"], farm.readings["speed"]]).all()


def reference_files(rows):
    text = "".join(f"2024-01-13 {issued},2024-01-13 {valid},{power_kw}\n" for issued, valid, power_kw in rows)
    return {
        "farms.csv": "farm_id,capacity_mw\na,100\n",
        "observations/a.csv": READINGS,
        "reference/a.csv": f"issue_time,valid_time,power_kw\n{text}",
    }


def test_a_reference_in_quarter_hours_is_made_hourly_and_known_from_its_issue_time(fleet_of):
    first = [("00:00", f"02:{minute:02}", 10_000 + 400 * minute) for minute in (0, 15, 30, 45)]
    second = [("00:40", f"02:{minute:02}", 104_000) for minute in (45, 30, 30, 15, 0)]
    farm = fleet_of(reference_files([*second, *first, ("00:00", "03:00", 0)])).histories["a"]
    found = farm.reference_power(MIDNIGHT + np.array([-1, 0, 1, 1]), MIDNIGHT + np.array([3, 3, 3, 4]))
    np.testing.assert_allclose(found, [np.nan, 0.19, 1, np.nan])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,power_mw\n2024-01-13 01:00,5\n", "needs its issue_time"),
        ("issue_time,valid_time,wind_speed\n2024-01-13 00:00,2024-01-13 01:00,5\n", "needs its power_mw"),
        ("issue_time,valid_time,power_mw\n2024-01-13 00:00,2024-01-13 01:00,50000\n", "If it is in kW"),
    ],
)
def test_a_bad_reference_is_refused_with_its_file(fleet_of, text, cause):
    with pytest.raises(InputError, match=f"reference/a.csv: .*{cause}"):
        fleet_of(reference_files([]) | {"reference/a.csv": text})


def test_a_reference_with_only_its_header_is_none(fleet_of):
    assert fleet_of(reference_files([])).histories["a"].reference is None


def test_a_reference_that_is_finer_in_its_first_hours_keeps_its_later_ones(fleet_of):
    runs = []
    for issued in pd.date_range("2024-01-13", periods=8, freq="6h"):
        later = pd.date_range(issued + pd.Timedelta("7h"), periods=42, freq="h")
        valid = pd.date_range(issued, periods=24, freq="15min").union(later)
        runs.append(pd.DataFrame({"issue_time": issued, "valid_time": valid, "power_mw": 50}))
    fleet = fleet_of(reference_files([]) | {"reference/a.csv": pd.concat(runs).to_csv(index=False)})
    assert list(fleet.reference_forecasts.groupby("issue_time").size()) == [48] * 8


CURVE = "Wind Speed [km/h];Power [kW];Cp\n10,8;0;0\n28,8;4000;0,4\n36;6000;0,4\n54;10000;0,2\n90;10000;0\n93,6;0;0\n"


def test_what_an_owner_knows_is_read_and_a_curve_wins_over_a_rotor(fleet_of):
    farms = "farm_id,capacity_mw,Surface,Hub height (m),rotor_diameter_m,turbine_kw\na,100,Offshore,150,240,15000\n"
    files = {f"observations/{name}.csv": READINGS for name in "abc"} | {"power_curves/b.csv": CURVE}
    farms = fleet_of(files | {"farms.csv": farms + "b,100,land,,240,15000\nc,100,,,,\n"}).histories
    # The IEA's 15 MW turbine, which this one is, gives half of its rating at 8.4 m/s.
    assert farms["a"].design == FarmDesign("sea", 150, pytest.approx(8.4, abs=0.15))
    assert farms["b"].design == FarmDesign("land", None, pytest.approx(9), pytest.approx(25.5))
    assert farms["c"].design == FarmDesign()


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("power_curves/a.csv", "ws,power\n3,0\n8,900\n10,500\n13,2000\n", "line 4.*must not fall"),
        ("power_curves/a.csv", "ws,power\n3,0\n8,0\n13,0\n", "some power above 0"),
        ("power_curves/a.csv", "ws,power\n10,0\n30,900\n50,2000\n", "not in m/s"),
        ("power_curves/a.csv", "ws,thrust\n3,0\n", "needs a wind speed and a power"),
        ("farms.csv", "farm_id,capacity_mw,surface\na,100,lake\n", "neither sea nor land"),
        ("farms.csv", "farm_id,capacity_mw,hub_height_m\na,100,1500\n", "not from 10 to 400"),
        ("farms.csv", "farm_id,capacity_mw,turbine_mw,rotor_diameter_m\na,100,15,120\n", "fit no turbine"),
    ],
)
def test_an_impossible_design_is_refused(fleet_of, name, text, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        fleet_of({"farms.csv": "farm_id,capacity_mw\na,100\n", "observations/a.csv": READINGS} | {name: text})


def test_a_row_from_1970_is_set_aside(own_folder, fleet, settings):
    with (own_folder / "observations/simulated_01.csv").open("a") as file:
        file.write("1970-01-01T01:00:00Z,100,8,1,6,1\n")
    found = read_fleet(own_folder, settings)
    pd.testing.assert_frame_equal(found.observations, fleet.observations)
    assert "up to 1970-01-01 01:00" in " ".join(found.set_aside.values())
