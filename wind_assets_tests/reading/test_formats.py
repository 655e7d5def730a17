"""However a file was saved, it gives the clean file's result."""

import gzip
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray

from wind_assets.errors import InputError
from wind_assets.reading.folder import read_file
from wind_assets.reading.places import Place
from wind_assets.reading.samples import FarmFacts

HEADER = "time,power_mw,u100,v100\n"
BODY = "2024-01-13 00:00,1012.5,3.25,-4\n2024-01-13 01:00,,1.125,2\n2024-01-13 02:00,7,0.5,6\n"
CLEAN = HEADER + BODY
TABLE = pd.read_csv(io.StringIO(CLEAN), parse_dates=["time"])
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def workbook(buffer):
    with pd.ExcelWriter(buffer) as writer:
        pd.DataFrame({"About": ["An export"]}).to_excel(writer, sheet_name="Notes")
        TABLE.to_excel(writer, sheet_name="Data", startrow=3, startcol=1, index=False)


FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-le"),
    "cp1252": ("Parc éolien\n" + CLEAN).encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "grouped thousands": EUROPEAN.replace("1012,5", "1.012,5"),
    "quoted thousands": CLEAN.replace("1012.5", '"1,012.5"'),
    "title and notes": "Report\nDate,2024-02-01\n\n" + HEADER + "# checked, by, the, operator\n\n" + BODY + ",,,\n",
    "commented header": "# Exported\n#\n# " + CLEAN,
    "case and spaces": " TIME , Power MW ,U100, V100\n" + BODY.replace(",", " , "),
    "units row": "time,power,u100,v100\n,MW,m/s,m/s\n" + BODY,
    "total": CLEAN + "Total,1019.5,,\n",
    "joined exports": CLEAN + CLEAN,
    "newest first": HEADER + "".join(reversed(BODY.splitlines(keepends=True))),
    "typographic minus": CLEAN.replace(",-4", ",\N{MINUS SIGN}4"),
    **{f"missing as {word}": CLEAN.replace(",,", f",{word},") for word in ("NA", "NaN", "null", "#N/A", "-", "-9999")},
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(export_csv=CLEAN),
    "parquet": saved(TABLE.to_parquet),
    "parquet with a zoned index": saved(TABLE.set_index("time").tz_localize("UTC").tz_convert("Asia/Tokyo").to_parquet),
    "xlsx": saved(workbook),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_result(read, form):
    table = read(FORMS[form])
    assert list(table["time"]) == list(TABLE["time"].dt.tz_localize("UTC"))
    np.testing.assert_array_equal(table[["power_mw", "u100", "v100"]], TABLE[["power_mw", "u100", "v100"]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (CLEAN.replace("1012.5", "about 12"), "line 2, column 'power_mw': 'about 12' is not a number"),
        (CLEAN.replace("1012.5", "1012,5"), "line 2 has 5 fields"),
        ('time,power_mw\n2024-01-13 00:00,"1,012"\n', "decimal comma or a thousands comma"),
        (CLEAN + "2024-01-13 03:00,10", "line 5 is cut off"),
        (CLEAN + '2024-01-13 03:00,1,1,"1\n' + BODY, "quotation mark"),
        (CLEAN.replace("u100", "power_mw"), "two columns"),
        (CLEAN.replace("v100", "v10"), "v100 is missing"),
        (CLEAN.replace("time", "when"), "no time column"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
        (saved(TABLE.to_parquet)[:-12], "damaged"),
        (zipped(a_csv=CLEAN, b_csv=CLEAN), "archive of 2"),
        (b"\x89HDF nonsense", "damaged"),
        ('{"error": true, "reason": "No data"}', "No data"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_cannot_be_read_is_refused_with_the_file_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"export\.csv: .*{cause}"):
        read(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda content: zipped(a_csv=content)])
@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 5000), ("MAX_ROWS", 100)])
def test_limits_hold_however_a_file_is_packed(read, monkeypatch, pack, limit, value):
    monkeypatch.setattr(f"wind_assets.reading.sheet.{limit}", value)
    assert len(read(pack(CLEAN.encode()))) == 3
    with pytest.raises(InputError, match="limit"):
        read(pack((HEADER + 100 * BODY).encode()))


def test_open_meteo_gives_the_same_in_csv_and_json_with_its_one_offset(read):
    preamble = "latitude,longitude,elevation,utc_offset_seconds,timezone\n54,2,0,7200,Europe/Berlin\n\n"
    text = preamble + "time,wind_speed_100m (km/h),wind_direction_100m (°)\n2024-01-13T02:00,36,270\n"
    reply = {
        "utc_offset_seconds": 7200,
        "hourly_units": {"time": "iso8601", "wind_speed_100m": "km/h", "wind_direction_100m": "°"},
        "hourly": {"time": ["2024-01-13T02:00"], "wind_speed_100m": [36], "wind_direction_100m": [270]},
    }
    for table in (read(text, zone="Europe/London"), read(json.dumps(reply))):
        assert table.loc[0, "time"] == pd.Timestamp("2024-01-13 00:00Z")
        assert table.loc[0, ["u100", "v100"]].tolist() == pytest.approx([10, 0])


@pytest.mark.parametrize("time", ["time", "valid_time"])
@pytest.mark.parametrize("pack", [bytes, lambda content: zipped(data_nc=content)])
def test_era5_gives_the_nearest_cell_and_prefers_final_data(read, tmp_path, time, pack):
    wind = np.array([[1, 100], [np.nan, 2]])[:, :, None, None] + np.array([[10, 20], [30, 40]])
    coordinates = {time: TABLE["time"][:2].to_numpy(), "expver": [1, 5], "latitude": [55, 54], "longitude": [358, 359]}
    variables = dict.fromkeys(("u100", "v100"), (list(coordinates), wind, {"units": "m s**-1"}))
    xarray.Dataset(variables, coordinates).to_netcdf(tmp_path / "era5.nc")
    content = pack((tmp_path / "era5.nc").read_bytes())
    table = read(content, zone="Asia/Tokyo", place=Place(54.1, -1.8))
    assert (list(table["u100"]), table.loc[0, "time"]) == ([31, 32], pd.Timestamp("2024-01-13 00:00Z"))
    for place, cause in ((None, "grid of 4 cells"), (Place(40, 0), "km from the farm")):
        with pytest.raises(InputError, match=cause):
            read(content, place=place)


def test_a_stray_cell_in_a_far_corner_is_refused_before_it_takes_gigabytes(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["time", "power_mw"], ["2024-01-01 01:00", 1], ["2024-01-01 02:00", 2]):
        workbook.active.append(row)
    workbook.active["CQ1048576"].number_format = "0.00"
    workbook.save(path := tmp_path / "power.xlsx")
    assert len(read_file(path, FarmFacts(10))[0]) == 2, "formatting alone is harmless"
    workbook.active["CQ1048576"] = "x"
    workbook.save(path)
    with pytest.raises(InputError, match=r"power\.xlsx: has stray cells .* column CQ and row 1048576"):
        read_file(path, FarmFacts(10))
