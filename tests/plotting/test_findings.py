"""Findings that can be seen: each person's values, the report's drawings, and readable matrices."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import ar
from matplotlib.text import Text
from numpy.testing import assert_allclose

import fcstats
from fcstats import plotting
from fcstats.report.graphs import graph_figure

N = 24


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"participant_id": range(N), "group": ["a", "b"] * (N // 2)})
    table["age"] = rng.uniform(20, 60, N) + 10 * (table.group == "b")
    scans = np.split(ar(200, 4 * N), N, axis=1)
    for scan, group in zip(scans, table.group, strict=True):
        scan[:, 2] += (group == "b") * scan[:, 0]
    results = [fcstats.connectivity(scan, "correlation") for scan in scans]
    return table.assign(z=[np.arctanh(r.statistic[0, 2]) for r in results]), results, scans


def drawn(people, formula, term):
    table, results, _ = people
    study = fcstats.compare(results, table, formula, term, range(N), n_permutations=0)
    figure = plotting.plot_edge(study, results, table, ("2", "0"), subjects=range(N))
    return figure.axes[0], smf.ols(f"z ~ {formula}", table).fit()


def test_groups_are_drawn_with_their_means_at_the_mean_covariate(people):
    (ax, model), table = drawn(people, "group * age", "group"), people[0]
    for points, line, group in zip(ax.collections, ax.lines, "ab", strict=True):
        assert_allclose(points.get_offsets()[:, 1], table.z[table.group == group])
        expected = model.predict(pd.DataFrame({"group": [group], "age": table.age.mean()}))[0]
        assert_allclose(line.get_ydata(), expected)


def test_each_groups_slope_is_the_models(people):
    ax, model = drawn(people, "group * age", "group:age")
    for line, group in zip(ax.lines, "ab", strict=True):
        expected = model.predict(pd.DataFrame({"group": group, "age": line.get_xdata()}))
        assert_allclose(line.get_ydata(), expected)


def test_a_covariates_line_has_its_adjusted_slope(people):
    ax, model = drawn(people, "group + age", "age")
    x, y = ax.lines[0].get_data()
    assert np.diff(y) / np.diff(x) == pytest.approx(model.params["age"])
    assert_allclose(ax.collections[0].get_offsets(), people[0][["age", "z"]])


def test_other_people_than_the_studys_are_refused(people):
    table, results, _ = people
    study = fcstats.compare(results, table, "group", "group", range(N), n_permutations=0)
    with pytest.raises(ValueError, match="not the people"):
        plotting.plot_edge(study, results[:20], table, subjects=range(20))


@pytest.mark.slow
def test_the_report_opens_with_the_finding_and_labels_stay_text(people, run, cli):
    Path("in").mkdir()
    for number, scan in enumerate(people[2]):
        np.save(f"in/sub-{number}.npy", scan)
    people[0].to_csv("p.csv", index=False)
    names = pd.DataFrame({"name": ["<i>", "b", "c", "d"], "network": ["<u>", "<u>", "y", "y"]})
    names.to_csv("names.csv", index=False)
    names.assign(x=[-30, 30, -20, 20], y=[0, 0, 30, 30], z=10).to_csv("xyz.csv", index=False)
    run("in --no-filter --kind correlation --compact")
    for labels, figure in (("names", "on a circle"), ("xyz", "on a glass brain")):
        flags = f"--labels {labels}.csv --out {labels} --n-permutations 0 --participants p.csv"
        assert (
            cli("compare", "out", "--formula", "group", "--term", "group", *flags.split())[0] == 0
        )
        page = next(Path(labels).glob("report*")).read_text(encoding="utf-8")
        assert (
            page.index(figure)
            < page.index("Percent of tested")
            < page.index("Each person&#39;s value")
        )
        assert "Design matrix" in page and not re.search("<[iu]>", page)
    assert "on a circle" in next(Path("out").glob("report*")).read_text(encoding="utf-8")


def test_shares_count_the_kept_edges_of_each_pair_of_networks():
    series = fcstats.simulate.bold_network(12, rng=0).series
    result = fcstats.connectivity(fcstats.preprocess(series), "correlation")
    shares, edges = graph_figure(result, 0.3, "bh").shares, result.to_edge_table()
    pairs = [edges.source.str[0], edges.target.str[0]]
    for (a, b), share in (edges.qvalue <= 0.3).groupby(pairs).mean().items():
        assert shares.loc[a, b] == shares.loc[b, a] == pytest.approx(share)


def test_regions_without_networks_are_ordered_by_clustering():
    series = fcstats.simulate.bold_network(28, coupling=0.3, rng=0).series.to_frame()
    result = fcstats.connectivity(series.sample(frac=1, axis=1, random_state=0), "correlation")
    ordered, plain = (plotting.plot_matrix(result, reorder=x).axes[0] for x in (True, False))
    letters = "".join(label.get_text()[0] for label in ordered.get_yticklabels())
    assert re.fullmatch(r"((.)\2\2\2){7}", letters)
    assert [label.get_text() for label in plain.get_yticklabels()] == result.labels


@pytest.mark.parametrize("layout", ["constrained", None])
@pytest.mark.slow
def test_small_panels_have_readable_type_and_level_titles(layout):
    result = fcstats.connectivity(fcstats.simulate.bold_network(40, rng=0).series, "mi")
    figure, axes = plt.subplots(1, 3, figsize=(7.2, 2.6), layout=layout)
    coords = np.random.default_rng(0).uniform(-40, 40, (40, 3))
    plotting.plot_matrix(result, ax=axes[0], title="A")
    plotting.plot_circle(result, ax=axes[1], title="B", colorbar=False)
    plotting.plot_connectome(result, coords, ax=axes[2], title="C")
    figure.canvas.draw()
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 6
    assert np.ptp([ax.title.get_window_extent().y0 for ax in axes]) < 2


def test_an_edge_is_drawn_for_the_people_whom_the_study_used(people):
    table, results, _ = people
    table = table.assign(age=table.age.mask(table.index == 0, -9999), site=["x", None] + ["x"] * 22)
    options = {"missing": [-9999], "blocks": "site", "n_permutations": 0}
    with pytest.warns(fcstats.FcstatsWarning, match="Left out"):
        study = fcstats.compare(results, table, "age", "age", range(N), **options)
    ax = plotting.plot_edge(study, results, table, ("2", "0"), subjects=range(N)).axes[0]
    assert_allclose(ax.collections[0].get_offsets(), table[["age", "z"]][2:])
