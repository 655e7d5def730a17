"""Two small models on top of the hourly forecast, which add what the readings within the hour have shown."""

from dataclasses import dataclass

from wind_assets.models.within_hour.nowcast import Nowcast
from wind_assets.storable import Storable


@dataclass(frozen=True)
class WithinHour(Storable):
    """It is the same for every farm, since it sees power only against the farm's own unrest."""

    shared = True

    hours: Nowcast
    """Corrects the hourly forecast's first hours."""
    quarters: Nowcast
    """Forecasts quarter hours from the hours so corrected."""
    simulated_share: float
    """Of the hours that it learned from."""
