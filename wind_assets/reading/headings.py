"""Understanding a column's heading: its quantity, its unit and the height at which it was measured."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise

from wind_assets.reading.units import ENERGY_UNITS_MWH, LENGTH_UNITS_M, SPEED_UNITS_MS, UNITS, plain, unit_of, words_of
from wind_assets.reading.zones import without_zone

NUMBER = r"\d+(\.\d+)?"
_BEFORE_A_HEIGHT = {"u", "v", "ws", "wd", "wspd", "wdir", "spd", "speed", "windspeed", "dir", "direction", "wind"}
_BEFORE_A_HEIGHT |= {"winddirection", "winddir", "component", "height", "deg", "wg", "wr", "ff", "dd", *SPEED_UNITS_MS}
_STATED_RANGE_M = (2, 500)
_BARE_RANGE_M = (5, 400)  # a number under 5 counts sensors or turbines
_INTERVAL = r"((interval|period|hour|half hour|time|time ?stamp|date ?time|delivery|mtu|datum|zeit|dt) ?)?"
COUNTS = r"cumulative|cumulated|cum|accumulated|counter|register|totali[sz]er|lifetime|running total|today|to date"
TIME_NAMES = {
    "time": r"time|time ?stamp|date( and)? ?time|time date|zeit(stempel)?|local time|time local|uhrzeit|mtu"
    r"|time (interval|range)",
    "date": r"((start|settlement|delivery|trading|operating|opr|valid) ?)?date|datum|yyyymmdd",
    "start": _INTERVAL + r"(start(ing)?|begin(ning)?|from|von|anfang)( ?(date ?)?time)?",
    "end": _INTERVAL + r"(end(ing)?|to|until|bis|ende)( ?date)?( ?time)?|he",
    "period": r"((settlement|trading|delivery) ?)?(period|interval)|isp|ptu",
    "year": r"year|yy(yy)?|jahr",
    "month": r"month|mo|mm|monat",
    "day": r"day|dy|dd|tag",
    "hour": r"((delivery|opr) )?(hours?|hr)|hh(mm)?|stunde",
    "minute": r"minute",
}
SERIES_NAMES = TIME_NAMES | {
    "valid_time": r"valid ?(date ?)?time",
    "issue_time": r"(forecast |model )?(issued?|init(iali[sz]ation)?|ref|reference|run|base|cycle)"
    r" ?(date ?)?time(stamp)?|(issue|init|run|cycle) ?(date|hour)|issued|init|model run|cycle",
    "lead": r"(forecast )?(lead( ?time)?|step|horizon)( (h|hrs?|hours?|min(ute)?s?|s|seconds))?"
    r"|forecast (hours?|period)|hours ahead|fhr|fhour|fxx",
    "power": r"((total|farm|wind|net|metered|measured|actual|lv) )?(active ?)?"
    r"(power( output)?|generation|production|output)|wind o(ff|n)shore actual aggregated",
    "energy": r"energy( export| produced)?",
    "counter": rf"({COUNTS}) (active )?(energy|production|generation|export)( export| produced)?"
    rf"|(total )?(energy|production|generation|export)( export)? ({COUNTS})|reading|zählerstand",
    "share": r"targetvar|capacity factor",
    "u": r"(wind )?u( component)?( wind)?|eastward wind",
    "v": r"(wind )?v( component)?( wind)?|northward wind",
    "wind_speed": r"(wind ?)?speed|ws|wspd",
    "wind_direction": r"(wind ?)?dir(ection)?|wd(ir)?",
    "spread": r"(ens(emble)? )?((wind ?)?speed |ws )?(ens(emble)? )?spread",
    "fsr": r"fsr|(forecast )?(surface )?roughness( length)?",
    "curtailed": r"curtail(ed|ment)|outage",
    "boa": r"boa",
    "turn_off": r"turn off",
    "latitude": r"lat(itude)?",
    "longitude": r"lon(g|gitude)?",
    "location_id": r"location id",
    "expver": r"expver",
}
TIMES = (*TIME_NAMES, "valid_time", "issue_time", "known_time", "lead")
UNIT_JOINT = "\N{NO-BREAK SPACE}"
"""Stands between a heading and what was joined to it from a row below, and compares as a space."""
_POWER_HEADINGS = {"mw": "mw", "kw": "kw", "measured & upscaled": "mw"}  # the last is Elia's
_KEYS = ("time", "valid_time", "issue_time", "lead", "date", "start", "end", "year", "farm_id", "turbine_id", "name")
_WITH_HEIGHT = ("u", "v", "wind_speed", "wind_direction", "spread")


@lru_cache(maxsize=4096)
def height_in(text: str) -> float | None:
    """A number with a unit of length, or else a bare one straight after the wind's name."""
    text = re.sub(r"(?<=\d)m(?:[NSEWAB]{1,3}|agl|asl)(?![a-z])", "m boom ", text)  # as in Spd40mN
    words = words_of(text)
    stated = {
        round(float(number) * LENGTH_UNITS_M[unit], 1)
        for number, unit in pairwise(words)
        if re.fullmatch(NUMBER, number) and unit in LENGTH_UNITS_M
    }
    bare = {
        float(number)
        for before, number, after in zip(["", *words], words, [*words[1:], ""], strict=False)
        if re.fullmatch(r"[1-9]\d*(\.\d+)?", number) and (before in _BEFORE_A_HEIGHT or after in ("u", "v"))
    }
    lowest_m, highest_m = _STATED_RANGE_M if stated else _BARE_RANGE_M
    heights_m = [height_m for height_m in stated or bare if lowest_m <= height_m <= highest_m]
    return heights_m[0] if len(heights_m) == 1 else None


