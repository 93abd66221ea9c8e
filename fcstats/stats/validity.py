"""Recognise, from the series themselves, states in which the tests lose their level.

The limits come from `benchmarks/guards.py`; docs/validation.md has its results.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from fcstats._messages import DeclinedError, notify, option, python_or_cli_text
from fcstats._types import Array
from fcstats.stats.axis import TimeAxis
from fcstats.stats.bartlett import Bartlett, LagWindow
from fcstats.stats.chain import unit
from fcstats.stats.degenerate import breaks
from fcstats.stats.order import select_orders

LOW_PASS_DEPTH = 27.0  # dB between the pass band and the top of the spectrum
# Steepness is the order of the zero-phase Butterworth filter that falls as fast. AR(1) has 0.5.
MIN_STEEPNESS, DOUBTFUL_STEEPNESS, MAX_STEEPNESS = 0.75, 3.9, 4.7
MIN_SAMPLES = 45  # independent samples in the pass band
MAX_CONDITIONING = 0.15  # share of those samples spent on conditioning
MAX_CONFOUNDS = 0.4  # the same for confounds
MAX_PAIRINGS = {True: 40, False: 150}  # of one set's columns with another's, by `low_passed`
# Leading components follow what the regions share, so sets need more room once that is allowed for.
_FEW_PAIRINGS, _SAMPLES_PER_PAIRING = 4, 10
MAX_COMPONENTS = 5  # of each network; with 8, band-passed MI passes 8%
MIN_SAMPLE_SIZE, DOUBTFUL_SAMPLE_SIZE = 9, 12  # the typical η of any test
SAFE_ORDER = 2  # holds the level between independent series under any filter
_MAX_SERIES = 48


@dataclass(frozen=True)
class Spectrum:
    """The outline of the mean power spectrum of some series."""

    steepness: float = 0.0
    band: float = 1.0  # share of all frequencies that lie below the cut-off
    n_series: int = 1
    edge: float = 1.0  # the same share, up to the cut-off itself

    @property
    def low_passed(self) -> bool:
        return self.steepness > MIN_STEEPNESS

    def steeper_than(self, limit: float) -> bool:
        # Few series give a noisy slope, so they need stronger evidence.
        return self.steepness > limit + 5 / self.n_series


def subsample_columns(series: Array, most: int = _MAX_SERIES) -> Array:
    """Take an even spread of them, enough to judge them all by."""
    return series[:: math.ceil(len(series) / most) or 1]


def estimate_filter_rolloff(series: Array, axis: TimeAxis) -> Spectrum:
    """Measure (columns, volumes) on its longest stretch without a gap or a join."""
    end = int(axis.history.argmax()) + 1
    n = int(axis.history[end - 1]) + 1
    stretch = subsample_columns(series)[:, end - n : end]
    stretch = stretch[np.ptp(stretch, axis=1) > 0]  # drops NaN as well
    if n < 24 or not len(stretch):
        return Spectrum()
    stretch = stretch / np.ptp(stretch, axis=1, keepdims=True)
    # A drift would pass for a narrow pass band.
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, n), 2))[0]
    tapered = unit(stretch - stretch @ trend @ trend.T) * np.kaiser(n, 9)
    power = (np.abs(fft.rfft(tapered, 4 * n)) ** 2).mean(axis=0)
    power = ndimage.uniform_filter1d(power, 1 + 2 * (n // 100), mode="mirror").clip(1e-100)
    level = (power**2).sum() / power.sum()
    fall = -10 * np.log10(np.maximum.accumulate(power[::-1])[::-1] / level)
    depth = float(fall[int(0.95 * len(fall))])
    if depth <= LOW_PASS_DEPTH:
        return Spectrum()
    lower = min(40, depth - 5)
    upper = min(15, lower - 12)
    start, stop = np.interp([upper, lower], fall, np.arange(len(fall)) / (4 * n))
    # On this warped axis a Butterworth filter, run both ways, falls 40 dB per decade and order.
    decades = np.log10(np.tan(np.pi * stop) / np.tan(np.pi * max(start, 1e-9)))
    steepness = (lower - upper) / 40 / max(decades, 1e-9)
    # BOLD's own spectrum slopes, so the cut-off is measured from the level just before it.
    shoulder = fall[int(0.75 * start * 4 * n)]
    edge = min(start, np.interp(max(shoulder, 0) + 4, fall, np.arange(len(fall)) / (4 * n)))
    return Spectrum(float(steepness), float(2 * start), len(stretch), float(2 * edge))


def looks_cleaned(series: Array, axis: TimeAxis, spectrum: Spectrum) -> bool:
    """Tell whether (columns, volumes) are low-passed or centred, as a scanner's never are."""
    if spectrum.low_passed:
        return True
    first_run = subsample_columns(series)[:, axis.rows[axis.runs[0]]]
    first_run = first_run[np.ptp(first_run, axis=1) > 0]  # drops NaN as well
    if len(first_run) < 2:
        return False
    first_run = first_run / np.ptp(first_run, axis=1, keepdims=True)  # so squares cannot overflow
    # Noise about zero has means of this size by chance. Cleaning leaves far smaller ones.
    by_chance = first_run.std(axis=1) / np.sqrt(first_run.shape[1])
    return bool((np.abs(first_run.mean(axis=1)) < 0.02 * by_chance).mean() > 0.9)


