"""Cutting a Ward tree of latent vectors into clusters."""

import numpy as np
from scipy.cluster.hierarchy import fcluster

from wind_assets.core.arrays import Floats, Ints

_MIN_CLUSTER_PERIODS = 10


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
