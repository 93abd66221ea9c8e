"""Error rates and power of comparisons with families, visits and dropouts, on real edges.

    python benchmarks/designs.py [NAME ...] --abide FOLDER [--studies 1000]

FOLDER holds ABIDE's series. A simulated scan is a mixture of real subjects' edges, drawn with
replacement, so that it has their skew and their correlations with each other.
"""

import argparse
import resource
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from compare import FORMULA, permuted_ols_seconds, random_results, random_table, share
from scipy import stats
from sizes import size

import fcstats
from fcstats._types import Array
from fcstats.group.designs.building import make_design
from fcstats.group.designs.specification import ModelSpecification
from fcstats.group.features import _summary_of
from fcstats.group.inference import MassUnivariateModel
from fcstats.stats.permutation import Network

Rows = Iterator[dict[str, object]]
N_REGIONS, N_PLANTED = 40, 7  # the planted edges are those among the first regions
EDGES = np.column_stack(np.triu_indices(N_REGIONS, 1))
PLANTED = (EDGES < N_PLANTED).all(axis=1)


@dataclass(frozen=True)
class Design:
    formula: str
    term: str
    n_families: int = 60
    largest_family: int = 1
    patients: float = 0.5  # their share
    in_families: bool = True  # whether being a patient is a family's, or a person's
    n_visits: int = 1
    dropout: float = 0.0  # the chance to miss each visit after the first, and all later ones
    most_runs: int = 1
    clusters: str | None = None


FAMILIES = Design("patient + age", "patient", 75, 4, clusters="family")
DESIGNS = {
    "families ignored": replace(FAMILIES, clusters=None),
    "families, a factor of families": FAMILIES,
    "families, a factor of people": replace(FAMILIES, in_families=False),
    "families, 20% of them patients": replace(FAMILIES, patients=0.2),
    "families, 15% of people patients": replace(FAMILIES, patients=0.15, in_families=False),
    "3 visits, personal slopes": Design("session", "session", 40, n_visits=3),
    "5 visits, personal slopes": Design("session", "session", 20, n_visits=5),
    "3 visits as a factor (F)": Design("C(session)", "session", 40, n_visits=3),
    "dropouts, group": Design("patient * C(session)", "patient", n_visits=3, dropout=0.2),
    "dropouts, group × visit": Design(
        "patient * session", "patient:session", n_visits=3, dropout=0.2
    ),
    "two visits, group × visit, 25% patients": Design(
        "patient * session", "patient:session", 80, patients=0.25, n_visits=2, dropout=0.2
    ),
    "1-3 runs in 2 sessions, motion": Design(
        "session + fd", "session", 40, n_visits=2, most_runs=3
    ),
    "3 visits, 20% patients": Design("patient + session", "patient", 100, patients=0.2, n_visits=3),
}


