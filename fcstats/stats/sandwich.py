"""The CR2 variance of some regressors' coefficients, and its degrees of freedom.

For orthonormal regressors X, residuals e and hat matrix H, summed over the clusters g,

    V = Σ Aᵍᵀ eᵍ eᵍᵀ Aᵍ,    Aᵍ = (I - Hᵍᵍ)^(-1/2) Xᵍ

(Bell and McCaffrey 2002, Survey Methodology 28, 169-181). For absorbed intercepts, see Pustejovsky
and Tipton (2018, Journal of Business & Economic Statistics 36, 672-683). With one row in each
cluster, CR2 is HC2.
"""

import numpy as np

from fcstats._types import Array
from fcstats.stats.clusters import Grouping

_EXACT_FIT = 1e-9
_NEGLIGIBLE_LOSS = 0.95


def adjusted_term(design_basis: Array, n_tested: int, clusters: Grouping) -> tuple[Array, Array]:
    """Inflate the last columns of an orthonormal design by what the fit takes from each cluster.

    That is (I - H)^(-1/2) x, with H the cluster's own block of the hat matrix. Also marks the rows
    of any cluster that alone decides a coefficient, which then has no standard error.
    """
    adjusted = design_basis[:, -n_tested:].copy()
    decisive = np.zeros(len(design_basis), dtype=bool)
    for rows in clusters.by_size():
        blocks = design_basis[rows]
        if rows.shape[1] <= design_basis.shape[1]:
            leverages, directions = np.linalg.eigh(blocks @ blocks.swapaxes(1, 2))
        else:  # a large cluster: H has low rank, so it is never formed
            directions, roots, _ = np.linalg.svd(blocks, full_matrices=False)
            leverages = roots**2
        exact = 1 - leverages < _EXACT_FIT  # as the only subject of a site is fitted
        gain = np.where(exact, np.inf, 1 - leverages) ** -0.5
        along = directions.swapaxes(1, 2) @ blocks[..., -n_tested:]
        adjusted[rows] += directions @ ((gain - 1)[..., None] * along)
        decisive[rows] = (exact[..., None] & (np.abs(along) > 1e-6)).any(axis=(1, 2))[:, None]
    return adjusted, decisive


def hotelling_dof(design_basis: Array, adjusted: Array, clusters: Grouping) -> float:
    """Return η, of the Wishart distribution that has the variance estimate's own total variance.

    For one coefficient it is Satterthwaite's degrees of freedom. Each pair of clusters g and h
    adds tr(Q²) + tr(Q)² to that variance, where Q = [g = h] AᵀA - UgᵀUh, with A a cluster's rows
    of `adjusted` and U = `design_basis`ᵀA.
    """
    k = adjusted.shape[1]
    u = np.stack([clusters.sums(design_basis * column[:, None]) for column in adjusted.T], axis=2)
    own = np.stack([clusters.sums(adjusted * column[:, None]) for column in adjusted.T], axis=2)
    fitted = u.swapaxes(1, 2) @ u
    total = _spread(own - fitted) - _spread(fitted)  # corrects the pairs with g = h, added below
    for s in range(k):
        moments = (u[:, :, s].T @ u.reshape(len(u), -1)).reshape(-1, *u.shape[1:])
        total += (moments * (moments + moments.swapaxes(0, 1))).sum()
    return float(k * (k + 1) / total) if total > 0 else 0.0


def _spread(symmetric: Array) -> float:
    return float((symmetric**2).sum() + (np.trace(symmetric, axis1=1, axis2=2) ** 2).sum())


class ContrastDof:
    """Satterthwaite's degrees of freedom of single contrasts among the tested coefficients.

    A cluster adds a - u to a contrast's variance, with a = |Ac|² and u = |Uc|² as in
    `hotelling_dof`. Then η = (Σ(a - u))² / Σ a(a - u), which is exact for groups without covariates
    and otherwise a little too small.
    """

    def __init__(
        self, design_basis: Array, adjusted: Array, clusters: Grouping, scales: Array | None
    ) -> None:
        sizes = 1 if scales is None else scales[:, None]
        self._adjusted, self._clusters = adjusted * sizes, clusters
        self._columns = design_basis[:, -adjusted.shape[1] :] * sizes

    def of(self, contrasts: Array) -> Array:
        """`contrasts` has a column for each response."""
        # The adjustment is made such that a - u is the unadjusted regressor's sum of squares.
        inflated, left = (
            self._clusters.sums((x @ contrasts) ** 2) for x in (self._adjusted, self._columns)
        )
        return np.asarray(left.sum(axis=0) ** 2 / (inflated * left).sum(axis=0).clip(1e-300))


def dof_left_by_scales(adjusted: Array, clusters: Grouping, scales: Array) -> float:
    """Return the share of those degrees of freedom that is left when rows differ in scale.

    They assume that all rows scatter alike. If a small group scatters more, its few members make
    up more of the variance, as in Welch's test.
    """

    def count(weights: Array) -> float:
        parts = clusters.sums((weights**2).sum(axis=1))
        return float(parts.sum() ** 2 / (parts**2).sum())

    share = count(adjusted * scales[:, None]) / count(adjusted)
    return share if share < _NEGLIGIBLE_LOSS else 1.0
