"""Orthonormal bases of each region's lags, which the routes of Granger causality share.

Lags of band-passed series are too collinear for normal equations. So each region's lags are
orthonormalised first, and a pair's chain follows from the inner products of two such bases.
"""

from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

from fcstats._types import Array
from fcstats.engine.problem import Problem, Record
from fcstats.stats.axis import TimeAxis
from fcstats.stats.bartlett import to_sample_size
from fcstats.stats.chain import Chain, independent, orthonormalize, response_lengths

# Regression may shorten a series by this factor. Past it, rounding matters, and the pair is left
# to the single tests' route.
MAX_GAIN = 1e3
_ONE_PASS_CONDITION = 300  # up to here, one Cholesky pass is orthonormal to about 1e-12


def orthonormal(columns: Array, dtype: DTypeLike = np.float64) -> tuple[Array, Array]:
    """Orthonormalise each (columns, rows) block in order, and tell which have full rank.

    Two Cholesky passes are several times faster than Householder's QR, and as accurate if the
    first leaves a nearly orthonormal block.
    """
    full_rank = np.ones(len(columns), dtype=bool)
    with suppress(np.linalg.LinAlgError):
        first = np.linalg.cholesky(columns @ columns.swapaxes(1, 2))
        inverse = np.linalg.inv(first)
        condition = np.abs(first).max(axis=(1, 2)) * np.linalg.norm(inverse, axis=(1, 2))
        if condition.max() < _ONE_PASS_CONDITION:
            return np.matmul(inverse, columns, dtype=dtype), full_rank
        rough = inverse @ columns
        second = np.linalg.cholesky(rough @ rough.swapaxes(1, 2))
        if np.abs(second - np.eye(second.shape[1])).max() < 1e-3:
            return np.matmul(np.linalg.inv(second), rough, dtype=dtype), full_rank
    basis, triangle = orthonormalize(columns)
    return basis.astype(dtype, copy=False), np.all(independent(triangle), axis=1)


def whitening_filters(series: Array, axis: TimeAxis, n_lags: int) -> Array:
    """Return (series, lags, lags): the mixtures that make each series' lags orthonormal.

    At a lower order there are a few more rows, and the same mixtures are still nearly right. That
    spares each further order the slow QR decomposition.
    """
    lags = axis.with_lags(n_lags).past(series[:, None], n_lags)
    triangle = np.asarray(np.linalg.qr(lags.swapaxes(1, 2), mode="r"))
    triangle *= np.where(np.diagonal(triangle, axis1=1, axis2=2) < 0, -1, 1)[..., None]
    triangle[~independent(triangle).all(axis=1)] = np.eye(n_lags)
    return np.linalg.inv(triangle).swapaxes(1, 2)


def coordinates(overlap: Array) -> Array:
    """Return each target's present on each source's lags, once the target's past is out of those.

    A target is an orthonormal basis of its p lags and, last, its present; a source is one of its
    q lags. `overlap` (targets, p + 1, sources, q) holds their inner products. The result is
    (targets, sources, q), and NaN for a pair that is too close to collinear.
    """
    past, present = overlap[:, :-1].swapaxes(1, 2), overlap[:, -1]
    q = present.shape[-1]
    # The inner products of the source's lags and the present, given the target's past.
    gram = np.zeros((*present.shape[:2], q + 1, q + 1))
    np.negative(past.swapaxes(2, 3) @ past, out=gram[..., :q, :q])
    gram[..., q, :q] = present
    diagonal = gram.reshape(*present.shape[:2], -1)[..., :: q + 2]
    diagonal += 1
    diagonal[..., q] = 2  # no coordinate depends on it, and it keeps the last pivot above zero
    factor = _cholesky(gram.reshape(-1, q + 1, q + 1)).reshape(gram.shape)
    sound = np.diagonal(factor, axis1=2, axis2=3).min(axis=2) > 1 / np.sqrt(MAX_GAIN)
    return np.where(sound[..., None], factor[..., q, :q], np.nan)


def _cholesky(matrices: Array) -> Array:
    """NumPy gives up on a whole stack for one singular matrix. Find those, and give them NaN."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(matrices, np.nan)
        return np.concatenate([_cholesky(half) for half in np.array_split(matrices, 2)])


class LagGroup:
    """The edges that share their orders, and so their rows."""

    def __init__(self, problem: Problem, p: int, q: int, record: Record, doubtful: Array) -> None:
        self.problem, self.p, self.q, self.record, self.doubtful = problem, p, q, record, doubtful
        self.axis = problem.axis.with_lags(max(p, q))
        self.bartlett = problem.bartlett(self.axis)

    def hand_over(
        self, sources: Array, targets: Array, beta: Array, sums: Array, n_given: Array
    ) -> None:
        """Record these edges' coordinates and Bartlett's sums, and mark the doubtful ones.

        `n_given` counts the conditioning columns, once for all edges or in a row for each.
        """
        left = 1 - np.einsum("eh,eh->e", beta, beta)
        good = left > MAX_GAIN**-2  # NaN is not
        self.doubtful[sources[~good], targets[~good]] = True
        beta, sums = beta[good], sums[good]
        lengths = response_lengths(beta, np.sqrt(left[good]))
        size = None
        if self.bartlett:  # under the null, the target's residual keeps its unit length
            size = to_sample_size(sums if self.problem.under_null else sums / lengths**2)
        counts = (n_given[good] if n_given.ndim else n_given) + np.arange(self.q)
        self.record(sources[good], targets[good], Chain(beta / lengths, size, counts), self.axis)
