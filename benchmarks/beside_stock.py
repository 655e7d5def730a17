"""The product's GPs and VAE beside the stock recipe: the same rows, on one thread each, in processor time."""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from benchmarks import stock
from benchmarks.measure import show
from wind_assets.core.arrays import Floats
from wind_assets.core.parallel import parallel_map
from wind_assets.evaluation.study.experiment import SourceLibrary, fit_source, fit_target
from wind_assets.evaluation.study.rows import in_training, study_rows
from wind_assets.fleet.history import History
from wind_assets.reading.folder import read_fleet
from wind_assets.regimes.periods import cut_periods, period_windows
from wind_assets.regimes.search import learn_regimes
from wind_assets.regimes.vae import Autoencoder, train_encoder
from wind_assets.settings import Settings, load_settings
from wind_assets.settings.sections import RegimeSettings

_SOURCE_ROWS = 4_400
_TEST_ROWS = 2_000
_VAE_PERIODS = 14_000


def _compare(name: str, ours: Callable[[], float], theirs: Callable[[], float]) -> dict[str, object]:
    """Each function fits, predicts and returns its held-out error."""
    row: dict[str, object] = {"name": name}
    errors = []
    for column, recipe in (("seconds", ours), ("stock_seconds", theirs)):
        start_s = time.thread_time()
        errors.append(recipe())
        row[column] = time.thread_time() - start_s
    return row | {"error_ratio": errors[0] / errors[1]}


def compare_gps(sources: dict[str, History], target: History) -> list[dict[str, object]]:
    settings = Settings(regimes={"period_lengths_h": [6], "regime_counts": [8]})
    regime_map = learn_regimes(sources, settings)
    iterations = settings.study.gp_iterations
    rows = pd.concat([study_rows(farm, regime_map) for farm in sources.values()], ignore_index=True)
    library = SourceLibrary.scaled_for(regime_map, rows)
    regime = rows.groupby("regime")["actual"].std().idxmax()  # the hardest, on the slope of the power curve
    rows = rows[rows["regime"] == regime]
    training = in_training(rows, "random", 0.8, 0)
    source = library.arrays(rows[training].sample(_SOURCE_ROWS, random_state=0))
    test = rows[~training].head(_TEST_ROWS)

    def error(predict: Callable[[Floats], Floats], test: pd.DataFrame) -> float:
        return float(np.abs(library.predict(predict, test) - test["actual"]).mean())

    fitted = {}

    def our_source() -> float:
        fitted["ours"] = fit_source(*source, iterations, 0)
        return error(fitted["ours"], test)

    def stock_source() -> float:
        fitted["stock"] = stock.StockGP(*source).fit()
        return error(fitted["stock"].predict, test)

    of_source = _compare("source_gp", our_source, stock_source)

    local = study_rows(target, regime_map)
    masks = [in_training(local, "random", fraction, 0) for fraction in settings.study.fractions]
    in_regime = local["regime"] == regime
    splits = [(library.arrays(local[mask & in_regime]), local[~mask & in_regime]) for mask in masks]
    start = fitted["ours"].hyperparameters
    of_target = _compare(
        "fine_tune",
        lambda: sum(error(fit_target(*arrays, start, iterations, 0), rest) for arrays, rest in splits),
        lambda: sum(error(stock.StockGP(*arrays).fit(fitted["stock"]).predict, rest) for arrays, rest in splits),
    )
    return [of_source, of_target]


def compare_vaes(sources: dict[str, History]) -> list[dict[str, object]]:
    periods = cut_periods(sources.values(), [6])
    training = period_windows(sources, periods[~periods["held_out"]].sample(_VAE_PERIODS, random_state=0))
    held_out = period_windows(sources, periods[periods["held_out"]])

    def loss(settings: RegimeSettings) -> float:
        """Over every held-out period and four draws of its latents. The training curve's is too noisy to compare."""
        network = Autoencoder()
        encoder, _ = train_encoder(network, training, held_out[:0], settings, 0)
        windows = torch.tensor(encoder.scale(held_out)).float()
        generator = torch.Generator().manual_seed(0)
        with torch.no_grad():
            return float(np.mean([network.cpu()(windows, generator).sum().item() for _ in range(4)]))

    ours = load_settings(None, {"profile": "full"}).regimes
    theirs = stock.vae_settings(_VAE_PERIODS)
    return [_compare("vae", lambda: loss(ours), lambda: loss(theirs))]


def main() -> None:
    """Means over three subsets of seven sources and a target."""
    farms = list(read_fleet(Path(sys.argv[1]), Settings()).histories.values())
    jobs = []
    for first in (0, 8, 16):
        *sources, target = farms[first : first + 8]
        jobs.append(partial(compare_vaes, {farm.farm_id: farm for farm in sources}))
        jobs.append(partial(compare_gps, {farm.farm_id: farm for farm in sources[:6]}, target))
    rows = pd.DataFrame([row for rows in parallel_map(lambda job: job(), jobs) for row in rows])
    for name, means in rows.groupby("name").mean().iterrows():
        show(str(name), **means.round(3), speedup=round(means["stock_seconds"] / means["seconds"], 1))


if __name__ == "__main__":
    main()
