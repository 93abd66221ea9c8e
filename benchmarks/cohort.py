"""How `fcstats run` scales from 20 simulated subjects to 200, groups and report included.

python benchmarks/cohort.py [--regions 100]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import Measured, run_measured

import fcstats


def measure(
    n_subjects: int, n_regions: int, n_runs: int = 1, *flags: str
) -> tuple[Measured, float]:
    """Also give the gigabytes written."""
    with tempfile.TemporaryDirectory() as scratch:
        data, out = Path(scratch, "data"), Path(scratch, "out")
        data.mkdir()
        for i in range(n_subjects * n_runs):
            series = fcstats.simulate.bold_network(n_regions, rng=i).series
            np.save(data / f"sub-{i // n_runs:04}_run-{i % n_runs}.npy", series.data)
        command = [sys.executable, "-m", "fcstats", "run", data, "--t-r", "0.72", "--out", out]
        run = run_measured([*command, *flags])
        return run, sum(path.stat().st_size for path in out.rglob("*")) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--regions", type=int, default=100)
    options = parser.parse_args()
    measure(1, 4)  # compile first
    few, many = (measure(n, options.regions)[0] for n in (20, 200))
    for n, run in ((20, few), (200, many)):
        print(
            f"{n} subjects, {options.regions} regions: {run.seconds:.1f} s, {run.gigabytes:.2f} GB"
        )
    print(f"Time {many.seconds / few.seconds:.1f}×")
    print(f"Peak memory {many.gigabytes / few.gigabytes:.2f}×")
    for flags in ((), ("--pool-runs",)):
        run, written = measure(4, 360, 4, *flags)
        print(
            f"4 subjects × 4 runs × 360 regions {' '.join(flags)}: {run.seconds / 16:.1f} s a run, "
            f"{run.gigabytes:.2f} GB of memory, {1e3 * written / 4:.0f} MB written a subject"
        )


if __name__ == "__main__":
    main()
