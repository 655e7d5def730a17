"""Scores of every way to forecast a site's wind: fitted and chosen before the cutoff, and tested after it."""

import numpy as np
import pandas as pd

from wind_assets.core.hours import hour_of
from wind_assets.core.parallel import parallel_map
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.models.site.wind.cases import BAND_ENDS_H, WindCases
from wind_assets.models.site.wind.choice import MEAN, SiteWind, covered_hours, dress, forecast, plain_methods, speed_of


def score_site_winds(fleet: PreparedFleet, backtest_models: pd.DataFrame) -> pd.DataFrame:
    """At the backtest's cutoff and largest budget. With no backtest, each farm's last quarter is tested."""
    budgets_days = backtest_models.groupby("farm_id")["local_days"].max()

    def score(farm: History) -> pd.DataFrame:
        hours = covered_hours(farm)
        if not len(hours):
            return pd.DataFrame()
        cutoff_hour = (
            hour_of(backtest_models["cutoff"].iloc[0]) if len(backtest_models) else int(np.quantile(hours, 0.75))
        )
        if farm.farm_id in budgets_days:
            farm = farm.between(cutoff_hour - 24 * int(budgets_days[farm.farm_id]))
        return score_site_wind(farm, cutoff_hour)

    return pd.concat(
        [pd.DataFrame(), *parallel_map(score, [farm for farm in fleet.histories.values() if farm.providers])]
    )


def score_site_wind(farm: History, cutoff_hour: int) -> pd.DataFrame:
    """One row per method and band, at the band's last horizon. Every method is scored on the same hours."""
    past = farm.known_before(cutoff_hour)
    wind = SiteWind.fit(past)
    providers = tuple(runs.name for runs in farm.providers)
    methods = wind.methods
    dressings = wind.dressings
    selected = wind.best
    if not methods:
        methods = plain_methods(providers)
        cases = WindCases.sampled(past, providers, covered_hours(past))
        dressings = {name: dress(cases, forecast(methods, name, cases), past.readings["speed"]) for name in methods}
        if len(providers) == 1:
            del methods[MEAN]
        selected = (MEAN if MEAN in methods else list(methods)[-1],) * len(BAND_ENDS_H)

    rows = []
    issue_hours = farm.hours[farm.hours >= cutoff_hour]
    for band, horizon_h in enumerate(BAND_ENDS_H):
        cases = WindCases(farm, wind.providers or providers, issue_hours, np.full_like(issue_hours, horizon_h))
        is_measured = np.isfinite(cases.measured_ms + farm.at("speed", issue_hours))
        cases = cases.where(is_measured & np.isfinite(cases.speeds_ms).any(axis=1))
        measured_ms = np.abs(cases.measured_ms)
        for name in methods if len(measured_ms) else ():
            members_ms = forecast(methods, name, cases)
            dressing = dressings[name][band]
            rows.append(
                {
                    "method": name,
                    "horizon_h": horizon_h,
                    "n": len(measured_ms),
                    "rmse_ms": np.sqrt(np.mean((speed_of(members_ms) - measured_ms) ** 2)),
                    "ignorance": dressing.ignorance(np.abs(members_ms), measured_ms) if dressing else np.nan,
                    "selected": name == selected[band],
                    "selected_without_readings": name == (wind.best_without_readings or selected)[band],
                }
            )
    return pd.DataFrame(rows).assign(farm_id=farm.farm_id)
