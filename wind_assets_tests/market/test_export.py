import io
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

from wind_assets.cli import main
from wind_assets.lake.columns import QUANTILE_NAMES
from wind_assets.lake.store import Lake
from wind_assets.products.market.day import _smooth_quarters, quarter_hours
from wind_assets_tests.support import NOW

FORMULA = "=1+1"


@pytest.fixture
def export(lake, capsys):
    def export(*flags, root=lake.root):
        capsys.readouterr()
        status = main(["export", "--lake", str(root), *flags])
        printed = capsys.readouterr()
        assert status in (0, 2)
        return printed.err if status else pd.read_csv(io.StringIO(printed.out))

    return export


@pytest.fixture
def moved(lake, tmp_path):
    """A lake with one farm's forecast, under any name and issued at any time."""

    def moved(issue_time, farm_id="simulated_04"):
        rows = lake.read("forecasts").query("farm_id == 'simulated_04'")
        shift = pd.Timestamp(issue_time) - rows["issue_time"].iloc[0]
        own = Lake(tmp_path / "moved")
        own.write("forecasts", rows.assign(farm_id=farm_id, **(rows[["issue_time", "valid_time"]] + shift)))
        shutil.copytree(lake.root / "farms", own.root / "farms", dirs_exist_ok=True)
        return own.root

    return moved


def test_by_default_it_is_the_whole_fleet_tomorrow_by_the_hour(export, lake):
    table = export()
    total = lake.read("portfolio_forecasts").query("2 <= horizon_h <= 25")
    assert list(table.columns[:13]) == ["start", "end", "power_mw", "energy_mwh", *QUANTILE_NAMES]
    assert (table.loc[0, "start"], table["interpolated"].any()) == ("2024-02-24T00:00:00+00:00", False)
    assert list(pd.to_datetime(table["end"])) == list(total["valid_time"])
    shown = ["power_mw", "mean_mw", *QUANTILE_NAMES]
    assert table[shown].to_numpy() == pytest.approx(total[shown].to_numpy(), abs=1e-5)


@pytest.mark.parametrize(("day", "n_quarters"), [("2025-03-30", 92), ("2025-10-26", 100), ("2025-06-03", 96)])
def test_quarter_hours_keep_each_hours_energy_on_any_day(export, moved, day, n_quarters):
    root = moved(pd.Timestamp(day, tz="UTC") - pd.Timedelta(hours=14))
    flags = ["--farm", "simulated_04", "--timezone", "Europe/Brussels", "--day", day]
    hours, halves, quarters = (export(*flags, "--step", step, root=root) for step in ("1h", "30min", "15min"))
    assert (len(quarters), len(halves), quarters["interpolated"].all()) == (n_quarters, n_quarters / 2, True)
    assert list(quarters["start"][1:]) == list(quarters["end"][:-1])
    assert list(quarters["energy_mwh"].groupby(quarters.index // 4).sum()) == pytest.approx(
        hours["energy_mwh"], abs=1e-4
    )
    assert quarters["power_mw"].diff().abs().max() < 0.7 * hours["power_mw"].diff().abs().max()


def test_a_zone_off_the_hour_is_interpolated(export):
    table = export("--timezone", "Asia/Kolkata")
    assert (len(table), table.loc[0, "start"], table["interpolated"].all()) == (24, "2024-02-25T00:00:00+05:30", True)


@given(st.integers(0, 10_000))
def test_finer_steps_stay_in_order_and_in_bounds(seed):
    rng = np.random.default_rng(seed)
    highest_mw = rng.choice([0, 40, 100, 100, 100], 12).astype(float)
    hourly_mw = np.sort(rng.normal(50, 50, (12, 9))).clip(0, highest_mw[:, None])
    fine_mw = quarter_hours(hourly_mw, highest_mw)
    assert fine_mw.reshape(12, 4, 9).mean(axis=1) == pytest.approx(hourly_mw, abs=1e-3)
    assert (np.diff(fine_mw, prepend=0, append=highest_mw.repeat(4)[:, None]) >= 0).all()


def test_the_curve_within_the_hours_is_scipys():
    hourly_mw = np.random.default_rng(0).normal(20, 30, (30, 50)).clip(0)
    so_far_mwh = PchipInterpolator(range(31), np.vstack([np.zeros(50), hourly_mw.cumsum(axis=0)]))(np.arange(121) / 4)
    assert _smooth_quarters(hourly_mw).reshape(120, 50) == pytest.approx(4 * np.diff(so_far_mwh, axis=0), abs=1e-9)


def test_a_day_that_has_begun_comes_from_the_last_forecast_before_it(export, moved):
    for issue_time in ("2025-06-01 09:00Z", "2025-06-02 09:00Z", "2025-06-03 09:00Z"):
        root = moved(issue_time)
    table = export("--farm", "simulated_04", "--day", "2025-06-03", root=root)
    assert set(table["issue_time"]) == {"2025-06-02T09:00:00+00:00"}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--day", "2024-02-25"], "from 2024-02-23 23:00 to 2024-02-25 23:00 there, and so covers 2024-02-24."),
        (["--farm", "nobody"], "These have one: simulated_01"),
        (["--portfolio", "north"], "These have one: all"),
        (["--timezone", "Mars/Base"], "neither a zone"),
        (["--out", "bid.pdf"], ".csv or .xlsx"),
    ],
)
def test_what_cannot_be_exported_says_what_can(export, flags, words):
    assert words in export(*flags)


