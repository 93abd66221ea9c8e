"""The tests of the whole connectome, of networks and of regions: level, power and cost.

    python benchmarks/levels.py level power effect tails cost --abide FOLDER --kirby FOLDER ...

Each real scan goes through `connectivity`, and each study through the code of `compare`. To make
thousands of null studies, `level` reads the scans only once and leaves out the edges' resampling.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measuring import run_measured
from numpy.random import Generator
from scipy import linalg
from sizes import size

import fcstats
from fcstats._messages import collect_notices
from fcstats._types import Array
from fcstats.group.compare import Execution, tested_levels
from fcstats.group.designs.building import make_design
from fcstats.group.designs.specification import ModelSpecification
from fcstats.group.inference import MassUnivariateModel
from fcstats.group.many_at_once import why_not
from fcstats.group.responses import COMPARABLE, averaged, layer_of
from fcstats.results.graphs import measured
from fcstats.results.layout import MapLayout, layout_of
from fcstats.stats.means import known_mean

Rows = Iterator[dict[str, Any]]
N_REGIONS, N_NETWORKS = size(67, 12), size(7, 3)  # in the null studies
CUTS = {"half": 2, "third": 3, "tenth": 10}
COVARIATES = "AGE_AT_SCAN + C(SEX) + SITE_ID + func_mean_fd"


def read_abide(folder: Path) -> tuple[pd.DataFrame, list[Array]]:
    """Yale's 50602 is a copy of 50578."""
    paths = {path.name.partition("_rois")[0]: path for path in folder.rglob("*_rois_*.1D*")}
    people = pd.read_csv(folder / "phenotypes.csv")
    people = people[people.FILE_ID.isin(paths) & (people.SUB_ID != 50602)].reset_index(drop=True)
    return people, [np.loadtxt(paths[name]) for name in people.FILE_ID]


def read_pairs(folder: Path) -> list[Array]:
    """Return each person's two scans in turn."""
    return [
        np.load(path) if path.suffix == ".npy" else fcstats.load_timeseries(path, time_axis=1).data
        for path in sorted(folder.glob("sub-*_timeseries*"))
    ]


def result_of(scan: Array, kind: str = "correlation", networks: Any = None) -> Any:
    kept = np.abs(scan).max(axis=1) > 1e-9  # the others were scrubbed
    series = fcstats.TimeSeries(scan, networks=networks, sample_mask=kept, n_confounds=0)
    if kind == "gc":
        series = fcstats.preprocess(series, high_pass=None, low_pass=None, resample=True)
    if kind == "map":
        return fcstats.seed_map(series, "0", high_pass=None, low_pass=None)
    return fcstats.connectivity(series, kind, 1, n_jobs=1)


@dataclass(frozen=True)
class Null:
    """People are drawn at random. The term `x` also says who has the `other` version of a scan."""

    x: str = "50/50"
    kind: str = "correlation"
    other: str = ""
    covariates: str = ""
    n: int = 100
    shape: str = ""
    flips: int = 199


NULLS = {
    "two groups": Null(flips=999),
    "20/80": Null("20/80", flips=999),
    "20 cut in half": Null("20/80", other="half"),
    "80 cut in half": Null("80/20", other="half"),
    "20 noisier": Null("20/80", other="noisier"),
    "8 against 32": Null("20/80", n=40),
    "3 against 47": Null("06/94", n=50),
    "MI, 20 cut by a third": Null("20/80", "mi", "third"),
    "GC, 20 cut by a tenth": Null("20/80", "gc", "tenth"),
    "MI": Null(kind="mi"),
    "MI, 20/80": Null("20/80", "mi"),
    "MI, 20 cut in half": Null("20/80", "mi", "half"),
    "GC": Null(kind="gc"),
    "GC, 20/80": Null("20/80", "gc"),
    "GC, 20 cut in half": Null("20/80", "gc", "half"),
    "lag": Null("20/80", "lag"),
    "sites and covariates": Null("by site", covariates=COVARIATES),
    "sites as blocks": Null("by site", shape="blocks"),
    "skewed score": Null("skewed", covariates="SITE_ID"),
    "F: 10, 30 and 60": Null("three"),
    "families": Null(shape="families"),
    "families, split": Null(shape="split families"),
    "missing regions": Null("20/80", shape="missing"),
    "three visits (F)": Null(n=30, shape="visits"),
    "seed map": Null("20/80", "map"),
    "one pair of networks changed": Null(shape="planted"),
    "Kirby21, swapped": Null(shape="pairs", flips=999),
    "Kirby21, swapped, MI": Null(kind="mi", shape="pairs"),
}


