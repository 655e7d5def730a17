"""Files that were read alike, as one, since a year of daily files costs more in handling than in rows."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from wind_assets.data.reading.interpretation import Choice, Interpretation, Origin
from wind_assets.data.reading.samples import Samples
from wind_assets.errors import InputError
from wind_assets.settings.file_rules import FileRule


def kind_of(samples: Samples) -> str:
    """All that there is to some samples but their path and their rows, as JSON."""
    kind = {
        "columns": {name: str(dtype) for name, dtype in samples.rows.dtypes.items()},
        "rule": samples.rule.model_dump(mode="json", exclude_unset=True),
        "choices": samples.interpretation.choices,
        "idle_settings": samples.interpretation.idle_settings,
        "stamp": samples.stamp,
        "cut_off": samples.cut_off and str(samples.cut_off),
        "unpaired": samples.unpaired and str(samples.unpaired),
    }
    return json.dumps(kind)


def columns_of(kind: str) -> dict[str, str]:
    return dict(json.loads(kind)["columns"])


def bundle(kind: str, rows: pd.DataFrame, parts: Sequence[tuple[Path, int]]) -> Samples:
    facts = json.loads(kind)
    path = parts[0][0]
    choices = {
        quantity: {aspect: Choice(value, Origin(origin)) for aspect, (value, origin) in aspects.items()}
        for quantity, aspects in facts["choices"].items()
    }
    return Samples(
        path=path,
        rows=rows,
        rule=FileRule(**facts["rule"]),
        interpretation=Interpretation(path, choices, facts["idle_settings"], n_files=len(parts)),
        stamp=facts["stamp"],
        cut_off=facts["cut_off"] and InputError(facts["cut_off"]),
        unpaired=facts["unpaired"] and InputError(facts["unpaired"]),
        parts=tuple(parts),
    )


def bundled(files: Iterable[Samples]) -> list[Samples]:
    by_kind: dict[str, list[Samples]] = {}
    for file in files:
        by_kind.setdefault(kind_of(file), []).append(file)
    return [
        bundle(
            kind,
            pd.concat([one.rows for one in alike], ignore_index=True),
            [(one.path, len(one.rows)) for one in alike],
        )
        for kind, alike in by_kind.items()
    ]
