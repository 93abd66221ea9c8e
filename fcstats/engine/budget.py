"""Find out before the long computation whether any degrees of freedom will be left."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fcstats._messages import collect_notices, notify, option
from fcstats._types import Array
from fcstats.engine import multivariate
from fcstats.engine.conditional import DependentRegionsError
from fcstats.engine.nodes import leading_components
from fcstats.engine.problem import Problem
from fcstats.engine.threads import Map
from fcstats.stats.axis import TimeAxis
from fcstats.stats.chain import Chain
from fcstats.stats.pvalues import degrees_of_freedom
from fcstats.stats.validity import check_dimensions, outline

_PROBES = 5
_COMFORTABLE = 10  # degrees of freedom that a suggested setting must leave


def check_budget(problem: Problem, grouped: bool, parallel: Map) -> Array:
    """Return the edges that fit; raise if none can be tested, and warn if only some can."""
    fitting = problem.fits()
    if not problem.wanted.any():
        return fitting
    if not fitting.any():
        rows = f"{problem.axis.rows.size}"
        if problem.kind.has_orders:
            lowest = problem.orders[problem.sizes > 0].min()
            rows += f", of which {problem.axis.with_lags(lowest).rows.size} have all their lags"
        raise ValueError(
            f"Too few volumes ({rows}) for {_describe(problem, grouped)}. "
            + _remedies(problem, grouped, parallel)
        )
    short = not fitting[problem.wanted].all()
    if grouped or problem.kind.conditional:
        try:
            dof = _probe(problem.restrict(fitting), parallel)
        except DependentRegionsError as error:
            raise ValueError(f"{error} {_remedies(problem, grouped, parallel)}") from None
        if (dof < 1).all():
            raise ValueError(
                f"No effective degrees of freedom are left for {_describe(problem, grouped)} "
                f"(at best {dof.max():.0f} on trial edges). {_remedies(problem, grouped, parallel)}"
            )
        short |= bool((dof < 1).any())
        _check_dimensions(problem.restrict(fitting))
    if short:
        notify(
            f"Degrees of freedom run out on some edges of {_describe(problem, grouped)}. "
            + _remedies(problem, grouped, parallel)
        )
    return fitting


def _check_dimensions(problem: Problem) -> None:
    if problem.window and (problem.kind.conditional or problem.sizes.max() > 1):
        n_given = int(problem.widths()[problem.wanted].max()) - 2
        pairings = int(np.outer(problem.sizes, problem.sizes)[problem.wanted].max())
        check_dimensions(problem.series[problem.context], problem.axis, n_given, pairings)


def _describe(problem: Problem, grouped: bool) -> str:
    used = problem.sizes > 0
    text = f"{problem.kind.title} between {used.sum()} {'networks' if grouped else 'regions'}"
    if grouped:
        text += f" of up to {problem.sizes.max()} series"
    if problem.kind.has_orders:
        orders = problem.orders[used]
        if problem.source_orders is not None:
            orders = np.append(orders, problem.source_orders[used])
        low, high = orders.min(), orders.max()
        text += f" at order {low}" if low == high else f" at orders {low}-{high}"
    return text


def _probe(problem: Problem, parallel: Map) -> Array:
    """Give the smallest degrees of freedom of a few edges, from the lightest to the heaviest."""
    pairs = np.argwhere(problem.wanted)
    weight = problem.sizes[pairs].sum(axis=1) * np.maximum(problem.orders[pairs[:, 1]], 1)
    ranks = np.linspace(0, len(pairs) - 1, _PROBES).astype(int)
    chosen = np.zeros_like(problem.wanted)
    chosen[tuple(pairs[np.argsort(weight, kind="stable")[ranks]].T)] = True
    found: list[Array] = []

    def record(sources: Array, targets: Array, chain: Chain, axis: TimeAxis) -> None:
        test = "f" if chain.sample_size is None else "modified"
        found.append(degrees_of_freedom(chain, axis, test).min(axis=1))

    multivariate.run(problem.restrict(chosen), record, parallel)
    return np.concatenate(found)


def _works(problem: Problem, parallel: Map) -> bool:
    if not problem.wanted.any() or not problem.fits()[problem.wanted].all():
        return False
    with collect_notices() as doubts:
        _check_dimensions(problem)
    try:
        return not doubts and bool((_probe(problem, parallel) >= _COMFORTABLE).all())
    except DependentRegionsError:
        return False


def _halvings(start: int) -> Iterator[int]:
    while start := start // 2:
        yield start


def _remedies(problem: Problem, grouped: bool, parallel: Map) -> str:
    """Try smaller problems, and name the first of each sort that works."""

    def with_order(order: int) -> Problem:
        return replace(problem, orders=np.full_like(problem.orders, order), source_orders=None)

    def with_regions(count: int) -> Problem:
        kept = problem.context[np.linspace(0, problem.context.size - 1, count).astype(int)]
        inside = np.isin(np.arange(len(problem.nodes)), kept)
        return replace(problem.restrict(inside[:, None] & inside), context=kept)

    meaning = "(leading principal components per network)"
    options: list[Iterator[tuple[str, Problem]]] = []
    if problem.kind.has_orders:
        highest = max(
            problem.orders.max(),
            np.max(problem.source_orders if problem.source_orders is not None else 0),
        )
        options.append((option("order", p), with_order(p)) for p in _halvings(int(highest)))
    if grouped:
        counts = _halvings(min(int(problem.sizes.max()), 20))
        options.append(
            (f"{option('n_components', k)} {meaning}", leading_components(problem, k))
            for k in counts
        )
    elif problem.kind.conditional:
        options.append((f"{n} regions", with_regions(n)) for n in _halvings(problem.context.size))
    tried = [next((text for text, p in sort if _works(p, parallel)), None) for sort in options]
    working = [text for text in tried if text]

    ideas = ["longer or pooled runs"]
    if outline(problem.series, problem.axis).low_passed:
        ideas.insert(0, "no low-pass filter")
    if problem.kind.conditional and not grouped:
        ideas.append(f"{option('groups')} with {option('n_components')} {meaning}")
    if working:
        return f"These would work: {', or '.join(working)}. Also helpful: {'; '.join(ideas)}."
    return f"Try {', or '.join(ideas)}."