@dataclass(frozen=True)
class Heading:
    """A column's heading, with what it says of its quantity, unit and height."""

    text: str
    quantity: str
    unit: str | None = None
    height_m: float | None = None
    owner: str | None = None
    """The farm that it names, in a file with columns for several."""

    @property
    def own_text(self) -> str:
        """Without the farm's name, which could pass for a unit or a height."""
        return without_name(self.text, self.owner) if self.owner else self.text


@dataclass(frozen=True)
class Vocabulary:
    """The headings of one kind of file: the usual `names`, as patterns, and those that the user has `mapped`."""

    names: Mapping[str, str]
    mapped: Mapping[str, str] = field(default_factory=dict)
    """Quantities and their headings. They displace the usual names."""
    also_wanted: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    owners: tuple[str, ...] = ()
    """The farms that may have columns of their own."""
    qualifiers: tuple[str, ...] = ()
    """The kinds of column that can change what this file's others mean, such as `unit` and `status`."""
    _understood: dict[str, Heading | None] = field(default_factory=dict, init=False, repr=False, compare=False)

    def understand(self, text: str) -> Heading | None:
        if text not in self._understood:
            found = (
                None if "\0" in text or self.ignores(text) else self._understand(text) or self._understand_owned(text)
            )
            self._understood[text] = found
        return self._understood[text]

    def ignores(self, text: str) -> bool:
        return any(is_called(text, heading) for heading in self.ignored)

    def _understand(self, text: str) -> Heading | None:
        implied = _POWER_HEADINGS.get(plain(text))
        unit = unit_of(text) or implied
        height_m = height_in(text)
        for quantity, heading in self.mapped.items():
            if is_called(text, heading):
                return Heading(text, quantity, unit, height_m)
        name, n_numbers = name_of(re.sub(rf"{UNIT_JOINT}\(.*?\)", "", text))  # a joined unit may be an unknown one
        # A zone is part of no name, but "West" is one only in a time's heading.
        time_name = name_of(without_zone(text))[0] or ("time" if without_zone(text) != text else "")
        for quantity, pattern in self.names.items():
            if quantity in TIMES:
                fits = re.fullmatch(pattern, time_name) and not name_of(without_zone(text))[1]
            else:
                has_number = (quantity in _WITH_HEIGHT and height_m is not None) or name.endswith(" wgs")
                fits = re.fullmatch(pattern, name) and n_numbers <= has_number
            if fits and quantity not in self.mapped and (quantity != "counter" or unit in ENERGY_UNITS_MWH):
                return Heading(text, quantity, unit, height_m)
        is_power = implied or (name == "quantity" and unit)  # the latter is Elexon's
        return Heading(text, "power", unit) if is_power and "power" in set(self.names) - set(self.mapped) else None

    def _understand_owned(self, text: str) -> Heading | None:
        """A farm's name with a quantity's, or else alone for its power."""
        for owner in sorted(self.owners, key=len, reverse=True):
            rest = without_name(text, owner)
            if rest != text:
                heading = self._understand(rest) if any(name_of(rest)) else Heading(text, "power", unit_of(rest))
                return replace(heading, text=text, owner=owner) if heading and heading.quantity not in TIMES else None
        return None

    def is_key(self, text: str) -> bool:
        """Whether this is a column that says which row is which, as every table has."""
        heading = self.understand(text)
        return heading is not None and heading.quantity in _KEYS

    def wants(self, text: str) -> bool:
        return self.understand(text) is not None or any(is_called(text, heading) for heading in self.also_wanted)


def is_called(text: str, name: str) -> bool:
    """A rule may name a column without the unit that was joined to it from the row below."""
    return plain(name) in (plain(text), plain(text.partition(UNIT_JOINT)[0]))


@lru_cache(maxsize=4096)
def name_of(text: str) -> tuple[str, int]:
    """The words that say what a column holds, and how many numbers stood among them."""
    words = [word for word in words_of(text) if word not in UNITS and word not in LENGTH_UNITS_M]
    name = [word for word in words if not re.fullmatch(NUMBER, word)]
    return " ".join(name), len(words) - len(name)


def without_name(text: str, name: str) -> str:
    pattern = r"[\W_]+".join(map(re.escape, re.split(r"[\s_-]+", name.strip())))
    return re.sub(rf"(?i)(?<![^\W_]){pattern}(?![^\W_])", " ", text, count=1)
