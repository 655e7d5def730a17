"""The words of a heading, and the unit among them."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from wind_assets.core.arrays import Floats

POWER_UNITS_MW = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3, "万kw": 10.0}
ENERGY_UNITS_MWH = {f"{unit}h": factor for unit, factor in POWER_UNITS_MW.items()}
SHARE_UNITS = {"share": 1.0, "pu": 1.0, "percent": 0.01}
SPEED_UNITS_MS = {"ms": 1.0, "kmh": 1 / 3.6, "knots": 1852 / 3600, "mph": 0.44704, "cms": 0.01, "fts": 0.3048}
ANGLE_UNITS_DEG = {"deg": 1.0, "rad": 57.29577951308232}
LENGTH_UNITS_M = dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0)
LENGTH_UNITS_M |= dict.fromkeys(("ft", "feet", "foot"), 0.3048)
FAMILIES = (POWER_UNITS_MW, ENERGY_UNITS_MWH, SHARE_UNITS, SPEED_UNITS_MS, ANGLE_UNITS_DEG)
UNITS = set().union(*FAMILIES)

_UNUSABLE = r"[kmg]var?h?|tw?h|tw|[kmgt]j|hp|bft|beaufort|dms|whperiod|[kmg]w[a-z]{2,4}|[kmg]wp"
"""Known to be units, so that a column in one of them is refused and not taken for MW or m/s."""
_SHOWN = {"ms": "m/s", "kmh": "km/h", "cms": "cm/s", "fts": "ft/s", "kw": "kW", "kwh": "kWh", "percent": "%"}
_SHOWN |= {"w": "W", "mw": "MW", "gw": "GW", "wh": "Wh", "mwh": "MWh", "gwh": "GWh", "万kw": "万kW", "万kwh": "万kWh"}
_OTHER_SCRIPTS = {
    r"[万萬] ?(?:kw|千瓦)": " 万kw ",
    r"千瓦|瓩|キロワット|квт": " kw ",
    r"兆瓦|メガワット|мвт": " mw ",
    r"(?<=w ) ?[-·⋅*.]? ?(?:小?[时時]|ч)": "h ",
    r"米[/每]秒|м/с": " ms ",  # noqa: RUF001 - Russian
    r"(?:公里|千米)[/每]小?[时時]|км/ч": " kmh ",
}
_SPELLINGS = {
    r"km ?(/|per| ) ?(h(ou)?r?|[ut]|std)|kph|kmph|km h-1": "kmh",
    r"(cm|dm|ft) ?(/|per) ?s(ec)?": r"\1s",
    r"m ?(/|per) ?s(ec(ond)?)?|m[ .]s(\*\*|\^)?-?1?|ms\^?-1|mps|met(re|er)s? ?(/|per|pro) ?se[ck](ond|unde)?": "ms",
    r"mp/h|mi/h|miles per hour": "mph",
    r"([kmg]) (wh?)": r"\1\2",
    r"([kmg])(?:ilo|[eé]ga|iga)(?:watt?s?|vatios?)": r"\1w",
    r"([kmg])(?:ilo|[eé]ga|iga)watt?(?:hours?|stunden?|heures?|uur|timer?|ora)": r"\1wh",
    r"watts?": "w",
    r"(万?[kmg]?w) ?[-·⋅∙•*.\u00d7]? ?(?:h|hrs?|hours?|heures?|hora)": r"\1h",
    r"([kmg]w)(?:el?|ac|avg)": r"\1",
    r"([kmg]w)std": r"\1h",
    r"([kmg]?w)h ?(/|per) ?h(ou)?r?": r"\1",
    r"[kmg]?wh ?(/|per) ?(d|day|week|month|a|y|yr|year)": "whperiod",
    r"kn|kts?|knot|kno[tp]en|knop|knob|n(oe|œ)uds?|nudos?|nodi": "knots",
    r"degrees?|deg ?t|grad(os|en|er|i)?|degrés?": "deg",
    r"radians?": "rad",
    r"p\.u": "pu",
    r"pct|per cent|prozent|procent": "percent",
}
_HOURS_PER = {"h|hrs?|hours?": 1.0, "mins?|minutes?": 1 / 60, "s|secs?|seconds?": 1 / 3600, "d|days?": 24.0}
_DESCRIPTIVE = r"[\d.]+|a[gm]?s?l|hub|height|net|gross|total|sum|farm|actual|metered|measured|forecast|true|north|from"
_FILLERS = {"avg", "average", "mean", "at", "of", "the", "in", "iso8601", "unixtime"}
_JOINS = (
    r"(?i:(?<=[a-z])(?=(?:[kmg]wh?|kmh|knots|kts|mph|mps)(?![a-z])))",  # ExportMWh
    r"(?<=[a-z]{2})(?=[A-Z])|(?<=Wh)(?=[A-Z])",  # HalfHourEndTime
)
_ANY_UNIT = rf"(?:{'|'.join(UNITS)})\b"
_DURATION = r"(?:(?:/|per) ?)?(?<![a-z\d.])\d+[ -]?(?:min(?:ute)?s?|h(?:ou)?rs?|h|s|sec(?:ond)?s?)(?![a-z])"
_FRACTION = rf"(?<![\w.])(?:0[.,](0*)1|1/1(0+)|tenths?(?: of)?(?: an?)?) ?(?={_ANY_UNIT})"
# A hundred may be a multiplier, a divisor or a rating.
_MULTIPLE = (
    rf"[(\[] ?(?:in )?[\d.,]+ ?{_ANY_UNIT}|(?<![a-z])(?:[x*\u00d7] ?|/)10+(?![\d a-z]*m)|\b10+ ?[x*\u00d7](?![a-z])"
    r"|\b(?:thousands?|millions?|tsd|tausend|mio|000s?|10\^\d+|1e\d+)\b|тыс|млн|[亿億]"
)


class Unit(NamedTuple):
    """A unit of measurement, and how it converts to the project's own."""

    name: str
    scale: float | Floats = 1
    """As in `0.1 m/s`, or by row. NaN where there is a factor, and no telling which way it goes."""

    def __str__(self) -> str:
        name = _SHOWN.get(self.name, self.name)
        if not isinstance(self.scale, float | int):
            return f"{name}, or another as each row states"
        return name if self.scale == 1 else f"{self.scale:g} {name}"


