"""Learning regimes in one call."""

from collections.abc import Mapping

from wind_assets.data.history import History
from wind_assets.regimes.clustering import RegimeMap
from wind_assets.regimes.periods import cut_periods
from wind_assets.regimes.search import map_regimes, search_regimes, winning_cell
from wind_assets.regimes.vae import train_encoders
from wind_assets.settings import Settings


def learn_regimes(sources: Mapping[str, History], settings: Settings) -> RegimeMap | None:
    """What the assets from `periods` to `regimes` do, in one call."""
    periods = cut_periods(sources.values(), settings.regimes.period_lengths_h)
    encoders, _ = train_encoders(sources, periods, settings.regimes, settings.seed)
    if not encoders:
        return None
    period_h, n_regimes = winning_cell(search_regimes(sources, periods, encoders, settings.regimes, settings.seed))
    return map_regimes(sources, periods, encoders[period_h], n_regimes, settings.regimes, settings.seed)[0]
