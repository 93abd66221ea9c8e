"""Task runs as they arrive: cleaned by another tool, mistimed, or set against rest.

    python benchmarks/task_inputs.py cleaned --confounds FOLDER [--hcp FOLDER]
    python benchmarks/task_inputs.py timing rest --abide FOLDER [--pain FOLDER] [--hcp FOLDER]
    python benchmarks/task_inputs.py memory

The tasks are made up, and laid over real resting runs. `--pain` adds real task runs.
"""

import argparse
import json
import sys
import tempfile
from itertools import product
from pathlib import Path

import hcp
import numpy as np
import pandas as pd
import strangers
from measuring import run_measured
from nilearn.signal import clean
from numpy.random import Generator
from scipy import interpolate, signal, stats
from sizes import size
from tasks import PAIN_STARTS, Pool, design, in_parallel, rates, read_abide, read_pain, responses

import fcstats
from fcstats._messages import code_of, collect_notices
from fcstats._types import Array

N_CONFOUNDS, N_DUMMIES = 26, 4
NAME = "sub-01/func/sub-01_task-x"
WAYS = (
    *("nilearn", "nilearn, band-passed", "XCP-D", "XCP-D, censored", "giga_connectome"),
    *("regressed, then filtered", "no table", "no table, band-passed"),
)


def put(path: Path, content: pd.DataFrame | dict) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, dict):
        path.write_text(json.dumps(content))
    else:
        content.to_csv(path, sep="\t", index=False, float_format="%.6f")
    return path


def as_xcpd(root: Path, data: Array, table: pd.DataFrame, t_r: float, kept: Array) -> Path:
    """Cut dummy volumes, interpolate, detrend, filter, and regress on the kept volumes."""
    both, times = np.c_[data, table][N_DUMMIES:], np.flatnonzero(kept)
    both = interpolate.CubicSpline(times, both[times])(np.arange(kept.size).clip(*times[[0, -1]]))
    sos = signal.butter(2, [0.01, 0.08], "band", fs=1 / t_r, output="sos")
    both = signal.sosfiltfilt(sos, signal.detrend(both, 0), 0, "constant", kept.size - 1)
    series, confounds = np.hsplit(both[kept], [data.shape[1]])
    series = series - confounds @ np.linalg.lstsq(confounds, series, rcond=None)[0]
    band = {"High-pass cutoff (Hz)": 0.01, "Low-pass cutoff (Hz)": 0.08}
    about = {"RepetitionTime": t_r, "SoftwareFilters": {"Bandpass filter": band}}
    put(root / f"{NAME}_desc-denoised_bold.json", about)
    put(root / f"{NAME}_design.tsv", table[N_DUMMIES:])
    put(root / f"{NAME}_outliers.tsv", pd.DataFrame({"framewise_displacement": 1 - kept}))
    put(
        root / f"{NAME}_desc-linc_qc.tsv",
        pd.DataFrame({"sub": 1, "num_dummy_volumes": [N_DUMMIES]}),
    )
    return put(root / f"{NAME}_stat-mean_timeseries.tsv", pd.DataFrame(series).add_prefix("r"))


def as_giga(root: Path, data: Array, table: pd.DataFrame, t_r: float) -> Path:
    """Regress fMRIPrep's confounds and cosines on the steady volumes, with nilearn."""
    n = len(data)
    for k in range(1, int(2 * n * t_r / 128) + 1):
        table[f"cosine{k - 1:02}"] = np.cos(np.pi * k * (np.arange(n) + 0.5) / n)
    put(root / f"fmriprep/{NAME}_desc-confounds_timeseries.tsv", table)
    options = {"confounds": table, "sample_mask": np.arange(N_DUMMIES, n), "detrend": False}
    series = clean(data, standardize="zscore_sample", **options)
    about = {"ConfoundRegressors": list(table), "SamplingFrequency": 1 / t_r}
    about["NumberOfVolumesDiscardedByNonsteadyStatesDetector"] = N_DUMMIES
    put(root / f"giga/{NAME}_desc-denoiseSimple_timeseries.json", about)
    return put(root / f"giga/{NAME}_seg-a_desc-denoiseSimple_timeseries.tsv", pd.DataFrame(series))


