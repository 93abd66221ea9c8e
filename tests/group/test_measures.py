from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import ar
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fcstats


@given(st.integers(0, 1000), st.sampled_from(["correlation", "gc", "lag"]), st.floats(0.015, 0.6))
def test_measures_are_networkx_at_one_density(seed, kind, density):
    result = fcstats.connectivity(ar(100, 16, seed), kind, order=1)
    graph, found = result.to_graph(None, density=density), result.graph_measures(density)
    assert graph.number_of_edges() == int(density * (240 if kind == "gc" else 120) + 1e-9)
    steps = [n for _, far in nx.shortest_path_length(graph) for n in far.values() if n]
    assert_allclose(found.efficiency, sum(1 / n for n in steps) / 240)
    assert_allclose(found.path_length, np.mean(steps))
    assert_allclose(found.clustering, nx.average_clustering(graph), atol=1e-12)
    nodes = result.to_node_table(None, density=density)
    assert_allclose(nodes.clustering, list(nx.clustering(graph).values()), atol=1e-12)
    assert_allclose(nodes.betweenness, list(nx.betweenness_centrality(graph).values()), atol=1e-12)


def test_two_cliques_have_a_modularity_of_a_half_and_a_missing_region_is_not_isolated():
    data = np.hstack([ar(400, 5, seed, shared=1) for seed in (0, 1)])
    found = fcstats.connectivity(data, "correlation").graph_measures(20 / 45)
    assert_allclose(found, [20 / 45, 1, 1, 0.5])
    with pytest.warns(fcstats.FcstatsWarning):
        lacking = fcstats.connectivity(np.c_[data, np.zeros(400)], "correlation")
    assert_allclose(lacking.graph_measures(20 / 45), found)


@pytest.fixture
def folder(scratch):
    """Patients lose their modules. `short` marks the shorter scans."""
    table = pd.DataFrame({"participant_id": range(16), "group": ["control", "patient"] * 8})
    table["short"], table["kin"] = table.index // 2 % 2, table.index // 2
    for i, short in enumerate(table.short):
        n_volumes = 300 - 150 * short
        data = np.hstack(
            [ar(n_volumes, 5, 4 * i + j, shared=0.6 - 0.4 * (i % 2)) for j in range(4)]
        )
        result = fcstats.connectivity(data, "correlation")
        replace(result, settings=result.settings | {"mean_fd": i / 100}).save(
            "out", name=f"sub-{i}"
        )
    table.to_csv("people.csv", index=False)
    return "compare out --participants people.csv --out study --n-permutations 200"


@pytest.mark.slow
def test_from_a_folder_to_the_tests_of_its_measures(folder, cli):
    flags = "--measure clustering --measure global-efficiency --measure betweenness --density 0.2"
    status, output, errors = cli(*f"{folder} --formula group --term group {flags}".split())
    assert status == 0 and "length" not in errors, errors
    saved = pd.read_csv(next(Path("study").glob("*_measures.tsv")), sep="\t")
    assert len(saved) == 22 and saved.pvalue.is_monotonic_increasing
    cohort = fcstats.load_cohort("out")
    features = pd.DataFrame([result.graph_measures(0.2) for result in cohort], cohort.subjects)
    with pytest.warns(fcstats.FcstatsWarning, match="with_strength=True"):
        expected = fcstats.compare_features(features, "people.csv", "group", "group")
    found = saved.set_index("measure").loc[["clustering", "efficiency"]]
    assert_allclose(found.statistic, expected.statistic[["clustering", "efficiency"]])
    assert found.effect.clustering < 0 and "higher in group patient than in group control" in output
    assert "density of 0.2" in next(Path("study").glob("report*")).read_text()
    assert next(Path("study").glob("report*")).read_text().count("Each person&#39;s value of") == 5
    errors = cli(*f"{folder} --formula short --term short --measure modularity".split())[2]
    assert "biases graph measures" in errors


@pytest.mark.slow
@pytest.mark.parametrize("form", ["", "--compact"])
def test_the_command_says_what_it_tested_and_saves_it_whole(folder, cli, form):
    model = ["--formula", "group * mean_fd", "--term", "group", "--contrast", "control - patient"]
    model += ["--where", "mean_fd < 0.135", "--clusters", "kin", *form.split()]
    status, output, errors = cli(*folder.split(), *model)
    assert status == 0, errors
    said = "is higher in group control than in group patient, at the mean mean_fd (0.065)"
    assert said in output and "14 people with 14 scans, in 7 clusters (kin)" in output
    page = next(Path("study").glob("report*")).read_text()
    assert said in page and "Only scans with mean_fd &lt; 0.135 were used" in page
    assert "clustered by kin" in page and "Λ-test" not in page
    study = fcstats.load_connectivity(next(Path("study").glob("*_relmat.json")))
    means = study.adjusted_means
    assert said in study.description and study.effect[0, 1] > 0
    assert_allclose(study.effect, means["mean (group control)"] - means["mean (group patient)"])
    if not form:
        edges = pd.read_csv(next(Path("study").glob("*_edges.tsv")), sep="\t")
        expected = study.to_edge_table().sort_values("pvalue")
        assert_allclose(edges.iloc[:, 2:], expected.iloc[:, 2:])
    errors = cli(*folder.split(), *model, "--where", "mean_fd < 1")[2]
    assert "holds a different comparison (where was" in errors