def plain(text: object) -> str:
    """Text as it is compared: without case, width or spare spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).casefold().lstrip("#\ufeff ").split())


@lru_cache(maxsize=4096)
def apart(text: str) -> str:
    """Plain text, with spaces between words that were joined."""
    for join in _JOINS:
        text = re.sub(join, " ", text)
    return plain(text.replace("_", " ")).replace("\u2212", "-")


@lru_cache(maxsize=4096)
def _spelled(text: str) -> str:
    text = apart(text).replace("°", " deg ").replace("%", " percent ")
    for spelling, unit in () if text.isascii() else _OTHER_SCRIPTS.items():
        text = re.sub(spelling, unit, text)
    for spelling, unit in _SPELLINGS.items():
        text = re.sub(
            rf"(?:\b|(?<=\d))(?:{spelling})\b" if "/" in spelling else rf"\b(?:{spelling})\b", f" {unit} ", text
        )
        text = " ".join(text.split())
    return text


def has_duration(text: str) -> bool:
    return bool(re.search(_DURATION, _spelled(text)))


def words_of(text: str) -> list[str]:
    """With units spelled one way, and without fillers, durations and fractions of a unit."""
    text = re.sub(f"{_DURATION}|{_FRACTION}", " ", _spelled(text))
    words = [word for word in re.findall(r"[^\W_]+(?:\.\d+m?)?", text) if word not in _FILLERS]
    return [part for word in words for part in re.split(r"(?<=[a-z])(?=\d)|(?<=\d)(?=(?:m|ft|u|v)$)", word)]


@lru_cache(maxsize=4096)
def unit_in(text: str) -> Unit | None:
    """The unit that a heading ends in, or that stands alone in a cell."""
    name = next((word for word in reversed(words_of(text)) if word in UNITS or re.fullmatch(_UNUSABLE, word)), None)
    if name is None:
        return None
    spelled = re.sub(_DURATION, " ", _spelled(text))
    fraction = re.search(_FRACTION, spelled)
    if fraction:
        return Unit(name, 10.0 ** -(len(fraction[2]) if fraction[2] else 1 + len(fraction[1] or "")))
    return Unit(name, math.nan if re.search(_MULTIPLE, spelled) or re.match(rf"[\d.,]+ {_ANY_UNIT}$", spelled) else 1)


def is_only_a_unit(text: str) -> bool:
    return unit_in(text) is not None and len(words_of(text)) == 1


def unknown_unit_in(heading: str) -> str | None:
    """What stands in brackets where a unit would, in a heading that has no known one."""
    for text in re.findall(r"[(\[]([^()\[\]]+)[)\]]", unicodedata.normalize("NFKC", heading)):
        if any(word not in LENGTH_UNITS_M and not re.fullmatch(_DESCRIPTIVE, word) for word in words_of(text)):
            return str(text)
    return None


def hours_per(heading: str) -> float | None:
    """The unit of time that a heading names."""
    words = re.findall(r"[^\W\d_]+", apart(heading))
    return next((size for names, size in _HOURS_PER.items() for word in words if re.fullmatch(names, word)), None)


def unit_of(text: str) -> str | None:
    """Its name, where it has no factor."""
    unit = unit_in(text)
    return None if unit is None else unit.name if unit.scale == 1 else text
