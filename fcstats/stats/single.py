"""Tests between two series, or two sets of series."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fcstats._messages import check_choice
from fcstats._types import Array
from fcstats.stats.arguments import as_table, check_single, check_t_r, prepare
from fcstats.stats.axis import TimeAxis, as_mask
from fcstats.stats.bartlett import Bartlett, LagWindow
from fcstats.stats.chain import COPY_TOLERANCE, Chain, orthonormalize, partial_correlations, unit
from fcstats.stats.degenerate import DEPENDENT_CAUSE, check_dominant_volumes, ties_blocks
from fcstats.stats.lag import LagTest
from fcstats.stats.modulation import ModulationTest, slope_weights
from fcstats.stats.order import resolve_order
from fcstats.stats.pvalues import GRANGER_TESTS, MODIFIED_TESTS, TESTS, score
from fcstats.stats.spectral import SpectralEstimates
from fcstats.stats.validity import (
    check_dimensions,
    check_granger,
    check_sample_size,
    typical_sample_sizes,
)

_ALTERNATIVES = ("two-sided", "greater", "less")


@dataclass(frozen=True, eq=False)
class Result:
    """A statistic, its p-value, and the degrees of freedom of each term of its chain."""

    statistic: float
    pvalue: float
    dof: Array


@dataclass(frozen=True, eq=False)
class GrangerResult(Result):
    """A `Result` with the orders that were used."""

    order: int
    source_order: int


@dataclass(frozen=True, eq=False)
class WilksResult(Result):
    """A `Result` with the canonical correlations, largest first."""

    canonical_correlations: Array


@dataclass(frozen=True, eq=False)
class LagResult(Result):
    """A `Result` with the time by which x leads y."""

    delay: float


def correlation(
    x: ArrayLike,
    y: ArrayLike,
    given: ArrayLike | None = None,
    alternative: str = "two-sided",
    test: str = "modified",
    *,
    window: str | None = None,
    truncation: int | None = None,
    sample_mask: ArrayLike | None = None,
    run_lengths: Sequence[int] | None = None,
    n_confounds: int = 0,
) -> Result:
    """Test the correlation, or partial correlation, of two autocorrelated series.

    Parameters
    ----------
    x, y : arrays of shape (T,)
    given : array of shape (T,) or (T, c), optional
        Series to regress out of both.
    alternative : {"two-sided", "greater", "less"}
    test : {"modified", "f", "chi2"}
        Only the modified test allows for autocorrelation.
    window : {"tukey", "parzen", "bartlett"}, optional
        A taper on the autocorrelations. By default there is none, as in the paper.
    truncation : int, optional
        The last lag used. By default 2 sqrt(T) with a window, and every lag without.
    sample_mask : booleans of shape (T,), or indices, optional
        The volumes to keep. The others may hold anything.
    run_lengths : sequence of int, optional
        The lengths of runs that were joined end to end. Each run gets its own intercept.
    n_confounds : int
        Degrees of freedom already spent on regressing out confounds.

    Returns
    -------
    A result with `statistic` (r), `pvalue` and `dof`.

    Raises
    ------
    ValueError
        If the test cannot be made, with the cause.

    See Also
    --------
    correlation_interval, mutual_information, connectivity

    References
    ----------
    Cliff OM, Novelli L, Fulcher BD, Shine JM, Lizier JT (2021). Assessing the significance of
    directed and multivariate measures of linear dependence between time series. Physical Review
    Research 3, 013145.

    Examples
    --------
    Two unrelated series of 1000 volumes hold about 100 independent samples:

    >>> import fcstats
    >>> x, y = fcstats.simulate.var([[0.9, 0], [0, 0.9]], 1000, rng=0).T
    >>> fcstats.correlation(x, y, test="f").dof
    array([998.])
    >>> bool(fcstats.correlation(x, y).dof[0] < 150)
    True
    """
    check_choice("alternative", alternative, _ALTERNATIVES)
    series, axis = prepare({"x": x, "y": y, "given": given}, sample_mask, run_lengths, n_confounds)
    check_single("x", series[0])
    check_single("y", series[1])
    chain, pvalue, dof = _run_instantaneous(series, axis, test, LagWindow(window, truncation))
    r = float(chain.r[0, 0])
    return Result(r, _sided(pvalue, r, alternative), dof)


def mutual_information(
    x: ArrayLike,
    y: ArrayLike,
    given: ArrayLike | None = None,
    test: str = "modified",
    *,
    window: str | None = None,
    truncation: int | None = None,
    sample_mask: ArrayLike | None = None,
    run_lengths: Sequence[int] | None = None,
    n_confounds: int = 0,
) -> Result:
    """Test the linear-Gaussian mutual information between two sets of series.

    Parameters
    ----------
    x, y : arrays of shape (T,) or (T, k)
    given : array of shape (T,) or (T, c), optional
        Series to condition on.
    test, window, truncation, sample_mask, run_lengths, n_confounds
        As in `correlation`.

    Returns
    -------
    A result with `statistic` (in nats), `pvalue` and `dof`: for each column of x, one value per
    column of y.

    See Also
    --------
    correlation, wilks_criterion, connectivity

    References
    ----------
    Cliff OM, Novelli L, Fulcher BD, Shine JM, Lizier JT (2021). Assessing the significance of
    directed and multivariate measures of linear dependence between time series. Physical Review
    Research 3, 013145.

    Examples
    --------
    >>> import fcstats
    >>> data = fcstats.simulate.paper_process(x_dim=2, y_dim=3, filter="iir", rng=0)
    >>> fcstats.mutual_information(data.x, data.y).dof.shape
    (6,)
    """
    series, axis = prepare({"x": x, "y": y, "given": given}, sample_mask, run_lengths, n_confounds)
    chain, pvalue, dof = _run_instantaneous(series, axis, test, LagWindow(window, truncation))
    return Result(float(chain.minus_log_lambda[0] / 2), pvalue, dof)


def wilks_criterion(
    x: ArrayLike, y: ArrayLike, given: ArrayLike | None = None, test: str = "modified"
) -> WilksResult:
    """Test Wilks' criterion, exp(-2 MI), and find the canonical correlations.

    Parameters
    ----------
    x, y, given, test
        As in `mutual_information`, which gives the same p-value.

    Returns
    -------
    A result with `statistic`, `pvalue`, `dof` and `canonical_correlations`.

    See Also
    --------
    mutual_information, lambda_star

    References
    ----------
    Cliff OM, Novelli L, Fulcher BD, Shine JM, Lizier JT (2021). Assessing the significance of
    directed and multivariate measures of linear dependence between time series. Physical Review
    Research 3, 013145.

    Examples
    --------
    >>> import fcstats
    >>> data = fcstats.simulate.paper_process(x_dim=2, y_dim=3, rng=0)
    >>> result = fcstats.wilks_criterion(data.x, data.y)
    >>> bool(abs(result.statistic - (1 - result.canonical_correlations**2).prod()) < 1e-12)
    True
    """
    (first, second, w), axis = prepare({"x": x, "y": y, "given": given})
    chain, pvalue, dof = _run_instantaneous([first, second, w], axis, test, LagWindow())
    a, b = (orthonormalize(np.vstack([w, part]))[0][len(w) :] for part in (first, second))
    canonical = np.linalg.svd(a @ b.T, compute_uv=False)
    return WilksResult(float(np.exp(-chain.minus_log_lambda[0])), pvalue, dof, canonical)


def granger_causality(
    source: ArrayLike,
    target: ArrayLike,
    given: ArrayLike | None = None,
    given_past: ArrayLike | None = None,
    order: int | str = "auto",
    source_order: int | str | None = None,
    test: str = "modified",
    *,
    window: str | None = None,
    truncation: int | None = None,
    sample_mask: ArrayLike | None = None,
    run_lengths: Sequence[int] | None = None,
    n_confounds: int = 0,
) -> GrangerResult:
    """Test whether the source's past predicts the target beyond the target's own past.

    Parameters
    ----------
    source, target : arrays of shape (T,) or (T, k)
    given : array of shape (T,) or (T, c), optional
        Series that enter at the target's own time, as the paper's W does.
    given_past : array of shape (T,) or (T, c), optional
        Series that enter by their last `order` lags, as in Geweke's conditional causality.
    order : int, "auto" or a method of `select_order`
        The target's lags. An automatic order is declined, with the reason, on series where it
        would give too many false positives; a fixed one runs with a warning.
    source_order : int, "auto" or a method of `select_order`, optional
        The source's lags; by default as many as the target's. "auto" is the paper's rule.
    test : {"modified", "fast", "f", "chi2"}
        "fast", for one source and one target, is the test of `connectivity(test="fast")`.
    window, truncation, sample_mask, run_lengths, n_confounds
        As in `correlation`. Lags never cross a censored volume or a join.

    Returns
    -------
    A result with `statistic`, `pvalue`, `order`, `source_order` and `dof`: for each target
    column, one value per source column and lag, lag 1 first.

    See Also
    --------
    lag, select_order, connectivity

    References
    ----------
    Geweke J (1982). Measurement of linear dependence and feedback between multiple time series.
    Journal of the American Statistical Association 77, 304-313.

    Cliff OM, Novelli L, Fulcher BD, Shine JM, Lizier JT (2021). Assessing the significance of
    directed and multivariate measures of linear dependence between time series. Physical Review
    Research 3, 013145.

    Examples
    --------
    >>> import fcstats
    >>> driver, driven = fcstats.simulate.var([[0.5, 0.3], [0, 0.8]], 1000, rng=0).T
    >>> fcstats.granger_causality(driver, driven).pvalue < 1e-10
    True
    """
    named = {"source": source, "target": target, "given": given, "given_past": given_past}
    (y, x, w, v), axis = prepare(named, sample_mask, run_lengths, n_confounds)
    check_choice("test", test, GRANGER_TESTS)
    if test == "fast" and len(x) + len(y) > 2:
        raise ValueError(
            "test='fast' is for one source and one target. Between sets, use test='modified'."
        )
    p = int(resolve_order("order", order, x, axis).max())
    q = p
    if source_order is not None:
        q = int(resolve_order("source_order", source_order, y, axis).max())
    if (1 - (unit(x) @ unit(y).T) ** 2 <= COPY_TOLERANCE).any():
        raise ValueError("The source is a copy of the target, so there is nothing to test.")
    rows = axis.with_lags(max(p, q))
    _check_capacity(rows, len(x) * (p + 1) + len(y) * q + len(w) + len(v) * p, max(p, q))
    check_granger(np.vstack([x, y]), axis, np.array([p]), np.array([q]), (order, source_order))
    conditions = np.vstack([rows.past(x, p), rows.past(v, p), rows.present(w)])
    blocks = [rows.present(x), rows.past(y, q), conditions]
    chain, pvalue, dof = _run(blocks, rows, test, LagWindow(window, truncation))
    _check_degenerate(x, y, np.vstack([w, v]), axis)
    if test in MODIFIED_TESTS and len(x) + len(y) + len(w) + len(v) > 2:
        check_dimensions(np.vstack([x, y]), axis, int(chain.n_given[-1]), len(x) * len(y))
    return GrangerResult(float(chain.minus_log_lambda[0]), pvalue, dof, p, q)


def lag(
    x: ArrayLike,
    y: ArrayLike,
    *,
    t_r: float | None = None,
    alternative: str = "two-sided",
    test: str = "modified",
    sample_mask: ArrayLike | None = None,
    run_lengths: Sequence[int] | None = None,
    n_confounds: int = 0,
) -> LagResult:
    """Test whether one series leads the other.

    Under the null the cross-covariance is symmetric in the lag. That holds for any instantaneous
    mixture of signals, whatever the noise and whatever filter both series went through.

    Parameters
    ----------
    x, y : arrays of shape (T,)
    t_r : float, optional
        Repetition time in seconds. Without it, the delay is in volumes.
    alternative : {"two-sided", "greater", "less"}
        "greater" is that x leads.
    test, sample_mask, run_lengths, n_confounds
        As in `correlation`.

    Returns
    -------
    A result with `statistic`, `pvalue`, `dof` and `delay`. The statistic is half the difference
    between x's correlations with y one volume later and one volume earlier, signed so that it is
    positive if x leads. The delay is NaN beyond 4.

    See Also
    --------
    granger_causality, connectivity

    References
    ----------
    Nolte G, et al. (2004). Identifying true brain interaction from EEG data using the imaginary
    part of coherency. Clinical Neurophysiology 115, 2292-2307.

    Examples
    --------
    >>> import fcstats
    >>> driver, driven = fcstats.simulate.var([[0.8, 0.4], [0, 0.3]], 1000, rng=0).T
    >>> result = fcstats.lag(driver, driven, t_r=0.72)
    >>> result.pvalue < 1e-10, result.delay > 0
    (True, True)
    """
    check_choice("test", test, TESTS)
    check_choice("alternative", alternative, _ALTERNATIVES)
    (first, second), axis = prepare({"x": x, "y": y}, sample_mask, run_lengths, n_confounds)
    found, pvalue, dof = _run_spectral(
        LagTest(axis, check_t_r(t_r)), first, second, test, alternative
    )
    return LagResult(float(found.statistic[0]), pvalue, dof, float(found.further["delay"][0]))


def modulation(
    x: ArrayLike,
    y: ArrayLike,
    modulator: ArrayLike,
    *,
    alternative: str = "two-sided",
    test: str = "modified",
    sample_mask: ArrayLike | None = None,
    run_lengths: Sequence[int] | None = None,
) -> Result:
    """Test whether the correlation of two series follows a third.

    Parameters
    ----------
    x, y : arrays of shape (T,)
        For a task, use `connectivity` after `preprocess(events=...)`. That removes the evoked
        response, and allows for having done so.
    modulator : array of shape (T,)
        Any value for each volume, used as it is. Volumes where it is NaN are censored.
    alternative : {"two-sided", "greater", "less"}
        "greater" is that the correlation rises with the modulator.
    test, sample_mask, run_lengths
        As in `correlation`.

    Returns
    -------
    A result with `statistic`, `pvalue` and `dof`. The statistic is the change in r for one unit of
    the modulator.

    See Also
    --------
    correlation, connectivity

    References
    ----------
    Devlin SJ, Gnanadesikan R, Kettenring JR (1975). Robust estimation and outlier detection with
    correlation coefficients. Biometrika 62, 531-545.

    Examples
    --------
    >>> import numpy as np, fcstats
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 600))
    >>> blocks = np.arange(600) // 20 % 2
    >>> result = fcstats.modulation(x, noise + blocks * x, blocks)
    >>> round(result.statistic, 1), result.pvalue < 1e-4
    (0.6, True)
    """
    check_choice("test", test, TESTS)
    check_choice("alternative", alternative, _ALTERNATIVES)
    values = as_table("modulator", modulator)
    check_single("modulator", values.T)
    if len(values) != len(as_table("x", x)):
        raise ValueError(f"modulator needs one value for each volume of x; got {len(values)}.")
    kept = as_mask(sample_mask, len(values)) & ~np.isnan(values[:, 0])
    (first, second), axis = prepare({"x": x, "y": y}, kept, run_lengths)
    method = ModulationTest(axis, slope_weights(values[:, 0], axis))
    found, pvalue, dof = _run_spectral(method, first, second, test, alternative)
    return Result(float(found.statistic[0]), pvalue, dof)


def _run_spectral(
    method: Any, x: Array, y: Array, test: str, alternative: str
) -> tuple[SpectralEstimates, float, Array]:
    """Return the estimates, the p-value and the degrees of freedom, or raise the reason why not."""
    check_single("x", x)
    check_single("y", y)
    found = method.between(method.features(x), method.features(y), np.ones((1, 1), bool))
    pvalue, dof = found.score(test)
    if np.isnan(found.statistic[0]):
        raise ValueError("x is a copy of y, so there is nothing to test.")
    if np.isnan(pvalue[0]):
        raise ValueError("No degrees of freedom are left. Use longer series, or censor less.")
    both = np.vstack([x, y])
    check_dominant_volumes(both, method.axis)
    check_sample_size(typical_sample_sizes(both, method.axis))
    return found, _sided(float(pvalue[0]), float(found.statistic[0]), alternative), dof


def _sided(pvalue: float, statistic: float, alternative: str) -> float:
    if alternative == "two-sided":
        return pvalue
    return pvalue / 2 if (statistic > 0) == (alternative == "greater") else 1 - pvalue / 2


def _check_degenerate(x: Array, y: Array, given: Array, axis: TimeAxis) -> None:
    if ties_blocks([x, y, given], axis):
        raise ValueError(f"The series are linearly dependent{DEPENDENT_CAUSE}")
    check_dominant_volumes(np.vstack([x, y]), axis)


def _check_capacity(axis: TimeAxis, n_columns: int, order: int | None = None) -> None:
    if n_columns - 1 > axis.capacity():
        problem = f" for order {order}" if order else ""
        remedy = "Lower the order, use" if order else "Use"
        raise ValueError(
            f"Too few volumes{problem}: the test needs {n_columns + axis.spent + 1} usable ones "
            f"and has {axis.rows.size}. {remedy} fewer columns, or give longer series."
        )


def _run_instantaneous(
    series: list[Array], axis: TimeAxis, test: str, window: LagWindow
) -> tuple[Chain, float, Array]:
    check_choice("test", test, TESTS)
    chain, pvalue, dof = _run(list(map(axis.present, series)), axis, test, window)
    _check_degenerate(series[0], series[1], series[2], axis)
    if test == "modified":
        check_dimensions(np.vstack(series[:2]), axis, int(chain.n_given[-1]), dof.size)
    return chain, pvalue, dof


def _run(
    blocks: list[Array], axis: TimeAxis, test: str, window: LagWindow
) -> tuple[Chain, float, Array]:
    """Test x against y, given the third block, or raise the reason why not."""
    _check_capacity(axis, sum(map(len, blocks)))
    x, y, given = (block[None] for block in blocks)
    bartlett = Bartlett(axis, window) if test in MODIFIED_TESTS else None
    chain = partial_correlations(x, y, given, bartlett, under_null=test == "fast")
    if np.isnan(chain.r).any():
        raise ValueError(
            "The series are linearly dependent: one column or lag is a copy or an exact "
            "combination of others. Remove duplicated columns, or use fewer lags."
        )
    (pvalue,), (dof,) = score(chain, axis, test)
    if np.isnan(pvalue):
        raise ValueError(
            f"No effective degrees of freedom are left (the smallest is {dof.min():.1f}; 1 is "
            "needed). Use fewer lags, columns or confounds, longer series, or no low-pass filter."
        )
    if chain.sample_size is not None:
        check_sample_size(chain.sample_size[:, 0])
    return chain, float(pvalue), dof