def scans_of(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    sizes = rng.integers(1, design.largest_family + 1, design.n_families)
    family = np.repeat(np.arange(design.n_families), sizes)
    units = family if design.in_families else np.arange(len(family))
    patient = (rng.permutation(units.max() + 1) < design.patients * (units.max() + 1))[units]
    rows = []
    for person in range(len(family)):
        age = rng.uniform(20, 60)
        for visit in range(design.n_visits):
            if visit and rng.random() < design.dropout:
                break
            for run in range(rng.integers(1, design.most_runs + 1)):
                about = family[person], ("no", "yes")[int(patient[person])], age
                rows.append((person, visit, f"run-{run}", *about, rng.uniform(0.05, 0.3)))
    columns = ["participant_id", "session", "scan", "family", "patient", "age", "fd"]
    return pd.DataFrame(rows, columns=columns)


def values_of(table: pd.DataFrame, real: Array, kind: str, rng: np.random.Generator) -> Array:
    """Relatives correlate at 0.35, and a person's scans at 0.7. Each person has their own slope."""

    def scale(z: Array) -> Array:
        return z if kind == "correlation" else np.log(np.cosh(z))

    def drawn(pool: Array, units: Array) -> Array:
        return (pool - pool.mean(axis=0))[rng.integers(len(pool), size=units.max() + 1)[units]]

    person = table.participant_id.to_numpy()
    z = real.mean(axis=0) + np.sqrt(0.3) * drawn(real, np.arange(len(table)))
    z += np.sqrt(0.35) * (drawn(real, table.family.to_numpy()) + drawn(real, person))
    return scale(z) + 0.3 * table.session.to_numpy()[:, None] * drawn(scale(real), person)


def one_study(
    design: Design, real: Array, kind: str, effect: float, rng: np.random.Generator
) -> Array:
    """Give each edge's p-value, and those of max-t and of the network-based statistic."""
    table = scans_of(design, rng)
    values = values_of(table, real, kind, rng)
    pattern = np.ones(len(table))
    if "patient" in design.term:
        pattern *= table.patient == "yes"
    if "session" in design.term:
        pattern *= table.session / table.session.max()
    values += effect * np.outer(pattern, PLANTED * values[table.session == 0].std(axis=0))
    model_spec = ModelSpecification(
        formula=design.formula, term=design.term, clusters=design.clusters, n_permutations=199
    )
    index = table.set_index(["participant_id", "session", "scan"]).index
    model = make_design(_summary_of(index), table, model_spec)
    rows = np.array([values[some].mean(axis=0) for some in model.members])
    spread = np.array([len(some) ** -0.5 for some in model.members]) if kind == "mi" else None
    found = MassUnivariateModel(model, model_spec, len(EDGES)).test(
        rows, "", rng, 1, spread=spread, network=Network(EDGES, 0.001, True)
    )
    assert found.corrected
    return np.array([found.fitted.pvalue, found.corrected.max_t, found.corrected.nbs])


def abide(options: argparse.Namespace) -> list[Array]:
    scans = (fcstats.load_timeseries(path).data for path in sorted(options.abide.iterdir()))
    return [scan[:, : size(200, N_REGIONS)] for scan in scans if np.ptp(scan, axis=0).all()]


def rates(options: argparse.Namespace) -> Rows:
    """Null studies; and 100 in which 21 edges change by 0.8 of their standard deviation."""
    real = np.arctanh([np.corrcoef(scan.T)[tuple(EDGES.T)] for scan in abide(options)])
    for kind in options.kinds:
        rng = np.random.default_rng(0)
        for name, design in DESIGNS.items():
            null = np.array([one_study(design, real, kind, 0, rng) for _ in range(options.studies)])
            planted = np.array(
                [one_study(design, real, kind, 0.8, rng) for _ in range(size(100, 1))]
            )
            errors = (null[:, 1:] <= 0.05).any(axis=2).sum(axis=0)
            power = 100 * (planted[:, :, PLANTED] <= 0.05).mean(axis=(0, 2))
            yield {
                "design": name,
                "kind": kind,
                "rate": round(100 * np.mean(null[:, 0] <= 0.05), 1),
                "ratio at 1e-3": round(1e3 * np.mean(null[:, 0] <= 1e-3), 1),
                "max-t": share(int(errors[0]), options.studies),
                "NBS": share(int(errors[1]), options.studies),
                "power: p, max-t, NBS": ", ".join(f"{value:.0f}" for value in power),
            }


def lengths(options: argparse.Namespace) -> Rows:
    """Graph measures of real scans, whole and cut to 90 volumes, at a density of 0.1."""
    scans, rng = abide(options), np.random.default_rng(0)
    whole, cut = (
        pd.DataFrame([fcstats.connectivity(s[:n], "correlation").graph_measures() for s in scans])
        for n in (None, 90)
    )
    halves = [rng.permutation(len(scans)) % 2 == 0 for _ in range(size(500, 2))]
    for name in whole:
        found = [stats.ttest_ind(whole[name][h], cut[name][~h], equal_var=False) for h in halves]
        yield {
            "measure": name,
            "change, in SD": round((cut[name] - whole[name]).mean() / whole[name].std(), 2),
            "halves that differ": share(sum(test.pvalue <= 0.05 for test in found), len(halves)),
        }


def speed(options: argparse.Namespace) -> Rows:
    """1,000 people in families of 1-4 × 19,900 edges × 24 columns, on two threads."""
    results, table = list(random_results(1000, size(200, 5), "correlation")), random_table(1000)
    table["family"] = np.repeat(np.arange(400), np.tile([1, 2, 3, 4], 100))
    theirs = permuted_ols_seconds(results, table) / 500
    of_families = np.random.default_rng(0).integers(2, size=400)[table.family]
    for name, people, clusters in (
        ("unrelated", table, None),
        ("a factor of people", table, "family"),
        ("a factor of families", table.assign(patient=of_families), "family"),
    ):
        start = time.perf_counter()
        fcstats.compare(
            results, people, FORMULA, "patient", range(1000), clusters=clusters, n_jobs=2
        )
        ours = time.perf_counter() - start
        yield {
            "case": name,
            "5,000 in s": round(ours, 1),
            "× permuted_ols": round(theirs * 5000 / ours),
        }


def memory(options: argparse.Namespace) -> Rows:
    """10,000 people × 3 visits × 20,100 edges of MI. Run it alone: the peak is the process's."""
    n_people = size(10_000, 100)
    table = random_table(n_people).assign(family=lambda t: t.index // 2)
    for term in ("session", "patient"):
        results = (
            replace(result, settings={"scan": f"ses-{number % 3}"})
            for number, result in enumerate(random_results(3 * n_people, size(201, 4), "mi"))
        )
        start, formula = time.perf_counter(), "patient * session + age + sex + fd + C(site)"
        fcstats.compare(
            results, table, formula, term, np.arange(3 * n_people) // 3, clusters="family"
        )
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        yield {"term": term, "seconds": round(time.perf_counter() - start), "GB": round(peak, 1)}


def main() -> None:
    studies = {function.__name__: function for function in (memory, rates, lengths, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(studies)}")
    parser.add_argument("--abide", type=Path, required=True)
    parser.add_argument("--studies", type=int, default=size(1000, 1))
    parser.add_argument("--kinds", nargs="+", default=["correlation", "mi"])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.names or studies:
        print(f"\n{studies[name].__doc__}")
        for row in studies[name](options):
            print(" | ".join(f"{key}: {value}" for key, value in row.items()), flush=True)


if __name__ == "__main__":
    main()
