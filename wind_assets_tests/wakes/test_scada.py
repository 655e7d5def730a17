import numpy as np
import pandas as pd
import pytest

from wind_assets.errors import InputError
from wind_assets.settings.file_rules import FileRule
from wind_assets.wakes.scada import read_scada
from wind_assets.wakes.turbines import read_turbines


@pytest.fixture
def read(export, tmp_path):
    def read(change=lambda rows: rows, rule=None, **options):
        change(pd.read_csv(export / "scada.csv")).to_csv(tmp_path / "scada.csv", index=False, **options)
        turbines = read_turbines(export / "turbines.csv", FileRule())
        return read_scada({tmp_path / "scada.csv": FileRule(**rule or {})}, turbines)[0].reset_index(drop=True)

    return read


def in_local_time(rows):
    return rows.assign(time=pd.to_datetime(rows["time"]).dt.tz_convert("Europe/Paris").dt.strftime("%d/%m/%Y %H:%M"))


@pytest.mark.parametrize(
    ("change", "rule", "options"),
    [
        (lambda rows: rows.sample(frac=1, random_state=0), {}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}),
        (lambda rows: pd.concat([rows, rows.head(30)]), {}, {}),
        (
            lambda rows: rows.set_axis(
                ["Date_time", "Wind_turbine_name", "P_avg", "Ws_avg", "Wa_avg", "Ot_avg"], axis=1
            ),
            {},
            {},
        ),
        (lambda rows: rows.assign(power_kw=rows["power_kw"] / 1000).rename(columns={"power_kw": "Power"}), {}, {}),
        (lambda rows: rows.assign(temperature=rows["temperature"] + 273.15), {}, {}),
        (lambda rows: rows.rename(columns={"turbine": "Anlage"}), {"columns": {"turbine_id": "Anlage"}}, {}),
        (in_local_time, {"timezone": "Europe/Paris"}, {}),
    ],
)
def test_however_it_was_saved_it_reads_the_same(read, change, rule, options):
    pd.testing.assert_frame_equal(read(change, rule, **options), read())


def test_faults_become_missing_values(read):
    def spoil(rows):
        rows.loc[0, "temperature"], rows.loc[1, "power_kw"] = -273.2, 9000
        rows.loc[10:19, ["power_kw", "wind_speed", "wind_direction"]] = 500, 7, 180
        return pd.concat([rows, rows.loc[[2]].assign(power_kw=1)])

    scada = read(spoil)
    assert list(np.flatnonzero(scada["power_mw"].isna())) == [1, 2, *range(10, 20)]
    assert list(np.flatnonzero(scada["temperature_c"].isna())) == [0]
    assert scada["wind_speed_ms"][2] == read()["wind_speed_ms"][2]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: rows.drop(columns="wind_direction"), "no column for wind_direction"),
        (lambda rows: rows.drop(columns="turbine"), "names the turbine"),
        (lambda rows: rows.replace("West", "North"), "'North' is not in the table of turbines"),
        (lambda rows: rows.query("turbine != 'West'"), "no rows for 'West'"),
        (lambda rows: rows.rename(columns={"power_kw": "power_mw"}), "does not fit the turbines' rated power"),
        (lambda rows: rows.iloc[::6], "60 minutes apart"),
        (lambda rows: rows.head(0), "has no rows"),
    ],
)
def test_bad_scada_is_refused_with_its_file_and_cause(read, change, cause):
    with pytest.raises(InputError, match=rf"scada\.csv: .*{cause}"):
        read(change)


def test_degrees_become_metres_and_a_bare_rating_finds_its_unit(tmp_path):
    (path := tmp_path / "t.csv").write_text("name,lat,lon,Rated_power\nb,60.01,0.01,2050\na,60,-0.01,2050\n")
    turbines = read_turbines(path, FileRule())
    assert turbines[["east_m", "north_m", "rated_mw"]].to_numpy()[1] == pytest.approx([556, 556, 2.05], rel=1e-3)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a,0,0,2\na,500,0,2", "listed twice"),
        ("a,0,0,2\nb,0,0,2", "under 20 m"),
        ("a,0,0,2\nb,,0,2", "needs a position"),
        ("a,0,0,2\nb,500,0,2000", "30 kW to 30 MW"),
        ("a,0,0,2", "fewer than two"),
    ],
)
def test_a_bad_table_of_turbines_is_refused(tmp_path, rows, cause):
    (path := tmp_path / "t.csv").write_text(f"turbine,x,y,rated_mw\n{rows}\n")
    with pytest.raises(InputError, match=rf"t\.csv: .*{cause}"):
        read_turbines(path, FileRule())


@pytest.mark.parametrize("keeps_column", [True, False])
def test_each_turbine_may_have_a_file_of_its_own(read, export, tmp_path, keeps_column):
    paths = []
    for name, rows in pd.read_csv(export / "scada.csv").groupby("turbine"):
        paths.append(tmp_path / f"scada_{name}_2024.csv")
        (rows if keeps_column else rows.drop(columns="turbine")).to_csv(paths[-1], index=False)
    table, _ = read_scada(dict.fromkeys(paths, FileRule()), read_turbines(export / "turbines.csv", FileRule()))
    pd.testing.assert_frame_equal(table.reset_index(drop=True), read())
