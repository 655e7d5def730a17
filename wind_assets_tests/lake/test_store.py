from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from wind_assets.core.files import safe_name
from wind_assets.errors import LakeError, SchemaError
from wind_assets.lake import store
from wind_assets.lake.store import Lake
from wind_assets.settings import load_settings


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda rows: rows.drop(columns="q50_mw"), "q50_mw is missing"),
        (lambda rows: rows.assign(power_mw=float("nan")), "power_mw is missing"),
        (lambda rows: rows.assign(horizon_h=rows["horizon_h"] + 193), "out of range"),
        (lambda rows: rows.assign(basis="luck"), "not one of"),
        (lambda rows: rows.assign(q01_mw=1e6), "out of order"),
        (lambda rows: pd.concat([rows, rows]), "repeat the key"),
    ],
)
def test_a_table_that_breaks_its_schema_is_not_written(lake, tmp_path, change, problem):
    with pytest.raises(ValueError, match=problem):
        Lake(tmp_path).write("forecasts", change(lake.read("forecasts")))
    assert not any(tmp_path.iterdir())


def test_a_write_that_fails_midway_leaves_the_old_table(own_lake, monkeypatch):
    def fill_the_disk(writer, table):
        raise OSError("No space left on device")

    before = own_lake.read("farms")
    monkeypatch.setattr(pq.ParquetWriter, "write_table", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        own_lake.write("farms", before.head(1))
    pd.testing.assert_frame_equal(pd.read_parquet(own_lake.root / "farms"), before)


@pytest.mark.parametrize("order", [["farm_id", "time"], ["time"]])
def test_a_large_table_is_written_whole_and_checked_across_its_pieces(lake, tmp_path, monkeypatch, order):
    monkeypatch.setattr(store, "_PIECE_ROWS", 100)
    rows, copy = lake.read("observations").sort_values(order, ignore_index=True), Lake(tmp_path)
    assert copy.write("observations", rows) == len(rows)
    rows_with_repeat = rows.assign(time=rows["time"].mask(rows.index == 300, rows["time"][0]))
    with pytest.raises(SchemaError, match="1 rows repeat the key"):
        copy.write("observations", rows_with_repeat)
    pd.testing.assert_frame_equal(copy.read("observations"), rows)


def test_a_bad_last_piece_leaves_the_old_table(own_lake):
    before = own_lake.read("farms")
    with pytest.raises(SchemaError, match="capacity_mw"):
        own_lake.write("farms", iter([before.head(1), before.tail(1).assign(capacity_mw=-1)]))
    pd.testing.assert_frame_equal(own_lake.read("farms"), before)


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "lake.json").write_text('{"format_version": 99}')
    with pytest.raises(LakeError, match=r"format version 99.*Upgrade"):
        Lake(tmp_path)


def test_awkward_farm_names_stay_distinct_and_inside_the_lake():
    names = ["Borssele_(Phase_1,2)", "Borssele_(Phase_1.2)", "../up", "_hidden", "Île d'Yeu", "[a]|b", "风电场"]
    safe = [safe_name(name) for name in names]
    assert len(set(safe)) == len(names)
    assert all(name[0].isalnum() and name.replace("_", "").replace("-", "").isalnum() for name in safe)


def test_a_lake_and_its_settings_take_a_string(lake, fleet_folder):
    assert len(Lake(str(lake.root)).read("farms")) == 4
    assert load_settings(str(fleet_folder), {}).models.trees == 25


@pytest.mark.parametrize("n_renames", range(4))
def test_a_kill_between_renames_leaves_a_table_wholly_old_or_wholly_new(own_lake, monkeypatch, n_renames):
    old = own_lake.read("target_models")
    left = iter(range(n_renames))

    def dying(rename):
        def counted(path, target):
            if next(left, None) is None:
                raise KeyboardInterrupt
            return rename(path, target)

        return counted

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", dying(Path.replace))
        patch.setattr(Path, "rename", dying(Path.rename))
        with pytest.raises(KeyboardInterrupt):
            own_lake.write("target_models", old.assign(source_version="new"))

    assert own_lake.read("target_models")["source_version"].nunique() == 1
    own_lake.finish_writes()
    pd.testing.assert_series_equal(
        *(
            table["source_version"]
            for table in (own_lake.read("target_models"), pd.read_parquet(own_lake.root / "target_models"))
        )
    )