def check_granger(
    series: Array,
    axis: TimeAxis,
    orders: Array,
    source_orders: Array,
    asked: tuple[int | str, int | str | None],
    resampled: bool = False,
    known_low_pass: bool = False,
) -> None:
    """Decline an automatic order, or warn of a fixed one, where p-values would be too small.

    `asked` holds the `order` and `source_order` arguments that led to these orders.
    """
    # A jump spreads power over all frequencies, and can hide a filter.
    jumps = breaks(subsample_columns(series), axis)
    unbroken = axis.kept & ~np.isin(np.arange(axis.kept.size), jumps)
    spectrum = estimate_filter_rolloff(series, replace(axis, kept=unbroken))
    if not spectrum.low_passed:
        if resampled or known_low_pass:
            _say_what_filtering_does(resampled)
        return
    p, q = int(np.median(orders)), int(np.median(source_orders))
    samples = spectrum.band * (axis.with_lags(max(p, q)).rows.size + max(p, q))
    fault, remedy = None, ""
    if jumps.size:
        fault = (
            f"the series are low-pass filtered but jump near volume {jumps[0]}, as they do where "
            "runs were joined or volumes removed"
        )
        remedy = f"Mark joins with {option('run_lengths')} and gaps as censored. "
    elif spectrum.steeper_than(MAX_STEEPNESS):
        fault = (
            "the series have a sharp spectral cut-off, as FFT filters and Butterworth filters "
            "above order 4 leave"
        )
    elif samples < MIN_SAMPLES:
        fault = (
            f"the series are low-pass filtered and too short (about {samples:.0f} independent "
            f"samples; {MIN_SAMPLES} are needed)"
        )
    if fault and any(isinstance(order, str) for order in asked):
        raise DeclinedError(
            f"Granger causality at an automatic order is declined: {fault}, and unrelated regions "
            f"would often come out significant. {remedy}Use unfiltered series, or "
            f"{python_or_cli_text('preprocess with resample=True', '--resample')}, or ask who "
            f"leads with {option('kind', 'lag')}. Or fix "
            f"{python_or_cli_text('the order', '--order')} to run it anyway."
        )
    if not fault and spectrum.steeper_than(DOUBTFUL_STEEPNESS):
        fault = "the series have a cut-off as steep as a fourth-order Butterworth filter's"
    if fault and max(p, q) > SAFE_ORDER:
        notify(
            "granger-on-filtered",
            f"Granger causality at order {max(p, q)} may give too many false positives: {fault}. "
            f"Use unfiltered series, or check with fcstats{python_or_cli_text('.', ' ')}calibrate.",
        )
    by_burg = asked[0] in ("auto", "burg")
    needed = p if by_burg else int(np.median(select_orders(subsample_columns(series), axis)))
    short = None
    if p < needed / 2:
        short = f"Order {p} is well below the automatic order (about {needed})"
    elif asked[1] is not None and source_orders.max() > orders.min():
        short = "A source has more lags than its target"
    if short:
        notify(
            "granger-order",
            f"{short}, and the series are low-pass filtered. The test corrects the statistic's "
            "variance, not the bias of too short a model of the target, so regions that merely "
            "share noise will look connected. Use unfiltered series and the default orders.",
        )
    else:
        _say_what_filtering_does(resampled)


