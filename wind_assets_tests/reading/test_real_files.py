import io

import pandas as pd
import pytest

from wind_assets.cli import main
from wind_assets.reading.power_curve import read_power_curve
from wind_assets.settings.file_rules import FileRule
from wind_assets_tests.support import REAL_DATA, needs_real_data

pytestmark = needs_real_data
ELIA_RULE = '[[files]]\ntimezone = "Europe/Brussels"\nwhere = { "Offshore/onshore" = "Offshore" }\n'


@pytest.fixture
def printed(capsys):
    def printed(name, *options):
        assert main(["read", str(REAL_DATA / "formats" / name), *options]) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    return printed


def original(name):
    return pd.read_csv(REAL_DATA / "formats" / name)


def test_the_papers_rows(printed):
    table = printed("grothe_gemini_rows.csv")
    assert list(table["power_mw"]) == list(original("grothe_gemini_rows.csv")["Power"])
    assert (table.loc[table["time"].str.startswith("2007"), "u100"] > 10).all(), "that storm blew from the west"


def test_gefcom(printed):
    shares = original("gefcom2014_zone3.csv")["TARGETVAR"]
    assert list(printed("gefcom2014_zone3.csv", "--capacity-mw", "100")["power_mw"]) == pytest.approx(
        list(100 * shares), nan_ok=True, abs=1e-6
    )


def test_elia(printed, tmp_path):
    (tmp_path / "wind.toml").write_text(ELIA_RULE)
    table, rows = printed("elia_2018_01.csv", "--config", str(tmp_path / "wind.toml")), original("elia_2018_01.csv")
    assert (len(table), table.loc[0, "time"]) == (744, "2018-01-01T00:00:00Z")
    assert table["power_mw"].mean() == pytest.approx(
        rows.loc[rows["Region"] == "Federal", "Measured & Upscaled"].mean()
    )


def test_hornsea(printed):
    table = printed("hornsea1_metered.csv", "--capacity-mw", "1218")
    steps = pd.to_datetime(table["time"]).diff().dropna()
    assert (steps.min(), (steps > pd.Timedelta(hours=12)).sum()) == (pd.Timedelta(hours=1), 5)
    assert table["power_mw"].mean() == pytest.approx(original("hornsea1_metered.csv")["generation_mw"].mean(), rel=1e-3)


@pytest.mark.parametrize("name", ["hornsea1_icon_eu.csv", "hornsea1_gfs.csv"])
def test_weather_runs(printed, name):
    table, rows = printed(name), original(name).sort_values(["ref_datetime", "valid_datetime"])
    assert list((table["u100"] ** 2 + table["v100"] ** 2) ** 0.5) == pytest.approx(
        list(rows["WindSpeed:100"]), nan_ok=True
    )


def test_era5(printed):
    assert len(printed("era5_cds_zipped.nc").dropna()) == 8760
    assert len(printed("era5_grid.nc", "--latitude", "55.5", "--longitude", "7.8").dropna()) == 26304


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("era5_cds_u100_v10.csv", "v100 is missing"),
        ("open_meteo_no_wind.csv", "no wind column"),
        ("elia_2018_01.csv", "row filter"),
    ],
)
def test_refusals(capsys, name, cause):
    assert main(["read", str(REAL_DATA / "formats" / name)]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("path", sorted((REAL_DATA / "power_curves").glob("*.csv")), ids=lambda path: path.stem)
def test_a_published_power_curve_is_read(path):
    assert 7.5 < read_power_curve(path, FileRule()).half_power_speed_ms < 10
