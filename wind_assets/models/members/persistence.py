"""`persistence`: the latest reading, however old. Every score stands beside it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats, fill
from wind_assets.models.features.cases import Cases
from wind_assets.models.quantiles import MEDIAN, QUANTILES, SHORT_RANGE_H
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import Storable


@dataclass(frozen=True)
class Persistence(Storable):
    """The forecast that power stays as it last was, with quantiles from how far it usually moves."""

    typical_power: float
    """Stands in at a farm that has never had a reading."""
    offsets: Floats
    """Horizons by quantiles: how far power moved on the source farms."""

    @classmethod
    def learn(cls, cases: Cases, settings: ModelSettings, seed: int) -> Self:
        changes = (cases["actual"] - cases["last_power"]).groupby(cases["horizon_h"]).quantile(QUANTILES).unstack()
        offsets = changes.reindex(range(SHORT_RANGE_H + 1)).ffill().bfill().to_numpy()
        return cls(float(cases["actual"].median()), offsets - offsets[:, [MEDIAN]])

    def adapt(self, cases: Cases) -> Self:
        return self

    def predict(self, cases: Cases) -> Floats:
        latest = fill(cases["last_power"].to_numpy(), self.typical_power)
        return np.asarray(latest[:, None] + self.offsets[cases["horizon_h"].to_numpy().clip(max=SHORT_RANGE_H)]).clip(
            0, 1
        )
