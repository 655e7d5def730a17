"""Cells as numbers, with the file's own decimal mark."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wind_assets.core.arrays import Flags, Floats, fill
from wind_assets.reading.sheet import Sheet

MISSING = (
    "(?:|\N{EN DASH}|\N{EM DASH}|"
    r"-+|\?+|/+|\*+|#+|_+|\.+|k\.? ?a\.?|n\.? ?[dv]\.?|[ns]/d|not available|"
    r"[+-]?nan|nat|n\.?[ /]?a\.?|<na>|n/e|mm|null|none|nil|missing|no data|\\n"
    r"|#(?:n/a|nv|na|value!|wert!|div/0!|ref!|num!|null!|name\?)|[+-]?(?:inf(?:inity)?|∞))"
)
_SENTINELS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
_SAMPLED_ROWS = 100
_EITHER_WAY = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_FORMS = {
    mark: rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    for mark, group in (".,", ",.")
}
_POINTS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
_DIRECTION_WORDS = {point: 22.5 * place for place, point in enumerate(_POINTS.split())}
_NO_DIRECTION = r"var(?:iable)?|vrb|calm"
_NO_DIRECTION_CODES = (990, 999, 999.9, 9999)
_WORDS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}


def read_numbers(
    sheet: Sheet,
    headings: Sequence[str],
    decimal: str | None,
    flags: Sequence[str] = (),
    directions: Sequence[str] = (),
    sentinels: Sequence[float] = _SENTINELS,
) -> dict[str, Floats]:
    """Columns as floats, with NaN for what is missing. `flags` may hold yes and no, and `directions` NNE or VAR."""
    columns = {heading: _plain_numbers(sheet.cells[heading]) for heading in headings}
    if decimal == "," or any(values is None for values in columns.values()):
        texts = {
            heading: _tidy(sheet.cells[heading], words=heading in flags)
            for heading in headings
            if not pd.api.types.is_numeric_dtype(sheet.cells[heading])
        }
        words = {heading: texts[heading].str.lower() for heading in directions if heading in texts}
        points = {heading: text.map(_DIRECTION_WORDS) for heading, text in words.items()}
        for heading, text in words.items():
            texts[heading] = texts[heading].mask(text.isin(_DIRECTION_WORDS) | text.str.fullmatch(_NO_DIRECTION))
        marks = {heading: _marks_shown(text) for heading, text in texts.items()}
        for heading, text in texts.items():
            shown = {decimal} if decimal else marks[heading] or set().union(*marks.values())
            values = _parse(sheet, heading, text, shown)
            columns[heading] = fill(values, points[heading].to_numpy(float)) if heading in points else values
    return {
        heading: np.where(_is_missing(values, sentinels, is_direction=heading in directions), np.nan, values)
        for heading, values in columns.items()
        if values is not None
    }


def _is_missing(values: Floats, sentinels: Sequence[float], *, is_direction: bool) -> Flags:
    return np.asarray(np.isinf(values) | np.isin(values, (*sentinels, *(_NO_DIRECTION_CODES if is_direction else ()))))


def refuse_grouping_points(sheet: Sheet, heading: str, values: Floats, *, fits_grouped: bool) -> None:
    """`1.215` may be over a thousand. `fits_grouped` says that the column would make sense so, by its unit and size."""
    cells = sheet.cells[heading]
    if not pd.api.types.is_string_dtype(cells) or np.nanmax(np.abs(values), initial=0) >= 1000:
        return
    if _marks_shown(cells.head(_SAMPLED_ROWS)):  # which spares most files the rest
        return
    is_either = cells.str.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}").to_numpy(bool)
    if not is_either.any() or any(_marks_shown(sheet.cells[name]) for name in _number_columns(sheet, heading)):
        return
    dwarfs_them = np.nanmax(np.abs(values[~is_either]), initial=0) > 10 * np.median(np.abs(values[is_either]))
    if dwarfs_them or (fits_grouped and sheet.separator not in (",", None)):
        advice = 'could have a decimal point or a thousands point. Set `decimal` to "," or "." in wind.toml.'
        sheet.refuse(heading, is_either, advice)


def _number_columns(sheet: Sheet, heading: str) -> list[str]:
    """Those whose first cell is a number, and so is no date."""
    first = sheet.cells.iloc[0].astype("str")
    return [heading, *first.index[first.str.fullmatch(r"[-+]?\d+(?:\.\d*)?")]]


def _plain_numbers(cells: "pd.Series[str]") -> Floats | None:
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(float, na_value=np.nan)
    try:
        text = pa.array(cells.astype("str"))
        return np.asarray(pc.if_else(pc.equal(text, ""), None, text).cast(pa.float64()), dtype=float)
    except pa.ArrowInvalid:
        return None


def _tidy(cells: "pd.Series[str]", *, words: bool) -> "pd.Series[str]":
    text = cells.astype("str").fillna("")
    if not text.str.isascii().all():
        text = text.str.normalize("NFKC").str.replace("\u2212", "-").str.replace("\u2019", "'")
    text = text.str.strip(" \t'\"\x00")
    text = text.str.lower().replace(_WORDS) if words else text
    return text.mask(text.str.fullmatch(MISSING, case=False))


def _marks_shown(text: "pd.Series[str]") -> set[str]:
    """The decimal marks that some cell can only be read with. `1,234` can be read with either."""
    telling = text[text.str.contains(r"[.,]") & ~text.str.fullmatch(_EITHER_WAY)]
    return {mark for mark, form in _FORMS.items() if telling.str.fullmatch(form).any()}


def _parse(sheet: Sheet, heading: str, text: "pd.Series[str]", marks: set[str]) -> Floats:
    if len(marks) != 1:
        advice = 'could have a decimal comma or a thousands comma. Set `decimal` to "," or "." in wind.toml.'
        sheet.refuse(heading, (text.str.fullmatch(_EITHER_WAY) & text.str.contains(",")).to_numpy(bool), advice)
    mark = "," if marks == {","} or (len(marks) == 2 and not text.str.contains(".", regex=False).any()) else "."
    name = {",": "comma", ".": "point"}[mark]
    unreadable = text.notna() & ~text.str.fullmatch(_FORMS[mark])
    sheet.refuse(heading, unreadable.to_numpy(bool), f"is not a number with a decimal {name}. Correct it or empty it.")
    digits = text.str.replace(rf"[^\deE+{mark}-]", "", regex=True).str.replace(",", ".")
    return np.asarray(pa.array(digits).cast(pa.float64()), dtype=float)
