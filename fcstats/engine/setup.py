"""Everything that is settled, checked and warned of before the long computation."""

from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from fcstats._kinds import Kind
from fcstats._messages import DeclinedError, notify, python_or_cli_text
from fcstats._types import Array
from fcstats.engine.adjustment import adjusted
from fcstats.engine.budget import check_budget, refusal
from fcstats.engine.model import Model
from fcstats.engine.neighborhood import Neighborhood, with_neighbors
from fcstats.engine.nodes import leading_components, make_problem
from fcstats.engine.problem import Problem, chunks
from fcstats.engine.threads import Map
from fcstats.results.atlases import group_names
from fcstats.results.untested import Exclusion, edges_touching, exclude
from fcstats.series.conditions import in_condition
from fcstats.series.response import RESPONSE_REMAINS, warn_of_the_response
from fcstats.series.task import conditions_of, members_of, volumes_of
from fcstats.series.timeseries import TimeSeries
from fcstats.stats.bartlett import LagWindow
from fcstats.stats.degenerate import (
    DEPENDENT_CAUSE,
    check_dominant_volumes,
    check_first_volumes,
    nearly_dependent,
)
from fcstats.stats.order import resolve_order
from fcstats.stats.pvalues import MODIFIED_TESTS
from fcstats.stats.validity import (
    MAX_COMPONENTS,
    MAX_CONDITIONING,
    check_granger,
    check_sample_size,
    estimate_filter_rolloff,
    typical_sample_sizes,
)

DEPENDENT = "linearly dependent series"
_MIN_BLOCK, _MIN_BLOCK_SECONDS = 5, 10


@dataclass(frozen=True)
class Setup:
    problem: Problem  # which wants only the edges that can be tried
    labels: list[str]
    groups: list[str] | None
    exclusions: list[Exclusion]
    n_components: int | None  # as used
    neighborhood: Neighborhood | None
    series: TimeSeries  # in which only the volumes that are tested are kept


def set_up(
    series: TimeSeries,
    model: Model,
    tests: list[str | None],
    parallel: Map,
    edges: Array | None = None,
) -> Setup:
    """Without a test, what would be declined is only warned of."""
    groups = None if model.groups is None else group_names(model.groups, series.labels)
    modified = any(test in MODIFIED_TESTS for test in tests)
    window = LagWindow(model.window, model.truncation) if modified else None
    _warn_of_a_task(series)
    series, prepared = tested_volumes(series, model), None
    if model.kind.arguments:
        module = import_module(f"fcstats.engine.{model.kind.engine}")
        series, prepared = module.prepare(series, model)
    problem, labels, exclusions = make_problem(series, model.kind, groups, window, parallel)
    problem = replace(problem, prepared=prepared, under_null="fast" in tests)
    check_dominant_volumes(problem.some_series(), problem.axis)
    if not series._cleaning.preprocessing:  # which has looked before it filtered
        check_first_volumes(problem.some_series(), problem.axis)
    regions = problem
    problem, n_components = _reduced(problem, model, parallel)
    neighborhood = None
    if model.neighbors is not None and problem.wanted.any():
        problem, neighborhood = with_neighbors(problem, labels, model.neighbors)
        exclusions.append(neighborhood.exclusion)
    dependent = _dependent_edges(problem)
    if dependent.any() and any(tests):
        if not (problem.wanted & ~dependent).any():
            message = f"The regions are linearly dependent{DEPENDENT_CAUSE}"
            if model.kind.conditional and not groups:
                raise refusal(problem, message, parallel)
            raise ValueError(message)
        exclusions.append(exclude(DEPENDENT, dependent))
        problem = problem.restrict(~dependent)
    elif dependent.any():
        notify("dependent-regions", f"Some regions are linearly dependent{DEPENDENT_CAUSE}")
    if problem.wanted.any():
        try:
            _guard(problem, model, series, tested=any(tests))
        except DeclinedError as error:
            if any(tests):
                raise
            notify("untestable", f"These values could not be tested. {error}")
    if edges is not None:
        problem = problem.restrict(edges)
    if window and model.adjust_dof:
        problem = adjusted(problem, series, regions, parallel)
    fitting = check_budget(problem, parallel)
    exclusions.append(exclude("too few volumes for the order", problem.wanted & ~fitting))
    problem = problem.restrict(fitting)
    return Setup(problem, labels, groups, exclusions, n_components, neighborhood, series)