def versions(scan: Array, how: str, rng: Generator) -> Array:
    """Cut at a random place, since a scan's first half really differs from the whole."""
    n_cut = len(scan) // CUTS[how] if how else 0
    start = rng.integers(n_cut + 1)
    return scan[start : start + len(scan) - n_cut]


def pool_of(scans: list[Array], kind: str, how: str = "") -> tuple[Any, Array, Array]:
    """Return the layout, and each scan's values and null mean."""
    rng = np.random.default_rng(0)
    regions = np.linspace(0, scans[0].shape[1] - 1, N_REGIONS).round().astype(int)
    networks = np.arange(regions.size) % N_NETWORKS
    results = [result_of(versions(x, how, rng)[:, regions], kind, networks) for x in scans]
    layout = layout_of(results[0])
    if isinstance(layout, MapLayout):
        results = [x for x in results if np.array_equal(x._elements, layout.elements)]
    values = np.array([layer_of(result, layout, COMPARABLE) for result in results])
    return layout, values, np.array([np.nanmedian(layout.read(x, "null_mean")) for x in results])


def term_for(null: Null, people: pd.DataFrame, rng: Generator) -> Array:
    n = len(people)
    if null.x == "skewed":
        return rng.lognormal(size=n)
    if null.x == "three":
        return np.array(list("abbbcccccc"))[np.arange(n) % 10]
    if null.x == "by site":  # so that the sites' real differences go with the term
        return 1 * (rng.random(n) < np.where(people.SITE_ID.max() == people.SITE_ID, 0.75, 0.3))
    return 1 * (np.arange(n) < n * int(null.x[:2]) / 100)


