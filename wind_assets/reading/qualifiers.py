"""The columns that say what the others mean, such as a unit or a status. They are known by heading or by content."""

import re
from collections.abc import Callable, Sequence

from wind_assets.reading.headings import Heading, Vocabulary, name_of
from wind_assets.reading.sheet import Sheet, first_texts
from wind_assets.reading.units import apart, is_only_a_unit, plain, unit_in
from wind_assets.reading.zones import zone_in, zone_stated

FARM_HEADING = r"((wind ?)?(farm|park)|site|plant|zone)( ?(id|name))?|name|bm unit"
OF_ANY_FILE = ("unit", "zone")
MEMBER_HEADING = r"(ens(emble)? ?)?member( (id|number))?|ensemble|reali[sz]ation"
OF_SERIES: tuple[str, ...] = (
    *OF_ANY_FILE,
    "farm_id",
    "turbine_id",
    "member",
    "number",
    "status",
    "height",
    "multiplier",
)
OF_SERIES += ("variable", "value")
OF_PLANS = (*OF_ANY_FILE, "farm_id", "turbine_id", "status", "moment", "kind")

LIMITS = r"(export|grid) (limit|cap|constraint|restriction)"
_CALLED_OFF = (
    r"cancell?ed|withdrawn|dismissed|rejected|superseded|postponed|storniert|zurückgezogen|annulée?|geannuleerd"
)
VOID = rf"(is )?({_CALLED_OFF}|deleted|replaced|void|obsolete|a09|a13|invalid|bad|error|missing|no data|ungültig)"
"""The statuses of a row that does not count."""
_NAMES = {
    "unit": r"(.+ )?units?|uom|unit measure(ment)?|(maß)?einheit|unité|unidad|unità|eenheid|enhe[dt]|单位",
    "zone": r"(local )?time ?zone( (name|id))?|tz|zeitzone|fuseau horaire"
    r"|(utc|gmt|tz) offset|((utc|gmt|tz) )?offset (h|hours|min(ute)?s?|s|seconds)",
    "turbine_id": r"(wind )?(turbine|turb|wtg|wea)( ?(name|id|number|no))?|anlage",
    "farm_id": FARM_HEADING
    + r"|(affected )?(asset|station|facility|project|resource|region|area|location|(production |generation |bm )?unit)"
    r"( ?(id|name))?|duid",
    "member": rf"{MEMBER_HEADING}|quantile|percentile|scenario"
    r"|(weather |nwp )?model|provider|vendor|statistic|pressure level|isobaric.*|(flow|energy|power) direction",
    "number": r"number",  # ECMWF's name for a member, though in any other file it only counts the rows
    "status": r"((data|value|reading|meter|record|doc(ument)?|event|outage|message|approval) ?)?status"
    r"|(data )?(quality|qc)( (flag|code))?|validity|(is )?(active|valid|latest)( flag)?"
    r"|(is )?(cancell?ed|withdrawn|deleted|superseded|invalid)|(superseded|replaced) by",
    "height": r"((measurement|sensor|hub|anemometer|wind) )?(height|level)( (above ground|agl))?|z|(mess)?höhe",
    "moment": r"hour|time|uhrzeit",
    "multiplier": r"multiplier|scal(e|ing) factor",
    "variable": r"(variable|parameter|param|signal|tag|metric|channel|measurement|measure)( ?name)?",
    "value": r"values?|val|wert|valeur|valor|waarde",
}
TURBINE = r"(?:wtg|wt|wea|wec|turbine|turb|tur|eol|t)[ _#-]{0,2}[a-z]?\d{1,3}"
_DATE = r"(?:\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./ ](?:\d\d?|[^\W\d]{3,9})[-./ ]\d\d(?:\d\d)?)"
_PART_OF_A_DAY = (
    r"(?:(?P<prefix>he|hb|hour ending|hour beginning|hour|hr|h|sp|period|p|qh?|int|interval|stunde) ?)?"
    r"(?P<label>\d{1,3}[*abx]?|\d\d?:\d\d(?::00)?|\d\d?(?::\d\d)? ?[-\u2013] ?\d\d?(?::\d\d)?)"
    r"(?: ?[(\[](?P<unit>.+)[)\]])?"
)


def part_of_a_day(heading: str) -> re.Match[str] | None:
    """As in `HE01`, `00:30` and `48`, in a table that has a row for each day."""
    return re.fullmatch(_PART_OF_A_DAY, plain(heading).replace("_", " "))


def is_a_day(heading: str) -> bool:
    return bool(re.fullmatch(rf"{_DATE}(?:[T ]00:00:00)?", heading))


def of_a_turbine(vocabulary: Vocabulary, heading: str) -> tuple[str, Heading] | None:
    """The turbine that a heading such as `WTG01 power (kW)` names, and what the rest of it means."""
    found = re.search(rf"(?i)(?<![^\W_])(?:{TURBINE}|(?-i:[A-HJ-ORX-Z])\d\d)(?![^\W_])", heading)
    if not found:
        return None
    rest = heading.replace(found[0], "", 1).strip(" _-.:/")
    # A bare T1 may be a thermometer.
    if not any(name_of(rest)) and (unit_in(rest) or not re.fullmatch(r"(?i)[a-z]\d+", found[0])):
        rest = f"Power {rest}".strip()
    meaning = vocabulary.understand(rest)
    is_measured = meaning and meaning.quantity in ("power", "energy", "counter", "wind_speed", "wind_direction")
    return (plain(found[0]), meaning) if meaning and is_measured else None