def tested_volumes(series: TimeSeries, model: Model) -> TimeSeries:
    if not model.condition:
        return series
    tested = in_condition(series, model.condition)
    if model.kind.antisymmetric or model.require_lead:
        task = series.task or ()
        marked = volumes_of(task, members_of(model.condition, conditions_of(task)))
        length = marked.sum() / np.count_nonzero(np.diff(marked, prepend=False) & marked)
        if length < _MIN_BLOCK or length * (series.t_r or 1) < _MIN_BLOCK_SECONDS:
            raise DeclinedError(
                f"Leads in the condition {model.condition} are declined: its volumes come in "
                f"stretches of about {length:.0f}, and small p-values would be far too common. The "
                f"lag test needs blocks of {_MIN_BLOCK} volumes and {_MIN_BLOCK_SECONDS} s, or "
                "whole runs."
            )
    return tested


def _warn_of_a_task(series: TimeSeries) -> None:
    was_said = RESPONSE_REMAINS in series.history.get("warnings", {})
    if series._cleaning.response_may_remain and not was_said:
        warn_of_the_response()
    if series.history.get("task") and not series.task:
        remedy = python_or_cli_text(
            "Give its events to preprocess. If the response is meant to stay, as in a film, or is "
            "gone already, give events='none'.",
            "Name its events with --events, or in a table of --inputs. If the response is meant "
            "to stay, as in a film, or is gone already, give --events none.",
        )
        notify(
            "task-response",
            f"By its name this is a run of the task {series.history['task']}, but it has no "
            f"events. Regions that respond to a task look connected even if they are not. {remedy}",
        )


def warn_of_degenerate(series: TimeSeries, kind: Kind) -> None:
    """Apply the guards to series whose matrix is computed elsewhere, and only warn."""
    try:
        problem = make_problem(series, kind)[0]
    except ValueError:
        return  # too small to judge
    check_dominant_volumes(problem.some_series(), problem.axis)
    if _dependent_edges(problem).any():
        notify("dependent-regions", f"Some regions are linearly dependent{DEPENDENT_CAUSE}")


def _guard(problem: Problem, model: Model, series: TimeSeries, tested: bool) -> None:
    if problem.kind.is_granger:
        used = problem.sizes > 0
        p = problem.orders[used]
        q = p if problem.source_orders is None else problem.source_orders[used]
        resampled = series._cleaning.resampled
        asked = model.order, model.source_order
        known = series.low_pass is not None
        check_granger(problem.some_series(), problem.axis, p, q, asked, resampled, known)
    elif not tested or problem.kind.spectral:  # no chain will give the sample sizes
        check_sample_size(typical_sample_sizes(problem.some_series(), problem.axis), series.t_r)


def _reduced(problem: Problem, model: Model, parallel: Map) -> tuple[Problem, int | None]:
    """Reduce the networks to their components, and choose the orders."""
    if model.n_components in (None, "all"):
        return _with_orders(problem, model, parallel), None
    if model.n_components != "auto":
        count = int(model.n_components or 0)
        return _with_orders(leading_components(problem, count), model, parallel), count
    spectrum = estimate_filter_rolloff(problem.some_series(), problem.axis)
    largest = int(problem.sizes.max())
    count = min(MAX_COMPONENTS, largest)
    while True:
        reduced = problem if count == largest else leading_components(problem, count)
        reduced = _with_orders(reduced, model, parallel)
        widest = reduced.widths()[reduced.wanted].max(initial=0)
        if count <= 1 or widest <= MAX_CONDITIONING * spectrum.band * problem.axis.capacity():
            return reduced, None if count == largest else count
        count -= 1


def _with_orders(problem: Problem, model: Model, parallel: Map) -> Problem:
    if not problem.kind.is_granger:
        return problem

    def of_nodes(name: str, order: int | str) -> Array:
        parts = chunks(problem.series, 32)
        orders = np.concatenate(
            parallel(lambda x: resolve_order(name, order, x, problem.axis), parts)
        )
        return np.array([orders[columns].max(initial=0) for columns in problem.nodes])

    source = None if model.source_order is None else of_nodes("source_order", model.source_order)
    return replace(problem, orders=of_nodes("order", model.order), source_orders=source)


def _dependent_edges(problem: Problem) -> Array:
    """Find the edges whose series determine each other up to rounding."""
    edges = np.zeros_like(problem.wanted)
    if problem.neighbors is not None:
        return edges  # each pair has its own set, which the engine checks
    if problem.kind.conditional:
        involved = np.zeros(len(problem.series), dtype=bool)
        involved[problem.context] = nearly_dependent(problem.series[problem.context], problem.axis)
        edges = edges_touching(np.array([involved[columns].any() for columns in problem.nodes]))
    elif problem.sizes.max() > 1:
        for i, j in np.argwhere(np.triu(problem.wanted | problem.wanted.T)):
            columns = np.concatenate([problem.nodes[i], problem.nodes[j]])
            involved = nearly_dependent(problem.series[columns], problem.axis)
            if involved[: problem.sizes[i]].any() and involved[problem.sizes[i] :].any():
                edges[i, j] = edges[j, i] = True
    return edges & problem.wanted
