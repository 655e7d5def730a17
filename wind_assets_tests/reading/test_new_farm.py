import pytest

from wind_assets.cli import main
from wind_assets.reading.folder import list_farms, read_fleet
from wind_assets.reading.layout import Layout
from wind_assets.settings import Settings
from wind_assets_tests.support import fingerprint

PLACE = ["--capacity-mw", "300.5", "--latitude", "54.1", "--longitude", "-1.9"]


def new(folder, name, *options):
    return main(["new", name, "--data", str(folder), *PLACE, *map(str, options)])


@pytest.mark.parametrize("name", ["New Bank", '../Île "1", b', "007"])
def test_a_new_folder_reads_as_one_farm_that_has_not_started(tmp_path, name):
    (curve := tmp_path / "curve.csv").write_text("ws,power_kw\n3,0\n8,1000\n12,2000\n")
    assert new(tmp_path / "fleet", name, "--surface", "land", "--hub-height-m", 120, "--power-curve", curve) == 0
    fleet = read_fleet(tmp_path / "fleet", Settings())
    row = fleet.farms.loc[0, ["farm_id", "capacity_mw", "longitude", "role", "surface", "half_power_speed_ms"]]
    assert list(row) == [name, 300.5, -1.9, "target", "land", 8]
    assert fleet.observations.empty
    assert {path.name for path in tmp_path.iterdir()} == {"curve.csv", "fleet"}


@pytest.mark.parametrize(
    "content",
    [
        b"farm_id,capacity_mw\nOld,216",
        "Name;Capacity (kW);Latitude;Notes\r\nÎle;216000,5;51,6;a, b\r\n".encode("cp1252"),
        "farm_id\tcapacity_mw\tTurbine\nOld\t216\tV90\n".encode("utf-16"),
    ],
    ids=["plain", "German Excel", "UTF-16"],
)
def test_an_existing_list_keeps_its_form_and_its_farms(tmp_path, content):
    (tmp_path / "farms.csv").write_bytes(content)
    before = list_farms(Layout(tmp_path), Settings())
    assert new(tmp_path, "Aa", "--turbine-mw", 15) == 0
    after = list_farms(Layout(tmp_path), Settings())
    assert list(after.loc[0, ["farm_id", "capacity_mw", "latitude", "turbine_mw"]]) == ["Aa", 300.5, 54.1, 15]
    assert after.tail(1).reset_index(drop=True).equals(before)
    assert (tmp_path / "farms.csv").read_bytes().startswith(content[:12])


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("b", ["--latitude", 91], "latitude cannot be 91"),
        ("b", ["--longitude", "nan"], "longitude cannot be nan"),
        ("b", ["--capacity-mw", 0], "capacity_mw cannot be 0"),
        ("b", ["--turbine-mw", 15, "--rotor-diameter-m", 100], "fit no turbine"),
        ("b", ["--power-curve", "falling.csv"], "must not fall"),
        ("b", ["--power-curve", "absent.csv"], "absent.csv"),
        (" OLD ", [], "already has a farm"),
        ("a\nb", [], "cannot be a farm's name"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(tmp_path, monkeypatch, capsys, name, options, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "falling.csv").write_text("ws,power\n3,2000\n8,1000\n12,0\n")
    assert new(tmp_path / "fleet", "Old") == 0
    before = fingerprint(tmp_path)
    assert new(tmp_path / "fleet", name, *options) == 2
    assert words in capsys.readouterr().err
    assert fingerprint(tmp_path) == before
