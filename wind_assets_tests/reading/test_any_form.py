"""One true series, plan and weather run, written in any combination of ways, are read back or refused."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wind_assets.errors import InputError
from wind_assets.reading.folder import read_file
from wind_assets.reading.samples import FarmFacts
from wind_assets.settings.file_rules import FileRule

POWER_MW = np.random.default_rng(0).integers(1, 400, 72) * 0.12
UNITS = {"MW": (1, False), "kW": (1e3, False), "MWh/h": (1, False), "MWh": (1, True), "kWh": (1e3, True)}
UNITS |= {"MW·h": (1, True), "kW-hr": (1e3, True)}
ZONES = {"UTC": "UTC", "UTC+01:00": "Etc/GMT-1", "Europe/Paris": "Europe/Paris", "America/Denver": "America/Denver"}
DATE_ORDERS = {"%Y-%m-%d": None, "%d.%m.%Y": None, "%d/%m/%Y": "dmy", "%m/%d/%Y": "mdy", "%d-%b-%Y": None}
DATE_ORDERS["%Y年%m月%d日"] = None
NUMBER_STYLES = [("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")]


@dataclass
class Form:
    first_day: str
    step_min: int
    stamp: str
    stamp_told_by: str
    zone: str
    zone_told_by: str
    unit: str
    unit_told_by: str
    number_style: tuple
    date_style: str
    splits_date: bool
    separator: str
    layout: str

    @property
    def first(self):
        return pd.Timestamp(self.first_day, tz="UTC")

    def times(self):
        step = pd.Timedelta(minutes=self.step_min)
        starts = pd.date_range(self.first, periods=len(POWER_MW) * 60 // self.step_min, freq=step)
        local = (starts + step if self.stamp == "end" else starts).tz_convert(ZONES[self.zone])
        if self.stamp == "range":
            return [f"{one:%R} - {one.tz_localize(None) + step:%R}" for one in local], local
        return list(local.strftime("%H:%M%z" if self.told("zone", "cells") else "%H:%M")), local

    def told(self, aspect, place):
        told_by = getattr(self, f"{aspect}_told_by")
        return ("rule" if (told_by, self.stamp) == ("cells", "range") else told_by) == place

    def numbers(self, share=1):
        factor, is_energy = UNITS[self.unit]
        values = np.repeat(share * POWER_MW, 60 // self.step_min) * factor * (self.step_min / 60 if is_energy else 1)
        marks = str.maketrans(dict(zip(",.", self.number_style, strict=True)))
        return [f"{value:,.4f}".rstrip("0").rstrip(".").translate(marks) for value in values]

    def text(self):
        has_stamp = self.stamp != "range"
        time = f"Time {self.stamp}" if has_stamp and self.told("stamp", "heading") else "Time"
        time += f" ({self.zone})" if self.told("zone", "heading") else ""
        power = f"Power ({self.unit})" if self.told("unit", "heading") else "Power"
        clocks, local = self.times()
        dates = local.strftime(self.date_style)
        if self.splits_date and not self.told("zone", "cells"):
            columns = {"Date": dates, time: clocks}
        else:
            columns = {time: dates + " " + pd.Index(clocks)}
        table = self.laid_out(pd.DataFrame(columns), power)
        header, *rows = table.to_csv(index=False, sep=self.separator).split("\n")
        notes = [f"# Time zone: {self.zone}"] * self.told("zone", "note")
        notes += [f"# Stamps mark the {self.stamp} of each interval"] * (has_stamp and self.told("stamp", "note"))
        notes += [f"# All values in {self.unit}"] * self.told("unit", "note")
        units = self.separator.join(self.unit * bool(re.search("Power|Value", name)) for name in table)
        return "\n".join(
            [*notes, *[units] * self.told("unit", "above"), header, *[units] * self.told("unit", "row"), *rows]
        )

    def laid_out(self, table, power):
        table = table.assign(Unit=self.unit) if self.told("unit", "column") else table
        table = table.assign(TZ=self.zone) if self.told("zone", "column") else table
        whole, half = table.assign(**{power: self.numbers()}), table.assign(**{power: self.numbers(0.5)})
        others = {
            "turbines down": [half.assign(Turbine="A1"), half.assign(Turbine="A2")],
            "void rows": [whole.assign(Status="Valid"), half.assign(Status="Invalid")],
            "variables": [whole.assign(Variable="Power"), half.assign(Variable="Pitch")],
        }
        if self.layout in others:
            table = pd.concat(others[self.layout]).sort_index(kind="stable")
            return table.rename(columns={power: power.replace("Power", "Value")} if self.layout == "variables" else {})
        across = {f"WTG0{number} {power}": half[power] for number in (1, 2)}
        return table.assign(**across) if self.layout == "turbines across" else whole

    def rule(self):
        values = {"zone": ("timezone", self.zone), "unit": ("power_unit", self.unit)}
        values |= {"stamp": ("stamp", self.stamp)} if self.stamp != "range" else {}
        told = dict(setting for aspect, setting in values.items() if self.told(aspect, "rule"))
        return FileRule(**told, date_order=DATE_ORDERS[self.date_style])


FORMS = st.builds(
    Form,
    first_day=st.sampled_from(["2025-03-29", "2025-10-25", "2025-11-01", "2025-03-08", "2025-06-20"]),
    step_min=st.sampled_from([5, 10, 15, 30, 60]),
    stamp=st.sampled_from(["start", "end", "range"]),
    stamp_told_by=st.sampled_from(["rule", "heading", "note"]),
    zone=st.sampled_from(list(ZONES)),
    zone_told_by=st.sampled_from(["rule", "heading", "note", "cells", "column"]),
    unit=st.sampled_from(list(UNITS)),
    unit_told_by=st.sampled_from(["rule", "heading", "row", "above", "column", "note"]),
    number_style=st.sampled_from(NUMBER_STYLES),
    date_style=st.sampled_from(list(DATE_ORDERS)),
    splits_date=st.booleans(),
    separator=st.sampled_from(",;\t"),
    layout=st.sampled_from(["long", "long", "long", "turbines down", "turbines across", "void rows", "variables"]),
)


def read_back_or_refused(path, forms, n_examples, check, **options):
    """Each form is a file's text and its rule, with anything else that `check` needs. Few may be refused."""
    refusals = []

    @settings(max_examples=n_examples)
    @given(forms)
    def try_one(form):
        text, rule, *truth = form
        path.write_text(text, "utf-8")
        try:
            table, _ = read_file(path, rules=[rule], **options)
        except InputError as error:
            refusals.append(str(error))
        else:
            check(table, *truth)

    try_one()
    assert len(refusals) < n_examples / 4, refusals[:5]


