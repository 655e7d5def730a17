"""Outage lists, lists of farms and weather runs, as their publishers write them."""

import numpy as np
import pandas as pd
import pytest
import xarray

from wind_assets.cli import main
from wind_assets.errors import InputError
from wind_assets.reading.folder import read_fleet
from wind_assets.reading.interpretation import summary_of
from wind_assets.settings import load_settings

FILES = {
    "farms.csv": "farm_id,capacity_mw,latitude,longitude\nTern,90,54,2\nSkua,50,54,2\n",
    "observations.csv": "time,Tern,Skua\n2025-03-18 01:00,5,6\n",
}
OUTAGE = "2025-04-07 06:00,2025-04-08 18:00"
OTHER = "2025-05-01 06:00,2025-05-02 18:00"
RUN = pd.Timestamp("2025-03-18 06:00")


@pytest.fixture
def fleet_of(tmp_path):
    def fleet_of(files, rule=""):
        for name, content in (FILES | files | {"wind.toml": rule and f"[[files]]\n{rule}"}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else bytes(content))
        return read_fleet(tmp_path, load_settings(tmp_path, {}))

    return fleet_of


@pytest.fixture
def plan_of(fleet_of):
    def plan_of(text, rule=""):
        plan = fleet_of(
            {"availability/Tern.csv": text}, rule and f'match = "availability/*"\n{rule}'
        ).availability_plans
        return [(f"{row.start:%F %R},{row.end:%F %R}", row.available_mw) for row in plan.itertuples()]

    return plan_of


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        (f"start,end,available_mw,Status\n{OTHER},0,Withdrawn\n{OUTAGE},72,Active\n", ""),
        (f"start,end,available_mw,Stand\n{OTHER},0,cancelled\n{OUTAGE},72,planned\n", ""),
        (f"start,end,available_mw,Cancelled\n{OTHER},0,yes\n{OUTAGE},72,no\n", ""),
        (f"start,end,available_mw,superseded_by\n{OTHER},0,B7\n{OUTAGE},72,\n", ""),
        (f"mRID,Revision,start,end,available_mw\nq,2,{OUTAGE},72\nq,1,{OTHER},0\n", ""),
        (f"id,published,start,end,available_mw\nq,2025-03-01,{OTHER},0\nq,2025-03-02,{OUTAGE},72\n", ""),
        (
            f"id,rev,status,start,end,available_mw\np,1,Go,{OTHER},0\np,2,Off,{OTHER},0\nq,1,Go,{OUTAGE},72\n",
            'where = { status = "Go" }',
        ),
        (f"Asset,start,end,available_mw\nSkua,{OTHER},0\ntern,{OUTAGE},72\n", ""),
        (f"Name,start,end,Unavailable capacity (MW)\nBlades,{OUTAGE},18\n", ""),
        (f"start,end,Unavailable (MW)\n{OUTAGE},18\n", 'columns = { available = "Unavailable (MW)" }'),
        (f"start,end,Availability\n{OUTAGE},80%\n", ""),
        ("Start date,Start time,End date,End hour,available_mw\n2025-04-07,06:00,2025-04-08,18,72\n", ""),
        ("Start,Time,End,Time,available_mw\n2025-04-07,06:00,2025-04-08,18:00,72\n", ""),
        (f"start,end,available_mw,Extent\n{OUTAGE},72,Total\n", ""),
        ("start,Duration (h),available_mw\n2025-04-07 06:00,36,72\n", ""),
        ("Start (CEST),End,available_mw\n2025-04-07 08:00,2025-04-08 20:00,72\n", ""),
    ],
)
def test_an_outage_list_gives_what_is_in_force(plan_of, text, rule):
    assert plan_of(text, rule) == [(OUTAGE, 72)]


@pytest.mark.parametrize("kind", ["\0", "turbines\0"])
def test_null_bytes_after_a_plans_kind_are_padding(plan_of, kind):
    assert plan_of(f"start,end,available_mw,kind\n{OUTAGE},72,{kind}\n") == [(OUTAGE, 72)]


def test_a_list_of_another_farms_outages_gives_none(plan_of):
    assert plan_of(f"farm_id,start,end,available_mw\nSkua,{OTHER},0\n") == []


