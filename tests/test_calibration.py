import numpy as np
import pytest
from helpers import GC, MI, ar
from numpy.testing import assert_allclose
from scipy import stats

import fcstats
from fcstats import calibrate, simulate


def test_rates_are_those_of_the_edges_between_subjects():
    a, b = ar(300, 12, 0), ar(250, 12, 1)
    table = calibrate([a, b], GC, order=2, n_regions=12, levels=[0.2]).set_index("test")
    for test in table.index:
        p = fcstats.connectivity(np.c_[a[:250], b], GC, 2, test=test).pvalue
        assert_allclose(table.observed[test], np.mean([p[:12, 12:] <= 0.2, p[12:, :12] <= 0.2]))
    assert (table.n_tests == 288).all()


def test_intervals_allow_for_correlated_regions():
    """On white noise the F-test is exact. A binomial interval would miss its rate."""
    ours, naive = [], []
    for seed in range(60):
        subjects = [ar(150, 60, 2 * seed + i, memory=0, shared=1) for i in range(2)]
        row = calibrate(subjects, MI, levels=[0.05]).set_index("test").loc["f"]
        binomial = stats.binomtest(round(row.observed * row.n_tests), row.n_tests).proportion_ci()
        ours.append(row.low <= 0.05 <= row.high)
        naive.append(binomial.low <= 0.05 <= binomial.high)
    assert np.mean(ours) >= 0.85 > 0.6 > np.mean(naive)


@pytest.mark.parametrize(
    ("subjects", "message"),
    [
        ([ar(50, 4)], "two or more"),
        (ar(50, 4), "two or more"),
        ([ar(50, 4)] * 2, "same data"),
        ([ar(50, 4), np.ones((50, 4))], "only constant"),
    ],
)
def test_bad_subjects(subjects, message):
    with pytest.raises(ValueError, match=message):
        calibrate(subjects)


def test_simulators_follow_their_equations():
    def fit(target, *sources):
        return np.linalg.lstsq(np.hstack(sources)[:-1], target[1:], rcond=None)[0]

    weights = np.array([[0.5, 0.3], [0, -0.4]])
    data = simulate.var(weights, 30_000, rng=0)
    assert_allclose(fit(data, data), weights, atol=0.02)
    paper = simulate.paper_process(50_000, w_dim=1, coupling=0.1, rng=0)
    joint = np.hstack([paper.x, paper.y, paper.w])
    assert_allclose(fit(joint, joint), [[0.3, 0, 0], [0.1, -0.8, 0], [0, 0, 0.4]], atol=0.02)
    with pytest.raises(ValueError, match="not stationary"):
        simulate.var([[[0.6]], [[0.5]]], 10)
