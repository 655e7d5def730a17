"""Reading a market's day-ahead and imbalance prices."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.core.hours import HOUR_S, seconds_of, times_of_seconds
from wind_assets.errors import InputError
from wind_assets.fleet.design import WHOLE_FLEET
from wind_assets.reading.columns import Columns
from wind_assets.reading.headings import TIME_NAMES, Heading
from wind_assets.reading.interpretation import Interpretation, Origin
from wind_assets.reading.intervals import Intervals
from wind_assets.reading.layout import is_named, own_and_shared
from wind_assets.reading.numbers import read_numbers
from wind_assets.reading.plans import KNOWN_TIME, REVISION, moments_given
from wind_assets.reading.row_times import read_row_times
from wind_assets.reading.sheet import first_texts, listed, warn
from wind_assets.reading.units import apart
from wind_assets.settings.file_rules import FileRule

_CODES = "eur|gbp|usd|dkk|sek|nok|pln|chf|czk|huf|ron|bgn|try|cad|aud|nzd|jpy|cny|krw|twd|inr|brl|mxn|zar"
_SIGNS = {"€": "EUR", "euro": "EUR", "£": "GBP", "$": "$", "¥": "¥"}
_CENTS = r"c|ct|cents?|øre|öre|p|pence"
_OF_A_PRICE = rf"( (prices?|preis|per|euros?|{_CODES}|{_CENTS}))*"
_KINDS = {
    "day_ahead": r"(day ?ahead|da|dam|spot)( (market|auction))?",
    "imbalance": r"(single )?imbalance( (single|settlement))?|system|cash ?out|rebap",
    "long": r"(imbalance )?(price )?(long|surplus|excess|positive)( imbalance)?|system sell|ssp",
    "short": r"(imbalance )?(price )?(short(age|fall)?|deficit|negative)( imbalance)?|system buy|sbp",
}
_NAMES = TIME_NAMES | {kind: f"(price )?({name}){_OF_A_PRICE}" for kind, name in _KINDS.items()}
_NAMES |= {"known_time": KNOWN_TIME, "revision": REVISION}
_PER_MWH = {None: 1, "mwh": 1, "mw": 1, "kwh": 1000}
_PLACEHOLDERS = (-999, -9999, -99999)
_KEY = ["price", "start", "known_time"]


def read_prices(
    folder: Path, portfolios: Collection[str], rules: Sequence[FileRule], zone: str | None
) -> tuple[pd.DataFrame, list[Interpretation]]:
    """The table `prices` of a fleet folder. `zone` is that of times which state none."""
    files: dict[str, list[Path]] = {}
    for name, paths in own_and_shared(folder, "prices").items():
        owner = next((one for one in portfolios if is_named(name, one)), None if name else WHOLE_FLEET)
        if owner is None:
            raise InputError(f"{paths[0]}: is named after no portfolio. farms.csv has {listed(list(portfolios))}.")
        files.setdefault(owner, []).extend(paths)
    tables, interpretations = [], []
    for portfolio, paths in files.items():
        read = [
            read_price_file(one, FileRule.for_file(rules, one.absolute(), observations=False), zone) for one in paths
        ]
        interpretations += [interpretation for _, interpretation in read]
        table = pd.concat([rows for rows, _ in read], ignore_index=True).drop_duplicates(_KEY, keep="last")
        _refuse_incomplete(paths[0], table)
        tables.append(table.assign(portfolio=portfolio))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(), interpretations


def _refuse_incomplete(path: Path, table: pd.DataFrame) -> None:
    currencies = sorted(table["currency"].dropna().unique())
    if len(currencies) > 1:
        raise InputError(f"{path}: its prices are in {' and '.join(currencies)}. Give them in one currency.")
    kinds = set(table["price"])
    if kinds and not ("day_ahead" in kinds and ("imbalance" in kinds or {"long", "short"} <= kinds)):
        raise InputError(
            f"{path}: has only the prices {listed(sorted(kinds))}. It needs day_ahead, and either imbalance or both "
            "long and short. Other names can be mapped under [[files]] in wind.toml."
        )


def read_price_file(path: Path, rule: FileRule, zone: str | None) -> tuple[pd.DataFrame, Interpretation]:
    """A row for each price that is there, with its interval. One that is missing has no row."""
    columns = Columns.open(path, _NAMES, rule, grows=True)
    sheet = columns.sheet
    headings = columns.found(_KINDS)
    if not headings:
        raise sheet.error(f"has no column of prices, such as day_ahead_eur_mwh or imbalance_eur_mwh. {columns.advice}")
    revision = columns.one("revision")
    texts = [one.text for one in (*headings.values(), revision) if one]
    # The usual marks of a missing value lie within what imbalance can cost.
    numbers = read_numbers(sheet, texts, rule.decimal, sentinels=())
    blank = np.asarray(np.isnan([numbers[one.text] for one in headings.values()]).all(axis=0))
    revisions = np.nan_to_num(numbers[revision.text]) if revision else np.zeros(len(blank))
    columns.interpretation.used.update(texts)
    times = read_row_times(columns, zone, revisions.astype(int), blank)
    known_time = moments_given(columns, "known_time", zone)
    rows = np.flatnonzero(times.times.notna())
    rows = rows[np.argsort(revisions[rows], kind="stable")]
    seconds = seconds_of(pd.Series(times.times[rows]))
    stated_s = np.full(len(rows), np.nan) if times.step_s is None else times.step_s[rows]
    steps_s = Intervals.of(seconds, times.stamp, stated_s, np.ones(len(rows), bool)).step_s if len(rows) else stated_s
    stamp = times.stamp or ("end" if (steps_s == HOUR_S).all() else "start")

    tables = [pd.DataFrame(columns=[*_KEY, "end", "per_mwh", "currency"])] if not len(rows) else []
    for kind, heading in headings.items() if len(rows) else ():
        factor, currency = _unit(columns, heading)
        values = numbers[heading.text][rows]
        _warn_of_placeholders(path, heading, values)
        intervals = Intervals.of(seconds, stamp, stated_s, np.isfinite(values))
        table = pd.DataFrame(
            {
                "price": kind,
                "start": times_of_seconds(intervals.end_s - intervals.step_s.astype(int)),
                "end": times_of_seconds(intervals.end_s),
                "per_mwh": factor * values,
                "known_time": known_time[rows],
                "currency": currency,
            }
        )
        tables.append(_without_repeats(path, table.dropna(subset="per_mwh"), is_numbered=bool(revision)))
    return pd.concat(tables, ignore_index=True), columns.account()


def _unit(columns: Columns, heading: Heading) -> tuple[float, str | None]:
    """What turns its numbers into money per MWh, and the currency if the file names one."""
    columns.choose(heading)
    beside = columns.qualifiers.get("unit", [])
    columns.interpretation.used.update(beside)
    cells = {text for one in beside for text in first_texts(columns.sheet.cells[one])}
    text = apart(" ".join([heading.text, *sorted(cells)]))
    energy = re.search(r"(?<![a-z])[kmg]?wh?\b", text)
    unit = energy[0] if energy else None
    if unit not in _PER_MWH or len(cells) > 1:
        raise columns.sheet.error(f"{heading.text!r} must be a price per MWh or per kWh, the same in every row.")
    factor = _PER_MWH[unit] / (100 if re.search(rf"\b({_CENTS})\b", text) else 1)
    code = re.search(rf"\b({_CODES})\b", text)
    currency = code[0].upper() if code else next((name for sign, name in _SIGNS.items() if sign in text), None)
    words = f"{currency or 'money'} per MWh" + f", once multiplied by {factor:g}" * (factor != 1)
    columns.interpretation.note(heading.quantity, "unit", words, Origin.HEADING if unit else Origin.ASSUMED)
    return factor, currency


def _warn_of_placeholders(path: Path, heading: Heading, values: Floats) -> None:
    found = np.intersect1d(values, _PLACEHOLDERS)
    if len(found):
        warn(f"{path}: {found[0]:g} under {heading.text!r} is taken for a price. Leave a missing one empty")


def _without_repeats(path: Path, table: pd.DataFrame, *, is_numbered: bool) -> pd.DataFrame:
    """A later row for the same interval revises an earlier one."""
    kept = table.drop_duplicates(_KEY, keep="last")
    n_revised = len(table.drop_duplicates([*_KEY, "per_mwh"])) - len(kept)
    if n_revised > max(len(kept) / 2, 3) and not is_numbered:
        raise InputError(
            f"{path}: most times have several different prices, as from several markets. Choose with a row filter, "
            "`where`, in wind.toml. If they are revisions, give each row its known_time or its revision."
        )
    if n_revised and not is_numbered:
        warn(f"{path}: {n_revised} times have several {table['price'].iloc[0]} prices, of which the last holds")
    return kept
