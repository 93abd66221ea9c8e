"""One test of many responses at once, for an effect that is weak and spread over them.

Let K hold the inner products between people's standardised responses, H be the projection that
removes the covariates, and x the tested column after H, at unit length. The statistic is

    xᵀ(HKH - HSH)x,    where S solves (HSH)ᵢⱼ = (HKH)ᵢⱼ for all rows i and j of one cluster,

and S is zero elsewhere. So no cluster's product with itself counts, and a noisier group does not
look different. With two groups and no covariates, it is a multiple of that of Chen and Qin
(2010, Annals of Statistics 38, 808-835). A term of several columns gets the sum over those.

The null distribution comes from giving each cluster's part of x a random sign, and applying H and
the scaling again. A block of responses may be seen in several *views*. Its evidence is that of the
best view, and is referred to the same sign flips.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special
from scipy.sparse.linalg import LinearOperator, cg

from fcstats._types import Array
from fcstats.stats.clusters import Grouping, Rows
from fcstats.stats.exchangeability import orthonormal
from fcstats.stats.regression import Fit, Map, Responses, basis_of

_BLOCK_VALUES = 2**22
_MAX_KERNEL_ROWS = 4096  # for which K is formed, so that it stays under 70 MB
_TIES = 1e-3  # standard deviations; single precision tells no closer statistics apart
_MIN_SKEW = 0.01  # a sum of squares is never skewed to the left
# A p-value comes from a fitted tail only if there are enough flips to fit it to, and too few of
# them reach the statistic to count (Knijnenburg et al. 2009, Bioinformatics 25, i161-i168).
_MIN_FOR_TAIL, _MIN_REACHING = 500, 10


class Sums(NamedTuple):
    """All that the test needs of one view of one block. The parts of a view add up."""

    squares: Array  # xᵀKx, for the design as it is and then for each flip
    own: Array  # Kᵢⱼ, for each pair of rows in one cluster


class Evidence(NamedTuple):
    """One value for each block."""

    z: Array  # the best view's statistic, as a normal score
    pvalue: Array
    pvalue_fwe: Array  # over these blocks


class BlockTest:
    """A design and its sign flips. A *view* is (responses, rows), from `standardized`."""

    def __init__(
        self, term: Array, nuisance: Array, rows: Rows, count: int, generator: np.random.Generator
    ) -> None:
        self._nuisance, self._rows = nuisance, rows
        self.contrasts, clusters = _within_people(rows)
        self._z = basis_of(self.contrasts @ rows.absorbed_columns(nuisance))
        self._pairs = clusters.pairs()
        x = self._freed((self.contrasts @ term)[None] / np.linalg.norm(term, axis=0))[:, 0].T
        signs = np.where(generator.random((count + 1, len(clusters))) < 0.5, -1.0, 1.0)
        signs[0] = 1
        flips = (
            self._freed(some[:, clusters.codes, None] * x).astype(np.float32)
            for some in np.array_split(signs, signs.size * x.shape[1] // _BLOCK_VALUES + 1)
        )
        self._flips = np.concatenate(list(flips), axis=1)  # (columns, 1 + count, rows)

    def _freed(self, x: Array) -> Array:
        """Take the covariates out of (flips, rows, columns), and put the columns first."""
        flat = x.swapaxes(0, 1).reshape(x.shape[1], -1)
        flat = flat - self._z @ (self._z.T @ flat)
        return orthonormal(flat.reshape(x.shape[1], len(x), -1).swapaxes(0, 1))

    def standardized(self, values: Responses, fitted: Fit, parallel: Map = map) -> Array:
        """Return the residuals under the null, each response at unit length, and 0 if missing.

        A last row of zeros stands for the responses that are not there.
        """
        view = np.zeros((values.shape[1] + 1, self.contrasts.shape[0]), np.float32)

        def work(responses: Array) -> None:
            present = fitted.patterns[:, fitted.pattern_of[responses[0]]]
            ours = self._rows.take(present)
            z = basis_of(ours.absorbed_columns(self._nuisance[present]))
            left = ours.absorbed(values.take(responses, axis=1)[present])
            left = self.contrasts[:, np.flatnonzero(present)] @ (left - z @ (z.T @ left))
            view[responses] = unit_rows(left.T)

        tested = np.flatnonzero(~np.isnan(fitted.pvalue))
        tested = tested[np.argsort(fitted.pattern_of[tested], kind="stable")]
        alike = np.split(tested, np.flatnonzero(np.diff(fitted.pattern_of[tested])) + 1)
        step = max(1, _BLOCK_VALUES // (4 * values.shape[0]))
        list(parallel(work, (x[i : i + step] for x in alike for i in range(0, x.size, step))))
        return view

    def sums(self, view: Array, count: int) -> Sums:
        """Use the first `count` flips. They go through K, or past it, whichever is less work."""
        flips, (n_responses, n_rows) = self._flips[:, : count + 1], view.shape
        n_vectors, (first, second) = flips[..., 0].size, self._pairs
        through_kernel = n_rows * (n_responses / 2 + n_vectors) < n_vectors * n_responses
        if through_kernel and n_rows <= _MAX_KERNEL_ROWS:
            kernel = view.T @ view
            squares = np.einsum("kbi,kbi->b", flips @ kernel, flips)
            return Sums(squares.astype(float), kernel[first, second].astype(float))
        found = Sums(np.zeros(count + 1), np.zeros(first.size))
        step = max(1, _BLOCK_VALUES // max(count, first.size))
        for part in np.split(view, range(step, n_responses, step)):
            for x in flips:
                scores = x @ part.T
                found.squares[:] += np.einsum("be,be->b", scores, scores)
            pairs = (part, part) if first.size == n_rows else (part[:, first], part[:, second])
            found.own[:] += np.einsum("ep,ep->p", *pairs)
        return found

    def statistics(self, sums: Sequence[Sums]) -> Array:
        """Return (len(sums), 1 + flips), of which the first column is the design's own."""
        squares, (first, second) = np.array([x.squares for x in sums]), self._pairs
        solved = self._solved(np.array([x.own for x in sums]))
        step = max(1, _BLOCK_VALUES // first.size)
        for start in range(0, squares.shape[1], step):
            some = slice(start, min(start + step, squares.shape[1]))
            for x in self._flips[:, some]:
                squares[:, some] -= solved @ (x[:, first] * x[:, second]).T
        return squares

    def scores(self, view: Array, sums: Sums) -> Array:
        """Return each row's product with the pattern that the other clusters show.

        With several tested columns, it is the product with the pattern of the row's own values.
        """
        x, (first, second), z = self._flips[:, 0].T, self._pairs, self._z
        own = sparse.csr_array((self._solved(sums.own[None])[0], (first, second))) @ x
        scores = self.contrasts.T @ (view.T @ (view @ x) - own + z @ (z.T @ own))
        if x.shape[1] == 1:
            return np.asarray(scores[:, 0])
        weights = self.contrasts.T @ x
        return np.asarray((scores * unit_rows(weights)).sum(axis=1))

    def _solved(self, own: Array) -> Array:
        """Return S for each row of `own`, by conjugate gradients, since H is nearly I."""
        (first, second), z = self._pairs, self._z
        if not z.size:
            return own
        spreading = sparse.csr_array((np.ones(first.size), (first, np.arange(first.size))))
        swapped = np.lexsort((first, second))[np.argsort(np.lexsort((second, first)))]

        def within_clusters(flat: Array) -> Array:
            """HSH is S - YZᵀ - ZYᵀ, where Y = SZ - Z(ZᵀSZ)/2 and H = I - ZZᵀ."""
            s = flat.reshape(first.size, -1)
            y = spreading @ (s[:, None] * z[second, :, None]).reshape(first.size, -1)
            y -= z @ (z.T @ y) / 2  # its columns are each covariate's, for each block
            half = np.einsum("pkr,pk->pr", y.reshape(len(z), z.shape[1], -1)[first], z[second])
            return np.asarray(s - half - half[swapped]).ravel()

        solved = []
        for some in np.array_split(own, min(own.size * z.shape[1] // _BLOCK_VALUES + 1, len(own))):
            lengths = np.linalg.norm(some, axis=1).clip(1e-300)
            operator = LinearOperator((some.size, some.size), within_clusters, dtype=float)
            # Past single precision, it would chase the rounding along directions that H removes.
            found = cg(operator, (some.T / lengths).ravel(), rtol=1e-6, maxiter=200)[0]
            solved.append((found.reshape(first.size, -1) * lengths).T)
        return np.vstack(solved)


def unit_rows(values: Array) -> Array:
    """Scale each row to unit length, in place."""
    lengths = np.sqrt(np.einsum("ij,ij->i", values, values))
    values /= np.where(lengths > 0, lengths, 1)[:, None]
    return values


def _within_people(rows: Rows) -> tuple[sparse.csr_array, Grouping]:
    """Return the map to rows without people's own intercepts, and those rows' clusters.

    A person's m rows become m - 1 orthonormal contrasts, so a pair becomes its difference.
    """
    if not rows.within:
        return sparse.eye_array(len(rows.people.codes), format="csr"), rows.clusters
    groups = [members for members in rows.people.by_size() if members.shape[1] > 1]
    each = [sparse.kron(sparse.eye_array(len(x)), linalg.helmert(x.shape[1])) for x in groups]
    picking = sparse.eye_array(len(rows.people.codes), format="csr")
    picking = picking[np.concatenate([members.ravel() for members in groups])]
    clusters = np.concatenate([rows.clusters.codes[members[:, 1:]].ravel() for members in groups])
    return sparse.csr_array(sparse.block_diag(each) @ picking), Grouping(clusters)


def evidence(statistics: Array, smallest: float | None = None) -> Evidence:
    """Take (views, blocks, 1 + flips). With `smallest`, p-values may go that far below 1/flips."""
    score, skew = _moments(statistics, statistics)
    # Wilson and Hilferty's cube root, so that views and blocks of other skew can be compared.
    z = (6 / skew * (np.cbrt(1 + skew * score / 2) - 1) + skew / 6).max(axis=0)
    observed, count = z[:, :1] - _TIES, z.shape[1]
    n_reaching = (z >= observed).sum(axis=1)
    pvalue, fwe = n_reaching / count, (z.max(axis=0) >= observed).mean(axis=1)
    if smallest is not None and count > _MIN_FOR_TAIL:
        score, skew = _moments(statistics[..., :1], statistics[..., 1:])
        shape = 4 / skew**2  # of Pearson's type III, which is a shifted gamma distribution
        tails = special.gammaincc(shape, (shape + 2 * score / skew).clip(0))[..., 0]
        fitted = np.maximum(len(statistics) * tails.min(axis=0), smallest)
        pvalue = np.where(n_reaching <= _MIN_REACHING, np.minimum(pvalue, fitted), pvalue)
    return Evidence(z[:, 0], pvalue, fwe)


def _moments(values: Array, null: Array) -> tuple[Array, Array]:
    """Return the values in the null's standard deviations from its mean, and its skewness."""
    mean, sd = null.mean(axis=-1, keepdims=True), null.std(axis=-1, keepdims=True).clip(1e-100)
    standard = (null - mean) / sd
    skew = (standard * standard * standard).mean(axis=-1, keepdims=True)
    return (values - mean) / sd, skew.clip(_MIN_SKEW)
