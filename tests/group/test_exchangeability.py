"""Max-t holds its level only if a cluster is resampled whole."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_rate
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from fcstats import compare_features
from fcstats.group.designs.building import make_design
from fcstats.group.designs.specification import ModelSpecification
from fcstats.group.features import _summary_of
from fcstats.group.inference import MassUnivariateModel
from fcstats.stats import exchangeability, permutation


def study(n_visits=1):
    """Forty families of one to four. `home` is a family's, and `ill` runs in families."""
    rng = np.random.default_rng(0)
    family = np.repeat(np.arange(40), np.tile([1, 2, 3, 4], 10))
    table = pd.DataFrame({"participant_id": range(100), "kin": family, "home": family // 4 % 2})
    table["ill"] = table.home + rng.normal(0, 0.3, 100) > 0.5
    table["age"] = rng.uniform(20, 40, 100)
    return table.merge(pd.DataFrame({"session": range(n_visits)}), how="cross")


def null_values(table, rng, n_features):
    """Relatives are much alike, in their level and in their slope over the visits."""
    level, slope = rng.normal(size=(2, 40, n_features))[:, table.kin]
    own = rng.normal(size=(len(table), n_features))
    return level + slope * table.session.to_numpy()[:, None] + 0.3 * own


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_visits", "formula", "term", "scheme"),
    [
        (1, "home + age", "home", "among clusters"),
        (3, "ill + age + session", "ill", "whole clusters of the same size"),
        (5, "session", "session", "random sign"),
        (2, "ill * session", "ill:session", "random sign"),
        (3, "C(session)", "session", "random sign"),
        (1, "1", "Intercept", "random sign"),
    ],
)
def test_the_family_wise_error_is_held(n_visits, formula, term, scheme, rng):
    table = study(n_visits)
    model_spec = ModelSpecification(formula=formula, term=term, clusters="kin", n_permutations=99)
    summary = _summary_of(table.set_index(["participant_id", "session"]).index)
    design = make_design(summary, table, model_spec)
    testing, smallest = MassUnivariateModel(design, model_spec, 20), []
    for _ in range(200):
        values = null_values(table, rng, 20)
        found = testing.test(
            np.array([values[some].mean(0) for some in design.members]), "", rng, 1
        )
        smallest.append(found.corrected.max_t.min())
    assert scheme in found.settings["resampling"]
    assert_rate(smallest, 0.2)


@pytest.mark.parametrize("term", ["home", "ill", "session"])
def test_copies_within_a_cluster_add_no_evidence(term, rng):
    """A studentised statistic hides a shuffle that splits clusters, except with very few."""
    table = pd.DataFrame({"participant_id": range(72), "kin": np.arange(72) // 6})
    table["home"] = table.kin % 2
    table["ill"] = table.home + 0.01 * (table.index % 2)
    table = table.merge(pd.DataFrame({"session": range(3)}), how="cross")
    z = (
        10 * table[term] * (1 + 0.01 * rng.normal(size=12)[table.kin])
        + rng.normal(size=12)[table.kin]
    )
    features = pd.DataFrame({"z": z}).set_axis(
        pd.MultiIndex.from_frame(table[["participant_id", "session"]])
    )
    found = compare_features(
        features, table, term, term, clusters="kin", n_permutations=50_000, rng=0
    )
    # Of all ways to deal out twelve clusters, or to sign them, two are as extreme as this.
    assert_allclose(found.pvalue_max_t, 2 / (4096 if term == "session" else 924), rtol=0.5)


def test_a_one_sample_test_is_the_exact_sign_flip_test(rng):
    features, table = (
        pd.DataFrame(rng.normal(0.7, 1, (10, 1))),
        pd.DataFrame({"participant_id": range(10)}),
    )
    found = compare_features(features, table, "1", "Intercept", n_permutations=50_000, rng=0)
    exact = stats.permutation_test((features[0],), np.mean, permutation_type="samples")
    assert_allclose(found.pvalue_max_t, exact.pvalue, atol=0.004)
    assert_allclose(found.pvalue, stats.ttest_1samp(features[0], 0).pvalue)


def test_families_swap_whole_and_stay_in_their_blocks(rng):
    table = study().assign(site=lambda t: t.kin // 20)
    model_spec = ModelSpecification(formula="ill", term="ill", clusters="kin", blocks="site")
    design = make_design(_summary_of(table.index), table, model_spec)
    scheme = exchangeability.scheme_for(design.term, design.nuisance, design.rows, design.blocks)
    for order in scheme.orders(20, rng):
        assert sorted(order) == list(range(100)) and (table.kin[order].values != table.kin).any()
        assert (table.kin[order].groupby(table.kin.values).nunique() == 1).all()
        assert_array_equal(table.site[order], table.site)


@pytest.mark.parametrize("term", ["home", "session"])
def test_rounds_and_threads_change_nothing(term, rng, monkeypatch):
    table = study(3)
    features = pd.DataFrame(null_values(table, rng, 30) + 0.5 * table[[term]].to_numpy())
    features.index = pd.MultiIndex.from_frame(table[["participant_id", "session"]])
    options = {"clusters": "kin", "n_permutations": 700, "rng": 3}
    whole = compare_features(features, table, term, term, n_jobs=1, **options)
    monkeypatch.setattr(permutation, "_ROUND_PIECES", 1)
    monkeypatch.setattr(permutation, "_RESPONSES", 7)
    assert_allclose(compare_features(features, table, term, term, n_jobs=2, **options), whole)
