"""What the models are asked about: each input over the last 30 minutes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints, fill

WIND = ("wind_speed_ms", "direction_sin", "direction_cos")
AIR = ("turbulence", "direction_variance", "air_density_kgm3")
STATE = ("stopped_turbines", "set_point_mw", "capability_mw")
INPUTS = (*WIND, *AIR, *STATE)
MEMORY = pd.Timedelta(minutes=30)


@dataclass(frozen=True)
class Conditions:
    """The inputs of the farm model at each step."""

    table: Floats
    """Times by `INPUTS`."""
    rows: Ints
    """Cases by steps, oldest first: the rows of `table` that lead up to each case."""

    @classmethod
    def of(cls, inflow: pd.DataFrame, step: pd.Timedelta) -> Self:
        """A case for each row of `farm_inflow`. The present stands in for a step that is absent."""
        times = pd.DatetimeIndex(inflow["time"])
        present = np.arange(len(inflow))
        rows = np.column_stack([times.get_indexer(times - lag * step) for lag in range(MEMORY // step, -1, -1)])
        return cls(_table(inflow), np.where(rows < 0, present[:, None], rows))

    @classmethod
    def steady(cls, inflow: pd.DataFrame, n_steps: int) -> Self:
        """Each row as if it had held for the whole half hour."""
        return cls(_table(inflow), np.tile(np.arange(len(inflow))[:, None], n_steps))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, cases: Ints | Flags | slice) -> Self:
        return replace(self, rows=self.rows[cases])

    def now(self, names: Sequence[str]) -> Floats:
        return self.table[self.rows[:, -1:], [INPUTS.index(name) for name in names]]

    def lately(self, names: Sequence[str]) -> Floats:
        """Cases by inputs by steps."""
        values = self.table[self.rows[:, None], np.array([INPUTS.index(name) for name in names], int)[:, None]]
        return fill(values, values[..., -1:])

    def assuming(self, **values: float | Floats) -> Self:
        table = self.table.copy()
        for name, value in values.items():
            table[:, INPUTS.index(name)] = value
        return replace(self, table=table)


def absent_inputs(inflow: pd.DataFrame) -> list[str]:
    return [name for name in (*AIR, *STATE) if inflow[name].isna().all()]


def _table(inflow: pd.DataFrame) -> Floats:
    angle_rad = np.radians(inflow["wind_direction_deg"])
    waves = {"direction_sin": np.sin(angle_rad), "direction_cos": np.cos(angle_rad)}
    return inflow.assign(**waves).reindex(columns=INPUTS).to_numpy(float)
