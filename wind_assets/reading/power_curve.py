"""Reading a power curve, of one turbine or of a whole farm."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.reading.columns import Columns
from wind_assets.reading.headings import SERIES_NAMES
from wind_assets.reading.interpretation import Interpretation
from wind_assets.reading.numbers import read_numbers
from wind_assets.reading.units import SPEED_UNITS_MS
from wind_assets.settings.file_rules import FileRule

_NAMES = {
    "wind_speed": SERIES_NAMES["wind_speed"] + "|wind|velocity",
    "power": SERIES_NAMES["power"] + "|p|electrical power",
}
_LEAST_POINTS = 3
_EARLIEST_STORM_MS = 17
_EARLIEST_END_MS = 20
_WOBBLE = 0.03
_LIKELY_HALF_POWER_MS = (4, 15)


@dataclass(frozen=True)
class PowerCurve:
    """Power by wind speed, as an owner's file states it."""

    speed_ms: Floats
    share: Floats
    """Of its own peak, so that neither its unit nor the number of turbines matters."""

    @property
    def half_power_speed_ms(self) -> float:
        above = int(np.argmax(self.share >= 0.5))
        around = slice(max(above - 1, 0), above + 1)
        return float(np.interp(0.5, self.share[around], self.speed_ms[around]))

    @property
    def cut_out_speed_ms(self) -> float | None:
        """Where it falls through half of its peak, or else where it ends. None if it ends before any storm."""
        last = int(np.flatnonzero(self.share >= 0.5)[-1])
        around = slice(last, last + 2)
        speed_ms = float(np.interp(-0.5, -self.share[around], self.speed_ms[around]))
        return (
            speed_ms if speed_ms >= (_EARLIEST_STORM_MS if last + 1 < len(self.share) else _EARLIEST_END_MS) else None
        )


def read_power_curve(path: Path, rule: FileRule) -> PowerCurve:
    return interpret_power_curve(path, rule)[0]


def interpret_power_curve(path: Path, rule: FileRule) -> tuple[PowerCurve, Interpretation]:
    columns = Columns.open(path, _NAMES, rule)
    sheet = columns.sheet
    speed = columns.one("wind_speed")
    power = columns.one("power")
    if not (speed and power):
        raise sheet.error(f"a power curve needs a wind speed and a power. {columns.advice}")
    factor = columns.factor(speed, SPEED_UNITS_MS, "speed_unit", assumed="ms")
    numbers = read_numbers(sheet, [speed.text, power.text], rule.decimal)
    points = pd.DataFrame({"speed_ms": numbers[speed.text] * factor, "power": numbers[power.text]})
    points = points.dropna().sort_values("speed_ms", kind="stable")
    if len(points) < _LEAST_POINTS or not points["power"].max() > 0:
        raise sheet.error(f"a power curve needs at least {_LEAST_POINTS} points, and some power above 0.")

    share = points["power"] / points["power"].max()
    falls = (share < share.cummax() - _WOBBLE) & (points["speed_ms"] < _EARLIEST_STORM_MS)
    problem = f"is less than at a lower speed. A power curve must not fall below {_EARLIEST_STORM_MS} m/s."
    sheet.refuse(power.text, falls.reindex(range(len(sheet.cells)), fill_value=False).to_numpy(), problem)
    curve = PowerCurve(speed_ms=points["speed_ms"].to_numpy(), share=share.to_numpy())
    lowest_ms, highest_ms = _LIKELY_HALF_POWER_MS
    if curve.share[0] >= 0.5 or not lowest_ms <= curve.half_power_speed_ms <= highest_ms:
        raise sheet.error(
            f"a power curve rises through half of its peak between {lowest_ms} and {highest_ms} m/s, and this one "
            "does not. If its speeds are not in m/s, say so in their heading."
        )
    columns.choose(power)
    return curve, columns.account()
