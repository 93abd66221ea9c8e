"""Decide, run by run, with which regressors a task's response can be taken out of a series."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fcstats._messages import counted, notify, option, python_or_cli_text
from fcstats._types import Array
from fcstats.series.cleaning import FILTER_FIRST, REGRESS_FIRST, Cleaning
from fcstats.series.conditions import volume_times
from fcstats.series.events import Events
from fcstats.series.evoked import evoked_regressors
from fcstats.series.filtering import Band, earlier_filter
from fcstats.series.run_cleaning import CleanedRun, cleaned_like_regions
from fcstats.series.timeseries import TimeSeries, upstream_notes
from fcstats.series.timing import check_timing
from fcstats.series.upstream import (
    Replay,
    UpstreamRun,
    best_fitting,
    find_regression,
    into_span,
    possible_filters,
)
from fcstats.stats.validity import Spectrum

RESPONSE_REMAINS = "response-not-removed"


class Response(NamedTuple):
    """What one run's events evoke, as the run's earlier cleaning has left it."""

    events: Events
    times: Array  # of the whole run
    replay: Replay
    is_regressed: bool  # that cleaning spreads a response over the whole run
    n_dropped: int

    def regressors(self, n_volumes: int) -> Array:
        """Return those of the run's first volumes."""
        events = self.events
        if n_volumes < self.times.size and not self.is_regressed:
            events = events.where(events.onset < self.times[n_volumes - 1])
        if not events:
            return np.zeros((n_volumes, 0))
        return self.replay(_design(events, self.times, n_volumes))[:n_volumes]

    def check_timing(self, run: CleanedRun, sos: Array | None) -> dict[str, Any] | None:
        if run.with_response is None:
            return None
        rows, confounds = np.flatnonzero(~np.isnan(run.data[:, 0])), run.regressors
        confounds = confounds[:, : run.n_confounds]

        def clean(columns: Array) -> Array:
            return cleaned_like_regions(self.replay(columns), rows, confounds, sos)

        return check_timing(self.events, self.times, run.with_response, rows, clean, self.n_dropped)


def _design(events: Events, times: Array, n_used: int | None = None) -> Array:
    """Return the regressors, each of unit length in the volumes that are used."""
    columns = evoked_regressors(events, times)
    columns -= columns[:n_used].mean(axis=0)
    lengths, whole = (np.linalg.norm(columns[:n], axis=0) for n in (n_used, None))
    lengths = np.where(lengths > 1e-6 * whole, lengths, whole)
    return np.asarray(columns / np.where(lengths > 0, lengths, 1))


class _Removal(NamedTuple):
    run: UpstreamRun
    replays: list[Replay]  # which may do to regressors what has been done to the run
    confounds: Array  # the user's that are still to be regressed
    n_known: int = 0  # confounds that were regressed earlier, and that the replay holds
    is_exact: bool = False
    order: str | None = None


def plan_removal(
    series: TimeSeries,
    events: Sequence[Events | None],
    given: Sequence[Array],
    found: Sequence[Array | None],
    before: Cleaning,
    spectrum: Spectrum,
) -> tuple[list[Response | None], list[Array], Cleaning]:
    """Return each run's response, the confounds that are left to regress, and the amended record.

    `given` holds each run's confounds from the user, and `found` those of its producer.
    """
    removals, before = _removals(series, list(map(bool, events)), given, found, before, spectrum)
    responses: list[Response | None] = []
    runs = zip(events, volume_times(series), removals, upstream_notes(series), strict=True)
    for own, times, removal, notes in runs:
        if not own:
            responses.append(None)
            continue
        replay = best_fitting(removal.replays, removal.run, _design(own, times))
        about = bool(before.n_confounds), notes.get("dropped", 0)
        responses.append(Response(own, times, replay, *about))
        if "shorter_than" in notes:
            notify(
                "dropped-volumes",
                f"The series has {counted(notes['dropped'], 'volume')} fewer than "
                f"{notes['shorter_than']}. They are taken to have been cut from its start, and "
                f"the events are moved to match. If not, give {option('dropped_volumes')}.",
            )
    return responses, [removal.confounds for removal in removals], before


