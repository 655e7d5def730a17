"""Q, the score that picks a period length and a number of regimes. Each of its six parts is better when larger."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.distance import jensenshannon
from sklearn.metrics import calinski_harabasz_score, davies_bouldin_score, silhouette_score

from wind_assets.core.arrays import Floats, Ints, unit_length

Q_WEIGHTS = {
    "silhouette": 0.2,
    "davies_bouldin": 0.2,
    "calinski_harabasz": 0.2,
    "separability": 0.25,
    "coherence": 0.1,
    "consistency": 0.05,
}
_SILHOUETTE_SAMPLE = 4_000


def q_score(parts: Mapping[str, float]) -> float:
    return sum(weight * parts[name] for name, weight in Q_WEIGHTS.items())


def structure(latents: Floats, labels: Ints, seed: int, periods_per_row: float = 1) -> dict[str, float]:
    """The three parts that judge the clusters' shape in the latent space.

    Calinski-Harabasz grows with the number of periods, so a sample's is scaled up to all that it stands for.
    """
    if len(np.unique(labels)) < 2:
        return {"silhouette": 0.0, "davies_bouldin": 0.0, "calinski_harabasz": 0.0}
    silhouette = silhouette_score(latents, labels, sample_size=min(len(labels), _SILHOUETTE_SAMPLE), random_state=seed)
    variance_ratio = periods_per_row * calinski_harabasz_score(latents, labels)
    return {
        "silhouette": max(0.0, float(silhouette)),
        "davies_bouldin": max(0.0, 1 - davies_bouldin_score(latents, labels) / 2),
        "calinski_harabasz": min(1.0, np.log1p(variance_ratio) / np.log(10_001)),
    }


def separability(summaries: Floats, labels: Ints, periods_per_row: float = 1) -> float:
    """From the mean ANOVA F of the columns of `summaries`: wind speed, its variability and power. Scaled likewise."""
    groups = [summaries[labels == label] for label in np.unique(labels)]
    if len(groups) < 2:
        return 0.0
    between = sum(len(group) * (group.mean(axis=0) - summaries.mean(axis=0)) ** 2 for group in groups)
    within = sum(len(group) * group.var(axis=0) for group in groups)
    f_statistic = (between / (len(groups) - 1)) / np.maximum(within / (len(labels) - len(groups)), 1e-12)
    return min(1.0, float(np.log1p(periods_per_row * f_statistic.mean())) / 10)


def coherence(windows: Floats, labels: Ints) -> float:
    """The mean over clusters of the mean correlation between pairs of a cluster's flattened periods."""
    flat = windows.reshape(len(windows), -1)
    unit = unit_length(flat - flat.mean(axis=1, keepdims=True))
    # The sum of all pairs' products is the squared length of the sum, so no matrix of pairs is needed.
    groups = [unit[labels == label] for label in np.unique(labels)]
    means = [((rows.sum(axis=0) ** 2).sum() - (rows**2).sum()) / (len(rows) * (len(rows) - 1)) for rows in groups]
    return float(np.mean(means))


def consistency(training_labels: Ints, held_out_labels: Ints) -> float:
    """One minus the Jensen-Shannon divergence, in nats, between the regimes' shares in the two sets."""
    if not len(held_out_labels):
        return 0.0
    n_regimes = max(training_labels.max(), held_out_labels.max()) + 1
    counts = (np.bincount(labels, minlength=n_regimes) for labels in (training_labels, held_out_labels))
    return float(1 - np.nan_to_num(jensenshannon(*counts)) ** 2)
