import pandas as pd
import pytest

import wind_assets as wa
from wind_assets.cli import main
from wind_assets.lake.store import Lake


@pytest.fixture
def folder(world, tmp_path):
    """A farm with power, one with a mast's campaign, and one that is only a design."""
    folder = tmp_path / "fleet"
    (folder / "observations").mkdir(parents=True)
    (folder / "farms.csv").write_text("farm_id,capacity_mw,power_kind\n<i>,100,simulated\nmast,100,\nplanned,300,\n")
    world.own_mw("2023-05", "2023-07").rename("power_mw").to_csv(folder / "observations/<i>.csv")
    world.hub_ms.loc["2022-01":"2022-06", "new"].rename("wind_speed").to_csv(folder / "observations/mast.csv")
    world.wind.to_csv(folder / "long_term.csv", index=False)
    return folder


def assess(folder, *flags):
    return main(["yield", "--data", str(folder), "--lake", str(folder.with_name("lake")), *flags])


def test_the_command_needs_no_forecaster_and_gives_the_librarys_tables_and_a_page(folder, capsys):
    assert assess(folder) == 0
    lake, assessment = Lake(folder.with_name("lake")), wa.energy_yield(folder)
    for name in ("energy_yield", "monthly_yield", "energy_losses", "yield_regimes", "yield_outlook"):
        pd.testing.assert_frame_equal(pd.read_parquet(lake.root / name), getattr(assessment, name))
    bases = lake.read("energy_yield").set_index("farm_id")["basis"].to_dict()
    assert (bases, lake.has("champions")) == ({"<i>": "power", "mast": "campaign", "planned": "design"}, False)
    page = (lake.root / "report/index.html").read_text(encoding="utf-8")
    assert ("no bankable assessment" in page, "&lt;i&gt;" in page, "<i>" in page) == (True, True, False)
    assert "has only 4.0 years of wind" in page
    assert "no bankable assessment" in capsys.readouterr().out


def test_one_farms_unrelated_wind_leaves_out_that_farm_alone(folder, world, capsys):
    (folder / "long_term").mkdir()
    world.wind.assign(time=world.wind["time"] - pd.Timedelta(days=30)).to_csv(
        folder / "long_term/mast.csv", index=False
    )
    assert assess(folder) == 2
    assert "mast.csv: hardly correlates with mast" in capsys.readouterr().err
    assert set(Lake(folder.with_name("lake")).read("energy_yield")["farm_id"]) == {"<i>", "planned"}


def test_without_a_long_term_wind_it_says_where_to_get_one_and_writes_nothing(folder, capsys):
    (folder / "long_term.csv").unlink()
    assert assess(folder) == 2
    assert "download long-term" in capsys.readouterr().err
    assert not Lake(folder.with_name("lake")).has("long_term_wind")


def test_a_rule_can_map_the_winds_columns_and_now_hides_what_came_later(folder, world):
    world.wind.set_axis(["time", "east", "north"], axis=1).to_csv(folder / "long_term.csv", index=False)
    (folder / "wind.toml").write_text('[[files]]\nmatch = "long_term.csv"\ncolumns = { u = "east", v = "north" }\n')
    months = wa.energy_yield(folder, now="2023-07-01", since="2023-06-01").monthly_yield
    assert (months["month"].min().year, months["month"].max().month) == (2020, 6)
    assert months["metered_mwh"].sum() == pytest.approx(world.own_mw("2023-06-01 00:00", "2023-07-01 00:00").sum())


def test_the_download_asks_only_for_what_it_lacks_after_it_was_cut_short(server, tmp_path):
    (tmp_path / "farms.csv").write_text("farm_id,capacity_mw,latitude,longitude\nnew,100,54,2\nown,100,55,3\n")
    (tmp_path / "long_term").mkdir()
    (tmp_path / "long_term/own.csv").write_text("time,wind_speed\n2020-01-01,5\n")
    with (tmp_path / "wind.toml").open("r+") as file:
        text = file.read()
        file.seek(0)
        file.write(f'now = "2024-06-30"\nsince = "2024-01-01"\n{text}')
    download = ["download", "long-term", "--data", str(tmp_path)]
    server.faults["archive"] = [None, None, "Daily"]
    assert main(download) == 1
    assert len(list((tmp_path / "long_term/new").glob("*.csv"))) == 2
    server.requests.clear()
    assert main(download) == 0
    spans = [(query["start_date"], query["end_date"]) for _, query, _ in server.requests]
    # The server never has a span's last hour, as ERA5 lacks its latest days.
    assert spans[:3] == [("2004-12-31", "2004-12-31"), ("2005-12-31", "2005-12-31"), ("2006-01-01", "2006-12-31")]
    assert (len(spans), {(query["latitude"], query["models"]) for _, query, _ in server.requests}) == (
        21,
        {("54.0", "era5")},
    )
    rows = pd.read_csv(tmp_path / "long_term/new/open_meteo_era5_2010.csv")
    assert (len(rows), set(rows["u100"])) == (8759, {10})