def _removals(
    series: TimeSeries,
    has_events: Sequence[bool],
    given: Sequence[Array],
    found: Sequence[Array | None],
    before: Cleaning,
    spectrum: Spectrum,
) -> tuple[list[_Removal], Cleaning]:
    assert series.t_r
    edge = spectrum.edge / 2 / series.t_r if spectrum.low_passed else None
    about = series.t_r, Band(series.high_pass, series.low_pass), edge
    joins, sos = np.cumsum(series.run_lengths)[:-1], earlier_filter(series, spectrum)
    parts = zip(np.split(series.data, joins), np.split(series.sample_mask, joins), strict=True)
    runs = [UpstreamRun(data, kept, *about, sos) for data, kept in parts]
    # Confounds that were regressed before a filter leave no trace, so their count has to tell.
    as_stated = sum(table.shape[1] for table in given) == before.n_confounds
    removals = [
        _removal(run, own, theirs, before, as_stated)
        for run, own, theirs in zip(runs, given, found, strict=True)
    ]
    n_known = sum(removal.n_known for removal in removals)
    if n_known > before.n_confounds or (n_known and before.complete_count is None):
        before = before.with_count(max(n_known, before.n_confounds))
    if len(orders := {removal.order for removal in removals} - {None}) == 1:
        before = replace(before, cleaning_order=orders.pop())
    if not (before.n_confounds or before.uncounted_confounds):
        return removals, before
    doubtful = False
    for number in np.flatnonzero(has_events):
        run, removal = runs[number], removals[number]
        is_empty = not len(run.regions(1))  # as an image is in a dry run
        if is_empty or (removal.is_exact and n_known >= before.n_confounds):
            continue
        hidden = before.cleaning_order == REGRESS_FIRST and (series.low_pass or edge)
        if replay := None if hidden else into_span(run):
            removals[number] = removal._replace(replays=[replay])
        else:
            doubtful = True
    if doubtful and before.n_confounds:  # otherwise each test warns, as it does of their number
        warn_of_the_response(before.n_confounds, n_known)
    return removals, replace(before, response_may_remain=doubtful)


def _removal(
    run: UpstreamRun, given: Array, found: Array | None, before: Cleaning, as_stated: bool
) -> _Removal:
    if run.kept.sum() < 3:
        return _Removal(run, [np.zeros_like], given)
    plain = _Removal(run, possible_filters(run), given)
    n_given = given.shape[1]
    both = given if found is None else np.hstack([given, found])
    if not both.size:
        return plain
    confounds = _without_gaps(both)
    # The producer's own list is complete, so the filter is found by that where there is one.
    telling = np.arange(both.shape[1]) >= (0 if found is None else n_given)
    regression = find_regression(run, confounds, telling)
    if regression and (regression.is_exact or before.n_confounds or before.uncounted_confounds):
        new = given[:, ~regression.removed[:n_given]]
        n_known = int(regression.removed[telling].sum())
        order = FILTER_FIRST if regression.was_filtered else None
        return _Removal(run, [regression.replay], new, n_known, regression.is_exact, order)
    low_passed = run.band.low_pass or run.measured_low_pass
    if low_passed and (found is not None or (as_stated and before.cleaning_order != FILTER_FIRST)):
        replays = possible_filters(run, confounds[:, telling])
        is_known = before.cleaning_order == REGRESS_FIRST and bool(run.band.low_pass)
        new = given if found is not None else given[:, :0]
        return _Removal(run, replays, new, int(telling.sum()), is_known)
    return plain


def _without_gaps(confounds: Array) -> Array:
    """Fill in a derivative's first volume from its second, as nilearn does, and others by 0."""
    filled = confounds.copy()
    filled[0] = np.where(np.isnan(filled[0]), filled[1], filled[0])
    return np.where(np.isfinite(filled), filled, 0)


def warn_of_the_response(n_confounds: int = 0, n_known: int = 0) -> None:
    table = python_or_cli_text(
        "Give the same table as confounds; it is then counted once",
        "Give the same table with --confounds, or beside each series as NAME_confounds.tsv; it "
        "is then counted once",
    )
    if not n_confounds:
        cause = "This series looks cleaned. If confounds were regressed out of it,"
        remedy = f"{table}. If there were none, give {option('n_confounds', 0)}"
    elif n_known < n_confounds:
        known = f"only {n_known} of them are" if n_known else "they are not"
        cause = f"{n_confounds} confounds were regressed earlier, and {known} at hand. So"
        remedy = table
    else:
        cause = "The filter and the regression that this series has had could not be repeated. So"
        where = python_or_cli_text("to TimeSeries", "in a table of --inputs")
        remedy = f"Give its high_pass, low_pass and cleaning_order {where}, or the uncleaned series"
    notify(
        RESPONSE_REMAINS,
        f"{cause} the task's response cannot be removed in full, "
        f"and regions that respond to it look connected. {remedy}.",
    )
