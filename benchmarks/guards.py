"""The sweep behind the guards: Granger false positives by length, TR, filter and order.

python benchmarks/guards.py [--out build/guards]
"""

import argparse
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy import fft, signal
from sizes import few

import fcstats
from fcstats._messages import DeclinedError, collect_notices
from fcstats._types import Array
from fcstats.stats import validity
from fcstats.stats.axis import TimeAxis

LENGTHS, T_RS, ORDERS = (80, 150, 300, 600, 1200), (0.72, 1.5, 2.0, 3.0), ("auto", 1, 2, 5, 10, 20)
N_REGIONS = 40
SUMMARY = ["count", "min", "median", "max"]


def independent_regions(n_volumes: int, t_r: float, rng: np.random.Generator) -> Array:
    """Slow AR(1) signals with time constants of 2-6 s, under white measurement noise."""
    memory = np.exp(-t_r / rng.uniform(2, 6, N_REGIONS))
    slow = fcstats.simulate.var(np.diag(memory), n_volumes, rng=rng) * np.sqrt(1 - memory**2)
    return slow + rng.uniform(0.5, 1.2, N_REGIONS) * rng.standard_normal(slow.shape)


def butterworth(order: int, padding: str, x: Array, t_r: float) -> Array:
    sos = signal.butter(order, [0.01, 0.08], "band", fs=1 / t_r, output="sos")
    length = None if padding == "odd" else len(x) - 1
    return signal.sosfiltfilt(sos, signal.detrend(x, axis=0), 0, padding, length)


def ideal(x: Array, t_r: float, low_pass: float = 0.1, floor: float = 1e-8) -> Array:
    """Zero the FFT outside the band, after padding; `floor` stands for later rounding or noise."""
    n = 1 << len(x).bit_length()
    frequency = fft.rfftfreq(n, t_r)[:, None]
    spectrum = fft.rfft(x - x.mean(axis=0), n, axis=0) * (
        (frequency >= 0.01) & (frequency <= low_pass)
    )
    noise = np.random.default_rng(len(x)).standard_normal(x.shape)
    return fft.irfft(spectrum, n, axis=0)[: len(x)] + floor * noise


FILTERS: dict[str, Callable[[Array, float], Array]] = {
    "none": lambda x, t_r: x,
    "FFT high-pass only": partial(ideal, low_pass=np.inf),
    "Butterworth 2": partial(butterworth, 2, "constant"),
    "Butterworth 3 (fcstats)": partial(butterworth, 3, "even"),
    "Butterworth 4": partial(butterworth, 4, "even"),
    "Butterworth 5": partial(butterworth, 5, "odd"),
    "FIR, 21 taps": lambda x, t_r: signal.filtfilt(
        signal.firwin(21, 0.1, fs=1 / t_r), 1, x, axis=0
    ),
    "FFT": ideal,
    "FFT, 1% noise": partial(ideal, floor=0.01),
}


def measure(
    n_volumes: int, t_r: float, filter_: str, test: str = "modified"
) -> list[dict[str, object]]:
    rng = np.random.default_rng([n_volumes, round(100 * t_r), list(FILTERS).index(filter_)])
    x = FILTERS[filter_](independent_regions(n_volumes, t_r, rng), t_r)
    spectrum = validity.estimate_filter_rolloff(x.T, TimeAxis.of(n_volumes))
    rows = []
    for order in ORDERS:
        # Run without the guard, then ask what it would have said.
        with mock.patch("fcstats.engine.setup.check_granger") as guard, collect_notices():
            try:
                p = fcstats.connectivity(x, "granger causality", order, test=test, n_jobs=1).pvalue
            except ValueError:
                continue
        with collect_notices() as notices:
            try:
                validity.check_granger(*guard.call_args.args)
                verdict = "warned" if any("false positives" in n for n in notices) else "run"
            except DeclinedError:
                verdict = "declined"
        p = p[np.isfinite(p)]
        if p.size >= 500:
            rows.append(
                {"filter": filter_, "volumes": n_volumes, "t_r": t_r, "order": order}
                | {"steepness": spectrum.steepness, "samples": spectrum.band * n_volumes}
                | {"verdict": verdict, "tests": p.size, "rate": 100 * (p <= 0.05).mean()}
            )
    return rows


def short_series() -> pd.DataFrame:
    """Give MI's false positives by the typical effective sample size, down to a few volumes."""
    rows = []
    for n_volumes, t_r, band in product(
        (5, 8, 12, 20, 30, 40, 60, 100, 150), few(T_RS), ((0.01, 0.08), (None, None))
    ):
        rng = np.random.default_rng([n_volumes, round(100 * t_r)])
        x = np.hstack([independent_regions(n_volumes, t_r, rng) for _ in range(3)])
        before, after = (f"fcstats.engine.{x}.check_sample_size" for x in ("setup", "connectivity"))
        with mock.patch(before), mock.patch(after) as guard, collect_notices():
            p = fcstats.connectivity(fcstats.preprocess(x, t_r, *band), "mutual information").pvalue
        rows.append((np.median(guard.call_args.args[0]), 100 * (p[np.isfinite(p)] <= 0.05).mean()))
    table = pd.DataFrame(rows, columns=["size", "rate"])
    limits = [0, validity.MIN_SAMPLE_SIZE, validity.DOUBTFUL_SAMPLE_SIZE, np.inf]
    return table.groupby(pd.cut(table["size"], limits), observed=True).rate.agg(SUMMARY)


def draw(table: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    automatic = table[(table.order == "auto") & (table.steepness > 0)]
    gentle = automatic[automatic.steepness <= validity.MAX_STEEPNESS + 5 / N_REGIONS]
    panels = [
        (automatic, "steepness", validity.MAX_STEEPNESS, "Steepness (Butterworth order)"),
        (gentle, "samples", validity.MIN_SAMPLES, "Independent samples (gentle filters only)"),
    ]
    for ax, (rows, feature, limit, label) in zip(figure.subplots(1, 2), panels, strict=True):
        for verdict, marker, colour in (
            ("run", "o", "C0"),
            ("warned", "^", "C1"),
            ("declined", "x", "C3"),
        ):
            part = rows[rows.verdict == verdict]
            ax.loglog(part[feature], part.rate, marker, color=colour, markersize=4, label=verdict)
        ax.axvline(limit, color="grey")
        ax.axhline(8, color="black", linestyle=":")
        ax.set(xlabel=label, ylabel="False positives at 5% (%)", ylim=(1, 110))
        ax.set_yticks([1, 2, 5, 8, 20, 50, 100], labels=["1", "2", "5", "8", "20", "50", "100"])
    ax.legend(title="Automatic order")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("build/guards"))
    options = parser.parse_args()
    parts = Parallel(options.jobs)(
        delayed(measure)(*c) for c in few(product(LENGTHS, T_RS, FILTERS), 4)
    )
    table = pd.DataFrame([row for part in parts for row in part])
    options.out.mkdir(parents=True, exist_ok=True)
    table.to_csv(options.out / "guards.tsv", sep="\t", index=False, float_format="%.4g")
    draw(table, options.out / "guards.png")
    automatic = table.order == "auto"
    print(table[automatic].groupby(["filter", "verdict"], sort=False).rate.agg(SUMMARY).round(1))
    print(table[~automatic].groupby(["order", "verdict"]).rate.agg(SUMMARY).round(1))
    print(short_series().round(1))


if __name__ == "__main__":
    main()
