"""Learning the regimes: Ward's clustering of the encoded periods, over a grid of period lengths and regime counts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, ward

from wind_assets.core.arrays import Floats, Ints, sample_rows, unit_length
from wind_assets.core.parallel import parallel_map
from wind_assets.fleet.history import History
from wind_assets.regimes import q_score
from wind_assets.regimes.clustering import RegimeMap, nearest_centroid
from wind_assets.regimes.encoder import Encoder
from wind_assets.regimes.forecast_loss import ForecastTrial
from wind_assets.regimes.periods import cut_periods, period_windows
from wind_assets.settings import Settings
from wind_assets.settings.sections import RegimeSettings

_MIN_CLUSTER_PERIODS = 10
_SAMPLES = 3
_TIED_WITHIN = 0.01
"""Q differs by about this much from one seed to the next, so a smaller lead means nothing."""
_SUMMARIES = ["speed_mean_ms", "speed_std_ms", "capacity_factor"]


def cut_clusters(tree: Floats, latents: Floats, n_regimes: int) -> Ints:
    """Labels from 0 up, from a Ward tree of `latents`. A cluster under ten periods joins its nearest."""
    labels = fcluster(tree, n_regimes, criterion="maxclust")
    while True:
        _, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        smallest = int(sizes.argmin())
        if sizes[smallest] >= _MIN_CLUSTER_PERIODS or len(sizes) == 1:
            return labels
        centres = cluster_means(latents, labels)
        distance = np.linalg.norm(centres - centres[smallest], axis=1)
        distance[smallest] = np.inf
        labels[labels == smallest] = distance.argmin()


def cluster_means(values: Floats, labels: Ints) -> Floats:
    return np.stack([values[labels == label].mean(axis=0) for label in range(labels.max() + 1)])


@dataclass(frozen=True)
class _WardTree:
    """The periods of one length, encoded, with one tree that is cut for every number of regimes."""

    periods: pd.DataFrame
    scaled_windows: Floats
    latents: Floats
    in_tree: Ints
    tree: Floats

    @classmethod
    def grow(
        cls, histories: Mapping[str, History], periods: pd.DataFrame, encoder: Encoder, max_periods: int, seed: int
    ) -> Self:
        periods = periods[periods["period_h"] == encoder.period_h]
        windows = period_windows(histories, periods)
        latents = unit_length(encoder.encode(windows))
        return cls(periods, encoder.scale(windows), latents, *_sampled_tree(periods, latents, max_periods, seed))

    def regrown(self, seed: int) -> Self:
        """From another sample of the same size."""
        in_tree, tree = _sampled_tree(self.periods, self.latents, len(self.in_tree), seed)
        return replace(self, in_tree=in_tree, tree=tree)

    def cut(self, n_regimes: int) -> tuple[Ints, Floats]:
        """The labels of the tree's periods and the centroids, from the calmest regime to the windiest."""
        labels = cut_clusters(self.tree, self.latents[self.in_tree], n_regimes)
        speed_ms = cluster_means(self.periods["speed_mean_ms"].to_numpy()[self.in_tree], labels)
        labels = speed_ms.argsort().argsort()[labels]
        return labels, cluster_means(self.latents[self.in_tree], labels)

    def score(self, n_regimes: int, seed: int) -> dict[str, float]:
        labels, centroids = self.cut(n_regimes)
        held_out_labels = nearest_centroid(self.latents[self.periods["held_out"].to_numpy()], centroids)
        periods_per_row = (~self.periods["held_out"]).sum() / len(self.in_tree)
        summaries = self.periods[_SUMMARIES].to_numpy()[self.in_tree]
        parts = q_score.structure(self.latents[self.in_tree], labels, seed, periods_per_row) | {
            "separability": q_score.separability(summaries, labels, periods_per_row),
            "coherence": q_score.coherence(self.scaled_windows[self.in_tree], labels),
            "consistency": q_score.consistency(labels, held_out_labels),
        }
        return {"q": q_score.q_score(parts)} | parts


