from itertools import combinations

import numpy as np
import pytest
from scipy.stats import f_oneway

from wind_assets.regimes import q_score

PARTS = ("silhouette", "separability", "davies_bouldin", "coherence", "calinski_harabasz", "consistency")


@pytest.mark.parametrize(
    ("table_4", "q"),
    [((0.168, 0.536, 0.237, 0.782, 0.933, 0.998), 0.530), ((0.129, 0.585, 0.236, 0.834, 0.894, 0.997), 0.531)],
)
def test_q_is_the_papers_at_6_hours_with_8_and_16_clusters(table_4, q):
    assert q_score.q_score(dict(zip(PARTS, table_4, strict=True))) == pytest.approx(q, abs=5e-4)


def test_structure_of_two_pairs_worked_by_hand():
    parts = q_score.structure(np.array([[0.0], [2], [10], [12]]), np.array([0, 0, 1, 1]), seed=0)
    expected = {
        "silhouette": (9 / 11 + 7 / 9) / 2,
        "davies_bouldin": 0.9,
        "calinski_harabasz": np.log(51) / np.log(10001),
    }
    assert parts == pytest.approx(expected)


def test_separability_and_coherence_match_their_definitions():
    labels = np.repeat([0, 1, 2], [5, 7, 9])
    values = np.random.default_rng(0).normal(size=(21, 3, 2)) + labels[:, None, None] * [1, -1]
    f_statistic = f_oneway(*(values[labels == label, :, 0] for label in range(3))).statistic
    assert q_score.separability(values[..., 0], labels) == pytest.approx(np.log(1 + f_statistic.mean()) / 10)
    pairs = [
        [np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in combinations(values[labels == k], 2)] for k in range(3)
    ]
    assert q_score.coherence(values, labels) == pytest.approx(np.mean([np.mean(cluster) for cluster in pairs]))


def test_consistency_runs_from_one_down_to_one_minus_ln_2():
    assert q_score.consistency(np.array([0, 1]), np.array([1, 1, 0, 0])) == pytest.approx(1)
    assert q_score.consistency(np.array([0, 0]), np.array([1])) == pytest.approx(1 - np.log(2))


def test_a_sample_scores_as_all_the_periods_that_it_stands_for():
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=4000)
    values = rng.normal(size=(4000, 3)) + labels[:, None]
    whole = q_score.structure(values, labels, 0)["calinski_harabasz"], q_score.separability(values, labels)
    values, labels = values[:1000], labels[:1000]
    sampled = q_score.structure(values, labels, 0, 4)["calinski_harabasz"], q_score.separability(values, labels, 4)
    assert sampled == pytest.approx(whole, abs=0.01)
