from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import GC, MI, ar, assert_rate, off_diagonal
from numpy.testing import assert_allclose
from scipy import stats

import fcstats
from fcstats import connectivity, group_connectivity


def simes(p):
    return stats.false_discovery_control(p, axis=0).min(axis=0)


def cohort(kind, n=6, n_regions=4, shared=0.3, n_volumes=200):
    return [
        connectivity(pd.DataFrame(ar(n_volumes, n_regions, i, shared=shared)).add_prefix("r"), kind)
        for i in range(n)
    ]


def test_random_effects_is_scipys_t_test():
    results = cohort("correlation")
    z = np.arctanh([off_diagonal(result.statistic) for result in results])
    group = group_connectivity(iter(results))
    assert_allclose(off_diagonal(group.pvalue), stats.ttest_1samp(z, 0).pvalue)
    assert_allclose(off_diagonal(group.statistic), np.tanh(z.mean(axis=0)))
    assert (off_diagonal(group.dof) == 5).all()


@pytest.mark.parametrize(
    ("test", "share", "dropped"), [(None, 0.5, 0), ("prevalence", 0.5, 2), ("prevalence", 1, 5)]
)
def test_combined_and_prevalence_are_simes_tests(test, share, dropped):
    results = cohort(GC)
    p = np.sort([off_diagonal(result.pvalue) for result in results], axis=0)
    group = group_connectivity(results, test, share=share)
    assert_allclose(off_diagonal(group.pvalue), simes(p[dropped:]))
    assert_allclose(group.statistic, np.mean([result.statistic for result in results], axis=0))


def test_regions_are_matched_by_label_and_may_be_missing(tmp_path, monkeypatch):
    monkeypatch.setattr("fcstats.group.responses._BLOCK_VALUES", 30)  # several blocks of rows
    frames = [pd.DataFrame(ar(200, 5, i), columns=list("abcde")) for i in range(3)]
    results = [
        connectivity(f[list(columns)], GC)
        for f, columns in zip(frames, ["cab", "dbac", "abcde"], strict=True)
    ]
    with pytest.warns(fcstats.FcstatsWarning, match="fewer than two subjects.: e"):
        group = group_connectivity(r.save(tmp_path, name=str(i)) for i, r in enumerate(results))
    for source, target, members in (("a", "c", results), ("d", "b", results[1:])):
        p = [result.to_frame("pvalue").loc[source, target] for result in members]
        assert_allclose(group.to_frame("pvalue").loc[source, target], simes(p))


@pytest.mark.parametrize("kind", ["correlation", MI])
def test_runs_of_one_subject_count_once(kind, tmp_path):
    results = cohort(kind, 3)
    once = group_connectivity(results).pvalue
    assert_allclose(group_connectivity(results * 2, subjects=list("abcabc")).pvalue, once)
    assert_allclose(group_connectivity(results * 2).pvalue, once)
    paths = [tmp_path / f"sub-{i % 3}_run-{i}.npy" for i in range(6)]
    for i, path in enumerate(paths):
        np.save(path, ar(200, 3, i))
    from_files = group_connectivity(
        connectivity(fcstats.load_timeseries(path), kind) for path in paths
    )
    assert from_files.settings["n_subjects"] == 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["correlation", MI, GC])
def test_level_under_the_null_with_two_runs_each(kind):
    """Simes' rule rests on the tails, which are conservative for short series, so use long ones."""
    group = group_connectivity(
        cohort(kind, 20, 40, shared=0, n_volumes=1200), subjects=np.arange(20) // 2
    )
    assert_rate(group.pvalue[np.triu_indices(40, 1)])


def test_prevalence_holds_its_level_at_the_edge_of_its_null():
    results = cohort(MI, 10, 40, shared=0)
    certain = [replace(result, pvalue=result.pvalue * 1e-30) for result in results]
    upper = np.triu_indices(40, 1)
    assert_rate(group_connectivity(certain[:4] + results[4:], "prevalence").pvalue[upper])
    assert (group_connectivity(certain[:5] + results[5:], "prevalence").pvalue[upper] < 1e-9).all()


def test_a_slight_miscalibration_does_not_add_up_over_many_subjects(rng):
    (template,) = cohort(GC, 1, 30)
    results = (replace(template, pvalue=rng.uniform(size=(30, 30)) ** 1.03) for _ in range(1000))
    assert (off_diagonal(group_connectivity(results).pvalue) <= 0.05).mean() < 0.1  # Fisher: 0.24


def test_bad_groups():
    mi, gc = cohort(MI, 2), cohort(GC, 2)
    unnamed = [connectivity(ar(99, n), MI) for n in (3, 4)]
    for results, options, message in [
        ([], {}, "results is empty"),
        (mi, {"subjects": [1, 1]}, "two or more subjects"),
        (mi + gc, {}, "one kind"),
        (mi, {"test": "combined", "min_effect": 0.1}, "min_effect is for the test"),
        (mi, {"min_effect": -1}, "must be at least 0"),
        (unnamed, {}, "matched by label"),
        ([group_connectivity(mi)] * 2, {}, "combined again"),
    ]:
        with pytest.raises(ValueError, match=message):
            group_connectivity(results, **options)


def test_the_same_numbers_are_found_in_any_order_of_the_regions():
    results = cohort("correlation", n=8)
    order = np.ix_([2, 0, 3, 1], [2, 0, 3, 1])
    first = results[0]
    copy = replace(
        first,
        labels=[first.labels[i] for i in (2, 0, 3, 1)],
        **{name: getattr(first, name)[order] for name in ("statistic", "pvalue", "dof")},
    )
    assert group_connectivity([*results, copy]).settings["n_subjects"] == 8
    people = pd.DataFrame({"participant_id": range(9), "age": np.arange(9) ** 2})
    with pytest.warns(fcstats.FcstatsWarning, match="two subjects' names: 1 and 9\\."):
        fcstats.compare([*results, copy], people, "age", "age", range(9), n_permutations=0)
