"""`connectivity`: choose an engine, run it, and account for every edge."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fcstats._kinds import LAG, get_kind
from fcstats._messages import collect_notices, recording_notices
from fcstats._types import Array
from fcstats.engine import multivariate, pairwise
from fcstats.engine.adjustment import adjusted
from fcstats.engine.model import Model
from fcstats.engine.modulation import slopes_in
from fcstats.engine.nodes import make_problem
from fcstats.engine.output import Matrices
from fcstats.engine.problem import Problem
from fcstats.engine.setup import DEPENDENT, Setup, set_up
from fcstats.engine.threads import Map, Progress, parallel_map
from fcstats.results.atlases import Groups
from fcstats.results.connectivity import Connectivity
from fcstats.results.neighbors import Neighbors
from fcstats.results.untested import exclude, report_untested
from fcstats.series.timeseries import SeriesLike, TimeSeries, as_timeseries, settings_of
from fcstats.stats.pvalues import MODIFIED_TESTS
from fcstats.stats.validity import check_sample_size


def connectivity(
    series: SeriesLike,
    kind: str,
    order: int | str = "auto",
    source_order: int | str | None = None,
    groups: Groups | None = None,
    test: str = "modified",
    n_jobs: int | None = None,
    *,
    condition: str | None = None,
    contrast: str | None = None,
    modulator: ArrayLike | None = None,
    neighbors: int | str | Neighbors | None = None,
    n_components: int | str | None = None,
    require_lead: bool = False,
    adjust_dof: bool = True,
    window: str | None = None,
    truncation: int | None = None,
    progress: Progress | None = None,
) -> Connectivity:
    """Test every pair of regions, or of networks.

    Parameters
    ----------
    series : TimeSeries, array or DataFrame of shape (volumes, regions), or a list of runs
        Used as it is; see `preprocess`.
    kind : str
        "correlation", "partial correlation", "mutual information", "conditional mutual
        information", "granger causality", "conditional granger causality", "lag" or "modulation";
        "mi" and "gc" are short for two of them. The partial and conditional kinds condition on all
        other regions (for Granger causality, on their past), or on `neighbors`.
    order, source_order
        As in `granger_causality`. An automatic order is chosen for each target.
    groups : sequence of network names, or a mapping from labels to them, optional
        Makes the matrix one of multivariate tests between networks, in order of first appearance.
    test : {"modified", "fast", "f", "chi2"}
        "fast" is for Granger causality between regions, pairwise or with `neighbors`. It is the
        modified test with each region's autocorrelations taken once, and finds somewhat fewer
        edges.
    n_jobs : int, optional
        Threads; by default every core that BLAS may use. Results do not depend on it.
    condition : str, optional
        Use only the volumes of this trial_type, 5 s later for the haemodynamic delay. Several may
        be joined, as in "faces+places". The series needs `preprocess(events=...)`.
    contrast : str, optional
        For modulation: the conditions between which the correlation changes, such as
        "2back - 0back". One name alone is compared with the baseline.
    modulator : array of shape (volumes,), or a list with one per run, optional
        For modulation, in place of `contrast`: any value for each volume, such as pupil size. The
        statistic is then the change in r for one unit of it. Volumes where it is NaN are censored.
    neighbors : "auto", int, or what `select_neighbors` returns, optional
        For the partial and conditional kinds: condition each pair on the few regions that best
        explain it, which works for hundreds of regions. "auto" or a number chooses them on this
        series. To combine or compare subjects, choose them once with `select_neighbors`. The
        result's `given` lists each pair's set.
    n_components : int, "auto" or "all", optional
        Reduce each network of `groups` to this many leading principal components. "auto" keeps as
        many as the test holds its level with.
    require_lead : bool
        For Granger causality, pairwise or with `neighbors`: an edge must also show that its source
        leads. Its p-value is the larger of Granger's and the one-sided lag test's.
    adjust_dof : bool
        Let the modified test's degrees of freedom allow for what the regions have in common:
        confounds that were regressed out elsewhere, a filter's ringing ends, and bursts of noise.
        The statistic never changes, nor does a calm scan's p-value. What was allowed for is in the
        result's `settings["dof_adjustment"]`. With False, each entry equals the single test.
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

    See Also
    --------
    preprocess, select_neighbors, group_connectivity, compare

    References
    ----------
    Cliff OM, Novelli L, Fulcher BD, Shine JM, Lizier JT (2021). Assessing the significance of
    directed and multivariate measures of linear dependence between time series. Physical Review
    Research 3, 013145.

    Geweke J (1982). Measurement of linear dependence and feedback between multiple time series.
    Journal of the American Statistical Association 77, 304-313.

    Examples
    --------
    >>> import fcstats
    >>> series = fcstats.simulate.bold_network(n_regions=8, rng=0).series
    >>> result = fcstats.connectivity(series, "granger causality")
    >>> result.to_graph(alpha=0.01).has_edge("A1", "A2")
    True
    """
    model = Model(
        get_kind(kind),
        order=order,
        source_order=source_order,
        groups=groups,
        n_components=n_components,
        window=window,
        truncation=truncation,
        require_lead=require_lead,
        neighbors=neighbors,
        adjust_dof=adjust_dof,
        condition=condition,
        contrast=contrast,
        modulator=modulator,
    )
    model.check_test(test)
    return compute(as_timeseries(series), model, [test], n_jobs, progress)[0]


def compute(
    series: TimeSeries,
    model: Model,
    tests: Sequence[str | None],
    n_jobs: int | None = None,
    progress: Progress | None = None,
    edges: Array | None = None,
) -> list[Connectivity]:
    """Run the engine once and score it under each of `tests`; None skips the p-values.

    The later tests are for comparison, and share the first one's degrees of freedom. Only the
    `edges` that are marked are tested, if any are given.
    """
    kind = model.kind
    with recording_notices() as warnings, parallel_map(n_jobs) as parallel:
        setup = set_up(series, model, list(tests), parallel, edges)
        problem, labels = setup.problem, setup.labels
        known = report_untested(setup.exclusions, labels, kind)
        matrices = Matrices(problem, tests, progress)
        if problem.wanted.any():
            _run_engine(setup, matrices, parallel)
        check_sample_size(np.concatenate(matrices.sample_sizes), series.t_r)

    warnings = series.history.get("warnings", {}) | warnings
    dependent = problem.wanted & np.isnan(matrices.statistic)
    known = report_untested([exclude(DEPENDENT, dependent)], labels, kind, known)
    results: list[Connectivity] = []
    for test, pvalue in zip(tests, matrices.pvalues, strict=True):
        exhausted = problem.wanted & ~dependent & np.isnan(pvalue)
        causes = [exclude("no effective degrees of freedom left", exhausted)] if test else []
        with collect_notices() if results else nullcontext():  # only the first test warns
            untested = report_untested(causes, labels, kind, known)
        result = Connectivity(
            kind=kind.name,
            statistic=matrices.statistic,
            pvalue=pvalue,
            dof=matrices.dof,
            labels=list(labels),
            test=test or "none",
            orders=problem.orders if kind.is_granger else None,
            source_orders=problem.source_orders,
            networks=None if setup.groups else series.networks,
            untested=untested,
            settings=settings_for(series, model, setup, test)
            | ({"warnings": warnings} if warnings else {}),
            coords=None if setup.groups else series.coords,
            parcels=None if setup.groups else series.parcels,
            stored_null_mean=None if results else matrices.null_mean,
            stored_sets=setup.neighborhood.sets if setup.neighborhood else None,
            **matrices.further,
        )
        results.append(result)
    if model.require_lead and any(tests):
        leads = lead_pvalues(setup.series, model.adjust_dof, n_jobs)
        results = [with_leads(result, leads) for result in results]
    return results


def check_model(series: TimeSeries, model: Model) -> Problem:
    """Raise, or warn of, whatever `compute` would before its long part. Give its problem."""
    with parallel_map(None) as parallel:
        setup = set_up(series, model, ["modified"], parallel)
    report_untested(setup.exclusions, setup.labels, model.kind)
    return setup.problem


def _run_engine(setup: Setup, matrices: Matrices, parallel: Map) -> None:
    problem = setup.problem
    # Imported on demand, so that only the engines that need Numba pay for importing it.
    name = problem.kind.engine if problem.neighbors is None else "direct"
    engine = multivariate if setup.groups else import_module(f"fcstats.engine.{name}")
    run = pairwise.run if hasattr(engine, "pair_test") else engine.run
    run(problem, matrices.record, parallel)


def lead_pvalues(series: TimeSeries, adjust_dof: bool, n_jobs: int | None) -> Array:
    """Return the lag test's one-sided p-value that each row leads each column."""
    with collect_notices(), parallel_map(n_jobs) as parallel:  # Granger's own run gave them
        problem = make_problem(series, replace(LAG, further_matrices=()))[0]  # without the delays
        if adjust_dof:
            problem = adjusted(problem, series)
        matrices = Matrices(problem, ["modified"], None)
        pairwise.run(problem, matrices.record, parallel)
    half = matrices.pvalues[0] / 2
    return np.where(matrices.statistic > 0, half, 1 - half)


