"""The matrices that an engine's threads fill. No two of them write one entry."""

from collections.abc import Callable, Sequence

import numpy as np

from fcstats._types import Array
from fcstats.engine.problem import Problem
from fcstats.engine.threads import Progress, Tracker
from fcstats.stats.axis import TimeAxis
from fcstats.stats.chain import Chain
from fcstats.stats.pvalues import expected_minus_log_lambda, score
from fcstats.stats.spectral import SpectralEstimates


class Matrices:
    """Scores what it is handed under each of `tests`; None skips the p-values."""

    def __init__(
        self, problem: Problem, tests: Sequence[str | None], progress: Progress | None
    ) -> None:
        self._kind, self._tests = problem.kind, tests
        self._problem = problem
        self._tracker = Tracker(int(np.count_nonzero(problem.wanted)), progress)
        self.statistic = np.full(problem.wanted.shape, np.nan)
        self.sample_sizes = [np.empty(0)]  # of the first term, for a spread of edges
        self.pvalues = [self.statistic.copy() for _ in tests]
        self.dof = self.statistic.copy()  # under the first test, as is the null mean
        self.further = {name: self.statistic.copy() for name in problem.kind.further_matrices}
        # With one term in a chain, it follows from the degrees of freedom.
        several = problem.kind.is_granger or problem.sizes.max() > 1
        self.null_mean = self.statistic.copy() if several and tests[0] else None
        if problem.kind.fisher_z:
            np.fill_diagonal(self.statistic, np.where(problem.sizes, 1, np.nan))

    def record(
        self, sources: Array, targets: Array, found: Chain | SpectralEstimates, axis: TimeAxis
    ) -> None:
        put, factor = self._writer(sources, targets), self._kind.per_log_lambda
        if isinstance(found, SpectralEstimates):
            put(self.statistic, found.statistic, self._kind.mirror)
            for name, matrix in self.further.items():
                put(matrix, found.further[name], self._kind.mirror)
        else:
            put(self.statistic, factor * found.minus_log_lambda if factor else found.r[:, 0])
            if found.sample_size is not None:
                self.sample_sizes.append(found.sample_size[:: 1 + sources.size // 256, 0].copy())
        for number, test in enumerate(self._tests):
            if not test:
                continue
            # The later tests are only counted, so they may be quick.
            scored = score(found, axis, test, number > 0, self._problem.adjustment)
            put(self.pvalues[number], scored.pvalue)
            if number == 0:
                put(self.dof, scored.dof.min(axis=1))
            if number == 0 and factor and self.null_mean is not None:
                # The degrees of freedom come from single precision, and have no more digits.
                mean = expected_minus_log_lambda(scored.dof).sum(axis=1)
                put(self.null_mean, factor * mean.astype(np.float32))
        self._tracker.add(sources.size)

    def _writer(self, sources: Array, targets: Array) -> Callable[..., None]:
        n = len(self.statistic)
        places, mirrored = sources * n + targets, targets * n + sources

        def put(matrix: Array, values: Array, sign: int = 1) -> None:
            matrix.ravel()[places] = values
            if not self._kind.each_way:
                matrix.ravel()[mirrored] = values if sign == 1 else -values

        return put