def null_study(null: Null, pools: list[Any], people: pd.DataFrame, rng: Generator) -> Any:
    """Return its findings."""
    (layout, usual, null_means), asked = pools[0], {"formula": f"x + {null.covariates or 1}"}
    if null.shape == "pairs":
        rows = np.arange(len(usual))
        table = pd.DataFrame(
            {"subject": rows // 2, "x": (rows + rng.integers(2, size=len(rows))[rows // 2]) % 2}
        )
    else:
        rows = rng.permutation(len(usual))[: size(null.n, null.n * 6 // 10)]
        table = people.iloc[rows].reset_index(drop=True).assign(subject=range(len(rows)))
        table["x"] = term_for(null, table, rng)
    values, spread, mean = usual[rows], null_means[rows], known_mean(usual)
    is_other = (table.x == 1).to_numpy()
    if null.other in CUTS:
        values[is_other], spread[is_other] = (x[rows[is_other]] for x in pools[1][1:])
    if null.other == "noisier":
        values[is_other] = mean + 1.5 * (values[is_other] - mean)
    if null.shape == "blocks":
        asked["blocks"] = "SITE_ID"
    if "families" in null.shape:  # relatives share a third of their variance, from a further person
        table["family"] = np.sort(rng.integers(len(rows) // 2, size=len(rows)))
        shared = np.nan_to_num(np.delete(usual, rows, axis=0) - mean)
        values = values + 0.7 * rng.permutation(shared)[table.family]
        table["x"] = rng.integers(2, size=len(rows))[
            table.family if null.shape == "families" else ...
        ]
        asked["clusters"] = "family"
    if null.shape == "missing":
        ends = np.argwhere(layout.mask)
        for row in np.flatnonzero(is_other & (rng.random(len(rows)) < 0.5)):
            values[row, np.isin(ends, rng.choice(10, 4)).any(axis=1)] = np.nan
    if null.shape == "visits":  # each person's scans are real ones of three people, plus their own
        rows = rng.permutation(len(usual))[: 4 * len(rows)]
        values = usual[rows[len(table) :]] + np.repeat(usual[rows[: len(table)]], 3, axis=0)
        table = pd.DataFrame({"subject": np.repeat(table.subject, 3).to_numpy()})
        table["x"] = list("abc") * (len(table) // 3)
    if null.shape == "planted":
        ends = np.sort(np.argwhere(layout.mask) % N_NETWORKS)
        values[np.ix_(is_other, (ends == (0, 1)).all(axis=1))] += 0.1
    model_spec = ModelSpecification(term="x", n_permutations=0, **asked)
    design = make_design(table, None, model_spec)  # the table stands for the scans' summary
    values = averaged(values, design.members)
    spread = None if layout.kind.signed else averaged(spread[:, None], design.members)[:, 0]
    model = MassUnivariateModel(design, model_spec, layout.size)
    found = model.test(values, "", rng, 1, spread=spread)
    found = replace(found, settings=found.settings | {"n_permutations": size(null.flips, 19)})
    refusal = why_not(design, layout.kind, spread)
    return tested_levels(layout, design, values, found, Execution(rng, 1), refusal)


def one_null(name: str, abide: Any, options: argparse.Namespace) -> dict[str, Any]:
    null, rng, found = NULLS[name], np.random.default_rng(options.seed), []
    with collect_notices():
        people, scans = abide
        scans = read_pairs(options.kirby) if null.shape == "pairs" else scans
        pools = [
            pool_of(scans, null.kind, how) for how in ["", null.other][: 1 + (null.other in CUTS)]
        ]
        for _ in range(size(options.studies, 1)):
            findings = null_study(null, pools, people, rng)
            if null.shape == "planted":
                pairs = findings.pop("networks")
                findings = {"networks": pairs[(pairs.source != "0") | (pairs.target != "1")]}
            row = {}
            for level, table in findings.items():
                for column in {"pvalue_fwe", "qvalue"} & set(table) or {"pvalue"} & set(table):
                    smallest = table[column].min()
                    row[f"{level}, {column}"] = np.nan if np.isnan(smallest) else smallest <= 0.05
            found.append(row)
    table = pd.DataFrame(found).astype(float).sort_index(axis=1)
    rates = (100 * table.assign(declined=table.isna().all(axis=1)).mean()).round(1)

    return {"design": name, **rates}


def level(options: argparse.Namespace) -> Rows:
    names, abide = options.only or NULLS, read_abide(options.abide)
    yield from Parallel(size(options.n_jobs, 1))(
        delayed(one_null)(x, abide, options) for x in names
    )


def found_by(study: Any) -> dict[str, float]:
    findings = study.findings
    found = {method: np.nanmin(study.qvalue(method)) for method in ("bh", "nbs")}
    found |= {"connectome": findings["connectome"].pvalue[0]}
    found |= {
        level: findings[level].qvalue.min()
        for level in ("networks", "regions")
        if level in findings
    }
    return {name: 100.0 * (pvalue <= 0.05) for name, pvalue in found.items()}


def power(options: argparse.Namespace) -> Rows:
    """Give the percentage of subsamples with a finding. "bh" and "nbs" are of single edges."""
    people, scans = read_abide(options.abide)
    mapping = options.abide / "cc200_to_yeo7_mapping.csv"
    networks = pd.read_csv(mapping).iloc[:, 1] if mapping.exists() else None
    results = [result_of(scan, networks=networks) for scan in scans]
    asleep = [result_of(scan) for scan in read_pairs(options.sleep)]
    people = people.assign(participant_id=people.index)
    for number, result in enumerate(asleep):
        result.settings["scan"] = f"ses-{number % 2}"
    everything = f"C(DX_GROUP) + {COVARIATES}"

    def of_abide(term: str, n: int, seed: int) -> dict[str, float]:
        some = np.random.default_rng(seed).permutation(len(people))[: size(n, 30)]
        chosen = [results[i] for i in some]
        return found_by(fcstats.compare(chosen, people, everything, term, some, **asked))

    def of_sleep(term: str, n: int, seed: int) -> dict[str, float]:
        some = np.random.default_rng(seed).permutation(len(asleep) // 2)[:n]
        chosen = [asleep[2 * i + j] for i in some for j in (0, 1)]
        return found_by(fcstats.compare(chosen, None, term, term, np.repeat(some, 2), **asked))

    asked: dict[str, Any] = {"n_permutations": size(999, 19), "rng": 0}
    cases: list[tuple[Callable[..., Any], str, int, int]] = [
        (of_abide, "DX_GROUP", 100, 50),
        (of_abide, "DX_GROUP", len(people), 1),
        (of_abide, "AGE_AT_SCAN", 100, 50),
        (of_sleep, "C(session)", 16, 100),
    ]
    for study, term, n, count in cases:
        found = pd.DataFrame([study(term, n, seed) for seed in range(size(count, 1))])
        yield {"term": term, "people": n, "subsamples": count, **found.mean().round()}


def effect(options: argparse.Namespace) -> Rows:
    """Set the whole connectome's effect beside one from people who had no part in the pattern."""
    people, scans = read_abide(options.abide)
    known = people.func_mean_fd.notna() & np.array([x.std(axis=0).all() for x in scans])
    people = people[known].assign(participant_id=range(known.sum()), x=people.DX_GROUP == 1)
    z = np.array([np.corrcoef(scans[i].T) for i in people.index])
    cohort = fcstats.load_matrices(z, subjects=people.participant_id)
    study = fcstats.compare(cohort, people, f"x + {COVARIATES}", "x", n_permutations=9, rng=0)
    upper = np.triu_indices(z.shape[1], 1)
    z = np.arctanh(z * ~np.eye(z.shape[1], dtype=bool))
    columns = [pd.get_dummies(people.SITE_ID), people[["AGE_AT_SCAN", "SEX", "func_mean_fd"]]]
    covariates, x = np.hstack(columns).astype(float), people.x.to_numpy(float)
    folds, scores = np.random.default_rng(0).permutation(len(x)) % size(10, 2), np.empty(len(x))
    for new in (folds == fold for fold in np.unique(folds)):
        fitting = covariates @ np.linalg.pinv(covariates[~new])
        left = z - np.tensordot(fitting, z[~new], 1)
        left /= left[~new].std(axis=0).clip(1e-12)
        c = np.tensordot(left[~new], left[~new], ([0, 1], [0, 1]))
        w = linalg.fractional_matrix_power((c / np.diag(c).mean() + np.eye(len(c))) / 2, -0.5)
        view = (w @ left @ w)[:, upper[0], upper[1]]
        view /= view[~new].std(axis=0)
        scores[new] = view[new] @ ((x - fitting @ x[~new])[~new] @ view[~new])
    features = pd.DataFrame({"score": scores})
    held_out = fcstats.compare_features(features, people, f"x + {COVARIATES}", "x")
    yield {
        "people": len(x),
        "Cohen's d, as reported": round(study.findings["connectome"].effect[0], 2),
        "by cross-validation": round(held_out.standardized_effect.iloc[0], 2),
    }


def tails(options: argparse.Namespace) -> Rows:
    """Give the percentage of null studies in which FDR keeps something, on real values."""
    scans, rng = read_abide(options.abide)[1], np.random.default_rng(options.seed)
    results = [result_of(scan) for scan in scans]
    edges = np.array([layer_of(x, layout_of(x), COMPARABLE) for x in results])
    each = (measured(result, ["betweenness"], 0.1, None, 0)["betweenness"] for result in results)
    nodes = pd.DataFrame(each).dropna(axis=1).to_numpy()
    edges = edges[:, ~np.isnan(edges).any(axis=0)]
    for values, sizes, count in (
        (edges, (10, 30, 80), 150),
        (edges, (10, 10, 20, 30, 40, 50), 150),
        (nodes, (20, 80), 400),
    ):
        groups = np.repeat(list("abcdef")[: len(sizes)], sizes)[:: size(1, 2)]
        people = pd.DataFrame({"participant_id": range(groups.size), "group": groups})
        changed, kept, found = np.arange(values.shape[1]) % 20 == 0, [], []
        for number in range(size(count, 1)):
            features = values[rng.permutation(len(values))[: groups.size]]
            for shift in (0, 1)[
                : 1 + (number % 5 == 0)
            ]:  # of the first group, in standard deviations
                moved = features + shift * np.outer(groups == "a", changed * values.std(axis=0))
                table = fcstats.compare_features(
                    pd.DataFrame(moved), people, "group", "group", n_permutations=0
                )
                is_kept = table.qvalue.to_numpy() <= 0.05
                found.append(is_kept[changed].mean()) if shift else kept.append(is_kept.any())
        yield {"values": "edges" if values is edges else "betweenness", "groups": sizes} | {
            "studies with a false finding": round(100 * np.mean(kept), 1),
            "power": round(100 * np.mean(found), 1),
        }


COST = """
import sys, time, numpy as np, pandas as pd, fcstats, fcstats.group.compare as road
n, size, count = map(int, sys.argv[1:])
rng, spent, tested_levels = np.random.default_rng(0), [], road.tested_levels
mixing = np.eye(size) + rng.normal(size=(size, size)) / size**0.5
matrices = np.empty((n, size, size), np.float32)
for matrix in matrices:
    matrix[:] = np.corrcoef(mixing @ rng.normal(size=(size, 150)))
names = [f"7Networks_LH_{'ABCDEFG'[i % 7]}_{i}" for i in range(size)]
cohort = fcstats.load_matrices(matrices, subjects=range(n), labels=names)
people = pd.DataFrame({"participant_id": range(n), "x": np.arange(n) % 2, "age": rng.random(n)})
def timed(*arguments):
    start = time.perf_counter()
    found = tested_levels(*arguments)
    spent.append(time.perf_counter() - start)
    return found
road.tested_levels = timed
fcstats.compare(cohort[:20], people, "x + age", "x", n_permutations=9)
start = time.perf_counter()
fcstats.compare(cohort, people, "x + age", "x", n_permutations=count, rng=0)
rest = time.perf_counter() - start - spent[-1]
print(rest, spent[-1])
"""


def mdmr(n: int, n_regions: int, count: int) -> float:
    """Time a permutation MDMR of the whole and of each region, as matrix products."""
    rng = np.random.default_rng(0)
    rows, x = rng.normal(size=(n, n_regions)).astype(np.float32), np.arange(n) % 2 - 0.5
    whole = np.tile(rows, (1, n_regions // 2))
    start = time.perf_counter()
    shuffled = np.array([rng.permutation(x) for _ in range(count)], np.float32)
    for block in [whole, *[rows] * n_regions]:
        np.einsum("bi,bi->b", shuffled @ (block @ block.T), shuffled)
    return time.perf_counter() - start


def cost(options: argparse.Namespace) -> Rows:
    count = size(5000, 19)
    for n, n_regions in size([(100, 200), (1100, 360), (500, 100), (5000, 100)], [(30, 14)]):
        used = run_measured([sys.executable, "-W", "ignore", "-c", COST, n, n_regions, count])
        seconds = round(mdmr(n, n_regions, count), 1) if n < 2000 else None
        rest, levels = (round(float(x), 1) for x in used[2].split())
        yield {
            "people": n,
            "regions": n_regions,
            "the rest, s": rest,
            "the levels, s": levels,
            "GB": round(used.gigabytes, 2),
            "MDMR, s": seconds,
        }


def main() -> None:
    parts = {"level": level, "power": power, "effect": effect, "tails": tails, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--abide", type=Path, help="folder of ABIDE's series and phenotypes.csv")
    parser.add_argument(
        "--kirby", type=Path, help="folder of Kirby21's series, two for each person"
    )
    parser.add_argument("--sleep", type=Path, help="folder of the sleep study's series")
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--only", nargs="+", choices=NULLS, metavar="DESIGN")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--n-jobs", type=int, default=-1)
    options = parser.parse_args()
    for part in options.parts:
        with collect_notices():
            print(pd.DataFrame(parts[part](options)).to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
