import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import GC, MI, RAW, ar, bold, fft_filtered
from numpy.testing import assert_allclose

import fcstats


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", ar(600, 4, shared=0.5))


def saved(kind, name="a"):
    return fcstats.load_connectivity(f"out/{name}_stat-{kind.replace(' ', '')}_relmat.json")


def test_a_default_run_filters_mi_but_not_gc(cli):
    status, output, errors = cli("run", "a.npy", "--t-r", 0.72, "--out", "out")
    assert status == 0 and "12/12" in errors
    for text in (
        "4 regions, 600 volumes",
        "band-passed 0.01-0.08 Hz",
        "detrended only",
        "orders",
        "edges kept",
        "Wrote 13 files",
    ):
        assert text in output
    for kind, band in ((MI, {}), (GC, RAW)):
        expected = fcstats.connectivity(fcstats.preprocess(np.load("a.npy"), 0.72, **band), kind)
        assert_allclose(saved(kind).pvalue, expected.pvalue, rtol=1e-5)


def test_the_papers_recipe(cli):
    np.save("a.npy", ar(1200, 3))
    flags = "--t-r 0.72 --high-pass 0.01 --low-pass 0.08 --trim 200 --source-order auto --kind gc"
    assert cli("run", "a.npy", "--out", "out", *flags.split())[0] == 0
    series = fcstats.preprocess(np.load("a.npy"), 0.72, trim=200)
    with pytest.warns(fcstats.FcstatsWarning, match="more lags than its target"):
        expected = fcstats.connectivity(series, GC, source_order="auto")
    assert_allclose(saved(GC).pvalue, expected.pvalue, rtol=1e-4)


def test_confounds_censoring_runs_and_networks(cli):
    table = pd.DataFrame(
        {"csf": ar(600, 1, 5)[:, 0], "framewise_displacement": np.arange(600) % 50 / 50}
    )
    table.to_csv("a_confounds.tsv", sep="\t", index=False)
    pd.DataFrame({"label": list("wxyz"), "network": list("AABB")}).to_csv(
        "dseg.tsv", sep="\t", index=False
    )
    flags = "--no-filter --strategy csf --fd-threshold 0.9 --run-lengths 250,350"
    flags += " --labels dseg.tsv --groups"
    assert cli("run", "a.npy", "--out", "out", *flags.split())[0] == 0
    series = fcstats.preprocess(
        fcstats.TimeSeries(np.load("a.npy"), run_lengths=[250, 350]),
        **RAW,
        confounds=table.csf,
        sample_mask=table.framewise_displacement <= 0.9,
    )
    assert_allclose(saved(GC).pvalue, fcstats.connectivity(series, GC, groups=list("AABB")).pvalue)
    assert saved(MI).labels == ["A", "B"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("a.npy", "Give --t-r in seconds"),
        ("a.npy --t-r 2 --low-pass 0.25", "--low-pass must be below the Nyquist"),
        ("a.npy --t-r 1 --high-pass 0.1 --low-pass 0.01", "Swap them"),
        ("a.npy --kind gc --order 300", "would work: --order 150"),
        ("infinite.npy --t-r 1", "Infinite values in regions 1"),
        ("turned.npy --t-r 1", "--time-axis 1"),
        ("flat.npy --t-r 1", "No edge could be tested"),
        ("absent.npy --t-r 1", "no such file"),
        ("a.npy --t-r 1 --kind coherence", "--kind must be one of"),
        ("a.npy --t-r 1 --alpha 5", "alpha must be"),
        ("a.npy --t-r 1 --fd-threshold 0.5", "No confounds table"),
        ("a.npy --t-r 1 --groups", "--groups needs networks"),
    ],
)
def test_bad_input_gives_one_line(cli, flags, message):
    np.save("infinite.npy", ar(99, 3) * [1, np.inf, 1])
    np.save("turned.npy", ar(600, 9).T)
    np.save("flat.npy", np.ones((99, 3)))
    status, _, errors = cli("run", *flags.split(), "--out", "out")
    (line,) = [line for line in errors.splitlines() if line.startswith("Error")]
    assert status == 1 and message in line and "Traceback" not in errors


def test_declined_granger_leaves_mi(cli, tmp_path):
    np.save("a.npy", fft_filtered(bold(200)))
    status, _, errors = cli("run", "a.npy", "--t-r", 2, "--out", "out")
    assert status == 0 and "declined" in errors and "looks low-pass filtered" in errors
    assert saved(MI).labels and not list(tmp_path.glob("out/*granger*"))
    assert cli("run", "a.npy", "--kind", "gc", "--out", "out")[0] == 1
    status, _, errors = cli("run", "a.npy", "--kind", "gc", "--order", 10, "--out", "fixed")
    assert status == 0 and "check with fcstats calibrate" in errors


def test_demo(cli, tmp_path):
    assert cli("demo")[0] == 0
    false = {}
    for folder in ("usual", "modified"):
        graph = nx.read_graphml(next(tmp_path.glob(f"fcstats-demo/{folder}/*mutual*.graphml")))
        false[folder] = sum(a[0] != b[0] for a, b in graph.edges) / graph.number_of_edges()
    assert false["usual"] > 0.7 and false["modified"] < 0.15
    assert (tmp_path / "fcstats-demo/demo.png").read_bytes().startswith(b"\x89PNG")
    assert cli("demo")[0] == 0


def test_calibrate_and_group(cli, tmp_path):
    for i in range(3):
        np.save(f"sub-{i}.npy", ar(400, 20, i))
    inputs = sorted(tmp_path.glob("sub-*"))
    status, output, _ = cli("calibrate", *inputs, "--t-r", 0.72, "--out", "check")
    table = pd.read_csv("check/calibration.tsv", sep="\t").query("nominal == 0.05 and kind == @MI")
    assert (
        status == 0 and "95% interval" in output and (tmp_path / "check/calibration.png").exists()
    )
    assert table.observed.lt(0.2).tolist() == [True, False, False]
    assert "two or more" in cli("calibrate", inputs[0], "--t-r", 1)[2]
    cli("run", *inputs, "--no-filter", "--kind", "mi", "--n-jobs", 1, "--out", "out")
    assert cli("group", "out", "--share", 1, "--out", "all")[0] == 0
    sidecar = json.loads(next(tmp_path.glob("all/*prevalence100*.json")).read_text())
    assert sidecar["Settings"]["n_subjects"] == 3


@pytest.mark.parametrize("command", ["", "run", "group", "compare", "export", "calibrate", "demo"])
def test_help_names_no_python_type(cli, command):
    status, output, _ = cli(*command.split(), "--help")
    assert status == 0 and "Usage" in output and "<" not in output
