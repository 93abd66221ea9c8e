import networkx as nx
import numpy as np
import pytest
from helpers import GC, RAW, ar, assert_rate, assert_same_result, blocks, off_diagonal
from hypothesis import given
from hypothesis import strategies as st
from layouts import results, write_tsv
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, stats
from statsmodels.tsa.stattools import ccf

import fcstats
from fcstats import FcstatsWarning, TimeSeries, connectivity
from fcstats.simulate import bold_network, no_lag_surrogate, var

GAPS = {
    "none": {},
    "blocks": {"sample_mask": blocks(600)},
    "scattered": {"sample_mask": np.random.default_rng(0).random(600) > 0.3},
    "runs": {"run_lengths": [150, 149, 200, 101]},
}


def delayed(x, seconds, t_r=0.72):
    return fft.irfft(
        fft.rfft(x) * np.exp(-2j * np.pi * fft.rfftfreq(len(x), t_r) * seconds), len(x)
    )


def test_the_statistic_and_its_variance_by_their_formulas():
    x, y = var([[0.7, 0.1], [0, 0.5]], 1024, noise=[[1, -0.5], [-0.5, 1]], rng=0).T
    result = fcstats.lag(x, y)
    later, earlier = ccf(y, x, adjusted=False)[1], ccf(x, y, adjusted=False)[1]
    assert_allclose(result.statistic, -(later - earlier) / 2)
    u = np.sin(2 * np.pi * fft.rfftfreq(1024)) * (fft.rfft(x) * fft.rfft(y).conj()).imag
    z, n = u.sum() / np.sqrt(u @ u), result.dof[0] + 1
    found = stats.t.isf(result.pvalue / 2, n - 1)
    assert_allclose(found, abs(z) * np.sqrt((n - 1) / (n - z * z)), rtol=0.03)  # z wraps round


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("band", [RAW, {}])
@pytest.mark.slow
def test_level_on_instantaneous_mixtures(gaps, band, rng):
    """Slow and fast signals shared, with noise of each series' own: coherent, but with no lead."""
    slow, fast = ar(600, 500, 1, memory=0.9), ar(600, 500, 2, memory=0.2)
    pairs = np.stack([slow + 0.5 * fast, 0.6 * slow - fast], axis=-1) + rng.normal(
        size=(600, 500, 2)
    )
    series = fcstats.preprocess(TimeSeries(pairs.reshape(600, -1), t_r=2, **GAPS[gaps]), **band)
    parts = (
        fcstats.TimeSeries(x, sample_mask=series.sample_mask, run_lengths=series.run_lengths)
        for x in np.split(series.data, 25, axis=1)
    )
    assert_rate(np.concatenate([np.diag(connectivity(s, "lag").pvalue, 1)[::2] for s in parts]))


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("test", ["modified", "f"])
def test_entries_are_single_tests(gaps, test, monkeypatch):
    monkeypatch.setattr("fcstats.engine.problem._BLOCK", 2)
    series = TimeSeries(ar(600, 5, shared=1), t_r=2, **GAPS[gaps])
    result = connectivity(series, "lag", test=test)
    for i, j in np.argwhere(~np.eye(5, dtype=bool)):
        single = fcstats.lag(*series.data[:, [i, j]].T, t_r=2, test=test, **GAPS[gaps])
        found = [matrix[i, j] for matrix in (result.statistic, result.pvalue, result.dof)]
        assert_allclose(found, [single.statistic, single.pvalue, single.dof[0]], rtol=1e-7)
        assert_allclose(result.delay[i, j], single.delay, atol=1e-4)


def test_censored_values_and_joins_count_for_nothing():
    x, keep = ar(600, 2, shared=1), blocks(600)
    spoiled = np.where(keep[:, None], x, 1e6)
    assert (
        fcstats.lag(*x.T, sample_mask=keep).pvalue
        == fcstats.lag(*spoiled.T, sample_mask=keep).pvalue
    )
    swapped = fcstats.lag(*np.roll(x, 200, axis=0).T, run_lengths=[200, 400])
    assert_allclose(fcstats.lag(*x.T, run_lengths=[400, 200]).pvalue, swapped.pvalue)


@given(st.integers(0, 999), st.integers(60, 200), st.floats(0.1, 100), st.sampled_from([1, -1]))
def test_symmetries(seed, n_volumes, scale, sign):
    x, y = ar(n_volumes, 2, seed, memory=0.3, shared=1).T
    result = fcstats.lag(x, y)
    for other, direction in (
        (fcstats.lag(y, x), -1),
        (fcstats.lag(x[::-1], y[::-1]), -1),
        (fcstats.lag(x, 5 + sign * scale * y), 1),
    ):
        assert_allclose(
            [direction * other.statistic, other.pvalue],
            [result.statistic, result.pvalue],
            atol=1e-9,
        )


@pytest.mark.parametrize("seconds", [0.4, -1.5])
def test_a_planted_delay_comes_back(seconds):
    x = fcstats.preprocess(ar(1200, 1), 0.72, low_pass=0.15).data[:, 0]
    y = delayed(x, seconds) + 0.1 * ar(1200, 1, 1, memory=0)[:, 0]
    result = fcstats.lag(x, y, t_r=0.72, alternative="greater" if seconds > 0 else "less")
    assert abs(result.delay - seconds) < 0.1 and result.pvalue < 1e-6
    assert_allclose(fcstats.lag(x, y).delay, result.delay / 0.72)
    assert np.isnan(fcstats.lag(x, delayed(x, 4.5), t_r=0.72).delay)


