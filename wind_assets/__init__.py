"""Power forecasts for a wind farm from its first day, transferred from farms that have history.

    import wind_assets as wa

    fleet = wa.Fleet.from_frames(farms, observations, weather_forecasts)
    model = wa.fit(fleet)
    model.forecast(fleet)

The names are imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wind_assets.api import FleetModel, backtest, energy_yield, fit, load
    from wind_assets.errors import InputError
    from wind_assets.fleet.fleet import Fleet

__all__ = ["Fleet", "FleetModel", "InputError", "backtest", "energy_yield", "fit", "load"]
_MODULES = {"Fleet": "fleet.fleet", "InputError": "errors"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
