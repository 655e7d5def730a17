"""Which regimes each farm has met. A farm needs the kinds of weather, and not a whole year of them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from wind_assets.core.parallel import parallel_map
from wind_assets.data.history import History
from wind_assets.regimes.clustering import NO_REGIME, RegimeMap

_YEAR_H = 8760
_HOURS_TO_HAVE_MET = 24


def regimes_met(farms: Iterable[History], regime_map: RegimeMap) -> pd.DataFrame:
    period_h = regime_map.encoder.period_h
    n_regimes = len(regime_map.centroids)

    def count(farm: History) -> pd.DataFrame:
        hours = farm.power_hours[-_YEAR_H:]
        recent = farm.between(hours.min(initial=farm.first_hour + len(farm.hours)) - period_h)
        regimes = regime_map.regimes_at(recent.with_best_wind(), hours + -hours % period_h)
        n_hours = np.bincount(regimes[regimes != NO_REGIME], minlength=n_regimes)
        return pd.DataFrame({"farm_id": farm.farm_id, "regime": range(n_regimes), "hours": n_hours})

    table = pd.concat(parallel_map(count, farms, workers="local threads"), ignore_index=True)
    usual_share = table.groupby("regime")["hours"].transform("sum") / (table["hours"].sum() or np.nan)
    return table.assign(is_met=table["hours"] >= _HOURS_TO_HAVE_MET, usual_share=usual_share)