@pytest.mark.parametrize("weight", [0.5, -0.5])
def test_a_lead_with_no_correlation_at_lag_zero_points_the_right_way(weight):
    pairs = (var([[0, weight], [0, 0]], 500, rng=seed) for seed in range(10))
    assert all(fcstats.lag(*x.T).statistic > 0.1 for x in pairs)


def test_what_cannot_be_tested():
    x = ar(200, 3)
    with pytest.raises(ValueError, match="copy"):
        fcstats.lag(x[:, 0], 2 * x[:, 0])
    with pytest.raises(ValueError, match="followed by another"):
        fcstats.lag(x[:, 0], x[:, 1], sample_mask=np.arange(200) % 2 == 0)
    with pytest.warns(FcstatsWarning, match="constant"):
        assert np.isnan(connectivity(np.c_[x, np.ones(200)], "lag").pvalue[3]).all()
    for kind, options in (("lag", {"groups": list("aab")}), ("mi", {"require_lead": True})):
        with pytest.raises(ValueError, match="two single series"):
            connectivity(x, kind, **options)


def chain(seed):
    data = var([[0.5, 0, 0], [0.5, 0.3, 0], [0, 0, 0.5]], 600, rng=seed)
    return TimeSeries(data, ["follower", "leader", "idle"], 2)


def test_the_graph_runs_from_leader_to_follower_through_saving(tmp_path):
    result = connectivity(chain(0), "lag")
    assert_array_equal(result.statistic, -result.statistic.T)
    assert_array_equal(result.pvalue, result.pvalue.T)
    upper = np.triu_indices(3, 1)
    assert_allclose(result.qvalue()[upper], stats.false_discovery_control(result.pvalue[upper]))
    graph = result.to_graph(0.001)
    assert (
        list(graph.edges) == [("leader", "follower")] and graph["leader"]["follower"]["delay"] > 1
    )
    assert_allclose(graph.nodes["leader"]["mean_lead"], np.nanmean(result.delay[1]))
    loaded = fcstats.load_connectivity(result.save(tmp_path, alpha=0.001))
    assert_same_result(loaded, result)
    assert_array_equal(loaded.delay, result.delay)
    written = nx.read_graphml(next(tmp_path.glob("*.graphml")))
    assert list(written.edges(data=True)) == list(graph.edges(data=True))


def test_groups_and_the_estimator():
    subjects = [chain(seed) for seed in range(6)]
    measure = fcstats.ConnectivityMeasure(kind="lag", alpha=0.001)
    each = measure.significance(subjects)
    group = fcstats.group_connectivity(each)
    values = [off_diagonal(result.statistic) for result in each]
    assert_allclose(off_diagonal(group.pvalue), stats.ttest_1samp(values, 0).pvalue)
    assert_allclose(group.delay[1, 0], np.mean([result.delay[1, 0] for result in each]))
    assert list(group.to_graph(0.001).edges) == [("leader", "follower")]
    matrices = measure.fit_transform(subjects)
    assert (matrices[:, 1, 0] > 0).all() and (matrices == -matrices.transpose(0, 2, 1)).all()


def noisy_views():
    signal = ar(1200, 1, memory=0.9)
    return signal / signal.std() + ar(1200, 2, 1, memory=0) * [0.5, 1.5]


def test_require_lead():
    assert connectivity(noisy_views(), GC).pvalue[0, 1] < 1e-6
    assert not connectivity(noisy_views(), GC, require_lead=True).to_graph().edges
    truth = bold_network(12, rng=0)
    plain, led = (connectivity(truth.series, GC, require_lead=lead) for lead in (False, True))
    assert_array_equal(led.statistic, plain.statistic)
    for i, j in ((0, 1), (1, 0), (2, 7)):
        one_sided = fcstats.lag(*truth.series.data[:, [i, j]].T, alternative="greater").pvalue
        assert_allclose(led.pvalue[i, j], max(plain.pvalue[i, j], one_sided), rtol=1e-6)
    assert (led.qvalue() <= 0.05)[truth.edges].all()


def test_the_surrogate_keeps_correlations_and_loses_leads():
    series = bold_network(40, 2400, rng=0)
    surrogate = no_lag_surrogate(series.series, rng=0)
    before, after = (np.corrcoef(s.data.T)[series.edges].mean() for s in (series.series, surrogate))
    assert (
        abs(before - after) < 0.05
        and abs(surrogate.data.std() / series.series.data.std() - 1) < 0.1
    )
    assert_rate(connectivity(surrogate, "lag").pvalue[np.triu_indices(40, 1)])
    censored = no_lag_surrogate(TimeSeries(ar(600, 3), **GAPS["blocks"], **GAPS["runs"]), rng=0)
    assert_array_equal(np.isfinite(censored.data[:, 0]), GAPS["blocks"]["sample_mask"])


def test_the_command_line_counts_confirmed_leads(run, scratch):
    write_tsv("a.tsv", np.c_[noisy_views(), var([[0.5, 0.5], [0, 0.3]], 1200, rng=0)])
    output = run("a.tsv --t-r 2 --kind gc --kind lag --alpha 0.001")
    plain = fcstats.load_connectivity("out/a_stat-grangercausality_relmat.json").to_graph(0.001)
    sentence = f"1 of {plain.number_of_edges()} Granger edges have a confirmed lead"
    assert plain.has_edge("P0", "P1") and sentence in output and "mean lead" in output
    assert sentence in next(scratch.glob("out/report*")).read_text()
    run("a.tsv --t-r 2 --kind gc --alpha 0.001 --require-lead", out="led")
    assert list(results("led")["a"].to_graph(0.001).edges) == [("P2", "P3")]
    assert "different settings" in run(
        "a.tsv --t-r 2 --kind gc --alpha 0.001 --require-lead", status=1
    )
