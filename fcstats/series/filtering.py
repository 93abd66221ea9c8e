"""Which band to filter with, and the zero-phase Butterworth filter that does it."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import scipy  # which loads its slow modules only if a series is filtered

from fcstats._messages import notify, option, python_or_cli_text
from fcstats._types import Array
from fcstats.series.cleaning import same_value
from fcstats.series.timeseries import TimeSeries
from fcstats.stats.axis import bridged
from fcstats.stats.validity import Spectrum

FILTER_ORDER = 3
_LOWEST_CUT_OFF = 1e-6  # cycles per volume


class DefaultCutOff(float):
    """A cut-off that the user did not ask for. It gives way to a filter that is already there."""


DEFAULT_BAND = (DefaultCutOff(0.01), DefaultCutOff(0.08))


@dataclass(frozen=True)
class Band:
    """Cut-offs in Hz."""

    high_pass: float | None = None
    low_pass: float | None = None


def no_filter() -> str:
    return python_or_cli_text("set high_pass and low_pass to None", "use --no-filter")


def check_band(high_pass: Any, low_pass: Any) -> None:
    for name, cut_off in (("high_pass", high_pass), ("low_pass", low_pass)):
        if cut_off is not None and not (isinstance(cut_off, Real) and float(cut_off) > 0):
            raise ValueError(
                f"{option(name)} must be a frequency in Hz above 0, or "
                f"{python_or_cli_text('None', '0')}; "
                f"got {cut_off!r}."
            )
    if high_pass and low_pass and high_pass >= low_pass:
        raise ValueError(
            f"The band is reversed: {option('high_pass')} ({high_pass:g} Hz) is the lower edge "
            f"and must be below {option('low_pass')} ({low_pass:g} Hz). Swap them."
        )


def band_to_apply(
    series: TimeSeries, spectrum: Spectrum, high_pass: float | None, low_pass: float | None
) -> Band:
    """Keep the edges that the series lacks, and those that were asked for and narrow its band."""
    check_band(high_pass, low_pass)
    edges = {"high": (series.high_pass, high_pass), "low": (series.low_pass, low_pass)}
    applied, repeated = {}, []
    for side, (old, new) in edges.items():
        if new and (not old or _narrows(side, old, new)):
            applied[f"{side}_pass"] = float(new)
        elif new:
            repeated.append(f"{side}-pass at {old:g} Hz")
    band = Band(**applied)
    lowest, highest = band.high_pass or series.high_pass, band.low_pass or series.low_pass
    if applied and lowest and highest and lowest >= highest:
        raise ValueError(
            f"Nothing would be left: with the filter that the series already has, the band would "
            f"run from {lowest:g} down to {highest:g} Hz. Ask for a band within the series' own."
        )
    if repeated:
        notify(
            "already-filtered",
            f"The series is already filtered ({', '.join(repeated)}); that is not done again.",
        )
    if band.low_pass and not series.low_pass and spectrum.low_passed:
        notify(
            "filtered-twice",
            "The series looks low-pass filtered already, and is filtered again. To keep it as it "
            f"is, {no_filter()}.",
        )
    return band


def _narrows(side: str, old: float, new: float) -> bool:
    if isinstance(new, DefaultCutOff) or same_value(old, new):
        return False
    return new > old if side == "high" else new < old


def share_low_passed(series: TimeSeries, spectrum: Spectrum) -> float:
    """Return the share of all frequencies that lie below a series' low-pass, known or measured."""
    known = 2 * series.low_pass * series.t_r if series.low_pass and series.t_r else 1.0
    # The data may have been filtered more than is known.
    return spectrum.edge if spectrum.low_passed and spectrum.band < known else min(known, 1.0)


def earlier_filter(series: TimeSeries, spectrum: Spectrum) -> Array | None:
    """Imitate the filter that a series has been through, so that its confounds can follow it."""
    # At a TR of 1, frequencies are in cycles per volume.
    low_pass = share_low_passed(series, spectrum) / 2
    high_pass = (series.high_pass or 0) * (series.t_r or 0)
    has_high_pass = _LOWEST_CUT_OFF <= high_pass < low_pass
    return butterworth(
        1.0, Band(high_pass if has_high_pass else None, low_pass if low_pass < 0.5 else None)
    )


def butterworth(t_r: float | None, band: Band) -> Array | None:
    """Design the filter as second-order sections. An open band needs none."""
    high_pass, low_pass = band.high_pass, band.low_pass
    if high_pass is None and low_pass is None:
        return None
    if t_r is None:
        raise ValueError(
            "Filtering needs the repetition time (TR), which the series does not carry. Give "
            f"{option('t_r')} in seconds (0.72 for HCP), or {no_filter()}."
        )
    for name, cut_off in (("high_pass", high_pass), ("low_pass", low_pass)):
        if cut_off and cut_off >= 0.5 / t_r:
            raise ValueError(
                f"{option(name)} must be below the Nyquist frequency, {0.5 / t_r:.4g} Hz at a TR "
                f"of {t_r:g} s; got {cut_off:g} Hz. Lower it, or check that the TR is in seconds."
            )
        if cut_off and cut_off * t_r < _LOWEST_CUT_OFF:
            raise ValueError(
                f"{option(name)} is too low to filter with: {cut_off:g} Hz is one cycle in "
                f"{1 / (cut_off * t_r):.3g} volumes. Give it in Hz, or leave it out."
            )
    if high_pass and low_pass:
        return scipy.signal.butter(
            FILTER_ORDER, [high_pass, low_pass], "band", fs=1 / t_r, output="sos"
        )
    side = "highpass" if high_pass else "lowpass"
    return scipy.signal.butter(FILTER_ORDER, high_pass or low_pass, side, fs=1 / t_r, output="sos")


def filtered(values: Array, times: Array, sos: Array | None) -> Array:
    """Filter from the first kept volume to the last, bridging the gaps with straight lines."""
    if sos is None or not values.size:
        return values
    whole = bridged(values, times)
    # SciPy's default, a short odd padding, leaves edge transients that inflate small p-values.
    result = scipy.signal.sosfiltfilt(sos, whole, axis=0, padtype="even", padlen=len(whole) - 1)
    return result[times - times[0]]
