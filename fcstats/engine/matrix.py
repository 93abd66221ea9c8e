"""`connectivity`: choose an engine, run it, and account for every edge."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fcstats._kinds import Kind, get_kind
from fcstats._messages import check_choice, check_count, counted, name_some, notify, option
from fcstats._types import Array
from fcstats.engine import conditional, multivariate, pairwise
from fcstats.engine.budget import check_budget
from fcstats.engine.nodes import (
    Exclusion,
    Groups,
    group_names,
    leading_components,
    pose,
)
from fcstats.engine.problem import Problem, Record
from fcstats.engine.threads import Map, parallel_map
from fcstats.result import Connectivity, candidate_edges
from fcstats.stats.axis import TimeAxis
from fcstats.stats.bartlett import LagWindow
from fcstats.stats.chain import Chain
from fcstats.stats.order import order_method, resolve_order
from fcstats.stats.pvalues import TESTS, minus_log_lambda, score
from fcstats.stats.validity import check_granger, check_sample_size
from fcstats.timeseries import SeriesLike, TimeSeries, as_timeseries

Progress = Callable[[int, int], None]


def connectivity(
    series: SeriesLike,
    kind: str,
    order: int | str = "auto",
    source_order: int | str | None = None,
    groups: Groups | None = None,
    test: str = "modified",
    n_jobs: int | None = None,
    *,
    n_components: int | None = None,
    window: str | None = None,
    truncation: int | None = None,
    progress: Progress | None = None,
) -> Connectivity:
    """Test every pair of regions, or of networks. Each entry equals the single test.

    Parameters
    ----------
    series : TimeSeries, array or DataFrame of shape (volumes, regions), or a list of runs
        Used as it is; see `preprocess`.
    kind : str
        "correlation", "partial correlation", "mutual information", "conditional mutual
        information", "granger causality" or "conditional granger causality". The partial and
        conditional kinds condition on all other regions (for Granger causality, on their past).
    order, source_order
        As in `granger_causality`. An automatic order is chosen for each target.
    groups : sequence of network names, or a mapping from labels to them, optional
        Makes the matrix one of multivariate tests between networks, in order of first appearance.
    test : {"modified", "f", "chi2"}
    n_jobs : int, optional
        Threads; by default every core that BLAS may use. Results do not depend on it.
    n_components : int, optional
        Reduce each network of `groups` to this many leading principal components.
    window, truncation
        As in `correlation`.
    progress : callable, optional
        Called with (edges done, edges in all) as the work goes.

    Returns
    -------
    Connectivity
        Row = source, column = target. An edge that cannot be tested has a NaN p-value, is listed
        in `untested`, and is named in a warning.

    Raises
    ------
    ValueError
        If degrees of freedom run out for every edge, or an automatic order would give invalid
        p-values. The message names settings that would work.

    Examples
    --------
    >>> import fcstats
    >>> series = fcstats.simulate.bold_network(n_regions=8, rng=0).series
    >>> result = fcstats.connectivity(series, "granger causality")
    >>> result.to_graph(alpha=0.01).has_edge("A1", "A2")
    True
    """
    check_choice("test", test, TESTS)
    model = Model(get_kind(kind), order, source_order, groups, n_components, window, truncation)
    return compute(as_timeseries(series), model, [test], n_jobs, progress)[0]


@dataclass(frozen=True, eq=False)
class Model:
    """The arguments of `connectivity` that shape the chains."""

    kind: Kind
    order: int | str = "auto"
    source_order: int | str | None = None
    groups: Groups | None = None
    n_components: int | None = None
    window: str | None = None
    truncation: int | None = None

    def __post_init__(self) -> None:
        order_method("order", self.order)
        if self.source_order is not None:
            order_method("source_order", self.source_order)
        LagWindow(self.window, self.truncation)
        if self.groups is not None and self.kind.measure == "correlation":
            raise ValueError(
                f"groups does not apply to {self.kind.name}, which relates two single series. "
                "Use mutual information between networks."
            )
        if self.n_components is not None:
            check_count(option("n_components"), self.n_components)
            if self.groups is None:
                raise ValueError(
                    f"{option('n_components')} reduces each network, so it needs "
                    f"{option('groups')}."
                )


def compute(
    series: TimeSeries,
    model: Model,
    tests: Sequence[str | None],
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> list[Connectivity]:
    """Run the chains once and score them under each of `tests`; None skips the p-values."""
    kind = model.kind
    groups = None if model.groups is None else group_names(model.groups, series.labels)
    with parallel_map(n_jobs) as parallel:
        problem, labels, exclusions = _checked_problem(series, model, groups, tests, parallel)
        fitting = problem.wanted
        matrices = _Matrices(problem, tests, progress)
        if fitting.any():
            _engine(kind, bool(groups))(problem, matrices.record, parallel)

    check_sample_size(np.concatenate(matrices.sample_sizes), series.t_r)
    dependent = fitting & np.isnan(matrices.statistic)
    exclusions.append(_blame("linearly dependent series", dependent))
    results: list[Connectivity] = []
    for test, pvalue, dof in zip(tests, matrices.pvalues, matrices.dofs, strict=True):
        exhausted = fitting & ~dependent & np.isnan(pvalue) & (test is not None)
        causes = [*exclusions, _blame("no effective degrees of freedom left", exhausted)]
        result = Connectivity(
            kind=kind.name,
            statistic=matrices.statistic,
            pvalue=pvalue,
            dof=dof,
            labels=list(labels),
            test=test or "none",
            orders=problem.orders if kind.directed else None,
            source_orders=problem.source_orders,
            networks=None if groups else series.networks,
            untested=_account(causes, labels, kind, warn=not results),
            settings=_settings(series, model, groups),
            parcels=None if groups else series.parcels,
        )
        results.append(result)
    return results


def check_model(series: TimeSeries, model: Model) -> None:
    """Raise, or warn of, whatever `compute` would before its long part."""
    groups = None if model.groups is None else group_names(model.groups, series.labels)
    with parallel_map(None) as parallel:
        _checked_problem(series, model, groups, ["modified"], parallel)


def _checked_problem(
    series: TimeSeries,
    model: Model,
    groups: list[str] | None,
    tests: Sequence[str | None],
    parallel: Map,
) -> tuple[Problem, list[str], list[Exclusion]]:
    window = LagWindow(model.window, model.truncation) if "modified" in tests else None
    problem, labels, exclusions = pose(series, model.kind, groups, window)
    if model.n_components:
        problem = leading_components(problem, model.n_components)
    if model.kind.directed:
        problem = _with_orders(problem, model, parallel)
        if any(tests) and problem.wanted.any():
            _check_orders(problem, model)
    fitting = check_budget(problem, bool(groups), parallel)
    exclusions.append(_blame("too few volumes for the order", problem.wanted & ~fitting))
    return problem.restrict(fitting), labels, exclusions


def _with_orders(problem: Problem, model: Model, parallel: Map) -> Problem:
    def of_nodes(name: str, order: int | str) -> Array:
        parts = np.array_split(problem.series, -(-len(problem.series) // 32))
        orders = np.concatenate(
            parallel(lambda x: resolve_order(name, order, x, problem.axis), parts)
        )
        return np.array([orders[columns].max(initial=0) for columns in problem.nodes])

    source = None if model.source_order is None else of_nodes("source_order", model.source_order)
    return replace(problem, orders=of_nodes("order", model.order), source_orders=source)


def _check_orders(problem: Problem, model: Model) -> None:
    used = problem.sizes > 0
    p = problem.orders[used]
    q = p if problem.source_orders is None else problem.source_orders[used]
    asked = model.order, model.source_order
    check_granger(problem.series[problem.context], problem.axis, p, q, asked)


def _engine(kind: Kind, grouped: bool) -> Callable[[Problem, Record, Map], None]:
    if grouped:
        return multivariate.run
    if kind.conditional:
        return conditional.run
    if not kind.directed:
        return pairwise.run
    from fcstats.engine import granger  # only this engine pays for importing Numba

    return granger.run


class _Matrices:
    """Scores the chains that an engine's threads hand over. No two of them write one entry."""

    def __init__(
        self, problem: Problem, tests: Sequence[str | None], progress: Progress | None
    ) -> None:
        self._kind, self._tests, self._progress = problem.kind, tests, progress
        self._done, self._total, self._lock = 0, int(problem.wanted.sum()), threading.Lock()
        self.statistic = np.full(problem.wanted.shape, np.nan)
        self.sample_sizes = [np.empty(0)]  # of the first term, for a spread of edges
        self.pvalues = [self.statistic.copy() for _ in tests]
        self.dofs = [self.statistic.copy() for _ in tests]
        if problem.kind.measure == "correlation":
            np.fill_diagonal(self.statistic, np.where(problem.sizes, 1, np.nan))

    def record(self, sources: Array, targets: Array, chain: Chain, axis: TimeAxis) -> None:
        n = len(self.statistic)
        places = [sources * n + targets] + [targets * n + sources] * (not self._kind.directed)

        def put(matrix: Array, values: Array) -> None:
            for place in places:
                matrix.ravel()[place] = values

        if self._kind.measure == "correlation":
            put(self.statistic, chain.r[:, 0])
        else:
            put(self.statistic, minus_log_lambda(chain) / (1 if self._kind.directed else 2))
        for test, pvalue, dof in zip(self._tests, self.pvalues, self.dofs, strict=True):
            if test:
                scored = score(chain, axis, test)
                put(pvalue, scored.pvalue)
                put(dof, scored.dof.min(axis=1))
        if chain.sample_size is not None:
            self.sample_sizes.append(chain.sample_size[:: 1 + sources.size // 256, 0].copy())
        if self._progress:
            with self._lock:
                self._done += sources.size
                self._progress(self._done, self._total)


def _blame(reason: str, edges: Array) -> Exclusion:
    """Name the nodes with the most such edges first."""
    counts = edges.sum(axis=0) + edges.sum(axis=1) if edges.any() else np.zeros(len(edges))
    return Exclusion(reason, edges, counts)


def _account(
    causes: list[Exclusion], labels: list[str], kind: Kind, warn: bool
) -> dict[str, list[tuple[str, str]]]:
    """List each untested edge under its first cause."""
    untested, open_ = {}, candidate_edges(len(labels), kind.directed)
    for cause in causes:
        edges = cause.edges & open_
        if not edges.any():
            continue
        open_ &= ~edges
        untested[cause.reason] = [(labels[i], labels[j]) for i, j in np.argwhere(edges).tolist()]
        if warn:
            worst = np.argsort(-cause.culprits.astype(int), kind="stable")
            names = name_some((labels[i] for i in worst if cause.culprits[i]), 20)
            count = counted(len(untested[cause.reason]), "edge")
            notify(f"{count} of {kind.title} left untested ({cause.reason}): {names}.")
    return untested


def _settings(series: TimeSeries, model: Model, groups: list[str] | None) -> dict[str, Any]:
    options = ["n_components", "window", "truncation"]
    if model.kind.directed:
        options += ["order", "source_order"]
    return {
        **series.history,
        "t_r": series.t_r,
        "high_pass": series.high_pass,
        "low_pass": series.low_pass,
        "run_lengths": list(series.run_lengths),
        "censored": np.flatnonzero(~series.sample_mask).tolist(),
        "n_confounds": series.n_confounds,
        "groups": groups and dict(zip(series.labels, groups, strict=True)),
        **{name: np.array(getattr(model, name)).item() for name in options},
    }
