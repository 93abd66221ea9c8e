"""Group tests and comparisons when scans or people differ, on ABIDE's real edges.

    python benchmarks/groups.py [familywise] [population] [density] [scores] --abide FOLDER

--abide holds ABIDE Preprocessed's filtered CC200 series.
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.random import Generator
from scipy import signal, stats
from sizes import few, size

import fcstats
from fcstats._kinds import get_kind
from fcstats._messages import collect_notices
from fcstats._types import Array
from fcstats.group.designs.building import make_design
from fcstats.group.designs.specification import ModelSpecification
from fcstats.group.inference import MassUnivariateModel
from fcstats.group.responses import COMPARABLE, layer_of
from fcstats.results.layout import layout_of
from fcstats.results.tested import tested_once
from fcstats.stats.permutation import Network

N_REGIONS, N_VERSIONS = size((30, 5), (9, 1))  # versions: ways to cut or censor each scan
SIZES = ((40, 40), (60, 15), (15, 60))
RAW = {"high_pass": None, "low_pass": None}
Rows = Iterator[dict[str, Any]]


class Pool(NamedTuple):
    values: Array  # (people, versions, edges), as `compare` takes them
    null_means: Array  # (people, versions)
    edges: Array


def read_abide(folder: Path, n_regions: int) -> list[Array]:
    scans = [np.loadtxt(path) for path in sorted(folder.rglob("*_rois_*.1D*"))]
    usable = np.flatnonzero(np.all([scan.std(axis=0) > 0 for scan in scans], axis=0))
    return [scan[:, usable[:: len(usable) // n_regions][:n_regions]] for scan in scans]


def changed(scan: Array, how: str, rng: Generator) -> fcstats.TimeSeries:
    kept, half = np.ones(len(scan), dtype=bool), len(scan) // 2
    if how == "half the TR":  # the scans are low-passed, so interpolation loses nothing
        scan, half = signal.resample(scan, 2 * len(scan)), len(scan)
    if how in ("half the length", "half the TR"):
        start = rng.integers(len(scan) - half)
        return fcstats.TimeSeries(scan[start : start + half], n_confounds=0)
    while how == "30% censored" and kept.mean() > 0.7:
        start = rng.integers(len(scan))
        kept[start : start + rng.integers(5, 20)] = False
    return fcstats.TimeSeries(scan, sample_mask=kept, n_confounds=0)


def pool_of(scans: list[Array], kind: str, how: str) -> Pool:
    rng, values, null_means = np.random.default_rng(0), [], []
    n_versions = 1 if how == "nothing" else N_VERSIONS
    with collect_notices():
        for scan, _ in itertools.product(scans, range(n_versions)):
            series = changed(scan, how, rng)
            if kind == "gc":
                series = fcstats.preprocess(series, **RAW, resample=True)
            result = fcstats.connectivity(series, kind, 1, n_jobs=1)
            once = tested_once(result)
            values.append(layer_of(result, layout_of(result), COMPARABLE))
            null_means.append(np.nanmedian(result.null_mean[once]))
    shape = len(scans), n_versions
    return Pool(np.reshape(values, (*shape, -1)), np.reshape(null_means, shape), np.argwhere(once))


def studies(usual: Pool, other: Pool, case: dict[str, Any], n_studies: int) -> dict[str, Any]:
    """Draw different people for the two groups. For power, 28 edges rise by 1.2 of their SD."""
    rng, (n_usual, n_other) = np.random.default_rng(0), case["groups"]
    table = pd.DataFrame({"group": np.repeat([0, 1], case["groups"])}).rename_axis("participant_id")
    model_spec = ModelSpecification(formula="group", term="group", n_permutations=199)
    summary = pd.DataFrame(
        {"subject": table.index, "session": "", "task": "", "scan": "", "variant": ""}
    )
    with collect_notices():
        model = MassUnivariateModel(
            make_design(summary, table, model_spec), model_spec, len(usual.edges)
        )
    mean, sd = usual.values.mean(axis=(0, 1)), usual.values.std(axis=(0, 1))
    clique = np.flatnonzero((usual.edges.max(axis=1) < 8) & (usual.edges[:, 0] < usual.edges[:, 1]))

    def corrected(effect: float) -> Array:
        first, second = np.split(rng.permutation(len(usual.values))[: n_usual + n_other], [n_usual])
        versions = second, rng.integers(other.values.shape[1], size=n_other)
        theirs = mean + (2 if case["differs"] == "twice the scatter" else 1) * (
            other.values[versions] - mean
        )
        theirs[:, clique] += effect * sd[clique]
        spread = np.append(usual.null_means[first, 0], other.null_means[versions])
        found = model.test(
            np.vstack([usual.values[first, 0], theirs]),
            "",
            rng,
            1,
            spread=None if get_kind(case["kind"]).signed else spread,
            network=Network(usual.edges, 0.005, by_sign=True),
        )
        assert found.corrected is not None
        return np.array([found.corrected.max_t, found.corrected.nbs]) <= 0.05

    errors = np.sum([corrected(0).any(axis=1) for _ in range(n_studies)], axis=0)
    power = np.mean([corrected(1.2)[:, clique] for _ in range(n_studies // 10)], axis=(0, 2))
    row = dict(case)
    for name, count, found in zip(("max-t", "NBS"), errors, power, strict=True):
        low, high = stats.binomtest(int(count), n_studies).proportion_ci()
        row[name] = f"{100 * count / n_studies:.1f} ({100 * low:.1f}-{100 * high:.1f})"
        row[f"power, {name}"] = round(100 * found)
    return row


def familywise(options: argparse.Namespace) -> Rows:
    scans = read_abide(options.abide, N_REGIONS)
    ways = ("nothing", "half the length", "half the TR", "30% censored")
    # The true Granger causality itself depends on the TR.
    keys = [
        key
        for key in itertools.product(("correlation", "mi", "gc"), ways)
        if key != ("gc", ways[2])
    ]
    keys = few(keys, 2)
    pools = dict(
        zip(keys, Parallel(-1)(delayed(pool_of)(scans, *key) for key in keys), strict=True)
    )
    work = []
    for kind, how in keys:
        for differs in [how, "twice the scatter"] if how == "nothing" else [how]:
            for sizes in SIZES[: 2 if differs == "nothing" else 3]:
                case = {"kind": kind, "differs": differs, "groups": sizes}
                work.append(
                    delayed(studies)(
                        pools[kind, "nothing"], pools[kind, how], case, options.studies
                    )
                )
    yield from Parallel(-1)(work)


def population(options: argparse.Namespace) -> Rows:
    """The random-effects test of MI and GC: between strangers, and on weak drives that all have."""
    scans, rng = read_abide(options.abide, N_REGIONS), np.random.default_rng(0)
    across = np.add.outer(*2 * [np.arange(2 * N_REGIONS) < N_REGIONS], dtype=int) == 1
    pairs = [
        (scans[a], scans[b])
        for a, b in (rng.choice(len(scans), 2, False) for _ in range(size(200, 4)))
    ]
    joined = [np.hstack([a[: len(b)], b[: len(a)]]) for a, b in pairs]
    for kind in ("mi", "gc"):
        series = (fcstats.preprocess(x, **RAW, resample=kind == "gc") for x in joined)
        results = [fcstats.connectivity(x, kind, 1) for x in series]
        pvalue = fcstats.group_connectivity(results, "random effects").pvalue[across]
        yield {
            "kind": kind,
            "people": 200,
            "test": "random effects",
            "rate": 100 * np.mean(pvalue <= 0.05),
        }
    drives = np.kron(np.eye(10), [[0, 1], [0, 0]]).astype(bool)
    for n_people in few([10, 40, 200]):
        found = []
        for _ in range(size(5, 1)):
            scans = [
                fcstats.simulate.var(0.4 * np.eye(20) + 0.1 * drives, 200, rng=rng)
                for _ in range(n_people)
            ]
            results = [fcstats.connectivity(scan, "gc") for scan in scans]
            tests = ("combined", "prevalence", "random effects")
            kept = [fcstats.group_connectivity(results, test).qvalue() <= 0.05 for test in tests]
            found.append([[graph[drives].sum(), graph[~drives].sum()] for graph in kept])
        for test, (true, false) in zip(tests, np.mean(found, axis=0), strict=True):
            yield {
                "kind": "gc",
                "people": n_people,
                "test": test,
                "of 10 drives": true,
                "false": false,
            }


def density(options: argparse.Namespace) -> Rows:
    results = [fcstats.connectivity(x, "correlation") for x in read_abide(options.abide, 100)]
    for least in (0, 0.2, 0.3):
        group = fcstats.group_connectivity(results, min_effect=least)
        yield {
            "min_effect": least,
            "density": 100 * np.mean(group.qvalue()[tested_once(group)] <= 0.05),
        }


def scores(options: argparse.Namespace) -> Rows:
    """A score that goes with 5% of the real edges of 100 people."""
    edges, rng = (
        pool_of(read_abide(options.abide, 60), "correlation", "nothing").values[:, 0],
        np.random.default_rng(0),
    )
    true = np.arange(edges.shape[1]) % 20 == 0
    for shape, variance in itertools.product(("lognormal", "normal"), ("robust", "equal")):
        found = []
        for _ in range(size(100, 1)):
            score = stats.zscore(
                rng.lognormal(0, 0.8, 100) if shape == "lognormal" else rng.normal(size=100)
            )
            values = stats.zscore(rng.permutation(edges)[:100]) + 0.45 * np.outer(score, true)
            table = pd.DataFrame({"participant_id": range(100), "score": score})
            tests = fcstats.compare_features(
                pd.DataFrame(values), table, "score", "score", variance=variance, n_permutations=0
            )
            found.append(
                [
                    100 * np.mean(tests.pvalue[~true] <= 0.05),
                    100 * np.mean(tests.qvalue[true] <= 0.05),
                    tests.dof[0],
                ]
            )
        yield {
            "score": shape,
            "variance": variance,
            **dict(zip(("rate", "found", "dof"), np.mean(found, axis=0), strict=True)),
        }


def main() -> None:
    parts = {part.__name__: part for part in (familywise, population, density, scores)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--abide", type=Path, required=True)
    parser.add_argument("--studies", type=int, default=size(500, 10))
    options = parser.parse_args()
    for name in options.parts or parts:
        with collect_notices():
            table = pd.DataFrame(parts[name](options))
        print(f"{name}\n{table.round(1).to_string(index=False, na_rep='')}\n", flush=True)


if __name__ == "__main__":
    main()