def of_a_member(vocabulary: Vocabulary, heading: str) -> tuple[str, Heading] | None:
    """The member that a heading such as `wind_speed_100m_member01` names, and what the rest of it means."""
    found = re.search(r"(?i)[ _](?:member|ens)[ _]?(\d{1,3})(?!\d)", heading)
    meaning = vocabulary.understand(heading.replace(found[0], "", 1)) if found else None
    is_wind = meaning and meaning.quantity in ("u", "v", "wind_speed", "wind_direction")
    return (str(int(found[1])), meaning) if found and meaning and is_wind else None


def is_read(vocabulary: Vocabulary, heading: str, first_cells: Callable[[], Sequence[str]]) -> bool:
    """Whether a column is worth taking from its file."""
    if vocabulary.wants(heading):
        return True
    if vocabulary.ignores(heading):
        return False
    if "moment" in vocabulary.qualifiers:  # a plan is short, and its last row may be the one that tells
        return bool(heading.strip())
    is_of_series = "value" in vocabulary.qualifiers
    is_across = is_of_series and (part_of_a_day(heading) or is_a_day(heading) or of_a_turbine(vocabulary, heading))
    is_across = is_across or (is_of_series and of_a_member(vocabulary, heading))
    return bool(is_across or qualifier_of(vocabulary, heading, first_cells()))


def qualifier_of(vocabulary: Vocabulary, heading: str, first_cells: Sequence[str]) -> str | None:
    """Which of the vocabulary's qualifiers a column is, if any."""
    name, n_numbers = name_of(heading)
    n_numbers -= bool(re.search(r"[a-z]\.\d$", heading))  # as pandas marks a repeated heading
    named = [
        kind for kind, pattern in _NAMES.items() if n_numbers <= 0 and re.fullmatch(pattern, name.partition(".")[0])
    ]
    named = [kind for kind in named if kind in ("height", "value") or not unit_in(heading)]
    texts = set(first_cells)
    has_words = any(not re.fullmatch(r"[-+]?[\d, ]*(\.\d*)?([eE][-+]?\d+)?|nan|NaN", text) for text in texts)
    if "unit" in named and not (has_words and all(re.fullmatch(r"\D{1,8}", text) for text in texts)):
        named.remove("unit")  # a power station's, or a count
    if "variable" in named and not has_words:
        named.remove("variable")
    shown = [kind for kind, fits in _CONTENTS.items() if has_words and fits(texts)]
    if "kind" in vocabulary.qualifiers:
        words = "\n".join(map(apart, texts))
        shown += ["status"] * bool(re.search(rf"(?m)\b({_CALLED_OFF})\b", words))
        shown += ["kind"] * bool(re.fullmatch("type|category", name) and re.search(LIMITS, words))
    if "farm_id" in named and "zone" in shown and name != "zone":
        shown.remove("zone")
    kinds = (kind for kind in (*shown, *named) if kind in vocabulary.qualifiers and kind not in vocabulary.mapped)
    return next(kinds, None)


def qualifiers_in(sheet: Sheet, vocabulary: Vocabulary) -> dict[str, list[str]]:
    """The headings of each kind of qualifier that a sheet has."""
    found: dict[str, list[str]] = {}
    n_rows = len(sheet.cells) if "moment" in vocabulary.qualifiers else 200
    for heading in sheet.cells.columns:
        meaning = vocabulary.understand(heading)
        if meaning:
            kind = None if meaning.quantity in vocabulary.names else meaning.quantity
        else:
            kind = (
                None
                if "\0" in heading
                else qualifier_of(vocabulary, heading, first_texts(sheet.cells[heading], n_rows))
            )
        if kind in vocabulary.qualifiers:
            found.setdefault(kind, []).append(heading)
    return found


def _are_zones(texts: set[str]) -> bool:
    """Not `West`, which is more often a region."""
    return all(
        zone_in(text) == text and zone_stated(text) and re.search(r"[/:]|^(?!WEST)[A-Z]{3}", text) for text in texts
    )


_CONTENTS: dict[str, Callable[[set[str]], bool]] = {
    "unit": lambda texts: texts != {"W"} and all(len(text) < 30 and is_only_a_unit(text) for text in texts),
    "zone": _are_zones,
    "turbine_id": lambda texts: all(re.fullmatch(f"(?i){TURBINE}", text) for text in texts),
    "status": lambda texts: bool(set(map(plain, texts)) & {"actual", "measured"} and "forecast" in map(plain, texts)),
    "moment": lambda texts: all(re.match(rf"{_DATE}(\b|T)|\d\d?:\d\d(:\d\d)?$", text) for text in texts),
    "kind": lambda texts: "export limit" in set(map(apart, texts)) <= {"export limit", "turbines"},
}
