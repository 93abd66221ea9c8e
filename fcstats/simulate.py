"""Simulated series whose true connections are known."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal

from fcstats._messages import check_choice, check_count
from fcstats._types import Array
from fcstats.series.timeseries import (
    SeriesLike,
    TimeSeries,
    as_timeseries,
    check_finite,
    time_axis_of,
    with_cleaning,
)
from fcstats.stats.arguments import check_t_r
from fcstats.stats.axis import bridged

__all__ = ["bold_network", "no_lag_surrogate", "paper_process", "var"]

_Seed = int | np.random.Generator | None
_NEIGHBOURS = 10  # frequencies on each side that the surrogate mixes


def var(
    coefficients: ArrayLike, n_volumes: int, *, noise: ArrayLike | None = None, rng: _Seed = None
) -> Array:
    """Simulate a stationary Gaussian vector autoregression.

    Parameters
    ----------
    coefficients : array of shape (N, N) or (lags, N, N)
        Row = source, column = target: entry [i, j] is the weight of i's past in j.
    n_volumes : int
    noise : array of shape (N, N), optional
        Covariance of the innovations; the identity by default.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    array of shape (n_volumes, N)

    See Also
    --------
    bold_network, paper_process

    Examples
    --------
    >>> import fcstats
    >>> fcstats.simulate.var([[0.5, 0.1], [0.0, 0.8]], 300, rng=0).shape
    (300, 2)
    """
    weights = np.array(coefficients, dtype=float, ndmin=3)
    if weights.ndim != 3 or weights.shape[1] != weights.shape[2]:
        raise ValueError(
            f"coefficients must have shape (N, N) or (lags, N, N); got {np.shape(coefficients)}."
        )
    n_lags, n, _ = weights.shape
    stacked = weights.reshape(n_lags * n, n)
    radius = np.abs(np.linalg.eigvals(np.hstack([stacked, np.eye(n_lags * n)[:, :-n]]))).max()
    if radius >= 1:
        raise ValueError(
            f"The process is not stationary: its spectral radius is {radius:.3g} and must be "
            "below 1. Shrink the coefficients."
        )
    burn_in = n_lags + int(min(20 / (1 - radius), 1e5))
    shape = (burn_in + check_count("n_volumes", n_volumes), n)
    data = np.random.default_rng(rng).standard_normal(shape)
    if noise is not None:
        try:
            data = data @ np.linalg.cholesky(np.asarray(noise, dtype=float)).T
        except ValueError:  # LinAlgError is one
            raise ValueError(f"noise must be a positive definite {n} × {n} covariance.") from None
    for t in range(n_lags, len(data)):
        data[t] += data[t - n_lags : t][::-1].ravel() @ stacked
    return data[burn_in:]


@dataclass(frozen=True, eq=False)
class PaperProcess:
    """The target `x`, the source `y` and the conditioning series `w`, each (volumes, columns)."""

    x: Array
    y: Array
    w: Array


def paper_process(
    n_volumes: int = 512,
    *,
    x_dim: int = 1,
    y_dim: int = 1,
    w_dim: int = 0,
    coupling: float = 0.0,
    filter: str | None = None,
    filter_order: int = 8,
    rng: _Seed = None,
) -> PaperProcess:
    """Simulate the processes of Cliff et al. (2021).

    The columns of X, Y and W are AR(1) series with coefficients 0.3, -0.8 and 0.4.

    Parameters
    ----------
    n_volumes, x_dim, y_dim, w_dim : int
    coupling : float
        Weight of each Y column's last value in the matching X column. The paper's power
        experiment uses 0.03.
    filter : {"fir", "iir"}, optional
        A causal low-pass at half the Nyquist frequency: linear-phase least squares with a
        Hamming window, or Butterworth.
    filter_order : int
        0 leaves the series unfiltered.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    A result with `x`, `y` and `w`.

    See Also
    --------
    var

    References
    ----------
    Cliff OM, Novelli L, Fulcher BD, Shine JM, Lizier JT (2021). Assessing the significance of
    directed and multivariate measures of linear dependence between time series. Physical Review
    Research 3, 013145.

    Examples
    --------
    >>> import fcstats
    >>> fcstats.simulate.paper_process(w_dim=3, filter="fir", rng=0).w.shape
    (512, 3)
    """
    check_choice("filter", filter, (None, "fir", "iir"))
    order = check_count("filter_order", filter_order, 0)
    burn_in = 200 + 20 * order
    length = burn_in + check_count("n_volumes", n_volumes)
    sizes = check_count("x_dim", x_dim), check_count("y_dim", y_dim), check_count("w_dim", w_dim, 0)
    generator = np.random.default_rng(rng)
    x, y, w = (generator.standard_normal((length, size)) for size in sizes)
    y = _ar1(y, -0.8)
    shared = min(x_dim, y_dim)
    x[1:, :shared] += coupling * y[:-1, :shared]
    data = np.hstack([_ar1(x, 0.3), y, _ar1(w, 0.4)])
    if filter == "fir" and order:
        data = signal.lfilter(signal.firwin(order + 1, 0.5), 1, data, axis=0)
    elif filter == "iir" and order:
        data = signal.sosfilt(signal.butter(order, 0.5, output="sos"), data, axis=0)
    return PaperProcess(*np.split(data[burn_in:], np.cumsum(sizes[:2]), axis=1))


def _ar1(innovations: Array, coefficient: float) -> Array:
    return signal.lfilter([1.0], [1.0, -coefficient], innovations, axis=0)


@dataclass(frozen=True, eq=False)
class BoldNetwork:
    """A simulated `series`, and its true `edges` as N × N booleans (row = source)."""

    series: TimeSeries
    edges: Array


def bold_network(
    n_regions: int = 40,
    n_volumes: int = 1200,
    *,
    t_r: float = 0.72,
    coupling: float = 0.2,
    rng: _Seed = None,
) -> BoldNetwork:
    """Simulate slow, noisy, BOLD-like series on a known network.

    Regions come in networks of four, in which the first drives the other three. Networks are
    independent, so every edge between them is false. Within one, every pair shares information,
    and the driven regions also predict each other through their common driver.

    The drivers are observed without noise, and all regions share one haemodynamic smoothing.
    Real regions do not, which is why direction is harder to find in real data.

    Parameters
    ----------
    n_regions, n_volumes : int
    t_r : float
        Repetition time in seconds.
    coupling : float
        Weight of a driver's last value in each region it drives; 0 gives independent regions.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    A result with `series` (a TimeSeries with networks) and `edges`.

    See Also
    --------
    var, no_lag_surrogate

    Examples
    --------
    >>> import fcstats
    >>> truth = fcstats.simulate.bold_network(n_regions=8, rng=0)
    >>> truth.series.labels[:3], int(truth.edges.sum())
    (['A1', 'A2', 'A3'], 6)
    """
    check_t_r(t_r)
    region = np.arange(check_count("n_regions", n_regions, 2))
    driver = region - region % 4
    driven = region != driver
    burn_in = int(200 / t_r)
    generator = np.random.default_rng(rng)
    innovations = generator.standard_normal(
        (burn_in + check_count("n_volumes", n_volumes), region.size)
    )
    memory = np.exp(-t_r / 3.0)
    activity = _ar1(innovations, memory)
    innovations[1:, driven] += coupling * activity[:-1, driver[driven]]
    bold = _ar1(_ar1(innovations, memory), np.exp(-t_r / 1.0))[burn_in:]
    bold[:, driven] += (
        0.3 * bold.std(axis=0)[driven] * generator.standard_normal(bold.shape)[:, driven]
    )
    edges = np.zeros((region.size, region.size), dtype=bool)
    edges[driver[driven], region[driven]] = coupling != 0
    networks = [_letters(i // 4) for i in range(region.size)]
    labels = [f"{network}{i % 4 + 1}" for i, network in enumerate(networks)]
    return BoldNetwork(TimeSeries(bold, labels, t_r, networks=networks, n_confounds=0), edges)


def no_lag_surrogate(series: SeriesLike, *, rng: _Seed = None) -> TimeSeries:
    """Make a series with the same correlations at every frequency, in which nothing leads.

    Whatever a directed measure finds in the surrogate is not due to a lead.

    Parameters
    ----------
    series : TimeSeries, array or DataFrame of shape (volumes, regions), or a list of runs
        Detrended. Each run is treated on its own, and censored volumes stay censored.
    rng : int or numpy.random.Generator, optional

    See Also
    --------
    bold_network, fcstats.lag

    Examples
    --------
    >>> import fcstats
    >>> series = fcstats.simulate.bold_network(n_regions=8, rng=0).series
    >>> surrogate = fcstats.simulate.no_lag_surrogate(series, rng=0)
    >>> [len(fcstats.connectivity(s, "lag").to_graph(0.001).edges) > 0 for s in (series, surrogate)]
    [True, False]
    """
    series, generator = as_timeseries(series), np.random.default_rng(rng)
    check_finite(series)
    data = np.full(series.data.shape, np.nan)
    complete = np.flatnonzero(~np.isnan(series.data[series.sample_mask]).any(axis=0))
    axis = time_axis_of(series)
    for times in (axis.rows[run] for run in axis.runs):
        values = bridged(series.data[np.ix_(times, complete)], times)
        data[np.ix_(times, complete)] = _without_lags(values, generator)[times - times[0]]
    # It is no longer the subject's scan, so it keeps only the record of its cleaning.
    return with_cleaning(series, replace(series._cleaning, mean_fd=None), data=data, history={})


def _without_lags(values: Array, generator: np.random.Generator) -> Array:
    """Mix nearby Fourier coefficients with weights that all regions share.

    Real and imaginary parts get their own weights, so that the cross-spectrum comes out real.
    """
    mean = values.mean(axis=0)
    spectrum = fft.rfft(values - mean, axis=0)
    padded = np.pad(spectrum, ((_NEIGHBOURS, _NEIGHBOURS), (0, 0)), mode="reflect")
    mixed = np.zeros_like(spectrum)
    for start in range(2 * _NEIGHBOURS + 1):
        near = padded[start : start + len(spectrum)]
        for part in (near.real, near.imag):
            mixed += part * (generator.standard_normal((len(part), 2)) @ [[1], [1j]])
    mixed[0] = 0
    return fft.irfft(mixed / np.sqrt(4 * _NEIGHBOURS + 2), len(values), axis=0) + mean


def _letters(number: int) -> str:
    """A, B, ... Z, AA, AB, ..."""
    return (_letters(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)
