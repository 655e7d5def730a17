"""Array types, and the few array operations that several stages share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def known_mean(values: Floats, axis: int = -1, weights: Floats | float = 1.0) -> Floats:
    """The weighted mean of the values that are not NaN, and NaN where there is none."""
    weight = np.isfinite(values) * weights
    total = weight.sum(axis)
    return np.asarray((np.nan_to_num(values) * weight).sum(axis) / np.where(total > 0, total, np.nan))


def fill(values: Floats, fallback: Floats | float) -> Floats:
    return np.where(np.isnan(values), fallback, values)


def sample_rows(n_rows: int, at_most: int, rng: np.random.Generator) -> Ints:
    """Sorted positions of all rows, or of a random sample where there are too many."""
    return np.sort(rng.choice(n_rows, size=min(n_rows, at_most), replace=False))


def places_within(groups: Ints) -> Ints:
    """For ascending labels, each one's place among its equals, from 0."""
    return np.asarray(np.arange(len(groups)) - np.searchsorted(groups, groups))


def unit_length(rows: Floats) -> Floats:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12))


def squared_distances(rows: Floats, others: Floats) -> Floats:
    return np.asarray(
        (np.square(rows).sum(axis=1)[:, None] - 2 * rows @ others.T + np.square(others).sum(axis=1)).clip(0)
    )
