"""Every forecaster, by name."""

from collections import UserDict
from pkgutil import resolve_name
from typing import Any

from wind_assets.models.forecaster import Forecaster
from wind_assets.models.gp.experts import RegimeGP
from wind_assets.models.members.boosted import Boosted
from wind_assets.models.members.neural import Neural
from wind_assets.storable import LATE_MODULES


class _Forecasters(UserDict[str, Any]):
    """One that is given by its path is imported when it is asked for, or when a stored model has it."""

    def __setitem__(self, name: str, forecaster: type[Forecaster] | str) -> None:
        if isinstance(forecaster, str):
            LATE_MODULES.append(forecaster.partition(":")[0])
        super().__setitem__(name, forecaster)

    def __getitem__(self, name: str) -> type[Forecaster]:
        forecaster = super().__getitem__(name)
        return resolve_name(forecaster) if isinstance(forecaster, str) else forecaster  # type: ignore[no-any-return]


FORECASTERS = _Forecasters(
    regime_gp=RegimeGP,
    boosted=Boosted,
    neural=Neural,
    hub="wind_assets.models.challengers.hub:Hub",
    transformer="wind_assets.models.challengers.transformer:Transformer",
    local_boosted="wind_assets.models.challengers.local_boosted:LocalBoosted",
)
