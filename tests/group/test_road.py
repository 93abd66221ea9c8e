"""One contract for every layout, group test and correction, and what keeps a group up to date."""

import json
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import ar, evoked, task_events
from layouts import results, write_tsv
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import fcstats
from fcstats import FcstatsWarning
from fcstats._messages import DeclinedError
from fcstats.group import scans
from fcstats.results.layout import layout_of
from fcstats.series.cleaning import Cleaning

PEOPLE = pd.DataFrame({"participant_id": range(8), "group": ["a", "b"] * 4})
CORRECTIONS = {"bh": "fdr_bh", "by": "fdr_by", "holm": "holm", "bonferroni": "bonferroni"}
UNFILTERED = {"high_pass": None, "low_pass": None}


def scan(seed):
    return pd.DataFrame(ar(150, 6, seed, memory=0.3, shared=0.5), columns=list("abcdef"))


def matrices(kind, **options):
    return [fcstats.connectivity(scan(seed), kind, **options) for seed in range(16)]


def maps(kind, t_r=2):
    images = (nib.Nifti1Image(scan(n).to_numpy().T[:, None, None], np.eye(4)) for n in range(16))
    seeds = [(0, 0, 0), (3, 0, 0)]
    return [fcstats.seed_map(x, seeds, t_r, kind=kind, radius=0, **UNFILTERED) for x in images]


LAYOUTS = {
    "correlation": lambda: matrices("correlation"),
    "mi": lambda: matrices("mi"),
    "gc": lambda: matrices("gc", order=1),
    "lag": lambda: matrices("lag"),
    "networks": lambda: matrices("mi", groups=list("xxyyzz")),
    "maps": lambda: maps("correlation"),
    "lag maps": lambda: maps("lag"),
}
TWO_RUNS_EACH = np.arange(16) // 2


@pytest.fixture(scope="module", params=LAYOUTS)
def cohort(request):
    return LAYOUTS[request.param]()


def flat(result, name):
    return layout_of(result).read(result, name)


def simes(p):
    return (np.sort(p, axis=0) * len(p) / np.arange(1, len(p) + 1)[:, None]).min(axis=0)


def values_of(cohort):
    values = np.array([flat(one, "statistic") for one in cohort])
    return np.arctanh(values) if cohort[0].kind == "correlation" else values


def assert_corrected(result, method, folder):
    """Each family's count agrees with statsmodels', before and after saving."""
    layout, pvalue = layout_of(result), flat(result, "pvalue")
    loaded = fcstats.load_connectivity(result.save(folder, alpha=0.3, method=method))
    assert_allclose(flat(loaded, "pvalue"), pvalue, rtol=1e-6)
    kept = layout.count_kept(result, 0.3, method)
    assert kept == layout.count_kept(loaded, 0.3, method)
    if method in CORRECTIONS:
        families = (pvalue[family][~np.isnan(pvalue[family])] for family in layout.families)
        assert kept == sum(multipletests(p, 0.3, CORRECTIONS[method])[0].sum() for p in families)


@pytest.mark.parametrize("method", [*CORRECTIONS, "max-t"])
@pytest.mark.parametrize("test", scans.GROUP_TESTS)
@pytest.mark.slow
def test_every_group_test_of_every_layout(cohort, test, method, tmp_path):
    group = fcstats.group_connectivity(cohort, test, subjects=TWO_RUNS_EACH)
    each = np.array([flat(one, "pvalue") for one in cohort])
    each = np.array([simes(runs) for runs in np.split(each, 8)])
    means = values_of(cohort).reshape(8, 2, -1).mean(axis=1)
    if test != "random effects":
        assert_allclose(
            flat(group, "pvalue"), simes(np.sort(each, axis=0)[3 * (test != "combined") :])
        )
    elif layout_of(group).kind.signed:
        assert_allclose(flat(group, "pvalue"), stats.ttest_1samp(means, 0).pvalue)
    assert_allclose(values_of([group])[0], means.mean(axis=0))
    if method == "max-t" and not (hasattr(group, "seeds") and test == "random effects"):
        with pytest.raises(ValueError, match="max-t"):
            group.qvalue(method)
    else:
        assert_corrected(group, method, tmp_path)


@pytest.mark.parametrize("method", [*CORRECTIONS, "max-t", "nbs"])
def test_every_comparison_of_every_layout_and_of_its_columns_as_features(cohort, method, tmp_path):
    asked = {"n_permutations": 39, "rng": 0, "variance": "equal"}
    study = fcstats.compare(cohort, PEOPLE, "group", "group", TWO_RUNS_EACH, **asked)
    values = values_of(cohort) - np.array([flat(one, "null_mean") for one in cohort])
    tested = ~np.isnan(values[0])
    means = values[:, tested].reshape(8, 2, -1).mean(axis=1)
    expected = stats.ttest_ind(means[1::2], means[::2])
    assert_allclose(flat(study, "statistic")[tested], expected.statistic)
    features = pd.DataFrame(values[:, tested], TWO_RUNS_EACH)
    table = fcstats.compare_features(features, PEOPLE, "group", "group", **asked)
    assert_allclose(table.pvalue, expected.pvalue)
    if method in (*CORRECTIONS, *layout_of(study).corrections):
        assert_corrected(study, method, tmp_path)
    else:
        with pytest.raises(ValueError, match="method must be one of"):
            study.qvalue(method)


