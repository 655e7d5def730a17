"""Minimising a costly score over a cube from -1 to 1, within a budget of trials."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from wind_assets.core.arrays import Floats

_SCATTERED_SHARE = 0.03

Score = Callable[[Floats], Sequence[float]]
"""Of several points at once, so that they can be tried side by side."""


def random_search(score: Score, n_dimensions: int, budget: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The points tried and their scores."""
    points = rng.uniform(-1, 1, (budget, n_dimensions))
    return points, np.array(score(points))


def slime_mould(score: Score, n_dimensions: int, budget: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The slime mould algorithm of Li et al. (2020), likewise."""
    size = min(budget, max(4, round(math.sqrt(budget))))
    points, scores = population, fitness = random_search(score, n_dimensions, size, rng)
    n_generations = math.ceil(budget / size)
    for generation in range(1, n_generations):
        vigour = 1 - generation / n_generations
        shape = population.shape
        lag = (fitness - fitness.min()) / max(np.ptp(fitness), 1e-12)
        sides = np.where(fitness <= np.median(fitness), 1, -1)
        weights = 1 + (sides * np.log10(1 + lag))[:, None] * rng.random(shape)
        one, other = (np.take_along_axis(population, rng.integers(size, size=shape), axis=0) for _ in range(2))
        approaching = points[scores.argmin()] + np.arctanh(vigour) * rng.uniform(-1, 1, shape) * (weights * one - other)
        contracting = vigour * rng.uniform(-1, 1, shape) * population
        # In units of the scores' spread, or small losses would never approach the best point.
        chance = np.tanh((fitness - scores.min()) / max(scores.std(), 1e-12))
        moved = np.where(rng.random(shape) < chance[:, None], approaching, contracting).clip(-1, 1)
        population = np.where(rng.random((size, 1)) < _SCATTERED_SHARE, rng.uniform(-1, 1, shape), moved)
        population = population[: budget - len(points)]
        fitness = np.array(score(population))
        points = np.concatenate([points, population])
        scores = np.concatenate([scores, fitness])
    return points, scores


SEARCHES = {"slime_mould": slime_mould, "random": random_search}
