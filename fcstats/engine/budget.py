"""Find out before the long computation whether any degrees of freedom will be left."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from fcstats._messages import (
    TooManyRegionsError,
    collect_notices,
    notify,
    option,
    python_or_cli_text,
)
from fcstats._types import Array
from fcstats.engine import multivariate
from fcstats.engine.conditional import DependentRegionsError
from fcstats.engine.neighborhood import with_neighbors
from fcstats.engine.nodes import leading_components
from fcstats.engine.problem import Problem
from fcstats.engine.threads import Map
from fcstats.stats.axis import TimeAxis
from fcstats.stats.chain import Chain
from fcstats.stats.pvalues import degrees_of_freedom
from fcstats.stats.validity import check_dimensions, estimate_filter_rolloff, typical_sample_sizes

_PROBES = 5
_MAX_CHARGED_TWICE = 0.1  # share of the samples; beyond it a rate of 5% falls under 3.5%
_COMFORTABLE = 10  # degrees of freedom that a suggested setting must leave


def check_budget(problem: Problem, parallel: Map) -> Array:
    """Return the edges that fit; raise if none can be tested, and warn if only some can."""
    fitting = problem.fits()
    if not problem.wanted.any():
        return fitting
    if not fitting.any():
        rows = f"{problem.axis.rows.size}"
        if problem.kind.is_granger:
            lowest = problem.orders[problem.sizes > 0].min()
            rows += f", of which {problem.axis.with_lags(lowest).rows.size} have all their lags"
        raise refusal(problem, f"Too few volumes ({rows}) for {_describe(problem)}.", parallel)
    short = not fitting[problem.wanted].all()
    if problem.grouped or problem.kind.conditional:
        try:
            dof = _probe(problem.restrict(fitting), parallel)
        except DependentRegionsError as error:
            raise refusal(problem, str(error), parallel) from None
        if (dof < 1).all():
            cause = f"No effective degrees of freedom are left for {_describe(problem)}"
            raise refusal(problem, f"{cause} (at best {dof.max():.0f} on trial edges).", parallel)
        short |= bool((dof < 1).any())
        _check_dimensions(problem.restrict(fitting))
    if short:
        notify(
            "no-degrees-of-freedom",
            f"Degrees of freedom run out on some edges of {_describe(problem)}. "
            + _remedies(problem, parallel),
        )
    return fitting


def refusal(problem: Problem, cause: str, parallel: Map) -> ValueError:
    """Return the error for a problem in which no edge can be tested, with what would work."""
    error = TooManyRegionsError if _given_all_regions(problem) else ValueError
    return error(f"{cause} {_remedies(problem, parallel)}")


def _given_all_regions(problem: Problem) -> bool:
    return problem.given_all and not problem.grouped


def _check_dimensions(problem: Problem) -> None:
    if problem.neighbors is not None and not problem.kind.is_granger:
        _check_neighbors_against_confounds(problem)
        return  # `check_number` has a measured limit of its own
    if problem.window and (problem.kind.conditional or problem.sizes.max() > 1):
        n_given = int(problem.widths()[problem.wanted].max()) - 2
        pairings = int(np.outer(problem.sizes, problem.sizes)[problem.wanted].max())
        remedy = f"Give {option('neighbors', 'auto')}." if _given_all_regions(problem) else ""
        left = problem.adjustment.share_left if problem.adjustment else 1.0
        series = problem.series[problem.context]
        check_dimensions(series, problem.axis, n_given, pairings, remedy, left)


def _check_neighbors_against_confounds(problem: Problem) -> None:
    """Neighbours and confounds then use up the same samples, and both are charged for them."""
    share = problem.adjustment.confound_share if problem.adjustment else None
    if share is None:
        return
    left = share * float(np.nanmedian(typical_sample_sizes(problem.some_series(), problem.axis)))
    n_given = float(np.median(problem.widths()[problem.wanted])) - 2
    most = _MAX_CHARGED_TWICE * left / max(1 - share, 1e-3)
    if n_given > max(most, 2):
        notify(
            "neighbors-and-confounds",
            f"P-values are too large: confounds left about {left:.0f} independent samples, and "
            f"each pair is conditioned on up to {n_given:.0f} regions. Use "
            f"{option('neighbors', max(int(most / 2), 1))}, or fewer confounds.",
        )


def _describe(problem: Problem) -> str:
    used = problem.sizes > 0
    text = (
        f"{problem.kind.title} between {used.sum()} {'networks' if problem.grouped else 'regions'}"
    )
    if problem.grouped:
        text += f" of up to {problem.sizes.max()} series"
    if _given_all_regions(problem):
        text += ", each pair given all the others,"
    if problem.kind.is_granger:
        orders = problem.orders[used]
        if problem.source_orders is not None:
            orders = np.append(orders, problem.source_orders[used])
        low, high = orders.min(), orders.max()
        text += f" at order {low}" if low == high else f" at orders {low}-{high}"
    return text.removesuffix(",")


def _probe(problem: Problem, parallel: Map) -> Array:
    """Return the smallest degrees of freedom of a few edges, from the lightest to the heaviest."""
    pairs = np.argwhere(problem.wanted)
    weight = problem.sizes[pairs].sum(axis=1) * np.maximum(problem.orders[pairs[:, 1]], 1)
    ranks = np.linspace(0, len(pairs) - 1, _PROBES).astype(int)
    chosen = np.zeros_like(problem.wanted)
    chosen[tuple(pairs[np.argsort(weight, kind="stable")[ranks]].T)] = True
    found: list[Array] = []

    def record(sources: Array, targets: Array, chain: Chain, axis: TimeAxis) -> None:
        test = "f" if chain.sample_size is None else "modified"
        found.append(degrees_of_freedom(chain, axis, test, problem.adjustment).min(axis=1))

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


def _remedies(problem: Problem, parallel: Map) -> str:
    """Try smaller problems, and name the first of each sort that works."""
    sorts = [_lower_orders(problem)]
    if problem.grouped:
        sorts.append(_fewer_components(problem))
    elif problem.kind.conditional:
        sorts.insert(0, _with_few_neighbors(problem))
    working: list[str] = []
    for sort in sorts:
        working += islice((text for text, smaller in sort if _works(smaller, parallel)), 1)
    if working:
        return f"These would work: {', or '.join(working)}."
    ideas = ["longer or pooled runs"]
    if estimate_filter_rolloff(problem.series, problem.axis).low_passed:
        ideas.append("series that were never low-pass filtered")
    if _given_all_regions(problem):
        return f"Even with {option('neighbors')} it needs {', or '.join(ideas)}."
    return f"It needs {', or '.join(ideas)}."


def _lower_orders(problem: Problem) -> Iterator[tuple[str, Problem]]:
    highest = problem.orders.max()
    if problem.source_orders is not None:
        highest = max(highest, problem.source_orders.max())
    for order in _halvings(int(highest)):
        text = option("order", order)
        if problem.source_orders is not None:
            text += f" without {option('source_order')}"
        yield text, replace(problem, orders=np.full_like(problem.orders, order), source_orders=None)


def _fewer_components(problem: Problem) -> Iterator[tuple[str, Problem]]:
    for count in _halvings(min(int(problem.sizes.max()), 20)):
        text = f"{option('n_components', count)} (leading principal components per network)"
        yield text, leading_components(problem, count)


def _with_few_neighbors(problem: Problem) -> Iterator[tuple[str, Problem]]:
    meaning = "(which conditions each pair on the few regions that best explain it)"
    labels = list(map(str, range(len(problem.nodes))))
    # "auto" does not know of confounds that only the regions' span has shown.
    counts: list[int | str] = ["auto", 2, 1] if problem.adjustment else ["auto"]
    for count in counts:
        try:
            with collect_notices():
                smaller = with_neighbors(problem, labels, count)[0]
        except ValueError:
            return  # too short even to choose them
        text = option("neighbors", count)
        yield f"{text} {meaning}", smaller
        for order, lower in _lower_orders(smaller):
            yield f"{text}{python_or_cli_text(', ', ' ')}{order} {meaning}", lower
