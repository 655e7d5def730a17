"""What a column's heading says: its quantity, and perhaps a unit and a height."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

POWER_UNITS_MW = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}
ENERGY_UNITS_MWH = {f"{unit}h": factor for unit, factor in POWER_UNITS_MW.items()}
SHARE_UNITS = {"share": 1.0, "pu": 1.0, "percent": 0.01}
SPEED_UNITS_MS = {"ms": 1.0, "kmh": 1 / 3.6, "knots": 1852 / 3600, "mph": 0.44704}
ANGLE_UNITS_DEG = {"deg": 1.0, "rad": 57.29577951308232}
_UNITS = {*POWER_UNITS_MW, *ENERGY_UNITS_MWH, *SHARE_UNITS, *SPEED_UNITS_MS, *ANGLE_UNITS_DEG, "utc", "m"}
_UNIT_SPELLINGS = {
    r"km ?(/|per| ) ?hr?|kph": "kmh",
    r"m ?(/|per) ?s(ec)?|m s(\*\*|\^)?-?1?|mps": "ms",
    r"mp/h": "mph",
    r"([kmg]) (wh?)": r"\1\2",
    r"kn|kts?|knot": "knots",
    r"degrees?": "deg",
    r"radians?": "rad",
    r"p\.u": "pu",
    r"pct": "percent",
    r"gmt": "utc",
}
_FILLERS = {"avg", "average", "mean", "at", "of", "the", "in", "iso8601", "unixtime"}

SERIES_NAMES = {
    "time": r"time|time ?stamp|date( and)? ?time|time date|zeit(stempel)?|local time|time local",
    "valid_time": r"valid ?(date ?)?time",
    "issue_time": r"(issued?|init|ref|reference|run|forecast reference) ?(date ?)?time|issued",
    "date": r"date|datum",
    "power": r"((total|farm|wind|net|metered|measured|actual) )?(active ?)?"
    r"(power( output)?|generation|production|output)",
    "energy": r"energy( export| produced)?",
    "share": r"targetvar|capacity factor",
    "u": r"(wind )?u( component)?( wind)?|eastward wind",
    "v": r"(wind )?v( component)?( wind)?|northward wind",
    "wind_speed": r"(wind ?)?speed|ws|wspd",
    "wind_direction": r"(wind ?)?dir(ection)?|wd",
    "fsr": r"fsr|(forecast )?(surface )?roughness( length)?",
    "curtailed": r"curtail(ed|ment)|outage",
    "boa": r"boa",
    "turn_off": r"turn off",
    "latitude": r"lat(itude)?",
    "longitude": r"lon(g|gitude)?",
    "expver": r"expver",
}
_POWER_HEADINGS = {"mw": "mw", "kw": "kw", "measured & upscaled": "mw"}  # the last is Elia's
_KEYS = ("time", "valid_time", "date", "farm_id", "turbine_id", "name")
_WITH_HEIGHT = ("u", "v", "wind_speed", "wind_direction")


@dataclass(frozen=True)
class Heading:
    text: str
    quantity: str
    unit: str | None = None
    height_m: float | None = None


def plain(text: object) -> str:
    """Text as it is compared: without case, width or spare spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).casefold().lstrip("#\ufeff ").split())


def _words(text: str) -> list[str]:
    text = plain(text).replace("°", " deg ").replace("%", " percent ").replace("_", " ").replace("\u2212", "-")
    for spelling, unit in _UNIT_SPELLINGS.items():
        text = re.sub(rf"\b(?:{spelling})\b", unit, text)
    words = [word for word in re.findall(r"[^\W_]+(?:\.\d+m?)?", text) if word not in _FILLERS]
    return [part for word in words for part in re.split(r"(?<=[a-z])(?=\d)|(?<=\d)(?=m$)", word)]


def unit_of(text: str) -> str | None:
    """The unit that a heading ends in, or that stands alone in a cell."""
    return next((word for word in reversed(_words(text)) if word in _UNITS and word != "m"), None)


@dataclass(frozen=True)
class Vocabulary:
    """The headings of one kind of file: the usual `names`, as patterns, and those that the user has `mapped`."""

    names: Mapping[str, str]
    mapped: Mapping[str, str] = field(default_factory=dict)
    """Quantities and their headings. They displace the usual names."""
    also_wanted: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()

    def understand(self, text: str) -> Heading | None:
        if plain(text) in map(plain, self.ignored):
            return None
        implied = _POWER_HEADINGS.get(plain(text))
        words = _words(text)
        unit = unit_of(text) or implied
        numbers = [word for word in words if re.fullmatch(r"\d+(\.\d+)?", word)]
        # A number under 5 counts sensors or turbines.
        height_m = float(numbers[0]) if len(numbers) == 1 and 5 <= float(numbers[0]) <= 400 else None
        for quantity, heading in self.mapped.items():
            if plain(heading) == plain(text):
                return Heading(text, quantity, unit, height_m)
        name = " ".join(word for word in words if word not in _UNITS and word not in numbers)
        for quantity, pattern in self.names.items():
            fits = not numbers or (height_m and quantity in _WITH_HEIGHT)
            if fits and quantity not in self.mapped and re.fullmatch(pattern, name):
                return Heading(text, quantity, unit, height_m)
        return Heading(text, "power", implied) if implied and "power" in set(self.names) - set(self.mapped) else None

    def is_key(self, text: str) -> bool:
        """Whether this is a column that says which row is which, as every table has."""
        heading = self.understand(text)
        return heading is not None and heading.quantity in _KEYS

    def wants(self, text: str) -> bool:
        return self.understand(text) is not None or plain(text) in map(plain, self.also_wanted)
