"""False positives between regions of different HCP subjects. Exits 1 if a bound is broken.

python benchmarks/cross_subject.py [--hcp FOLDER] [--regions 94] [--out build/cross_subject]
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import hcp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import fcstats
from fcstats._types import Array
from fcstats.plotting import plot_calibration

MI, GC = "mutual information", "granger causality"
STAGGER = 40  # volumes; about the memory of a band-passed series
RAW = {"high_pass": None, "low_pass": None}


def block_mask(n_volumes: int, share: float = 0.3) -> Array:
    """Censor blocks of 5 to 30 volumes until `share` of the run is gone."""
    rng, keep = np.random.default_rng(0), np.ones(n_volumes, dtype=bool)
    while keep.mean() > 1 - share:
        start = rng.integers(n_volumes)
        keep[start : start + rng.integers(5, 31)] = False
    return keep


def staggered_rates(subjects: list[fcstats.TimeSeries], n_regions: int) -> pd.Series:
    """Average band-passed MI's rates over the aligned runs and over staggered cuts of them.

    A subject's regions share a global signal, so one alignment of a few subjects gives a rate that
    is uncertain by more than the 4-6% band is wide. Each other alignment is a fresh sample.
    """
    most = STAGGER * (len(subjects) - 1)
    samples = [[s.data for s in subjects]]
    for turn in range(len(subjects)):
        starts = np.roll(np.arange(0, most + 1, STAGGER), turn)
        samples.append(
            [s.data[a : len(s.data) - most + a] for s, a in zip(subjects, starts, strict=True)]
        )
    tables = [
        fcstats.calibrate(
            [fcstats.preprocess(run, hcp.T_R) for run in runs], MI, n_regions=n_regions
        )
        for runs in samples
    ]
    return pd.concat(tables).query("test == 'modified'").groupby("nominal")["observed"].mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--regions", type=int, default=94, help="drawn from each subject of a pair")
    parser.add_argument("--out", type=Path, default=Path("build/cross_subject"))
    hcp.add_option(parser)
    options = parser.parse_args()
    whole = hcp.load(options.hcp)
    n_volumes, n = len(whole[0].data), options.regions
    censored = [replace(s, sample_mask=block_mask(n_volumes)) for s in whole]
    quarters = [len(part) for part in np.array_split(range(n_volumes), 4)]
    pooled = [replace(s, run_lengths=quarters) for s in whole]
    cases = [  # name, subjects, preprocessing, kind, regions, bounds at a nominal 5%
        ("band-passed", whole, {}, MI, n, None),
        ("unfiltered", whole, RAW, GC, n, (4, 6)),
        ("band-passed", whole, {}, GC, min(n, 32), (0, 8)),
        ("band-passed, 30% censored", censored, {}, MI, n, (3.5, 6.5)),
        ("unfiltered, 30% censored", censored, RAW, GC, min(n, 94), (3.5, 6.5)),
        ("band-passed, four runs", pooled, {}, MI, n, (3.5, 6.5)),
        ("unfiltered, four runs", pooled, RAW, GC, min(n, 94), (3.5, 6.5)),
    ]
    tables, passed = [], True
    for name, subjects, band, kind, n_regions, bounds in cases:
        cleaned = [fcstats.preprocess(subject, **band) for subject in subjects]
        tables.append(fcstats.calibrate(cleaned, kind, n_regions=n_regions).assign(input=name))
        rates = 100 * tables[-1].set_index(["test", "nominal"])[["observed", "low", "high"]]
        rate, *interval = rates.loc["modified", 0.05]
        passed &= not bounds or bounds[0] <= rate <= bounds[1]
        print(
            f"{kind}, {name}: {rate:.3f}% ({interval[0]:.1f}-{interval[1]:.1f}; allowed "
            f"{bounds or 'see below'}), F-test {rates.observed['f', 0.05]:.1f}%, "
            f"{tables[-1].n_tests[0]:,} tests",
            flush=True,
        )
    table = pd.concat(tables, ignore_index=True)
    tails = pd.concat(tables[:3]).query("test == 'modified' and nominal <= 0.01")
    for column in ("observed", "low", "high"):
        tails[column] /= tails.nominal
    print("\nObserved over nominal rate, modified test:")
    print(
        tails.drop(columns="test")
        .round({"observed": 2, "low": 2, "high": 2})
        .to_string(index=False)
    )
    staggered = staggered_rates(whole, n)
    print(
        f"\n{MI}, band-passed, over {len(whole) + 1} alignments: {100 * staggered[0.05]:.3f}% "
        f"(allowed 4-6); below 1e-4, {staggered[1e-4] / 1e-4:.2f} times nominal (allowed 1.5)"
    )
    aligned = tails.query(f"kind == '{MI}' and nominal == 1e-4").observed.item()
    passed &= 0.04 <= staggered[0.05] <= 0.06 and max(aligned, staggered[1e-4] / 1e-4) <= 1.5

    options.out.mkdir(parents=True, exist_ok=True)
    table.to_csv(options.out / "cross_subject.tsv", sep="\t", index=False, float_format="%.4g")
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    for ax, part in zip(figure.subplots(1, 3), tables, strict=False):
        plot_calibration(part, ax=ax)
        ax.set_title(f"{ax.get_title()}, {part.input[0]}")
    figure.savefig(options.out / "cross_subject.png", dpi=90)
    print("\nAll bounds hold." if passed else "\nA BOUND IS BROKEN.")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
