"""The product's GPs and VAE beside the stock recipe: the same rows, on one thread each, in processor time."""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from benchmarks import stock
from benchmarks.measure import show
from wind_assets.core.arrays import Floats
from wind_assets.core.parallel import parallel_map
from wind_assets.data.folder import read_fleet
from wind_assets.data.history import History
from wind_assets.evaluation.study.experiment import SourceLibrary, fit_source, fit_target
from wind_assets.evaluation.study.rows import in_training, study_rows
from wind_assets.regimes.learning import learn_regimes
from wind_assets.regimes.periods import cut_periods, period_windows
from wind_assets.regimes.vae import Autoencoder, train_encoder
from wind_assets.settings import Settings, load_settings
from wind_assets.settings.sections import RegimeSettings

_SOURCE_ROWS = 4_400
_TEST_ROWS = 2_000
_VAE_PERIODS = 14_000


def _compare(name: str, subset: str, ours: Callable[[], float], theirs: Callable[[], float]) -> None:
    """Each function fits, predicts and returns its held-out error."""
    errors = []
    seconds = []
    for recipe in (ours, theirs):
        start = time.thread_time()
        errors.append(recipe())
        seconds.append(time.thread_time() - start)
    show(
        name,
        speedup=round(seconds[1] / seconds[0], 1),
        error_ratio=round(errors[0] / errors[1], 3),
        error=round(errors[0], 5),
        seconds=round(seconds[0], 1),
        stock_seconds=round(seconds[1], 1),
        peak_mb=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        subset=subset,
    )


def compare_gps(sources: dict[str, History], target: History) -> None:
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

    _compare("source_gp", f"one regime, {_SOURCE_ROWS} rows", our_source, stock_source)

    local = study_rows(target, regime_map)
    masks = [in_training(local, "random", fraction, 0) for fraction in settings.study.fractions]
    in_regime = local["regime"] == regime
    splits = [(library.arrays(local[mask & in_regime]), local[~mask & in_regime]) for mask in masks]
    start = fitted["ours"].hyperparameters
    _compare(
        "fine_tune",
        "that regime at one target, five fractions",
        lambda: sum(error(fit_target(*arrays, start, iterations, 0), rest) for arrays, rest in splits),
        lambda: sum(error(stock.StockGP(*arrays).fit(fitted["stock"]).predict, rest) for arrays, rest in splits),
    )


def compare_vaes(sources: dict[str, History]) -> None:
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
    _compare("vae", f"{_VAE_PERIODS} periods of 6 h", lambda: loss(ours), lambda: loss(theirs))


if __name__ == "__main__":
    *farms, last = read_fleet(Path(sys.argv[1]), Settings()).histories.values()
    six = {farm.farm_id: farm for farm in farms[:6]}
    seven = {farm.farm_id: farm for farm in farms[:7]}
    parallel_map(lambda part: compare_gps(six, last) if part == "gps" else compare_vaes(seven), sys.argv[2:])