def with_leads(result: Connectivity, leads: Array) -> Connectivity:
    """Make each edge's p-value the larger of its own and that of its source's lead."""
    lost = np.isnan(leads) & ~np.isnan(result.pvalue)
    causes = [exclude("no lag test", lost)]
    return replace(
        result,
        pvalue=np.maximum(result.pvalue, leads),
        untested=report_untested(causes, result.labels, result._kind, result.untested),
        settings=result.settings | {"require_lead": True},
    )


def settings_for(
    series: TimeSeries, model: Model, setup: Setup, test: str | None
) -> dict[str, Any]:
    options = ["window", "truncation", *filter(model.kind.takes, ("order", "source_order"))]
    settings = {
        **settings_of(series),
        "groups": dict(zip(series.labels, setup.groups, strict=True)) if setup.groups else None,
        "n_components": setup.n_components,
        **{name: np.array(getattr(model, name)).item() for name in options},
    }
    if test in MODIFIED_TESTS and setup.problem.adjustment is not None:
        settings["dof_adjustment"] = setup.problem.adjustment.settings()
    if model.condition:
        settings["condition"] = model.condition
        settings["condition_volumes"] = int(setup.series.sample_mask.sum())
        settings["task_dof"] = setup.problem.axis.task_dof
    if model.contrast:
        settings["modulated_by"] = " ".join(model.contrast.split())
        if slopes := slopes_in(model.contrast, series):
            settings["weighted"] = slopes
    if setup.neighborhood:
        settings["neighbors"] = setup.neighborhood.template.described()
    return settings
