"""The two series that a test multiplies, for a spread of a problem's regions.

Bursts must be measured on these. Taking a region's own past out brings a burst out more clearly,
and conditioning on other regions takes much of a shared burst away.
"""

from typing import NamedTuple

import numpy as np

from fcstats._types import Array
from fcstats.engine.conditional import DualBasis
from fcstats.engine.problem import Problem
from fcstats.stats.axis import TimeAxis
from fcstats.stats.chain import orthonormalize, unit
from fcstats.stats.validity import subsample_columns


class Residuals(NamedTuple):
    responses: Array  # (series, rows)
    predictors: Array  # (series, lags, rows); one "lag" for a kind that has none
    tested: Array  # (responses, predictors): the pairs whose nodes have an edge to test
    axis: TimeAxis
    # The variance that conditioning leaves of a response, over what it would leave of a calm one.
    variance_left: float = 1.0


class ResidualSample:
    """Up to 48 of a problem's series, at its median orders."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        node_of = np.full(len(problem.series), -1)
        node_of[np.concatenate(problem.nodes)] = np.repeat(
            np.arange(len(problem.nodes)), problem.sizes
        )
        self.columns = subsample_columns(problem.context[node_of[problem.context] >= 0])
        nodes = node_of[self.columns]
        tested = problem.wanted[np.ix_(nodes, nodes)]
        self.tested = tested | tested.T
        self.p = self.q = int(np.median(problem.orders[nodes]))
        if problem.source_orders is not None:
            self.q = int(np.median(problem.source_orders[nodes]))
        if problem.kind.antisymmetric:  # a lead is one's past times what is new in the other
            self.p = self.q = 1
        self.axis = problem.axis.with_lags(max(self.p, self.q))

    def fits(self) -> bool:
        """Tell whether there are enough rows for the regressions."""
        widths = self.problem.widths()[self.problem.wanted] if self.problem.kind.conditional else 0
        return bool(
            self.tested.any() and np.median(widths) + self.p + self.q < self.axis.capacity()
        )

    def pairwise(self, n_lags: int) -> Residuals:
        """Return them as a pairwise test has them, with so many of the source's lags."""
        series = self.problem.series[self.columns, None]
        responses = predictors = self.axis.present(series)
        if self.p:
            responses = _without(responses, orthonormalize(self.axis.past(series, self.p))[0])
            predictors = self.axis.past(series, n_lags)
        return Residuals(responses[:, 0], predictors, self.tested, self.axis)

    def as_tested(self) -> Residuals:
        """Condition them as the tests do.

        Regression fits the noisiest volumes best, so residuals understate a burst. The leverage
        of the volumes says by how much.
        """
        residuals = self.pairwise(self.q)
        responses, predictors = residuals.responses, residuals.predictors
        leverage = np.zeros(self.axis.rows.size)
        if self.problem.given_all:  # too little is left of a response to show its bursts
            predictors, leverage = self._given_all(predictors)
        elif self.problem.neighbors is not None:
            responses, predictors, leverage = self._given_neighbors(responses, predictors)
        if self.q > 1:
            predictors = orthonormalize(predictors)[0]  # each lag is tested given those before it
        energy = (unit(residuals.responses) ** 2).mean(axis=0)
        left = float(np.average(1 - leverage, weights=energy) / np.mean(1 - leverage))
        return residuals._replace(responses=responses, predictors=predictors, variance_left=left)

    def _given_all(self, predictors: Array) -> tuple[Array, Array]:
        dual = DualBasis(self.problem, self.axis, self.p)
        predictors = dual.residuals(predictors, dual.space_of(self.columns[:, None]))
        return predictors, (dual.basis**2).sum(axis=0)

    def _given_neighbors(self, responses: Array, predictors: Array) -> tuple[Array, Array, Array]:
        """Pair each region with the one before, and condition both as that pair's test does."""
        responses, predictors, leverages = responses.copy(), predictors.copy(), []
        for target, column in enumerate(self.columns):
            source = target - 1
            others = self.problem.given(self.columns[source], column)
            if self.p:
                given = self.axis.past(self.problem.series[np.append(column, others)], self.p)
            else:
                given = self.axis.present(self.problem.series[others])
            basis = orthonormalize(given)[0]
            responses[target] = _without(responses[target], basis)
            predictors[source] = _without(predictors[source], basis)
            leverages.append((basis**2).sum(axis=0))
        return responses, predictors, np.mean(leverages, axis=0)


def _without(series: Array, basis: Array) -> Array:
    return series - (series @ basis.swapaxes(-1, -2)) @ basis
