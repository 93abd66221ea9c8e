"""How much a correlation varies: Bartlett's formula when it is zero, Roy's when it is not.

With u the sum and v the difference of two standardised series, and ρ their auto- and
cross-correlations at each lag, Fisher's z has the variance

    Σ (ρuu² + ρvv² - 2 ρuv²) / 2T,

which is that of Roy (1989, Biometrika 76, 824-827) in other terms.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from fcstats._messages import check_share
from fcstats._types import Array
from fcstats.stats.arguments import prepare
from fcstats.stats.bartlett import LagWindow
from fcstats.stats.chain import orthonormalize, unit
from fcstats.stats.single import correlation


def effective_sample_size(
    x: ArrayLike,
    y: ArrayLike,
    given: ArrayLike | None = None,
    *,
    window: str | None = None,
    truncation: int | None = None,
) -> float:
    """Estimate how many independent samples a correlation of x and y rests on.

    Parameters
    ----------
    x, y, given, window, truncation
        As in `correlation`.

    See Also
    --------
    correlation

    References
    ----------
    Bartlett MS (1935). Some aspects of the time-correlation problem in regard to tests of
    significance. Journal of the Royal Statistical Society 98, 536-543.

    Examples
    --------
    For two AR(1) series it is about T (1 - ab) / (1 + ab):

    >>> import fcstats
    >>> x, y = fcstats.simulate.var([[0.5, 0], [0, 0.5]], 100_000, rng=0).T
    >>> round(fcstats.effective_sample_size(x, y) / 100_000, 1)
    0.6
    """
    dof = correlation(x, y, given, window=window, truncation=truncation).dof[0]
    return float(dof + 2 + (0 if given is None else np.size(given) // np.size(x)))


@dataclass(frozen=True)
class CorrelationInterval:
    """A correlation, its variance, and the ends of its confidence interval."""

    statistic: float
    variance: float
    low: float
    high: float


def correlation_interval(
    x: ArrayLike,
    y: ArrayLike,
    given: ArrayLike | None = None,
    *,
    confidence_level: float = 0.95,
    window: str | None = "tukey",
    truncation: int | None = None,
) -> CorrelationInterval:
    """Return a confidence interval for a correlation that need not be zero.

    The variance is Roy's (1989), which allows for auto- and cross-correlation at every lag, as
    xDF does. The interval is symmetric in Fisher's z.

    Parameters
    ----------
    x, y, given, window
        As in `correlation`.
    confidence_level : float
    truncation : int, optional
        The last lag used; by default T / 5.

    Returns
    -------
    A result with `statistic`, `variance`, `low` and `high`.

    See Also
    --------
    correlation

    References
    ----------
    Roy R (1989). Asymptotic covariance structure of serial correlations in multivariate time
    series. Biometrika 76, 824-827.

    Examples
    --------
    >>> import fcstats
    >>> shared = [[1, 0.6], [0.6, 1]]
    >>> x, y = fcstats.simulate.var([[0.8, 0], [0, 0.8]], 1000, noise=shared, rng=0).T
    >>> interval = fcstats.correlation_interval(x, y)
    >>> interval.low < 0.6 < interval.high
    True
    """
    level = check_share("confidence_level", confidence_level)
    r = correlation(x, y, given).statistic  # also refuses what cannot be tested
    (first, second, w), axis = prepare({"x": x, "y": y, "given": given})
    n = axis.rows.size
    a, b = (orthonormalize(np.vstack([w, series]))[0][-1] for series in (first, second))
    lag_window = LagWindow(window, max(n // 5, 1) if truncation is None else truncation)
    spread = _roy_sum(a, b, lag_window)
    dof = n / spread - len(w) - 2 if spread > 0 else 0
    if dof < 1:
        raise ValueError(
            "No effective degrees of freedom are left for an interval. Use longer series, fewer "
            "conditioning series or a shorter truncation."
        )
    margin = special.stdtrit(dof, (1 + level) / 2) / np.sqrt(dof + 1)
    low, high = np.tanh(np.arctanh(r) + np.array([-margin, margin]))
    return CorrelationInterval(r, (1 - r * r) ** 2 / (dof + 2), float(low), float(high))


def _roy_sum(a: Array, b: Array, window: LagWindow) -> float:
    """Return T times the variance of Fisher's z for two unit-length series."""
    n = a.size
    u, v = fft.rfft(unit(np.stack([a + b, a - b])), 2 * n)
    uu, vv, uv, vu = fft.irfft([u * u.conj(), v * v.conj(), u * v.conj(), v * u.conj()])[:, :n]
    weights = window.weights(n) * (1 - np.arange(n) / n)
    weights[0] /= 2
    return float(weights @ (uu**2 + vv**2 - uv**2 - vu**2))