def arrived(
    way: str, scan: strangers.Scan, confounds: Array, events: pd.DataFrame, rng: Generator
) -> fcstats.TimeSeries:
    """Clean a scan elsewhere, and then take it as a user would."""
    table = pd.DataFrame(confounds, columns=strangers.MODELS[N_CONFOUNDS])
    with tempfile.TemporaryDirectory() as folder:
        if way.startswith("XCP-D"):
            kept = rng.random(len(table) - N_DUMMIES) > 0.1 * way.endswith("censored")
            path = as_xcpd(Path(folder), scan.data, table, scan.t_r, kept)
            return fcstats.preprocess(fcstats.load_timeseries(path), events=events)
        if way == "giga_connectome":
            path = as_giga(Path(folder), scan.data, table, scan.t_r)
            return fcstats.preprocess(fcstats.load_timeseries(path), events=events)
    if way == "regressed, then filtered":
        data = strangers.cleaned_by_nilearn(scan, confounds, "regress-first")
        stated = {"n_confounds": N_CONFOUNDS, "cleaning_order": "regress-first", **strangers.BAND}
        series = fcstats.TimeSeries(data, t_r=scan.t_r, **stated)
        return fcstats.preprocess(series, confounds=confounds, events=events)
    order = "filter-first" if way.endswith("band-passed") else "unfiltered"
    data = strangers.cleaned_by_nilearn(scan, confounds, order)
    given = None if way.startswith("no table") else confounds
    return fcstats.preprocess(data, scan.t_r, confounds=given, events=events)


def cleaned_case(
    people: list[Array], tables: list[pd.DataFrame], way: str, n_volumes: int, name: str
) -> dict:
    """Thirty people do one task, whose response is as large as their regions' own variation."""
    rng, results, n_warned = np.random.default_rng(5), [], 0
    n_regions = 330 if way.startswith("no table") else 42
    events = design(name, n_volumes * 3 * hcp.T_R, rng)
    for seed in range(size(30, 2)):
        scan = strangers.side_by_side(people, n_regions, n_volumes, rng)
        evoked = responses(events, n_volumes, scan.t_r, np.arange(n_regions), seed)
        confounds = strangers.confounds_for(tables, N_CONFOUNDS, n_volumes, rng)
        with collect_notices():
            series = arrived(way, scan._replace(data=scan.data + evoked), confounds, events, rng)
            try:
                results.append(fcstats.connectivity(series, "correlation", n_jobs=1))
            except ValueError:  # too few samples are left
                continue
        n_warned += bool(results[-1].settings.get("response_may_remain"))
    case = {"cleaned by": way, "volumes": n_volumes, "design": name, "scans": len(results)}
    if len(results) < 2:
        return case
    pairs = np.triu(scan.unrelated)
    p = fcstats.group_connectivity(results, subjects=range(len(results))).pvalue[pairs]
    return case | {
        "warned": n_warned,
        "dof": round(np.nanmedian([result.dof[pairs] for result in results])),
        "one scan": rates([result.pvalue[pairs] for result in results]),
        "group keeps %": round(100 * np.mean(stats.false_discovery_control(p[p == p]) <= 0.05), 1),
    }


def timing_warnings(runs: list[tuple[Array, pd.DataFrame]], t_r: float) -> tuple[int, bool]:
    """Count a cohort's scans that are warned of, and tell whether the cohort is."""
    with collect_notices():
        series = [fcstats.preprocess(data, t_r, events=events) for data, events in runs]
        few = [fcstats.TimeSeries(x.data[:, :3], history=x.history) for x in series]
        results = [fcstats.connectivity(x, "correlation", test="f", n_jobs=1) for x in few]
    with collect_notices() as said:
        fcstats.group_connectivity(results)
    codes = {"events-shifted", "events-cover-the-start"}
    n_scans = sum(bool(codes & set(x.history.get("warnings", ()))) for x in series)
    return n_scans, "cohort-events-shifted" in map(code_of, said)


def timing_case(data: str, pool: Pool, name: str, strength: float, shift: float) -> dict:
    """Cohorts of twenty real scans get made-up events, and perhaps a response to them."""
    (runs, t_r), found, rng = pool, [], np.random.default_rng(6)
    n_volumes, n_people = min(400, *map(len, runs)), size(20, 5)
    for _ in range(size(5 if shift else 25, 1)):
        events, cohort = design(name, (n_volumes * t_r) - 30, rng), []
        for seed, person in enumerate(np.resize(rng.permutation(len(runs)), n_people)):
            start = rng.integers(len(runs[person]) - n_volumes + 1)
            scan = runs[person][start : start + n_volumes]
            scan = stats.zscore(scan[:, rng.choice(scan.shape[1], 40, replace=False)])
            if strength:
                scan = scan + strength * responses(events, n_volumes, t_r, np.arange(40), seed)
            cohort.append((scan, events.assign(onset=events.onset + shift)))
        found.append(timing_warnings(cohort, t_r))
    scans, cohorts = np.array(found).T
    case = {
        "data": data,
        "design": name,
        "response": strength,
        "shift": shift,
        "cohorts": len(found),
    }
    return case | {
        "scans warned %": round(100 * scans.mean() / n_people, 1),
        "cohort warned": cohorts.sum(),
        "either": np.count_nonzero(scans + cohorts),
    }


