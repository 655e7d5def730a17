"""The settled numbers behind a case's inputs. A model stores its own, so tuning these changes only new models."""

from dataclasses import dataclass

from wind_assets.data.history import History
from wind_assets.storable import Storable


@dataclass(frozen=True)
class FeatureRules(Storable):
    weather_memory_h: float = 5.0
    """How fast the anchor fades from the latest reading into the weather's expectation."""
    mean_memory_h: float = 30.0
    """How fast it fades into the farm's mean, where there is no weather."""
    error_floors: tuple[float, ...] = (0.1, 0.25, 0.5)
    """The least scale of the anchor's error: at a reach of 1 h, up to 6 h, and beyond."""
    smoothing_h: float = 1.5
    """The width of the bell that smooths the forecast speed around the valid hour."""
    uses_partial_wind: bool = True
    """Whether a speed without a direction counts, and regimes may come from the forecast wind."""
    uses_availability: bool = True
    """Whether power is a share of the available capacity. If not, a plan only caps the forecast."""
    encodes_valid_time: bool = True
    """Whether regimes are soft, and of the weather around the valid time. If not, they are of that before the issue."""
    border_h: float = 5.0
    """Over how many hours of reach the models of the next hours fade into those of the days."""

    def usable(self, farm: History) -> History:
        return farm if self.uses_partial_wind else farm.with_wind_vectors_only()
