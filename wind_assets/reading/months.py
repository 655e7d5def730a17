"""The months' names, in the languages of countries that have wind farms."""

import unicodedata
from collections import defaultdict
from functools import cache

_ENGLISH = "january february march april may june july august september october november december"
_LANGUAGES = "de de_AT fr es pt it nl da nb sv fi pl ro tr el ru uk et lt lv hu cs hr ca"


def month_named(word: str) -> int | None:
    """From 1, for a whole name or its first three letters or more. None if languages disagree."""
    word = _bare(word)
    english = [place for place, name in enumerate(_ENGLISH.split(), 1) if name.startswith(word)]
    if len(word) < 3 or english:
        return english[0] if len(word) >= 3 else None
    months = _months().get(word, set())
    return min(months) if len(months) == 1 else None


@cache
def _months() -> dict[str, set[int]]:
    from babel.dates import get_month_names

    months = defaultdict(set, {"mrz": {3}, "maerz": {3}})
    for language in _LANGUAGES.split():
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                for month, name in get_month_names(width, context, language).items():
                    months[_bare(name.split()[-1])].add(month)
    starts: dict[str, set[int]] = defaultdict(set)
    for name, numbers in months.items():
        for length in (3, 4):
            starts[name[:length]] |= numbers
    return dict(starts | months)


def _bare(word: str) -> str:
    return "".join(filter(str.isalpha, unicodedata.normalize("NFKD", word.casefold())))