def _say_what_filtering_does(resampled: bool) -> None:
    notify(
        "granger-mixing",
        "Low-pass filtering mixes past and present, so Granger causality "
        f"{'between these resampled series ' if resampled else ''}can also connect regions that "
        "merely share noise. Unfiltered series avoid that, and the lag kind is not affected.",
    )


def typical_sample_sizes(series: Array, axis: TimeAxis) -> Array:
    """Return η for each standardised series with the next."""
    bartlett = Bartlett(axis, LagWindow())
    sums = bartlett.lagged_sums(bartlett.spectra(unit(series[:16, axis.rows])))
    return bartlett.sample_size(sums[1:], sums[:-1])


def check_sample_size(sizes: Array, t_r: float | None = None) -> None:
    """Bartlett's formula needs enough independent samples to estimate the autocorrelations."""
    sizes = sizes[np.isfinite(sizes)]
    typical = np.median(sizes) if sizes.size else np.inf
    problem = (
        f"the series hold only about {np.floor(typical):.0f} independent samples, and "
        f"{DOUBTFUL_SAMPLE_SIZE} are needed. Use longer or detrended series, or a wider band."
    )
    if t_r:
        problem += f" The TR is {t_r:g} s; if that is wrong, set {option('t_r')}."
    # One estimate is too noisy to refuse on.
    if typical < MIN_SAMPLE_SIZE and sizes.size > 1:
        raise DeclinedError(f"Too few volumes for a valid test: {problem}")
    if typical < DOUBTFUL_SAMPLE_SIZE:
        notify("few-samples", f"P-values may be too small: {problem}")


def check_confounds(n_confounds: int, n_in_band: float, samples: float) -> None:
    """Those that were regressed before a filter cost less, so `n_in_band` may be smaller."""
    if round(n_in_band) > MAX_CONFOUNDS * samples:
        notify(
            "many-confounds",
            f"P-values may be somewhat too small: {n_confounds} confounds use up much of the "
            f"{samples:.0f} independent samples that the filter leaves. Use fewer confounds, or a "
            "wider band.",
        )


def check_dimensions(
    series: Array,
    axis: TimeAxis,
    n_given: int,
    n_pairings: int,
    remedy: str = "",
    share_left: float = 1.0,
) -> None:
    """Warn of a conditional or multivariate test whose small errors per term add up.

    `share_left` is what confounds and bursts of noise have left of the independent samples.
    """
    adjusted_sets = share_left < 1 and n_pairings > _FEW_PAIRINGS
    if n_given < 10 * share_left and n_pairings <= min(MAX_PAIRINGS.values()) and not adjusted_sets:
        return
    spectrum = estimate_filter_rolloff(series, axis)
    samples = spectrum.band * axis.rows.size * share_left
    if n_pairings > MAX_PAIRINGS[spectrum.low_passed]:
        notify(
            "large-sets",
            f"P-values between sets this large may be too small: they pair up to {n_pairings} "
            f"series, and the modified test holds its level up to about "
            f"{MAX_PAIRINGS[spectrum.low_passed]} on such data. Reduce each set to a few "
            f"principal components ({option('n_components', 'auto')}).",
        )
    elif adjusted_sets and samples < _SAMPLES_PER_PAIRING * n_pairings:
        notify(
            "large-sets",
            f"P-values between sets this large may be too small: they pair up to {n_pairings} "
            f"series, and noise or confounds that the regions share leave only about "
            f"{samples:.0f} independent samples. Use {option('n_components', 2)}, or censor the "
            "noisy volumes.",
        )
    elif spectrum.low_passed and n_given > MAX_CONDITIONING * samples:
        notify(
            "heavy-conditioning",
            f"P-values may be too small: the test conditions on up to {n_given} columns, but "
            f"the low-passed series hold only about {samples:.0f} independent samples. "
            + (remedy or "Use unfiltered series, or fewer regions, components or lags."),
        )
