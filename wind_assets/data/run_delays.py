"""Checks of `nwp_delay_h`. A run that is used before it could have arrived flatters the backtest in silence."""

import pandas as pd

from wind_assets.data.hours import hours_of
from wind_assets.data.layout import Layout
from wind_assets.errors import InputError
from wind_assets.settings import SETTINGS_FILE, Settings

_SYNOPTIC_STEP_H = 6
_LEAST_RUNS = 3


def refuse_unknown_providers(layout: Layout, settings: Settings) -> None:
    if not settings.nwp_delay_h:
        return
    providers = layout.provider_names() | {path.name.partition(".")[0] for path in settings.wakes.weather}
    unknown = sorted(settings.nwp_delay_h.keys() - providers)
    if unknown:
        raise InputError(
            f"{layout.folder / SETTINGS_FILE}: `nwp_delay_h` names {unknown[0]!r}, which is no weather provider. "
            f"nwp/ has: {', '.join(sorted(providers)) or 'none'}."
        )


def undelayed_providers(weather: pd.DataFrame, settings: Settings) -> dict[str, str]:
    """A warning for each provider whose issue times look like its model's starts, and that has no delay."""
    warnings = {}
    for provider, issue_times in weather.groupby("provider", observed=True)["issue_time"]:
        times = pd.DatetimeIndex(issue_times.unique())
        is_synoptic = (times == times.floor("h")).all() and not (hours_of(times) % _SYNOPTIC_STEP_H).any()
        if is_synoptic and len(times) >= _LEAST_RUNS and provider not in settings.nwp_delay_h:
            warnings[str(provider)] = (
                f"{provider}: its runs are all stamped at synoptic hours (00, 06, 12 or 18 UTC), which is when a "
                "weather model starts and hours before its output arrives. Give that delay under [nwp_delay_h] in "
                "wind.toml, or 0 if these are the times of arrival."
            )
    return warnings
