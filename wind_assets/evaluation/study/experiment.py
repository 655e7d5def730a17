"""The study's two halves: an exact GP per regime on the source farms, then its transfer to each target."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from wind_assets.core.arrays import Floats, sample_rows
from wind_assets.core.parallel import parallel_map
from wind_assets.evaluation.scores import point_scores
from wind_assets.evaluation.study.rows import INPUTS, SPLITS, in_training, study_rows
from wind_assets.fleet.history import History
from wind_assets.models.gp.process import fit_hyperparameters, random_blocks
from wind_assets.models.gp.sparse import Hyperparameters, SparseGP
from wind_assets.models.model import PERSISTENCE
from wind_assets.regimes.clustering import RegimeMap
from wind_assets.regimes.search import learn_regimes
from wind_assets.settings import Settings
from wind_assets.settings.sections import StudySettings
from wind_assets.storable import Storable

log = logging.getLogger(__name__)

_SOURCE_TRAINING_SHARE = 0.8
_SOURCE_EFFORT = 4
_ENCODER_EFFORT = 4
_ENOUGH_EPOCH_HOURS = 48_000
"""The study's latents carry the predicted hour, so it gains from a better encoder than the service needs."""
_MIN_ROWS = 10
_MAX_EXACT_ROWS = 5_000
_BLOCKS = 12
_BLOCK_ROWS = 160
_LEAST_STD = 0.1  # or latents that the VAE left unused would be blown up into noise


@dataclass(frozen=True)
class SourceLibrary(Storable):
    """The source GPs of one seed and split, and the scaling of their inputs and power."""

    regime_map: RegimeMap
    mean: Floats
    std: Floats
    experts: dict[int, SparseGP]

    @classmethod
    def scaled_for(cls, regime_map: RegimeMap, rows: pd.DataFrame) -> Self:
        values = rows[[*INPUTS, "actual"]].to_numpy()
        return cls(regime_map, values.mean(axis=0), np.maximum(values.std(axis=0), _LEAST_STD), {})

    def arrays(self, rows: pd.DataFrame) -> tuple[Floats, Floats]:
        scaled = (rows[[*INPUTS, "actual"]].to_numpy() - self.mean) / self.std
        return np.ascontiguousarray(scaled[:, :-1]), scaled[:, -1].copy()

    def predict(self, expert: Callable[[Floats], Floats], rows: pd.DataFrame) -> Floats:
        return np.asarray(expert(self.arrays(rows)[0]) * self.std[-1] + self.mean[-1]).clip(0, 1)


def fit_source(inputs: Floats, targets: Floats, iterations: int, seed: int) -> SparseGP:
    """An exact GP with rows to spare, on which random blocks and a loose prior find the inputs that matter."""
    rng = np.random.default_rng(seed)
    start = Hyperparameters.initial(inputs.shape[1])
    blocks = random_blocks(inputs, targets, _BLOCKS, _BLOCK_ROWS, rng)
    return _conditioned(
        fit_hyperparameters(start, blocks, _SOURCE_EFFORT * iterations, tether=0.1), inputs, targets, rng
    )


def fit_target(inputs: Floats, targets: Floats, start: Hyperparameters | None, iterations: int, seed: int) -> SparseGP:
    """An exact GP on few rows: from scratch, or warm-started from `start` with its noise held fixed."""
    rng = np.random.default_rng(seed)
    hyperparameters = fit_hyperparameters(
        start or Hyperparameters.initial(inputs.shape[1]),
        random_blocks(inputs, targets, _BLOCKS, _BLOCK_ROWS, rng, along=INPUTS.index("speed_ms")),
        iterations,
        fixed_noise=start is not None,
        tether=1.0,
    )
    return _conditioned(hyperparameters, inputs, targets, rng)


def _conditioned(
    hyperparameters: Hyperparameters, inputs: Floats, targets: Floats, rng: np.random.Generator
) -> SparseGP:
    kept = sample_rows(len(targets), _MAX_EXACT_ROWS, rng)
    return SparseGP.exact(hyperparameters, inputs[kept], targets[kept])


def study_sources(
    sources: Mapping[str, History], cell: tuple[int, int], settings: Settings
) -> list[tuple[SourceLibrary, pd.DataFrame]]:
    """For each seed and split, the source GPs and their 4:1 test beside a random forest and persistence."""
    results = []
    period_h, n_regimes = cell
    hours = settings.regimes.vae_epoch_hours
    longer = max(hours, min(_ENCODER_EFFORT * hours, _ENOUGH_EPOCH_HOURS))
    own = {"period_lengths_h": (period_h,), "regime_counts": (n_regimes,), "vae_epoch_hours": longer}
    for seed in settings.study.seeds:
        reseeded = settings.model_copy(update={"seed": seed, "regimes": settings.regimes.model_copy(update=own)})
        regimes = learn_regimes(sources, reseeded)
        assert regimes, "the same periods gave the service its regimes"
        farms = [study_rows(farm, regimes) for farm in sources.values()]
        for split in SPLITS:
            log.info("Study: source GPs for seed %d, %s split", seed, split)
            training = np.concatenate([in_training(rows, split, _SOURCE_TRAINING_SHARE, seed) for rows in farms])
            rows = pd.concat(farms, ignore_index=True)
            library, scores = _test_sources(regimes, rows[training], rows[~training], settings.study, seed)
            results.append((library, scores.assign(seed=seed, split=split)))
    return results


