"""The fast test of Granger causality, from its formula to the command line."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    CGC,
    ar,
    assert_entries_are_single_tests,
    assert_rate,
    eventful,
    off_diagonal,
    plain_sample_size,
    residual,
)
from hypothesis import given
from hypothesis import strategies as st
from layouts import write_tsv
from numpy.testing import assert_allclose, assert_array_equal

import fcstats
from fcstats import connectivity
from fcstats.pipeline import cost
from fcstats.stats.gamma_series import upper_tail
from fcstats.stats.tail import log_tails


def test_degrees_of_freedom_follow_the_formula():
    source, target = ar(300, 2, shared=0.5).T
    lags = lambda x, n: np.array([x[3 - h : -h] for h in range(1, n + 1)]).reshape(n, 297).T  # noqa: E731
    own = residual(target[3:], lags(target, 3))
    sizes = [
        plain_sample_size(own, residual(lags(source, 3)[:, h], lags(source, h))) for h in range(3)
    ]
    found = fcstats.granger_causality(source, target, order=3, test="fast")
    assert_allclose(found.dof, np.array(sizes) - [5, 6, 7])
    assert found.statistic == fcstats.granger_causality(source, target, order=3).statistic


@pytest.mark.parametrize("options", [{}, {"order": 2, "source_order": 5}, {"window": "tukey"}])
def test_entries_with_gaps_and_runs(options):
    assert_entries_are_single_tests(eventful(4), "gc", test="fast", **options)


@pytest.mark.filterwarnings("ignore:Low-pass filtering mixes")
def test_entries_at_the_high_orders_of_a_band_passed_run():
    series = fcstats.preprocess(ar(1000, 3, shared=0.5), 0.72)
    assert_entries_are_single_tests(series, "gc", rtol=1e-4, test="fast")


def test_entries_given_neighbours():
    x = ar(400, 8, shared=0.5)
    result = connectivity(x, CGC, 2, neighbors=2, test="fast", adjust_dof=False)
    others = [result.labels.index(name) for name in result.given(*result.labels[:2])]
    single = fcstats.granger_causality(*x.T[:2], given_past=x[:, others], order=2, test="fast")
    assert_allclose(result.pvalue[0, 1], single.pvalue, 1e-4)


def test_it_holds_its_level_and_has_its_null_mean():
    result = connectivity(ar(400, 50), "gc", 3, test="fast")
    assert_rate(off_diagonal(result.pvalue))
    assert_allclose(np.nanmean(result.statistic), np.nanmean(result.null_mean), 0.05)


def test_a_lead_can_be_required():
    x = ar(400, 5, shared=0.5)
    plain, led = (connectivity(x, "gc", test="fast", require_lead=lead) for lead in (False, True))
    lag = connectivity(x, "lag")
    leads = np.where(lag.statistic > 0, lag.pvalue / 2, 1 - lag.pvalue / 2)
    assert_array_equal(led.pvalue, np.maximum(plain.pvalue, leads))


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("mi", {}, "for Granger"),
        (CGC, {}, "neighbors"),
        ("gc", {"groups": list("aabb")}, "networks"),
    ],
)
def test_it_says_where_it_is_not_offered(kind, options, message):
    with pytest.raises(ValueError, match=message):
        connectivity(ar(200, 4), kind, test="fast", **options)


@given(
    st.lists(st.floats(0.7, 1), min_size=2, max_size=60), st.floats(80, 3000), st.floats(0.01, 8)
)
def test_the_gamma_series_is_the_contour_integral(shares, most, multiple):
    dof = most * np.array([shares])
    s = multiple * (1 / dof).sum(axis=1)
    quick, exact = upper_tail(s, dof)[0], np.exp(log_tails(s, dof)[0][0])
    assert np.isnan(quick) or quick == pytest.approx(exact, rel=1e-6)
    assert multiple > 1 or not np.isnan(upper_tail(s, np.full_like(dof, most))[0])


@pytest.mark.slow
def test_on_the_command_line_the_other_kinds_keep_their_test(run, cli, noise, scratch):
    for subject in range(6):
        write_tsv(f"in/sub-{subject}_timeseries.tsv", noise(200, 4))
    run("in --t-r 2 --kind mi")
    assert "mutual information: 6 up to date" in run("in --t-r 2 --test fast --compact")
    for kind, test in (("mi", "modified"), ("gc", "fast")):
        assert {result.test for result in fcstats.load_cohort("out", kind)} == {test}
    assert "fast test" in max(scratch.glob("out/report*")).read_text()
    assert list(scratch.glob("out/group/*randomeffects*granger*"))
    pd.DataFrame({"participant_id": range(6), "x": [0, 1] * 3}).to_csv("people.csv", index=False)
    status, *said = cli(
        "compare", "out", *["--participants", "people.csv", "--formula", "x", "--out", "c"]
    )
    assert status == 0 and "These results used the fast test, whose null mean is" in "".join(said)
    assert "Fast test" in cli("calibrate", "in", "--kind", "gc", "--test", "fast")[1]
    assert "Add --kind gc" in run("in --kind mi --test fast", status=1)


def test_a_long_dry_run_names_it(run, noise, monkeypatch):
    write_tsv("in/sub-1_timeseries.tsv", noise(200, 4))
    assert "--test fast" not in run("in --t-r 2 --dry-run")
    monkeypatch.setattr(cost, "_slowness", lambda: 3600)
    assert "With --test fast it would take" in run("in --t-r 2 --dry-run")
    assert "--test fast" not in run("in --t-r 2 --kind mi --dry-run")