def test_a_revision_that_keeps_its_start_keeps_its_history(fleet_of):
    text = f"mrid,version,publishTime,start,end,available_mw\nq,1,2025-03-01,{OUTAGE},0\nq,2,2025-03-05,{OUTAGE},72\n"
    plan = fleet_of({"availability/Tern.csv": text}).availability_plans
    assert list(zip(plan["known_time"].dt.day, plan["available_mw"], strict=True)) == [(1, 0), (5, 72)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"start,end,available_mw,status\n{OUTAGE},0,Tentative\n", "'Tentative', which may or may not void"),
        (f"start,end,available_mw,Logged\n{OUTAGE},0,2025-04-07 07:00\n", "'Logged' holds times.*`known_time`"),
        ("start,Back in service,available_mw\n2025-04-07,2025-04-09,0\n", "as `end` if it is when it ends"),
        (f"start,end,available_mw,Comment\n{OUTAGE},0,Cancelled for weather\n", "may or may not void"),
        (f"Wind farm,start,end,available_mw\nGannet,{OUTAGE},0\n", "'Gannet'.*`where`"),
        (f"revision,start,end,available_mw\n1,{OTHER},0\n2,{OUTAGE},0\n", "`outage_id`"),
        (f"Plant,start,end,available_mw\nX1,{OTHER},0\nX2,{OUTAGE},0\n", "`where`"),
        (f"Turbine,start,end,available_mw\nWTG01,{OUTAGE},0\n", "could be the whole farm's"),
        (f"start,end,Installed capacity (MW),available_mw\n{OUTAGE},30,0\n", "well under the nameplate"),
        (f"start,end,Ausfall (MW)\n{OUTAGE},18\n", "as `unavailable` if it gives what is out"),
    ],
)
def test_an_outage_list_that_leaves_doubt_is_refused(plan_of, text, cause):
    with pytest.raises(InputError, match=cause):
        plan_of(text)


@pytest.mark.parametrize(
    ("heading", "cell", "name", "value"),
    [
        ("Longitude (W)", "3.55", "longitude", -3.55),
        ("Longitude", "3°33'00\"W", "longitude", -3.55),
        ("Site lat (°S)", "33.5", "latitude", -33.5),
        ("Latitude (WGS84)", "N 54 30", "latitude", 54.5),
        ("Hub height (ft)", "250", "hub_height_m", 76.2),
        ("Rotor diameter", "400 ft", "rotor_diameter_m", 121.92),
        ("Reading delay (min)", "90", "reading_delay_h", 1.5),
        ("Local time zone", "America/Denver", "timezone", "America/Denver"),
        ("Uhr", "Europe/Berlin", "timezone", "Europe/Berlin"),
        ("UTC offset", "5.5", "timezone", "UTC+05:30"),
    ],
)
def test_a_farms_facts_are_read_in_their_own_units(fleet_of, heading, cell, name, value):
    farms = pd.DataFrame({"farm_id": ["Tern"], "Capacity": 90_000, "Unit": "kW", heading: cell}).to_csv(index=False)
    [farm] = fleet_of({"farms.csv": farms}).farms.to_dict("records")
    assert (farm["capacity_mw"], farm[name]) == (90, pytest.approx(value))


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [
        ("Longitude (W)", "-3.5", "hemisphere"),
        ("Rotor radius", "80", "`ignore`"),
        ("Y", "54", "latitude"),
        ("Deg west", "3", "longitude"),
        ("E/W", "W", "negative"),
    ],
)
def test_a_farms_fact_that_leaves_doubt_is_refused(fleet_of, heading, cell, cause):
    with pytest.raises(InputError, match=cause):
        fleet_of({"farms.csv": f"farm_id,capacity_mw,{heading}\nTern,90,{cell}\n"})


def netcdf(wind, dimensions, attributes, **coordinates):
    variables = {
        "u": (dimensions, np.array(wind, float), attributes),
        "v": (dimensions, 0 * np.array(wind), attributes),
    }
    return xarray.Dataset(variables, coordinates).to_netcdf(engine="netcdf4")


def grib():
    import eccodes

    content = b""
    for step_h, name, speed_ms in ((3, "100u", 5), (3, "100v", 0), (6, "100u", 8), (6, "100v", 0)):
        message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
        eccodes.codes_set_key_vals(message, {"dataDate": 20250318, "dataTime": 600, "shortName": name, "step": step_h})
        eccodes.codes_set_values(message, np.full(eccodes.codes_get_size(message, "values"), float(speed_ms)))
        content += eccodes.codes_get_message(message)
    return content


