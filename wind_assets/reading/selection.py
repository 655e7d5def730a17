"""The rows that count: those of this farm and of one member, with a status that does not void them."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from wind_assets.reading.columns import Columns, keep_rows
from wind_assets.reading.headings import name_of
from wind_assets.reading.interpretation import Origin
from wind_assets.reading.numbers import read_numbers
from wind_assets.reading.qualifiers import VOID
from wind_assets.reading.sheet import as_text, listed
from wind_assets.reading.units import apart, plain

_YES = r"true|yes|y|x|1(\.0)?|ja|oui"
_NO = r"false|no|n|0(\.0)?|nein|non"
_SOUND = r"|ok|good|valid(ated)?|final|approved|confirmed|active|aktiv|gültig|a05|published|current"
SOUND_READING = (
    rf"{_SOUND}|actual|measured|metered|settled|estimated?|provisional|preliminary|substituted|interpolated|corrected"
    r"|[aefs]|normal|run(ning)?|operati(ng|onal)|producing|generating|o(n|ff)line|stop(ped)?|idle|standby|fault"
    r"|maintenance|curtailed|available|unavailable"
)
SOUND_PLAN = rf"{_SOUND}|(un)?planned|forced|scheduled|open|ongoing|in progress|completed?|closed|finished|ended|done"


def _labels(columns: Columns, heading: str) -> tuple["pd.Index[str]", "pd.Index[str]"]:
    """Each row's, as they are compared, and the different ones as they are written."""
    codes, texts = pd.factorize(as_text(columns.sheet.cells[heading]))
    return texts.map(plain)[codes], texts[texts != ""]


def of_one_farm(columns: Columns, farm_id: str | None, others: Collection[str] = ()) -> Columns:
    """A single name is taken for a code of this farm. A plan, which is given the `others`, is held to more."""
    for kind in ("farm_id", "member", "variable"):
        for heading in columns.unsettled(kind):
            labels, texts = _labels(columns, heading)
            names = set(texts.map(plain))
            is_named = kind == "farm_id" and bool(names & set(map(plain, [farm_id or "", *others])))
            names_farms = others and re.fullmatch(r"(wind ?)?(farm|park)( ?(id|name))?", name_of(heading)[0])
            is_stray = names_farms and any(plain(farm_id) not in name for name in names)
            if is_named:
                columns = replace(columns, sheet=columns.sheet.where(np.asarray(labels.isin(["", plain(farm_id)]))))
                columns.choose_qualifier(heading, "farm", f"only the rows of {farm_id!r}")
            elif is_stray or (len(names) > 1 and not (others and name_of(heading)[0] in ("name", "location"))):
                adding = " If they are parts of the farm, map it as `turbine_id` to add them up."
                raise columns.sheet.error(
                    f"{heading!r} has {listed(texts)}, which may not all be this farm's own series. Give a row filter, "
                    f"`where`, in wind.toml.{adding * (kind == 'farm_id' and 'time' in columns.vocabulary.names)} "
                    "Only if every row holds for this farm as it is, `ignore` the column."
                )
    for heading in columns.unsettled("multiplier"):
        factors = read_numbers(columns.sheet, [heading], columns.rule.decimal)[heading]
        problem = "is not 1, and could multiply or divide. Give the unit that the numbers have, and `ignore` it."
        columns.sheet.refuse(heading, np.isfinite(factors) & (factors != 1), problem)
    return columns


def in_force(columns: Columns, sound: str, void: str = VOID, *, trusts_a_constant: bool = False) -> Columns:
    """Without the rows whose status is `void`. One that is neither that nor `sound` is refused."""
    columns = replace(columns, sheet=keep_rows(columns.sheet, columns.wanted_statuses))
    for heading in columns.unsettled("status"):
        labels, texts = _labels(columns, heading)
        name = name_of(heading)[0]
        keeps, drops = sound, void
        if re.fullmatch(VOID, name):
            keeps, drops = f"|{_NO}", f"{_YES}|{VOID}"
        elif name.endswith(" by"):
            keeps, drops = ".*", rf"(?!(?:n ?/?a|none|null|nan|{_NO}|\W*)$).+"
        elif re.match(r"(is )?(active|valid|latest)", name):
            keeps, drops = f"{_YES}|{sound}", f"{_NO}|{void}"
        dropped = [plain(text) for text in texts if re.fullmatch(drops, apart(text))]
        unknown = [text for text in texts if not re.fullmatch(f"{keeps}|{drops}", apart(text))]
        if unknown and not (trusts_a_constant and len(texts) == 1):
            raise columns.sheet.error(
                f"{heading!r} has {listed(unknown)}, which may or may not void a row. List the values that count "
                "with `where` in wind.toml, or `ignore` the column if all of them do."
            )
        columns.choose_qualifier(heading, "status")
        if dropped:
            columns.interpretation.note("status", "left out", listed(sorted(dropped)), Origin.DATA)
        columns = replace(columns, sheet=columns.sheet.where(~np.asarray(labels.isin(dropped))))
    return columns
