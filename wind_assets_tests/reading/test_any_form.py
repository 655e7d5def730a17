"""One true series, written in any combination of ways, is read back or refused."""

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
ZONES = {"UTC": "UTC", "UTC+01:00": "Etc/GMT-1", "Europe/Paris": "Europe/Paris", "America/Denver": "America/Denver"}
DATE_ORDERS = {"%Y-%m-%d": None, "%d.%m.%Y": None, "%d/%m/%Y": "dmy", "%m/%d/%Y": "mdy", "%d-%b-%Y": None}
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

    def numbers(self):
        factor, is_energy = UNITS[self.unit]
        values = np.repeat(POWER_MW, 60 // self.step_min) * factor * (self.step_min / 60 if is_energy else 1)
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
        header, *rows = (
            pd.DataFrame(columns | {power: self.numbers()}).to_csv(index=False, sep=self.separator).split("\n")
        )
        notes = [f"# Time zone: {self.zone}"] * self.told("zone", "note")
        notes += [f"# Stamps mark the {self.stamp} of each interval"] * (has_stamp and self.told("stamp", "note"))
        units = [self.separator * len(columns) + self.unit] * self.told("unit", "row")
        return "\n".join([*notes, header, *units, *rows])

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
    zone_told_by=st.sampled_from(["rule", "heading", "note", "cells"]),
    unit=st.sampled_from(list(UNITS)),
    unit_told_by=st.sampled_from(["rule", "heading", "row"]),
    number_style=st.sampled_from(NUMBER_STYLES),
    date_style=st.sampled_from(list(DATE_ORDERS)),
    splits_date=st.booleans(),
    separator=st.sampled_from(",;\t"),
)


def test_any_form_is_read_back_or_refused(tmp_path):
    outcomes = []

    @settings(max_examples=300)
    @given(FORMS)
    def check(form):
        (tmp_path / "export.csv").write_text(form.text())
        try:
            table, _ = read_file(tmp_path / "export.csv", FarmFacts(), [form.rule()])
        except InputError as error:
            outcomes.append(str(error))
            return
        outcomes.append(None)
        assert list(table["time"]) == list(pd.date_range(form.first, periods=len(POWER_MW) + 1, freq="h")[1:])
        assert list(table["power_mw"]) == pytest.approx(POWER_MW, abs=2e-3)

    check()
    refusals = list(filter(None, outcomes))
    assert len(refusals) < len(outcomes) / 4, refusals[:5]
