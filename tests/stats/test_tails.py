"""The far tails of comparisons, on which FDR rests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fcstats import compare_features
from fcstats.stats.clusters import Rows
from fcstats.stats.regression import LinearModel, fit
from fcstats.stats.skew import skew_of_sum


def dummies(sizes):
    return np.eye(len(sizes))[np.repeat(range(len(sizes)), sizes)][:, 1:], np.ones((sum(sizes), 1))


@pytest.mark.parametrize("sizes", [(10, 30, 80), (10, 10, 20, 30, 40, 50)])
@pytest.mark.slow
def test_an_f_test_with_a_small_level(sizes, rng):
    pvalue = fit(rng.normal(size=(sum(sizes), 150_000)), *dummies(sizes)).pvalue
    assert 0.045 < np.mean(pvalue <= 0.05) < 0.056
    assert stats.binom.sf(np.sum(pvalue <= 1e-4) - 1, pvalue.size, 1e-4) > 0.01


def test_a_contrast_of_two_levels_has_welchs_degrees_of_freedom():
    term, intercept = dummies((10, 30, 80))
    model = LinearModel(term, intercept, Rows.independent(120))
    contrast = model.to_coefficients[:1].T  # the second level against the first
    welch = (1 / 10 + 1 / 30) ** 2 / (1 / (100 * 9) + 1 / (900 * 29))
    assert_allclose(model._contrasts.of(contrast), welch)


@pytest.mark.parametrize("side", [1, -1])
def test_skewed_features_in_unequal_groups(side, rng):
    people = pd.DataFrame({"participant_id": range(100), "group": ["a"] * 20 + ["b"] * 80})
    features = pd.DataFrame(side * rng.exponential(size=(100, 20_000)))
    table = compare_features(features, people, "group", "group", n_permutations=0)
    assert np.mean(table.pvalue <= 0.05) < 0.06 and np.mean(table.pvalue <= 0.001) < 0.0017
    assert ((table.low > 0) | (table.high < 0)).equals(table.pvalue < 0.05)


def test_gaussian_features_get_no_allowance(rng):
    people = pd.DataFrame({"participant_id": range(30), "group": ["a"] * 8 + ["b"] * 22})
    features = pd.DataFrame(rng.normal(size=(30, 2000)))
    table = compare_features(features, people, "group", "group", n_permutations=0)
    assert_allclose(table.pvalue, 2 * stats.t.sf(table.statistic.abs(), table.dof))


def test_a_small_sample_shows_the_skew_that_there_is(rng):
    scores = rng.exponential(size=(20, 20_000))
    seen = skew_of_sum(scores - scores.mean(axis=0)).mean()
    assert_allclose(seen, 2 / np.sqrt(20), rtol=0.1)  # without Hazen's factor, a third less