def test_a_name_stays_text_in_a_spreadsheet(export, moved, tmp_path):
    root = moved("2025-06-02 09:00Z", FORMULA)
    assert set(export("--farm", FORMULA, root=root)["farm_id"]) == {f"'{FORMULA}"}
    assert main(["export", "--lake", str(root), "--farm", FORMULA, "--out", str(tmp_path / "bid.xlsx")]) == 0
    header, first, *rest = openpyxl.load_workbook(tmp_path / "bid.xlsx").active.rows
    cells = dict(zip((cell.value for cell in header), first, strict=True))
    assert (cells["farm_id"].value, cells["farm_id"].data_type, cells["power_mw"].data_type) == (FORMULA, "s", "n")
    assert len(rest) == 23


def test_the_hourly_job_writes_the_files_where_a_setting_asks(own_lake, own_folder, export):
    with (own_folder / "wind.toml").open("a") as settings:
        settings.write('[market]\nfolder = "_bids"\nstep = "15min"\ntimezone = "Europe/London"\n')
    assert main(["forecast", "--at", NOW, "--data", str(own_folder), "--lake", str(own_lake.root)]) == 0
    assert len(list(own_lake.root.glob("_bids/2024-02-24/farms/*.csv"))) == 4
    written = pd.read_csv(own_lake.root / "_bids/2024-02-24/portfolios/all.csv")
    pd.testing.assert_frame_equal(written, export(root=own_lake.root))
    assert len(written) == 96


def test_a_days_file_stays_once_the_day_has_begun(own_lake, own_folder):
    with (own_folder / "wind.toml").open("a") as settings:
        settings.write('[market]\nfolder = "_bids"\n')
    for at in (NOW, "2024-02-24T00:05"):
        assert main(["forecast", "--at", at, "--data", str(own_folder), "--lake", str(own_lake.root)]) == 0
    issue_times = {
        path.parts[-3]: pd.read_csv(path).loc[0, "issue_time"] for path in own_lake.root.glob("_bids/*/portfolios/*")
    }
    assert issue_times == {"2024-02-24": "2024-02-23T23:00:00+00:00", "2024-02-25": "2024-02-24T00:00:00+00:00"}


def test_the_folders_settings_count_before_any_job_has_seen_them(own_folder, export):
    with (own_folder / "wind.toml").open("a") as settings:
        settings.write('[market]\nstep = "30min"\n')
    assert len(export("--data", str(own_folder))) == 48