def _sampled_tree(periods: pd.DataFrame, latents: Floats, at_most: int, seed: int) -> tuple[Ints, Floats]:
    training = np.flatnonzero(~periods["held_out"])
    in_tree = training[sample_rows(len(training), at_most, np.random.default_rng(seed))]
    return in_tree, ward(latents[in_tree])


def search_regimes(
    histories: Mapping[str, History],
    periods: pd.DataFrame,
    encoders: Mapping[int, Encoder],
    settings: RegimeSettings,
    seed: int,
) -> pd.DataFrame:
    """One row per cell of the grid, with Q, its parts and its forecast loss. The settings say which one selects.

    One tree's Q turns on a few of its merges, so each cell has the mean over the trees of several samples.
    """

    def score_length(encoder: Encoder) -> list[dict[str, float]]:
        first = _WardTree.grow(histories, periods, encoder, settings.max_periods // 2, seed)
        trees = [first, *(first.regrown(seed + later) for later in range(1, _SAMPLES))]
        trial = ForecastTrial.of((histories[farm_id] for farm_id in periods["farm_id"].unique()), encoder, seed)

        def cell(n_regimes: int) -> dict[str, float]:
            _, centroids = first.cut(n_regimes)
            scores = pd.DataFrame([tree.score(n_regimes, seed) for tree in trees]).mean()
            facts = {"period_h": encoder.period_h, "n_regimes": n_regimes, "n_regimes_kept": len(centroids)}
            return {
                **facts,
                "forecast_mae_pct": trial.mae_pct(centroids),
                **dict(zip(scores.index, scores, strict=True)),
            }

        return list(map(cell, settings.regime_counts))

    grid = pd.DataFrame([cell for cells in parallel_map(score_length, encoders.values()) for cell in cells])
    by_loss = settings.choose_by == "forecast_loss" and grid["forecast_mae_pct"].notna().any()
    return grid.assign(selected=grid.index == (grid["forecast_mae_pct"].idxmin() if by_loss else simplest_best(grid)))


def simplest_best(grid: pd.DataFrame) -> int:
    """Of the cells whose Q is as good as the best, the row with the shortest periods and then the fewest regimes."""
    tied = grid[grid["q"] >= grid["q"].max() - _TIED_WITHIN]
    return int(tied.sort_values(["period_h", "n_regimes"]).index[0])


def winning_cell(grid: pd.DataFrame) -> tuple[int, int]:
    """The selected period length and number of regimes."""
    winner = grid[grid["selected"]].iloc[0]
    return int(winner["period_h"]), int(winner["n_regimes"])


def map_regimes(
    histories: Mapping[str, History],
    periods: pd.DataFrame,
    encoder: Encoder,
    n_regimes: int,
    settings: RegimeSettings,
    seed: int,
) -> tuple[RegimeMap, pd.DataFrame]:
    """The regimes of one cell, and its periods with their latent vector, their regime and that regime's centroid."""
    [tree] = parallel_map(lambda one: _WardTree.grow(histories, periods, one, settings.max_periods, seed), [encoder])
    _, centroids = tree.cut(n_regimes)
    regimes = nearest_centroid(tree.latents, centroids)
    table = tree.periods.assign(regime=regimes, latent=list(tree.latents), centroid=list(centroids[regimes]))
    return RegimeMap(encoder, centroids, float(np.linalg.norm(tree.latents - centroids[regimes], axis=1).max())), table


def learn_regimes(sources: Mapping[str, History], settings: Settings) -> RegimeMap | None:
    """What the assets from `periods` to `regimes` do, in one call."""
    from wind_assets.regimes.vae import train_encoders  # late, as it needs torch

    periods = cut_periods(sources.values(), settings.regimes.period_lengths_h)
    encoders, _ = train_encoders(sources, periods, settings.regimes, settings.seed)
    if not encoders:
        return None
    period_h, n_regimes = winning_cell(search_regimes(sources, periods, encoders, settings.regimes, settings.seed))
    return map_regimes(sources, periods, encoders[period_h], n_regimes, settings.regimes, settings.seed)[0]
