"""Facts that stand outside a heading, and tables that are not one row for each time."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from wind_assets.errors import InputError
from wind_assets.reading.folder import read_fleet
from wind_assets.settings import Settings

ENDS = pd.date_range("2025-03-18 01:00", periods=48, freq="h")
POWER_MW = np.random.default_rng(1).integers(4, 120, 48) / 4
LONG = pd.DataFrame({"time": ENDS, "power": POWER_MW})
HALVES = pd.DataFrame(
    {"time": ENDS.repeat(2) - pd.to_timedelta([60, 30] * 48, "min"), "energy": POWER_MW.repeat(2) / 2}
)
DAYS = ["2025-03-18", "2025-03-19"]
RECORDS = [{"time": f"{time:%FT%RZ}", "power": 1e3 * power} for time, power in LONG.itertuples(index=False)]


def text(table, **renamed):
    return table.rename(columns=renamed).to_csv(index=False)


def across(labels, values=POWER_MW, **more):
    return text(pd.DataFrame({"Date": DAYS, **more}).join(pd.DataFrame(np.reshape(values, (2, -1)), columns=labels)))


def workbook(sheets, change=lambda book: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in [list(table), *table.itertuples(index=False)]:
            sheet.append(list(row))
    change(book)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def as_per_cent(book):
    for (cell,) in book["Data"].iter_rows(min_row=2, min_col=2):
        cell.number_format = "0.0%"


def dated(style, months="", table=LONG):
    return text(table.assign(time=table["time"].dt.strftime(style.replace("MONTH", months))))


def by_day_and_clock(table, midnight):
    closing = table["time"] - pd.Timedelta(seconds=1)
    clocks = table["time"].dt.strftime("%H:%M").replace("00:00", midnight)
    return pd.DataFrame({"Date": closing.dt.strftime("%F"), "Time": clocks, "Power (MW)": table["power"]})


BY_DAY = by_day_and_clock(LONG, "24:00")
HALF_ENDS = pd.DataFrame({"time": HALVES["time"] + pd.Timedelta(minutes=30), "power": POWER_MW.repeat(2)})
COUNTER = pd.DataFrame(
    {"time": ENDS.insert(0, ENDS[0].normalize()), "kwh": 7e6 + 1e3 * np.append(0, POWER_MW).cumsum()}
)
TURBINES = pd.concat([LONG.assign(turbine=name, power=share * POWER_MW) for name, share in (("A", 250), ("B", 750))])
CHANGES = pd.concat(
    [
        LONG.assign(time=ENDS - pd.Timedelta(hours=1)),
        LONG.assign(time=ENDS - pd.to_timedelta(59 * np.arange(3, 51), "s")),
        LONG.tail(1),
    ]
).sort_values("time")
FORMS = {
    "unit in a column": text(HALVES.assign(Unit="MWh"), energy="Production"),
    "unit under any heading": text(LONG.assign(power=1e3 * POWER_MW, Messgröße="kW")),
    "unit by row": text(LONG.assign(power=POWER_MW * np.tile([1, 1e3], 24), unit=["MW", "kW"] * 24)),
    "unit in the cells": text(LONG.assign(power=[f"{1e3 * one:.0f} kW" for one in POWER_MW])),
    "unit in a row above": "Unit,MWh\n" + text(HALVES, energy="Production"),
    "unit in a note": "# All values in MWh\n# Capacity: 40 MW\n" + text(HALVES, energy="Production"),
    "unit in a note below": text(HALVES, energy="Production") + "# Unit: MWh\n",
    **{
        unit: text(HALVES, energy=f"Production ({unit})")
        for unit in ("MW·h", "MW-hr", "МВт·ч", "兆瓦时", "Megawattstunden")
    },
    "万kW": text(LONG.assign(power=POWER_MW / 10), power="Power (万kW)"),
    "per cent cells": workbook(
        {"Data": LONG.assign(power=POWER_MW / 40).rename(columns={"power": "Power (%)"})}, as_per_cent
    ),
    "zone in a column": text(LONG.assign(time=ENDS - pd.Timedelta(hours=4), **{"Time Zone": "EDT"})),
    "zone by row": text(LONG.assign(time=ENDS + pd.to_timedelta([1, 2] * 24, "h"), TZ=["CET", "CEST"] * 24)),
    "zone in words": "# Times are Eastern Standard Time\n" + text(LONG.assign(time=ENDS - pd.Timedelta(hours=5))),
    "zone in words in a heading": text(
        LONG.assign(time=ENDS + pd.Timedelta(hours=1)), time="Date (British Summer Time)"
    ),
    "zone's letters": dated("%F %R MSK", table=LONG.assign(time=ENDS + pd.Timedelta(hours=3))),
    "start run together": text(LONG.assign(time=ENDS - pd.Timedelta(hours=1)), time="INTERVALSTARTTIME_GMT"),
    "half hours to 24:00": text(by_day_and_clock(HALF_ENDS, "24:00")),
    "midnight under its day": text(by_day_and_clock(HALF_ENDS, "00:00")),
    "a date in its first row": text(BY_DAY.assign(Date=BY_DAY["Date"].mask(BY_DAY["Date"].duplicated()))),
    "merged dates": workbook(
        {"Data": BY_DAY}, lambda book: [book["Data"].merge_cells(one) for one in ("A2:A25", "A26:A49")]
    ),
    "a sheet for each month": workbook({"März 2025": LONG[:20], "Apr": LONG[20:]}),
    "a sheet of notes": workbook(
        {"Info": pd.DataFrame({"Unit": ["Unit: MWh"]}), "Data": HALVES.rename(columns={"energy": "Output"})}
    ),
    **{month: dated("%d MONTH %Y %R", month) for month in ("März", "mars", "maart", "de marzo de", "марта")},
    "weekday and month": dated("mar. %d MONTH %Y %R", "mars"),
    "Japanese": dated("%Y年%m月%d日 %H時%M分"),
    "a counter": text(COUNTER, kwh="Energy counter (kWh)"),
    "a counter that starts again": text(
        COUNTER.assign(kwh=1e3 * np.append(0, POWER_MW.reshape(2, -1).cumsum(axis=1))), kwh="Cumulative energy (kWh)"
    ),
    "turbines down": text(TURBINES, power="Power (kW)"),
    "turbines and their total": text(
        pd.concat([TURBINES, LONG.assign(turbine="Total", power=1e3 * POWER_MW)]), power="kW"
    ),
    "turbines across": text(
        TURBINES.pivot(index="time", columns="turbine").set_axis(["WTG01 (kW)", "WTG02 (kW)"], axis=1).reset_index()
    ),
    "a log of changes": text(CHANGES),
    "hours ending across": across([f"HE{hour:02}" for hour in range(1, 25)], Unit="MW"),
    "hours from 0 across": across(list(map(str, range(24)))),
    "half hours across": across(
        [f"{time:%H:%M}" for time in HALF_ENDS["time"][:48]], POWER_MW.repeat(2) / 2, UoM="MWh"
    ),
    "periods across": across(list(map(str, range(1, 97))), POWER_MW.repeat(4)),
    "days across": text(
        pd.DataFrame({"Hour ending": range(1, 25), **dict(zip(DAYS, POWER_MW.reshape(2, -1), strict=True))})
    ),
    "variables down": text(
        pd.concat([HALVES.assign(Parameter="Production", Unit="MWh"), HALVES.assign(Parameter="Price", Unit="EUR")]),
        energy="Value",
    ),
    "void rows": text(pd.concat([LONG.assign(Quality="Good"), LONG.assign(Quality="Bad", power=0)])),
    "forecasts among readings": text(pd.concat([LONG.assign(Type="Actual"), LONG.assign(Type="Forecast", power=1)])),
    "nested JSON": json.dumps({"meta": {"unit": "kW", "start": "2020-01-01"}, "result": {"records": RECORDS}}),
    "JSON lines": "\n".join(
        json.dumps({"time": one["time"], "power": {"value": one["power"], "unit": "kW"}}) for one in RECORDS
    ),
    "JSON by time": json.dumps({"power_kw": {one["time"]: one["power"] for one in RECORDS}}),
    "JSON pairs": json.dumps({"unit": "kW", "values": [list(one.values()) for one in RECORDS]}),
    "a footnote": text(HALVES, energy="Production") + "\nAll values in MWh\n",
    "a unit after each column": "time,speed,Unit,power,Unit\n"
    + "".join(f"{one['time']},9,m/s,{one['power']},kW\n" for one in RECORDS),
    "JSON by columns": json.dumps({"data": {"time": [one["time"] for one in RECORDS], "power_mw": list(POWER_MW)}}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_layout_gives_the_true_power(read, form):
    table = read(FORMS[form], capacity_mw=40)
    assert list(table["time"]) == list(ENDS.tz_localize("UTC"))
    assert list(table["power_mw"]) == pytest.approx(POWER_MW)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text(LONG.assign(unit="PS")), "'PS', which is no known unit"),
        ("time,power,wind speed\n,MW,Bft\n2025-03-18 01:00,3,4\n", "cannot be in 'bft'"),
        ("time,power,wind speed\n,MW,uzly\n2025-03-18 01:00,3,4\n", "'uzly', which is no known unit"),
        (text(LONG.assign(unit="kW"), power="power_mw"), "says MW, but 'unit' says kW"),
        (text(LONG.assign(unit=["MW", "MWh"] * 24)), "does not go with the other rows"),
        (text(LONG.assign(Site=["North"] * 24 + ["South"] * 24)), "'Site' has 'North', 'South'.*`where`"),
        (text(LONG.assign(member=[0, 1] * 24)), "'member' has '0', '1'"),
        (text(LONG.assign(Status=[0, 7] * 24)), "may or may not void a row"),
        (text(LONG.assign(Multiplier=10)), "could multiply or divide"),
        (text(LONG, time="Local time"), "is in local time"),
        ("# Scale factor: 0.1\n" + text(LONG), "could multiply or divide.*`power_unit`"),
        ("# All times are Moscow time\n" + text(LONG), "'Moscow time', which is not known"),
        (text(LONG.assign(DST="Y")), "is in local time"),
        (text(LONG.assign(**{"Flow direction": ["Export", "Import"] * 24})), "'Export', 'Import'.*`where`"),
        (across(range(1, 25), Timestamp="2025-03-20 09:00"), "'Date' and 'Timestamp' could mean the same"),
        (across(range(1, 25), Power=400), "'Power' and 'value' could mean the same"),
        (dated("%F %R CST"), "several places use"),
        (text(COUNTER.assign(kwh=np.arange(49) / 2), kwh="Energy (MWh)"), "only ever rises.*`counter`"),
        (workbook({"North": LONG[:20], "South": LONG[20:]}), "North, South all hold data"),
        (workbook({"Data": LONG.assign(power=POWER_MW / 40).rename(columns={"power": "Power (%)"})}), "never passes 1"),
        ("start,end,energy_mwh\n2025-03-18,2025-03-19,200\n2025-03-19,2025-03-20,100\n", "too coarse"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_could_change_the_meaning_is_understood_or_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, capacity_mw=40)


def test_a_mapped_heading_gets_no_default_for_a_unit_that_is_unknown(read):
    content, columns = text(LONG, power="Moc (KM)"), {"power": "Moc (KM)"}
    with pytest.raises(InputError, match=r"no known unit.*`power_unit`"):
        read(content, capacity_mw=40, columns=columns)
    assert read(content, capacity_mw=40, columns=columns, power_unit="MW")["power_mw"][0] == POWER_MW[0]


@pytest.mark.parametrize(
    "content",
    [
        "time,height_m,wind_speed\n2025-03-18 01:00,10,5\n",
        "time,Height (ft),wind_speed\n2025-03-18 01:00,32.8,5\n2025-03-18 01:00,13,4\n",
        "Height,10 m\ntime,wind_speed\n2025-03-18 01:00,5\n",
        "# Wind measured at 10 m\ntime,wind_speed\n2025-03-18 01:00,5\n",
        "# Anemometer at 10 m above ground\ntime,wind_speed\n2025-03-18 01:00,5\n",
        "time,wind_speed_10m,wind_speed_100m\n2025-03-18 01:00,5,\n",
        "time,wind_speed_10m (Knoten)\n2025-03-18 01:00,9.7192\n2025-03-18 02:00,//\n",
        "time,variable,height,value,unit\n2025-03-18 01:00,wind speed,10,18,km/h\n2025-03-18 01:00,temperature,2,4,C\n",
    ],
)
def test_a_winds_height_and_unit_are_found_wherever_they_stand(read, content):
    assert read(content)["wind_speed_ms"][0] == pytest.approx(5 * 10**0.11, abs=1e-3)


@pytest.mark.parametrize(("heading", "values"), [("power_mw", (4, 6, 2)), ("energy_mwh", (4, 6 * 25, 1))])
def test_a_block_of_hours_fills_each_of_them(read, heading, values):
    bounds = ["2025-03-18 00:00", "2025-03-18 01:00", "2025-03-19 02:00", "2025-03-19 02:30"]
    table = read(text(pd.DataFrame({"start": bounds[:-1], "end": bounds[1:], heading: values})))
    assert list(table["power_mw"]) == [4] + [6] * 25


def test_a_log_of_changes_on_the_clocks_marks_needs_its_rule(read):
    content = "time,power_mw\n2025-03-18 00:00,4\n2025-03-18 02:30,8\n2025-03-18 04:00,0\n"
    assert list(read(content, stamp="change")["power_mw"]) == [4, 4, 6, 8]


def test_a_time_at_which_a_turbine_is_silent_has_no_power(read):
    table = read(text(TURBINES.reset_index(drop=True).drop(index=5), power="Power (kW)"))
    assert list(table["power_mw"].isna()) == [place == 5 for place in range(48)]


def test_counters_and_days_to_24_run_on_from_file_to_file(tmp_path):
    (tmp_path / "farms.csv").write_text("farm_id,capacity_mw\na,40\nb,40\n")
    tables = {"a": COUNTER.rename(columns={"kwh": "Meter reading (kWh)"}), "b": by_day_and_clock(HALF_ENDS, "24:00")}
    for farm_id, table in tables.items():
        (folder := tmp_path / "observations" / farm_id).mkdir(parents=True)
        for number, part in enumerate((table[:7], table[7:])):
            part.to_csv(folder / f"{number}.csv", index=False)
    assert list(read_fleet(tmp_path, Settings()).observations["power_mw"]) == pytest.approx([*POWER_MW] * 2)