STEPS = ("step", [3, 6], {"units": "hours"})
VALID = "valid_time,u100,v100\n2025-03-18 09:00,5,0\n2025-03-18 12:00,8,0\n"
RUNS = {
    "lead.csv": lambda: f"issue_time,lead_h,u100,v100\n{RUN},3,5,0\n{RUN},6,8,0\n",
    "minutes.csv": lambda: f"init_time,Lead time (min),u100,v100\n{RUN},180,5,0\n{RUN},360,8,0\n",
    "cycle.csv": lambda: "date,cycle,fhr,u100,v100\n20250318,06,f003,5,0\n20250318,06,f006,8,0\n",
    "step.csv": lambda: f"time,step,u100,v100\n{RUN},0 days 03:00:00,5,0\n{RUN},0 days 06:00:00,8,0\n",
    "valid.csv": lambda: "time,horizon,u100,v100\n2025-03-18 09:00,3,5,0\n2025-03-18 12:00,6,8,0\n",
    "note.csv": lambda: "# Issued at: 2025-03-18 07:00+01:00\n" + VALID,
    "p/run_2025-03-18T06Z.csv": lambda: VALID,
    "p/2025031806.csv": lambda: "lead,u100,v100\n3,5,0\n6,8,0\n",
    "p/gfs.20250318/06/wind.csv": lambda: VALID,
    "ifs.nc4": lambda: netcdf([[5, 8]], ("time", "step"), {"units": "m s**-1"}, time=[RUN], step=STEPS),
    "knots.nc": lambda: netcdf([5 / 0.514444, 8 / 0.514444], ("step",), {"units": "kt"}, time=RUN, step=STEPS),
    "low.nc": lambda: netcdf([5 / 10**0.11, 8 / 10**0.11], ("step",), {"height": "10 m"}, time=RUN, step=STEPS),
    "levels.nc": lambda: netcdf([[1, 5], [2, 8]], ("step", "height"), {}, time=RUN, step=STEPS, height=[40, 100]),
    "attribute.nc": lambda: xarray.Dataset(
        {"u100": ("time", [5.0, 8.0]), "v100": ("time", [0.0, 0.0])},
        {"time": RUN + pd.to_timedelta([3, 6], "h")},
        {"forecast_reference_time": "2025-03-18T06:00Z"},
    ).to_netcdf(engine="netcdf4"),
    "members.nc": lambda: netcdf([[4, 7], [6, 9]], ("number", "step"), {}, time=RUN, step=STEPS, number=[0, 1]),
    "ifs.grib2": grib,
    "p/gfs.t06z.pgrb2.0p25.f003": grib,
}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_placed_by_whatever_its_file_gives(fleet_of, name):
    runs = fleet_of({f"nwp/Tern/{name}": RUNS[name]()}).weather_forecasts
    assert set(runs["issue_time"]) == {RUN.tz_localize("UTC")}
    assert list(runs["valid_time"].dt.hour) == [9, 12]
    assert list(runs["u100"]) == pytest.approx([5, 8], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("gfs_2025-03-18.csv", lambda: VALID, "needs its issue_time"),
        ("gfs_2025-06-18T00.csv", lambda: VALID, "not those of a run then"),
        ("a.csv", lambda: f"issue_time (CET),valid_time_utc,u100\n{RUN},{RUN},5\n", "v100 is missing"),
        ("a.nc", lambda: netcdf([5, 8], ("step",), {"units": "furlongs"}, time=RUN, step=STEPS), "no known unit"),
        ("a.csv", lambda: f"issue_time,lead_h,quantile,u100,v100\n{RUN},3,10,5,0\n{RUN},3,90,8,0\n", "`where`"),
        ("a.csv", lambda: f"issue_time,lead_h,member,u100,v100\n{RUN},3,mean,5,0\n{RUN},3,max,8,0\n", "`where`"),
        ("a.grib2", lambda: grib()[:100], "damaged"),
    ],
)
def test_a_run_that_leaves_doubt_is_refused(fleet_of, name, content, cause):
    with pytest.raises(InputError, match=cause):
        fleet_of({f"nwp/Tern/{name}": content()})


def test_a_zone_in_one_heading_is_not_taken_for_the_other_or_the_farms(fleet_of):
    files = {"nwp/Tern/a.csv": f"issue_time,valid_time_utc,u100,v100\n{RUN},{RUN},5,0\n"}
    files["farms.csv"] = "farm_id,capacity_mw,timezone\nTern,90,Europe/Helsinki\n"
    with pytest.raises(InputError, match="`timezone`"):
        fleet_of(files)
    assert fleet_of(files, 'match = "nwp/*"\ntimezone = "UTC"').weather_forecasts["issue_time"][0].hour == 6


def test_every_column_note_and_file_is_used_or_listed(fleet_of, tmp_path, capsys):
    files = {
        "farms.csv": "farm_id,capacity_mw,Owner\nTern,90,x\n",
        "observations/Tern/april.xls": "# Time zone: UTC\n# Draft 2\ntime\tpower_mw\tPitch\n2025-04-01 01:00\t7\t3\n",
        "observations/Tern/may.pdf": "",
        "availability/Tern.csv": f"start,end,available_mw,Reason\n{OUTAGE},0,Cable\n",
    }
    fleet = fleet_of(files)
    unused = {
        name: set(summary_of(read).query("quantity == 'unused'")["read as"])
        for name, read in fleet.read_as.items()
        if read
    }
    assert unused == {
        "farms": {"columns 'Owner' (left out)"},
        "availability_plans": {"columns 'Reason' (left out)"},
        "observations": {
            "columns 'Skua' (left out)",
            "columns 'Pitch' (left out); notes 'Draft …' (left out)",
            "file as its name does not end as a table's does, such as .csv (left out)",
        },
    }
    assert 7 in set(fleet.observations["power_mw"])
    for name, column in (("farms.csv", "Owner"), ("availability/Tern.csv", "Reason")):
        assert main(["read", str(tmp_path / name)]) == 0
        assert f"columns '{column}' (left out)" in capsys.readouterr().err
