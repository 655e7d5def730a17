"""An hourly forecast in a market's steps, and the power that is bid in each."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
from scipy.special import ndtri

from wind_assets.core.arrays import Floats, Ints
from wind_assets.lake.columns import BASIS, QUANTILE_NAMES
from wind_assets.models.distribution import highest_mw, values_at, with_mean
from wind_assets.models.quantiles import MEDIAN, SHORT_RANGE_H
from wind_assets.products.outlook import HOUR, day_span
from wind_assets.reading.zones import zone_named
from wind_assets.settings.sections import MarketSettings

QUARTERS = 4
POWER = ["mean_mw", *QUANTILE_NAMES]
_QUARTER = HOUR / QUARTERS
_MOST_ROUNDS = 500


def gate_time(day: date, zone: str, settings: MarketSettings) -> pd.Timestamp:
    """When the bid for a day stops changing: at gate closure on the day before, or else as the day begins."""
    if settings.gate_closure is None:
        return day_span(day, zone)[0].tz_convert("UTC")
    clock = pd.Timestamp(datetime.combine(day - timedelta(days=1), settings.gate_closure))
    return clock.tz_localize(zone_named(zone), ambiguous=True, nonexistent="shift_forward").tz_convert("UTC")


def local_day(moment: pd.Timestamp, zone: str) -> date:
    return moment.tz_convert(zone_named(zone)).date()


def step_edges(day: date, zone: str, step: str) -> pd.DatetimeIndex:
    """The start of each step of a day and the end of the last, in UTC."""
    start, end = (time.tz_convert("UTC") for time in day_span(day, zone))
    return pd.DatetimeIndex([*pd.date_range(start, end, freq=pd.Timedelta(step), inclusive="left"), end])


def basis_ranks(forecasts: pd.DataFrame) -> Ints:
    """From 0 for the best."""
    return np.asarray(pd.Index(BASIS.choices).get_indexer(pd.Index(forecasts["basis"])))


def bid_mw(forecast: pd.DataFrame, level: float) -> Floats:
    """The quantile at a level, or with NaN the mean."""
    if np.isnan(level):
        return (forecast if "mean_mw" in forecast else with_mean(forecast))["mean_mw"].to_numpy()
    return values_at(forecast[list(QUANTILE_NAMES)].to_numpy(float), ndtri([level]))[:, 0].clip(0).round(6)


def quarter_hours(hourly_mw: Floats, highest_mw: Floats) -> Floats:
    """Hours by columns that never fall from one to the next, as quantiles do. None passes its hour's `highest_mw`.

    What is interpolated is the energy so far in each layer between two columns, which only ever grows.
    """
    layers_mw = np.diff(hourly_mw, prepend=0, append=highest_mw[:, None]).clip(0)
    n_hours = len(layers_mw)
    fine_mw = _smooth_quarters(layers_mw).clip(0) + 1e-9
    # By turns, the layers are scaled to fill each quarter up to the ceiling, and to keep their hour's energy.
    for _ in range(_MOST_ROUNDS):
        fine_mw *= (highest_mw[:, None, None] + 1e-12) / (fine_mw.sum(axis=2, keepdims=True) + 1e-12)
        fine_mw *= layers_mw[:, None] / (fine_mw.mean(axis=1, keepdims=True) + 1e-300)
        if np.abs(fine_mw.sum(axis=2) - highest_mw[:, None]).max() < 1e-7:
            break
    columns_mw = np.minimum(fine_mw.cumsum(axis=2)[..., :-1], highest_mw[:, None, None])
    return np.asarray(columns_mw.reshape(QUARTERS * n_hours, -1))


def _smooth_quarters(hourly_mw: Floats) -> Floats:
    """Hours by quarters by columns, from Fritsch and Butland's monotone cubic through the energy so far.

    SciPy has it as `PchipInterpolator`, whose import would be a fifth of the time that `export` takes.
    """
    before, after = hourly_mw[:-1], hourly_mw[1:]
    first, last = ((3 * hourly_mw[[end]] - hourly_mw[[inner]]).clip(0) / 2 for end, inner in ((0, 1), (-1, -2)))
    edges_mw = np.vstack([first, 2 * before * after / (before + after + 1e-300), last])[:, None]
    along = np.linspace(0, 1, QUARTERS + 1)[:, None]
    so_far_mwh = hourly_mw[:, None] * along**2 * (3 - 2 * along)
    so_far_mwh += along * (1 - along) * (edges_mw[:-1] * (1 - along) - edges_mw[1:] * along)
    return np.asarray(QUARTERS * np.diff(so_far_mwh, axis=1))


def in_steps(forecast: pd.DataFrame, edges: pd.DatetimeIndex, intraday: pd.DataFrame | None = None) -> pd.DataFrame:
    """From the rows of one hourly forecast. Those of an `intraday` one take its place as far as they reach."""
    forecast = forecast.sort_values("horizon_h")
    if len(forecast) > SHORT_RANGE_H:  # an hour's quarters depend only on the hours next to it
        forecast = forecast[forecast["valid_time"].between(edges[0] - 2 * HOUR, edges[-1] + 3 * HOUR)]
    first_start = forecast["valid_time"].iloc[0] - HOUR
    places = np.asarray((edges - first_start) // _QUARTER)
    is_split = bool((places % QUARTERS).any())
    fine_mw = _in_quarters(forecast, is_split=is_split or intraday is not None)
    is_read = np.zeros(len(fine_mw), bool)
    if intraday is not None:
        read = np.asarray((intraday["valid_time"] - first_start) // _QUARTER) - 1
        is_inside = read < len(fine_mw)
        fine_mw[read[is_inside]], is_read[read[is_inside]] = intraday[POWER].to_numpy(float)[is_inside], True

    def by_step(reduce: np.ufunc, quarters: Floats) -> Floats:
        return np.asarray(reduce.reduceat(quarters[: places[-1]], places[:-1]))

    table = pd.DataFrame(by_step(np.add, fine_mw) / np.diff(places)[:, None], columns=POWER)
    table = table.assign(energy_mwh=table[QUANTILE_NAMES[MEDIAN]] * np.diff(places) / QUARTERS).round(6)
    ranks = basis_ranks(forecast).repeat(QUARTERS)
    issue_time = pd.Series(forecast["issue_time"].iloc[0], table.index)
    if intraday is not None:
        issue_time = issue_time.mask(by_step(np.maximum, 1.0 * is_read) > 0, intraday["issue_time"].iloc[0])
    return table.assign(
        start=edges[:-1],
        end=edges[1:],
        power_mw=table[QUANTILE_NAMES[MEDIAN]],
        interpolated=is_split & (by_step(np.minimum, 1.0 * is_read) == 0),
        basis=np.array(BASIS.choices)[by_step(np.maximum, 1.0 * ranks).astype(int)],
        weather_age_h=by_step(np.fmax, forecast["weather_age_h"].to_numpy(float).repeat(QUARTERS)),
        issue_time=issue_time,
    )


def _in_quarters(forecast: pd.DataFrame, *, is_split: bool) -> Floats:
    """Quarter hours by `POWER`. They are flat within each hour where no step ends inside one."""
    if forecast["mean_mw"].isna().any():  # as in a lake of format 1
        forecast = with_mean(forecast)
    quantiles_mw = forecast[list(QUANTILE_NAMES)].to_numpy(float)
    ceiling_mw = highest_mw(forecast) if "available_mw" in forecast else forecast["capacity_mw"].to_numpy()
    ceiling_mw = np.maximum(ceiling_mw, quantiles_mw[:, -1])
    hourly_mw = [np.minimum(forecast[["mean_mw"]].to_numpy(float), ceiling_mw[:, None]), quantiles_mw]
    return np.hstack(
        [quarter_hours(one, ceiling_mw) if is_split else one.repeat(QUARTERS, axis=0) for one in hourly_mw]
    )