def _test_sources(
    regime_map: RegimeMap, training: pd.DataFrame, test: pd.DataFrame, settings: StudySettings, seed: int
) -> tuple[SourceLibrary, pd.DataFrame]:
    scaling = SourceLibrary.scaled_for(regime_map, training)

    def fit(regime: int) -> tuple[SparseGP, list[dict[str, Any]]]:
        rows = _rows_of(training, regime)
        unseen = test[test["regime"] == regime]
        half = rows.sample(frac=0.5, random_state=seed)
        expert = fit_source(*scaling.arrays(half), settings.gp_iterations, seed)
        if unseen.empty:
            return expert, []
        forest = RandomForestRegressor(100, min_samples_leaf=2, max_features=0.5, random_state=seed)
        forest.fit(half[INPUTS], half["actual"])
        forecasts = {"gp": scaling.predict(expert, unseen), "random_forest": forest.predict(unseen[INPUTS])}
        return expert, _score(unseen, forecasts)

    fitted = parallel_map(fit, range(len(regime_map.centroids)))
    experts = {regime: expert for regime, (expert, _) in enumerate(fitted)}
    library = SourceLibrary(regime_map, scaling.mean, scaling.std, experts)
    return library, pd.DataFrame([score for _, scores in fitted for score in scores])


def load_libraries(scores: pd.DataFrame, weights: Path) -> dict[tuple[int, str], SourceLibrary]:
    """The source GPs that the `study_sources` table names, by seed and split."""
    fits = scores.drop_duplicates(["seed", "split"]).to_dict("records")
    return {(fit["seed"], fit["split"]): SourceLibrary.load(weights, fit["model_version"]) for fit in fits}


def study_targets(
    targets: Mapping[str, History], libraries: Mapping[tuple[int, str], SourceLibrary], settings: StudySettings
) -> pd.DataFrame:
    """Transfer, from scratch and persistence, by farm, seed, split, fraction and regime."""

    def run(job: tuple[History, tuple[int, str]]) -> list[dict[str, Any]]:
        farm, (seed, split) = job
        library = libraries[seed, split]
        scores = []
        rows = study_rows(farm, library.regime_map)
        for fraction in settings.fractions:
            training = in_training(rows, split, fraction, seed)
            if training.sum() < _MIN_ROWS:
                continue
            for _, test in rows[~training].groupby("regime"):
                forecasts = _transfer_and_scratch(library, rows[training], test, settings.gp_iterations, seed)
                scores += [
                    {"seed": seed, "split": split, "fraction": fraction} | row for row in _score(test, forecasts)
                ]
        return scores

    farms = (replace(farm.with_best_wind(), providers=()) for farm in targets.values())
    windy = [farm for farm in farms if len(farm.complete_hours)]
    jobs = list(product(windy, libraries))
    scores = []
    for (farm, (seed, split)), rows in zip(jobs, parallel_map(run, jobs, workers="processes"), strict=True):
        log.info("Study: %s, seed %d, %s split", farm.farm_id, seed, split)
        left_out = set(settings.fractions) - {row["fraction"] for row in rows}
        if left_out:
            log.warning("Study: %.0f%% of %s is too little to train on", 100 * max(left_out), farm.farm_id)
        scores += rows
    columns = ["farm_id", "model", "split", "fraction", "seed", "regime", "n", "mae_pct", "rmse_mw", "r2"]
    return pd.DataFrame(scores, columns=columns).astype({"fraction": float})


def _transfer_and_scratch(
    library: SourceLibrary, training: pd.DataFrame, test: pd.DataFrame, iterations: int, seed: int
) -> dict[str, Floats]:
    regime = int(test["regime"].iloc[0])
    local = library.arrays(_rows_of(training, regime))
    transfer = library.experts[regime]
    if (training["regime"] == regime).sum() >= _MIN_ROWS:
        transfer = fit_target(*local, transfer.hyperparameters, iterations, seed)
    scratch = fit_target(*local, None, iterations, seed)
    return {"transfer": library.predict(transfer, test), "scratch": library.predict(scratch, test)}


def _rows_of(training: pd.DataFrame, regime: int) -> pd.DataFrame:
    """A regime's rows, or those of all regimes where it has too few."""
    rows = training[training["regime"] == regime]
    return rows if len(rows) >= _MIN_ROWS else training


def _score(rows: pd.DataFrame, forecasts: Mapping[str, Floats]) -> list[dict[str, Any]]:
    """A row per farm and model, persistence included, for rows of one regime."""
    scores = []
    for farm_id, positions in rows.groupby("farm_id").indices.items():
        farm = rows.iloc[positions]
        for model, forecast in {**forecasts, PERSISTENCE: rows["power"].to_numpy()}.items():
            score = point_scores(forecast[positions], farm["actual"].to_numpy())
            rmse_mw = score.pop("rmse_pct") / 100 * farm["capacity_mw"].iloc[0]
            scores.append(
                {"farm_id": farm_id, "model": model, "regime": farm["regime"].iloc[0], "rmse_mw": rmse_mw} | score
            )
    return scores
