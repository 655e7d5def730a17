"""A weather run's members, cells and heights."""

import numpy as np
import pandas as pd
import pytest

from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.wind import COMPASS_SPEEDS, height_factor

RUN = pd.Timestamp("2025-03-18 06:00")
TIMES = {"issue_time": RUN, "valid_time": RUN + pd.to_timedelta([1, 2], "h")}


@pytest.fixture
def runs_of(tmp_path):
    def runs_of(files, hub=""):
        farms = f"farm_id,capacity_mw,role,latitude,longitude,hub_height_m\nTern,90,target,54.02,2.03,{hub}\n"
        (tmp_path / "farms.csv").write_text(farms)
        (folder := tmp_path / "nwp/Tern/vendor").mkdir(parents=True)
        for name, rows in files.items():
            if name.endswith(".nc"):
                grid = rows.drop(columns="issue_time").set_index(["valid_time", "number", "latitude", "longitude"])
                grid.to_xarray().assign_coords(time=RUN).to_netcdf(folder / name)
            else:
                rows.to_csv(folder / name, index=False)
        return Fleet.from_folder(tmp_path).weather_forecasts

    return runs_of


def ensemble_on_a_grid():
    """Three members that are 2 m/s apart, on 25 cells. The wind gains 1 m/s a cell northwards, and 0.1 eastwards."""
    axes = {"valid_time": TIMES["valid_time"], "number": range(3), "north": range(-2, 3), "east": range(-2, 3)}
    rows = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    north, east = rows.pop("north"), rows.pop("east")
    places = {"latitude": 54 + north / 4, "longitude": 2 + east / 4}
    return rows.assign(issue_time=RUN, **places, u100=8 + 2 * rows["number"] + north + east / 10, v100=0.0)


FORMS = {
    "a table": lambda rows: {"run.csv": rows.rename(columns={"number": "member"}).sample(frac=1, random_state=0)},
    "ECMWF's headings": lambda rows: {"run.csv": rows},
    "netCDF": lambda rows: {"run.nc": rows},
    "the control apart": lambda rows: {"cf.nc": rows[rows["number"] == 0], "pf.nc": rows[rows["number"] > 0]},
    "a column for each member": lambda rows: {
        "run.csv": rows.pivot_table("u100", ["issue_time", "valid_time", "latitude", "longitude"], "number")
        .set_axis(["wind_speed_100m", "wind_speed_100m_member01", "wind_speed_100m_member02"], axis=1)
        .reset_index()
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_members_and_cells_become_one_row_for_each_time(runs_of, form):
    runs = runs_of(FORMS[form](ensemble_on_a_grid()))
    assert list(runs["u100"].fillna(runs["wind_speed_ms"])) == pytest.approx([10, 10])
    assert list(runs["spread_ms"]) == pytest.approx([np.std([8, 10, 12])] * 2)
    assert list(runs.loc[0, list(COMPASS_SPEEDS)]) == pytest.approx([11, 11.1, 10.1, 9.1, 9, 8.9, 9.9, 10.9])


def test_members_that_disagree_on_the_direction_foretell_no_calm(runs_of):
    rows = pd.DataFrame(
        {"issue_time": RUN, "lead_h": [1, 1, 2, 2], "member": [1, 2] * 2, "u100": 6, "v100": [8, -8] * 2}
    )
    assert runs_of({"run.csv": rows}).loc[0, ["u100", "v100", "spread_ms"]].tolist() == pytest.approx([10, 0, 0])


def test_a_number_that_counts_the_rows_is_no_member(runs_of):
    runs = runs_of({"run.csv": pd.DataFrame(TIMES | {"Number": [1, 2], "u100": [5, 8], "v100": 0})})
    assert (list(runs["u100"]), "spread_ms" in runs) == ([5, 8], False)


def test_a_stated_spread_is_read_in_its_unit(runs_of):
    rows = pd.DataFrame(TIMES | {"wind_speed_100m (km/h)": 36, "wind_speed_100m_spread (km/h)": [3.6, 7.2]})
    assert list(runs_of({"run.csv": rows})["spread_ms"]) == pytest.approx([1, 2])


@pytest.mark.parametrize("hub", ["", 90, 100, 140])
def test_two_heights_give_the_wind_between_them_by_their_own_shear(runs_of, hub):
    exponents = np.array([0.05, 0.4])
    speeds_ms = {f"wind_speed_{height}m": 9 * (height / 100) ** exponents for height in (80, 120)}
    runs = runs_of({"run.csv": pd.DataFrame(TIMES | speeds_ms | {"wind_direction_120m": 270})}, hub)
    assert list(runs["u100"]) == pytest.approx([9, 9])
    assert list(runs["shear_exponent"]) == pytest.approx(exponents)


def test_the_hub_takes_the_heights_on_either_side_of_it(runs_of):
    rows = pd.DataFrame(TIMES | {"ws10": 5, "ws100": 8, "ws120": 9, "ws180": 9})
    exponent = runs_of({"run.csv": rows}, hub=150)["shear_exponent"][0]
    assert 8 * 1.5**exponent == pytest.approx(9)


@pytest.mark.parametrize("gone", [["u120", "v120"], ["v120"], ["u80", "v80"]])
def test_where_one_height_is_gone_the_other_stands_in(runs_of, gone):
    rows = pd.DataFrame(TIMES | {"u80": 8.0, "v80": 0.0, "u120": 9.0, "v120": 0.0})
    rows.loc[1, gone] = np.nan
    runs = runs_of({"run.csv": rows})
    expected_ms = 9 * height_factor(120) if "u80" in gone else 8 * height_factor(80)
    assert runs["u100"].fillna(runs["wind_speed_ms"])[1] == pytest.approx(expected_ms)