def test_any_form_is_read_back_or_refused(tmp_path):
    def check(table, form):
        assert list(table["time"]) == list(pd.date_range(form.first, periods=len(POWER_MW) + 1, freq="h")[1:])
        assert list(table["power_mw"]) == pytest.approx(POWER_MW, abs=2e-3)

    forms = FORMS.map(lambda form: (form.text(), form.rule(), form))
    read_back_or_refused(tmp_path / "export.csv", forms, 300, check, farm=FarmFacts())


@st.composite
def written(draw, moments, others):
    """A table's text and rule. Each of `moments` is a heading and its times, in any zone, style and columns."""
    zone, told_by = draw(st.sampled_from(list(ZONES))), draw(st.sampled_from(["rule", "heading", "cells", "column"]))
    style = draw(st.sampled_from(list(DATE_ORDERS)))
    columns = {"Time zone": zone} if told_by == "column" else {}
    for name, times in moments.items():
        local, said = times.tz_convert(ZONES[zone]), f" ({zone})" * (told_by == "heading")
        if told_by != "cells" and draw(st.booleans()):
            columns |= {f"{name} date": local.strftime(style), f"{name} time{said}": local.strftime("%R")}
        else:
            columns[f"{name} time{said}"] = local.strftime(f"{style} %R" + "%z" * (told_by == "cells"))
    text = pd.DataFrame(columns | others).to_csv(index=False, sep=draw(st.sampled_from(",;\t")))
    return text, FileRule(match="*", date_order=DATE_ORDERS[style], timezone=zone if told_by == "rule" else None)


STARTS = pd.DatetimeIndex(["2025-03-05 06:00", "2025-06-11 22:30", "2025-08-01 00:00"], tz="UTC")
PLAN = {"Start": STARTS, "End": STARTS + pd.Timedelta(hours=30), "Publication": STARTS - pd.Timedelta(hours=50)}
AMOUNTS = [
    {"Available (MW)": [72, 0, 45]},
    {"Unavailable capacity (kW)": [18_000, 90_000, 45_000]},
    {"Availability": ["80%", "0%", "50%"]},
    {"Available": [72_000, 0, 45_000], "Unit": "kW"},
]
VOIDING = [
    {"Status": ["Active", "Planned", "Cancelled"]},
    {"mRID": ["a", "b", "b"], "Revision": [1, 3, 2]},
    {"Wind farm": ["Tern", "Tern", "Skua"]},
    {"Withdrawn": [False, False, True]},
]


def test_any_form_of_a_plan_is_read_back_or_refused(tmp_path):
    def check(table):
        assert list(table["available_mw"]) == pytest.approx([72, 0])
        assert [list(table[name]) for name in ("start", "end", "known_time")] == [
            list(one[:2]) for one in PLAN.values()
        ]

    forms = st.tuples(st.sampled_from(AMOUNTS), st.sampled_from(VOIDING)).flatmap(
        lambda two: written(PLAN, two[0] | two[1])
    )
    read_back_or_refused(tmp_path / "Tern.csv", forms, 80, check, farm=FarmFacts(90), part="availability")


ISSUED = pd.DatetimeIndex(["2025-03-13 06:00", "2025-03-13 18:00"], tz="UTC").repeat(3)
LEADS_H = np.array([3, 6, 9] * 2)
VALID = ISSUED + pd.to_timedelta(LEADS_H, "h")
SPEEDS_MS = np.array([4.0, 5, 6, 7, 8, 9])
LEADS = [{"lead_h": LEADS_H}, {"Lead time (min)": 60 * LEADS_H}, {"step": [f"PT{one}H" for one in LEADS_H]}]
RUN_TIMES = [({"Issue": ISSUED, "Valid": VALID}, {})]
RUN_TIMES += [(times, lead) for times in ({"Init": ISSUED}, {"Valid": VALID}) for lead in LEADS]
WINDS = [
    {"u100": SPEEDS_MS, "v100": 0},
    {"Wind speed": 3.6 * SPEEDS_MS, "Unit": "km/h", "Wind direction": 270},
    {"u": SPEEDS_MS / 10**0.11, "v": 0, "Height (m)": 10},
]


def test_any_form_of_a_weather_run_is_read_back_or_refused(tmp_path):
    def check(table):
        assert (list(table["issue_time"]), list(table["valid_time"])) == (list(ISSUED), list(VALID))
        assert list(table["u100"]) == pytest.approx(SPEEDS_MS)

    parts = st.tuples(st.sampled_from(RUN_TIMES), st.sampled_from(WINDS))
    forms = parts.flatmap(lambda two: written(two[0][0], two[0][1] | two[1]))
    read_back_or_refused(tmp_path / "gfs.csv", forms, 80, check, farm=FarmFacts(), part="nwp")