def test_delays_in_seconds_and_in_volumes_are_not_averaged():
    timed = maps("lag")
    untimed = replace(timed[1], settings=timed[1].settings | {"t_r": None})
    with pytest.raises(DeclinedError, match="in seconds and in volumes"):
        fcstats.group_connectivity([timed[0], untimed])


@pytest.mark.parametrize("odd", [{"order": 2}, {"order": 1, "window": "tukey"}])
def test_a_setting_that_differs_is_named(odd):
    mixed = [*matrices("gc", order=1)[:3], fcstats.connectivity(scan(9), "gc", **odd)]
    with pytest.warns(FcstatsWarning, match=f"not computed alike: {[*odd][-1]} is .* result 4"):
        fcstats.group_connectivity(mixed)


def test_every_setting_of_a_result_is_checked_or_is_its_scans_own(cohort):
    checked = {*scans.MUST_AGREE, *scans.SHOULD_AGREE, *vars(Cleaning()), "dof_adjustment"}
    checked |= {"groups", "seeds", "test", "neighbors", "modulated_by", "condition"}
    own = {"t_r", "run_lengths", "censored", "time_axis", "n_elements", "signatures", "sources"}
    assert set(cohort[0].settings) <= checked | own


@pytest.fixture
def series(scratch):
    events = task_events()
    for n in range(6):
        x = ar(300, 4, n, memory=0.3) + evoked(events, 300, 4)
        write_tsv(Path(f"in/sub-{n}_task-x_timeseries.tsv"), x, list("abcd"))
    events.to_csv("in/task-x_events.tsv", sep="\t", index=False)
    return events


def test_a_group_follows_its_members_when_only_their_sign_changes(series, run):
    first, second = series.trial_type.unique()[:2]
    run(f"in --t-r 2 --kind modulation --contrast {first}-{second}")
    [before] = results("out/group").values()
    said = run(f"in --t-r 2 --kind modulation --contrast {second}-{first} --overwrite")
    [after] = results("out/group").values()
    assert_allclose(after.statistic, -before.statistic)
    assert "group result is replaced: a subject's result has changed" in said
    assert "replaced" not in run(f"in --t-r 2 --kind modulation --contrast {second}-{first}")


def test_conditions_from_two_versions_of_the_events_are_named(series, run, cli):
    first, second = series.trial_type.unique()[:2]
    run(f"in --t-r 2 --kind correlation --condition {first}")
    series.assign(onset=series.onset + 1).to_csv("in/task-x_events.tsv", sep="\t", index=False)
    run(f"in --t-r 2 --kind correlation --condition {second}")
    compare = ("compare", "out", "--formula", "condition", "--n-permutations", 0, "--out", "study")
    assert "different versions of its events" in cli(*compare)[2]
    run(f"in --t-r 2 --kind correlation --condition {first} --condition {second}")
    said = cli(*compare)[2]
    assert "different versions" not in said and "a subject's result has changed" in said
    assert "MadeFrom" in json.loads(next(Path("study").glob("*.json")).read_text())["Study"]


def test_only_our_own_refusal_is_a_decline(series, run, monkeypatch):
    assert "prevalence50" in run("in --t-r 2 --seed-region a --share 0.5")
    for error, status in ((DeclinedError("It would not be valid."), 0), (ValueError("shapes"), 1)):

        def refuse(*arguments, error=error):
            raise error

        monkeypatch.setattr("fcstats.pipeline.group.combine", refuse)
        assert str(error) in run("in --t-r 2 --kind correlation", status, out=f"out{status}")


def test_a_scans_doubt_about_its_own_pvalues_reaches_only_the_tests_that_use_them():
    stated = (fcstats.TimeSeries(scan(n), t_r=2, n_confounds=55) for n in range(8))
    with pytest.warns(FcstatsWarning) as said:
        found = [fcstats.connectivity(fcstats.preprocess(x), "correlation") for x in stated]
    assert any("55 confounds use up" in str(warning.message) for warning in said)
    for result in found:
        result.settings["warnings"] = {
            "many-confounds": result.settings["warnings"]["many-confounds"]
        }
    fcstats.compare(found, PEOPLE, "group", "group", range(8), n_permutations=0)
    with pytest.warns(FcstatsWarning, match="8 of 8 scans had a warning"):
        fcstats.group_connectivity(found, "combined")


def test_an_edge_between_networks_is_plotted_from_the_studys_own_networks():
    found = matrices("correlation")[:8]
    means = [result.by_network(list("xxyyzz")) for result in found]
    study = fcstats.compare(means, PEOPLE, "group", "group", range(8), n_permutations=0)
    figure = fcstats.plotting.plot_edge(study, found, PEOPLE, ("x", "y"), subjects=range(8))
    drawn = np.vstack([points.get_offsets() for points in figure.axes[0].collections])[:, 1]
    assert_allclose(np.sort(drawn), np.sort(np.arctanh([x.statistic[0, 1] for x in means])))


def test_one_patient_is_told_of_the_single_case_test():
    table = PEOPLE.assign(group=["patient"] + ["control"] * 7)
    with pytest.raises(ValueError, match="one person against controls, give variance='equal'"):
        fcstats.compare(matrices("correlation")[:8], table, "group", "group", range(8))


def test_calibrate_takes_every_flag_with_which_run_reads_a_scan(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    said = cli("calibrate", "--help")[1]
    for flag in ("labels", "n-confounds", "cleaning-order", "outliers", "dropped-volumes"):
        assert f"--{flag}" in said
