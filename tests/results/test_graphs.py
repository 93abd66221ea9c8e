from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import GC, MI, ar
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import fcstats
from fcstats import FcstatsWarning, TimeSeries, connectivity, load_connectivity

KINDS = ["correlation", "partial correlation", MI, GC, "lag"]


@pytest.fixture(scope="module")
def series():
    """Three networks, with one region of the first turned over."""
    network = fcstats.simulate.bold_network(12, 1500, coupling=0.3, rng=0).series
    data = network.data * np.where(np.arange(12) == 3, -1, 1)
    return replace(network, data=data, coords=np.arange(36.0).reshape(12, 3))


@pytest.fixture(scope="module")
def result(series):
    return connectivity(series, "correlation")


def test_density_keeps_the_strongest_significant_edges_of_a_sign(result):
    significant = result.to_edge_table(0.05)
    assert (significant.statistic < 0).any()
    expected = significant.nlargest(6, "statistic")
    graph = result.to_graph(density=0.1, sign="positive")
    assert set(graph.edges) == set(zip(expected.source, expected.target, strict=True))
    assert_array_equal(nx.to_numpy_array(graph), result.to_matrix(density=0.1, sign="positive"))
    assert all(w < 0 for *_, w in result.to_graph(sign="negative").edges(data="weight"))
    with pytest.warns(FcstatsWarning, match="not 0.9"):
        assert result.to_graph(density=0.9).number_of_edges() == len(significant)
    for bad in ({"density": 10}, {"sign": "plus"}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            result.to_graph(**bad)


def test_distances_make_shortest_paths_work(result):
    length = nx.shortest_path_length(result.to_graph(), "A1", "A4", weight="distance")
    assert_allclose(length, 1 / abs(result.statistic[0, 3]))


@pytest.mark.parametrize("kind", KINDS)
def test_node_measures_are_those_of_the_graph(series, kind):
    result = connectivity(series, kind)
    table, graph = result.to_node_table(1e-4), result.to_graph(1e-4)
    assert table.degree.to_dict() == dict(graph.degree)
    assert_allclose(table.strength, [w for _, w in graph.degree(weight="weight")])
    assert table.network.tolist() == series.networks
    assert table.groupby("module").network.nunique().max() == 1
    if result.directed:
        assert table.out_degree.to_dict() == dict(graph.out_degree)
        assert_allclose(table.in_strength + table.out_strength, table.strength)


def test_participation_of_a_bridge(result):
    weights = np.kron(np.eye(2), np.ones((6, 6)))
    weights[0, 6] = weights[6, 0] = 1
    table = replace(result, statistic=weights / 2, pvalue=1 - weights).to_node_table()
    assert table.module.tolist() == [1] * 6 + [2] * 6
    assert_allclose(table.participation[:2], [1 - (5 / 6) ** 2 - (1 / 6) ** 2, 0])


@pytest.mark.parametrize("kind", KINDS)
def test_means_by_network(series, kind, tmp_path):
    result = connectivity(series, kind)
    means = load_connectivity(result.by_network().save(tmp_path))
    there, back = (np.arctanh, np.tanh) if "correlation" in kind else (np.array, np.array)
    assert means.labels == list("ABC")
    assert_allclose(means.statistic[0, 1], back(there(result.statistic[:4, 4:8]).mean()))
    assert_allclose(means.null_mean[0, 1], result.null_mean[:4, 4:8].mean())
    within = back(there(result.statistic[:4, :4][~np.eye(4, dtype=bool)]).mean())
    assert_allclose(means.statistic[0, 0], np.nan if kind == "lag" else within)
    with pytest.raises(ValueError, match="no p-values"):
        means.to_graph()


def test_means_need_networks():
    with pytest.raises(ValueError, match="does not know its regions' networks"):
        connectivity(ar(100, 3), "mi").by_network()


def test_exports_hold_the_graph(series, tmp_path):
    result = connectivity(replace(series, labels=["left V1", *series.labels[1:]]), "gc")
    expected = nx.to_numpy_array(result.to_graph(0.01))
    paths = {s: result.export(tmp_path / f"g.{s}", 0.01) for s in ("tsv", "mat", "edge", "node")}
    assert_allclose(pd.read_csv(paths["tsv"], sep="\t", index_col=0), expected)
    assert_array_equal(np.loadtxt(paths["edge"]), expected.T)  # its arrows point at the row
    saved = loadmat(paths["mat"], simplify_cells=True)
    assert_array_equal(saved["thresholded"], expected)
    assert saved["labels"].tolist() == result.labels
    nodes = pd.read_csv(paths["node"], sep=r"\s+", header=None)
    assert_array_equal(nodes[[0, 1, 2]], series.coords)
    assert nodes.iloc[0, 3:].tolist() == [1, result.to_graph(0.01).degree["left V1"], "left_V1"]
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.export(paths["edge"], 1)
    with pytest.raises(ValueError, match="where all its regions lie"):
        replace(result, coords=None).export(tmp_path / "other.node")


def test_coordinates_are_saved_and_reach_the_group(result, series, tmp_path):
    assert_array_equal(load_connectivity(result.save(tmp_path)).coords, series.coords)
    other = TimeSeries(ar(300, 12), series.labels[::-1], coords=series.coords[::-1])
    group = fcstats.group_connectivity([connectivity(other, "correlation"), result])
    assert_array_equal(group.coords, series.coords[::-1])


def test_the_command_line_writes_node_tables_and_other_formats(run, cli, series):
    np.save("a.npy", series.data)
    labels = pd.DataFrame(series.coords, columns=list("xyz")).assign(name=series.labels)
    labels.to_csv("labels.csv", index=False)
    arguments = "a.npy --no-filter --kind correlation --labels labels.csv"
    run(arguments)
    assert "up to date" in run(f"{arguments} --node-table")
    result = load_connectivity("out/a_stat-correlation_relmat.json")
    table = pd.read_csv("out/a_stat-correlation_nodes.tsv", sep="\t", index_col="region")
    assert_allclose(table.strength, result.to_node_table().strength)
    flags = "--format brainnet --format nodes --density 0.1 --sign positive"
    assert cli(*f"export out --out graphs {flags}".split())[0] == 0
    edges = np.loadtxt("graphs/a_stat-correlation.edge")
    assert_array_equal(edges, result.to_matrix(density=0.1, sign="positive"))
