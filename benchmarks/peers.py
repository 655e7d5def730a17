"""`make bench-peers`: day-ahead forecasts beside Chronos-2 and OpenSTEF 4, on a fixed sample of days.

Every forecaster starts from the same 14 local days. The peers' forecasts are cached.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.pages import write_rows
from benchmarks.quick import FLEETS, REPLAY_STEP_DAYS, Side, backtest_rows, digest_of_fleet, scores_of_rows
from benchmarks.release import REPOSITORY, cached
from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.hours import hour_of, times_of
from wind_assets.core.parallel import parallel_map
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.history import History
from wind_assets.models.challengers.chronos import forecast_series
from wind_assets.models.distribution import QUANTILE_COLUMNS
from wind_assets.models.features.series import series_of
from wind_assets.models.quantiles import QUANTILES
from wind_assets.settings.sections import ChronosSettings

_FLEETS = ("gefcom2014", "gefcom2012", "longyuan", "cnr")
_DAYS = 28
_LOCAL_H = 14 * 24
_HORIZONS_H = np.arange(1, 25)
_KEY = ["farm_id", "issue_time", "horizon_h"]
_MODELS = {
    "persistence": "Persistence",
    "openstef": "OpenSTEF 4",
    "chronos": "Chronos-2",
    "ensemble": "wind-assets, frozen",
    "in service": "In service",
}
Peer = Callable[[History, int, Ints], pd.DataFrame]


def sampled_days(farm: History, cutoff_hour: int) -> Ints:
    """Evenly spaced midnights after the cutoff that have a reading and a day of outcomes."""
    hours = farm.power_hours
    midnights = hours[(hours >= cutoff_hour) & (hours % 24 == 0)]
    midnights = midnights[np.isfinite(farm.at("power", midnights[:, None] + _HORIZONS_H)).all(axis=1)]
    return midnights[np.unique(np.linspace(0, len(midnights) - 1, _DAYS).round().astype(int))]


def chronos(farm: History, cutoff_hour: int, issue_hours: Ints) -> pd.DataFrame:
    options = ChronosSettings()

    def forecast(hour: int) -> Floats:
        return forecast_series(options.model, series_of(farm, hour, 24 * options.context_days, 24, uses_weather=True))

    return pd.DataFrame(np.concatenate(parallel_map(forecast, issue_hours.tolist())), columns=QUANTILE_COLUMNS)


def openstef(python: Path, farm: History, cutoff_hour: int, issue_hours: Ints) -> pd.DataFrame:
    """It sees each day's weather as it was known at that day's midnight, and is fitted as often as ours is."""
    wind = farm.weather((farm.hours - 1) // 24 * 24, farm.hours)
    hours = pd.DataFrame(
        {"load": farm.readings["power"], "windspeed": wind["speed"], "wind_u": wind["u"], "wind_v": wind["v"]},
        times_of(farm.hours),
    )
    fitted_hours = issue_hours - (issue_hours - cutoff_hour) % (24 * REPLAY_STEP_DAYS)
    with tempfile.TemporaryDirectory() as scratch:
        paths = [Path(scratch, name) for name in ("hours", "days", "forecasts")]
        hours.to_parquet(paths[0])
        pd.DataFrame({"issue_time": times_of(issue_hours), "fitted_at": times_of(fitted_hours)}).to_parquet(paths[1])
        subprocess.run([python, Path(__file__).with_name("openstef_peer.py"), *paths], check=True)
        table = pd.read_parquet(paths[2])
    quantiles = table[list(map(str, QUANTILES))].clip(0, 1).set_axis(QUANTILE_COLUMNS, axis=1)
    return quantiles.assign(seconds=table["seconds"]).reset_index(drop=True)


def forecasts_of(name: str, peer: Peer, folder: Path) -> pd.DataFrame:
    def fill(cache: Path) -> None:
        fleet = Fleet.from_folder(folder)
        cutoff_hour = hour_of(pd.Timestamp(FLEETS[folder.name], tz="UTC"))
        tables = []
        for farm_id in fleet.farms.query("role == 'target'")["farm_id"]:
            farm = fleet.histories[farm_id].between(cutoff_hour - _LOCAL_H)
            days = sampled_days(farm, cutoff_hour)
            table = peer(farm, cutoff_hour, days)
            table[QUANTILE_COLUMNS] *= farm.capacity_mw
            keys = {"issue_time": times_of(days.repeat(24)), "horizon_h": np.tile(_HORIZONS_H, len(days))}
            tables.append(table.assign(farm_id=farm_id, model=name, **keys))
        pd.concat(tables).to_parquet(cache / "forecasts.parquet")

    made_from = [digest_of_fleet(folder), _DAYS, REPLAY_STEP_DAYS]
    return pd.read_parquet(cached(f"{name}-{folder.name}", made_from, fill) / "forecasts.parquet")


def rows_of(name: str, ours: pd.DataFrame, peers: list[pd.DataFrame]) -> list[dict[str, str]]:
    ours = ours.merge(peers[0][_KEY])
    outcomes = ours[[*_KEY, "actual_mw", "capacity_mw"]].drop_duplicates(_KEY)
    table = pd.concat([ours, *(peer.merge(outcomes) for peer in peers)])
    scores = {heading: scores_of_rows(table[table["model"] == model]) for model, heading in _MODELS.items()}
    return [
        {"Fleet": f"`{name}`", "Score": label} | {heading: form.format(one[score]) for heading, one in scores.items()}
        for score, label, form in (
            ("mae", "MAE", "{:.2f}"),
            ("pinball", "Pinball loss", "{:.2f}"),
            ("coverage", "Coverage", "{:.0f}%"),
        )
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the fleets")
    parser.add_argument("python", type=Path, help="a Python that has OpenSTEF")
    parser.add_argument("--keep", type=Path, help="use the lakes that `bench-quick --keep` left in this folder")
    parser.add_argument("--only-peers", action="store_true", help="just fill the cache")
    options = parser.parse_args()
    data = options.data.resolve()
    peers = {"chronos": chronos, "openstef": partial(openstef, options.python)}
    with tempfile.TemporaryDirectory() as scratch:
        side = Side(REPOSITORY, (options.keep or Path(scratch)).resolve())
        for name in _FLEETS:
            theirs = [forecasts_of(peer_name, peer, data / name) for peer_name, peer in peers.items()]
            if not options.only_peers:
                rows = rows_of(name, backtest_rows(name, side, data, may_reuse=True), theirs)
                write_rows("docs/accuracy.md", "peers", rows, n_keys=2)
                write_rows("README.md", "peers", [{key: cell for key, cell in rows[0].items() if key != "Score"}])
    cost = {"Now": f"{theirs[1]['seconds'].median():.3g} s", "Release": "-", "Ratio": "-"}
    write_rows("docs/speed.md", "times", [{"Work": "OpenSTEF 4's `predict`, for one farm and 24 hours"} | cost])


if __name__ == "__main__":
    main()