def pain_case(folder: Path, shift: float) -> dict:
    """Real task runs: random halves of the people, and everybody, with each of the two runs."""
    rng, found = np.random.default_rng(7), []
    runs = {key: read_pain(folder, *key) for key in product(range(1, 17), PAIN_STARTS)}
    for run, n_people in product(PAIN_STARTS, size([16, *[8] * 9], [5])):
        chosen = [runs[person, run] for person in rng.permutation(16)[:n_people] + 1]
        chosen = [(x[:, x.std(axis=0) > 0], e.assign(onset=e.onset + shift)) for x, e in chosen]
        found.append(timing_warnings([(x, e[e.onset < 375]) for x, e in chosen], 2.0))
    scans, cohorts = np.array(found).T
    case = {"shift": shift, "cohorts": len(found), "cohort warned": cohorts.sum()}
    return case | {
        "either": np.count_nonzero(scans + cohorts),
        "of all 32 scans": scans[::10].sum(),
    }


def rest_case(pool: Pool, name: str, both: bool) -> dict:
    """Each real scan is cut in two. One half, at random, is called a task and gets a response."""
    (runs, t_r), rng, found, n_kept, warned = pool, np.random.default_rng(8), [], [], 0
    n = min(map(len, runs)) // 2
    for _ in range(size(20, 1)):
        events, results = design(name, n * t_r, rng), []
        regions = rng.choice(runs[0].shape[1], 30, replace=False)
        for person in rng.permutation(len(runs))[: size(60, 6)]:
            task, rest = rng.permutation(
                stats.zscore(runs[person][: 2 * n, regions]).reshape(2, n, -1)
            )
            task = task + 0.5 * responses(events, n, t_r, np.arange(30), person)
            for data, own in ((task, events), (rest, events if both else None)):
                series = fcstats.TimeSeries(data, t_r=t_r, n_confounds=0)
                series = fcstats.preprocess(series, low_pass=None, events=own)
                results.append(fcstats.connectivity(series, "correlation", test="f", n_jobs=1))
                results[-1].settings["variant"] = "task-x" if data is task else "task-rest"
        people = np.arange(len(results)) // 2
        with collect_notices() as said:
            study = fcstats.compare(results, None, "task", "task", people, n_permutations=0)
        warned += "unequal-removal" in map(code_of, said)
        found.append(study.pvalue[np.triu_indices(30, 1)])
        n_kept.append(study.to_graph().number_of_edges())
    case = {"design": name, "events taken out of": "both" if both else "the task"}
    return case | {
        "rate": rates(found),
        "studies with an edge": np.count_nonzero(n_kept),
        "warned": warned,
    }


def memory() -> None:
    for n_volumes in size((1000, 4000, 7900), (300,)):
        with tempfile.TemporaryDirectory() as folder:
            rng, run = np.random.default_rng(0), f"{folder}/sub-1_task-x"
            put(Path(f"{run}_events.tsv"), design("blocks", n_volumes * 0.5, rng))
            np.save(f"{run}.npy", rng.normal(size=(n_volumes, 100)))
            command = [sys.executable, "-m", "fcstats", "run", f"{run}.npy", "--t-r", "0.5"]
            command += ["--kind", "modulation", "--contrast", "a - b", "--out", f"{folder}/out"]
            used = run_measured(command)
        print(f"{n_volumes:,} volumes: {used.gigabytes:.2f} GB, {used.seconds:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=["cleaned", "timing", "rest", "memory"])
    hcp.add_option(parser)
    parser.add_argument("--confounds", type=Path, help="folder of fMRIPrep's confounds tables")
    parser.add_argument("--abide", type=Path, help="folder of ABIDE's rois_cc200 files")
    parser.add_argument("--pain", type=Path, help="folder of the heat-pain runs of ds000140")
    options = parser.parse_args()
    people, tables = [run.data for run in hcp.load(options.hcp)], []
    pools = {"HCP": (people, hcp.T_R)} | (
        {"ABIDE": read_abide(options.abide)} if options.abide else {}
    )
    if "cleaned" in options.parts:
        confounds = [strangers.read_confounds(options.confounds)]
        cases = product([people], confounds, WAYS, (152, 300), ("blocks", "events"))
        tables.append(("cleaned", cleaned_case, cases))
    if "timing" in options.parts:
        designs = ("blocks", "events", "single blocks")
        truths = ((0, 0), (0.5, 0), (0.2, 10), (0.5, 10))
        cases = ((x, pools[x], name, *truth) for x in pools for name in designs for truth in truths)
        tables.append(("timing", timing_case, cases))
        if options.pain:
            tables.append(("timing of real runs", pain_case, product([options.pain], (0, 10, -10))))
    if "rest" in options.parts:
        tables.append(("rest", rest_case, product([pools["ABIDE"]], ("blocks", "events"), (0, 1))))
    for title, function, cases in tables:
        print(title, in_parallel(function, cases).to_string(index=False), sep="\n", flush=True)
    if "memory" in options.parts:
        memory()


if __name__ == "__main__":
    main()
