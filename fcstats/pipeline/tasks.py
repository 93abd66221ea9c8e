"""A run's events on the command line: read them, and pick the runs that a question is about."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from fcstats._messages import Notice, collect_notices, counted, name_some, notify
from fcstats.inputs.loading.events import read_events
from fcstats.inputs.producers.events import is_rest
from fcstats.pipeline.job import Job, Run, by_variant, file_safe
from fcstats.series.conditions import UntimedError, check_run_events, volume_times
from fcstats.series.events import Events
from fcstats.series.task import members_of
from fcstats.series.timeseries import TimeSeries
from fcstats.stats.contrasts import weights_in

_MAX_PLACEHOLDERS = 2  # rows that a resting run's table may hold without listing any task


def events_of(series: TimeSeries, run: Run) -> Events | None:
    """Events that nobody named are left out, with a warning, if they may not be this run's."""
    found = run.events
    if found.doubt and not found.files:
        notify("events-in-doubt", f"{found.doubt} Name one in a table of --inputs.")
    if found.of_rest and len(_quietly_read((found.of_rest,), run) or ()) > _MAX_PLACEHOLDERS:
        notify(
            "events-of-rest",
            f"By its name this run is rest, so {found.of_rest.name} is not used. If it is a task, "
            "its regions look connected: name its events with --events, or in a table of --inputs. "
            "If it is rest, --events none says so.",
        )
    if not found.files:
        return None
    try:
        events = read_events(found.files, run.reading.event_columns)
        if events is None:
            return None
        if len(series.run_lengths) > 1:
            raise UntimedError("It holds several runs end to end. Give the runs themselves.")
        times = volume_times(series)[0]
        if is_rest(run.record) and (events.onset < times[-1]).any():
            events = events.where(events.onset < times[-1])  # rest may be the shorter run
        with collect_notices():  # `preprocess` will give them
            check_run_events(events, times, series)
    except ValueError as error:
        excused = found.doubt or isinstance(error, UntimedError)
        if run.reading.events or not excused:
            raise
        notify(
            "events-unused",
            f"The events that were found are not used, so regions that respond to the task look "
            f"connected. {error}",
        )
        return None
    if found.doubt:
        notify(
            "events-guessed",
            f"Events were matched by a guess: {found.doubt} If that is wrong, give --events none, "
            "or name them in a table of --inputs.",
        )
    return events


def _quietly_read(files: tuple[Path, ...], run: Run) -> Events | None:
    with suppress(ValueError, OSError), collect_notices():  # its job will say what is wrong
        return read_events(files, run.reading.event_columns)
    return None


def warnings_of_rest(runs: list[Run]) -> list[str]:
    """Say so if one --events serves both a task and rest, which not everybody will have meant."""
    resting = [run for run in runs if run.events.files and is_rest(run.record)]
    if not resting or len(resting) == len(runs):
        return []
    text = (
        f"The events are also taken out of {counted(len(resting), 'run')} named as rest, such as "
        f"{resting[0].record.path.name}. That is right for comparing task with rest. To leave "
        "rest as it is, run it by itself, without --events."
    )
    return [Notice(text, code="events-on-rest")]


def jobs_for_conditions(
    jobs: list[Job], conditions: Sequence[str], contrast: str | None
) -> tuple[list[Job], list[str]]:
    """Return a job for each condition, of the tasks that have it. Also name the other variants."""
    if not conditions and not contrast:
        return jobs, []
    if len({file_safe(name).casefold() for name in conditions}) < len(set(conditions)):
        raise ValueError("Two of --condition would give one file name. Use another --out for one.")
    asked, passed_over = [], []
    variants = [(alike, _conditions_in(alike)) for alike in by_variant(jobs)]
    for condition in dict.fromkeys(conditions or [""]):
        having = [alike for alike, known in variants if _has(known, condition, contrast)]
        having = [alike for alike in having if not is_rest(alike[0].first)] or having
        # If no task has it, each input says what it has instead.
        chosen = [job for alike in having for job in alike] or jobs
        asked += [job.in_condition(condition) for job in chosen]
        passed_over += [x[0].first.variant for x, _ in variants if having and x not in having]
    others = [x for x in dict.fromkeys(passed_over) if all(j.first.variant != x for j in asked)]
    text = f"Left out, because their events lack what was asked for: {name_some(others, 4)}."
    return asked, [Notice(text, code="other-tasks")] if others else []


def _conditions_in(jobs: list[Job]) -> list[str]:
    known: set[str] = set()
    runs = (run for job in jobs for run in job.runs if run.events.files)
    for run in {(run.events.files, run.reading.event_columns): run for run in runs}.values():
        events = _quietly_read(run.events.files, run)
        known.update(events.conditions if events else ())
    return sorted(known)


def _has(known: list[str], condition: str, contrast: str | None) -> bool:
    if not known:
        return False
    if contrast:
        return weights_in(contrast, known) is not None
    try:
        return bool(members_of(condition, known))
    except ValueError:
        return False
