"""Two small models on top of the hourly forecast, which add what the readings within the hour have shown."""

from dataclasses import dataclass

from wind_assets.models.within_hour.nowcast import Nowcast
from wind_assets.storable import Storable


@dataclass(frozen=True)
class WithinHour(Storable):
    """The two nowcasts. They serve every farm, since they see changes in power against the farm's own unrest."""

    shared = True

    hours: Nowcast
    """Corrects the hourly forecast's first hours."""
    quarters: Nowcast
    """Forecasts quarter hours from the hours so corrected."""
