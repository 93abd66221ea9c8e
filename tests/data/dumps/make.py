"""Dump what each public function returns. Run it in this folder, under a release:

python make.py format_N.joblib
"""

import contextlib
import sys
import tempfile
import warnings
from pathlib import Path

import joblib
import nibabel as nib
import numpy as np
import pandas as pd

import fcstats

warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
scans = [pd.DataFrame(x, columns=list("abc")) for x in rng.normal(size=(8, 40, 3))]
series = fcstats.TimeSeries(scans[0], t_r=2.0, networks=["x", "x", "y"])
objects = {
    "scans": [scan.to_numpy() for scan in scans[:3]],
    "series": fcstats.preprocess(series, high_pass=None, low_pass=None),
    "single test": fcstats.granger_causality(scans[0].a, scans[0].b),
}
objects["result"] = fcstats.connectivity(objects["series"], "granger causality", order=1)
for kind in ("mutual information", "tangent"):
    objects[kind] = fcstats.ConnectivityMeasure(kind=kind, vectorize=True).fit(objects["scans"])
    objects[f"{kind} output"] = objects[kind].transform(objects["scans"])
if hasattr(fcstats, "compare"):
    table = pd.DataFrame({"participant_id": range(8), "group": ["a", "b"] * 4})
    results = [fcstats.connectivity(scan, "correlation") for scan in scans]
    objects["comparison"] = fcstats.compare(results, table, "group", "group", range(8), rng=0)
    objects["means"] = objects["result"].by_network()
if hasattr(fcstats, "seed_map"):
    image = nib.Nifti1Image(rng.normal(size=(3, 2, 2, 40)), np.eye(4))
    objects["map"] = fcstats.seed_map(image, rng.normal(size=40), 2.0, low_pass=None)
    objects["map pvalue"] = objects["map"].pvalue.get_fdata()
    objects["neighbors"] = fcstats.select_neighbors(scans, 1)
    objects["direct"] = fcstats.connectivity(
        scans[0], "partial correlation", neighbors=objects["neighbors"]
    )


def from_a_file(function):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        scans[0].to_csv("scan.tsv", sep="\t", index=False)
        return function("scan.tsv")


def saved_cohort():
    """A cohort only points to its files, so those stay beside the dump."""
    folder = Path(sys.argv[1]).stem
    for number, result in enumerate(results[:2]):
        result.save(folder, name=f"sub-{number}", compact=True, overwrite=True)
    cohort = fcstats.load_cohort(folder)
    assert len(cohort.summary) == 2  # which it then holds
    return cohort


def saved_neighbors():
    with tempfile.TemporaryDirectory() as folder:
        objects["neighbors"].save(f"{folder}/neighbors.json")
        return fcstats.load_neighbors(f"{folder}/neighbors.json")


def saved_result():
    with tempfile.TemporaryDirectory() as folder:
        return fcstats.load_connectivity(objects["result"].save(folder))


x, y = scans[0].a.to_numpy(), scans[0].b.to_numpy()
long_scans = list(rng.normal(size=(3, 100, 3)))
features = pd.DataFrame(rng.normal(size=(8, 2)))
calls = {
    "active_information_storage": lambda f: f(x),
    "calibrate": lambda f: f(long_scans),
    "compare": lambda f: objects["comparison"],
    "compare_features": lambda f: f(features, table, "group", "group", rng=0),
    "connectivity": lambda f: objects["result"],
    "group_connectivity": lambda f: f([fcstats.connectivity(s, "correlation") for s in scans]),
    "lambda_star": lambda f: f([10.0, 20.0]),
    "load_cohort": lambda f: saved_cohort(),
    "load_confounds": from_a_file,
    "load_connectivity": lambda f: saved_result(),
    "load_matrices": lambda f: f(np.array([scan.corr() for scan in scans]), subjects=range(8)),
    "load_neighbors": lambda f: saved_neighbors(),
    "load_timeseries": from_a_file,
    "modulation": lambda f: f(x, y, np.arange(40) // 10 % 2),
    "partial_autocorrelation": lambda f: f(x, 3),
    "preprocess": lambda f: objects["series"],
    "seed_map": lambda f: objects["map"],
    "select_neighbors": lambda f: objects["neighbors"],
    "select_order": lambda f: f(x),
    "bold_network": lambda f: f(4, n_volumes=50, rng=0),
    "no_lag_surrogate": lambda f: f(series, rng=0),
    "paper_process": lambda f: f(n_volumes=50, rng=0),
    "var": lambda f: f(np.full((1, 2, 2), 0.2), 20, rng=0),
}
for name in ("correlation", "correlation_interval", "effective_sample_size", "granger_causality"):
    calls[name] = lambda f: f(x, y)
for name in ("lag", "mutual_information", "wilks_criterion"):
    calls[name] = lambda f: f(x, y)
objects["returned"] = {
    name: call(function)
    for name, call in calls.items()
    if (function := getattr(fcstats, name, None) or getattr(fcstats.simulate, name, None))
}
joblib.dump(objects, sys.argv[1], compress=3)
