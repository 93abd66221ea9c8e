"""From the flags' text to the pipeline's settings and jobs."""

import sys
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from fcstats._kinds import DEFAULT_KINDS, FLAG_NAMES, KINDS, SPELLINGS
from fcstats._messages import name_some
from fcstats.cli.options import CohortFlags, ScanFlags
from fcstats.group.cohort import select
from fcstats.group.folder import Member
from fcstats.group.matrices import MatrixRequest, members_in
from fcstats.inputs.dense.images import is_image
from fcstats.inputs.formats.label_tables import is_label_table
from fcstats.inputs.loading.confounds import STRATEGIES
from fcstats.inputs.loading.reading import ReadOptions
from fcstats.inputs.matrices.stacks import MatrixOptions
from fcstats.inputs.tables.values import is_number, to_number
from fcstats.pipeline.discovery import FoundInputs, discover
from fcstats.pipeline.input_warnings import cleaner_files, warnings_of_guesses
from fcstats.pipeline.inputs_table import parse_lengths, read_inputs
from fcstats.pipeline.job import Workload, make_jobs
from fcstats.pipeline.preflight import has_results
from fcstats.pipeline.prepare import missing_tables
from fcstats.pipeline.selection import select_runs
from fcstats.pipeline.settings import Analysis, Request
from fcstats.pipeline.tasks import jobs_for_conditions, warnings_of_rest
from fcstats.results.anatomy import AnatomyFiles

_R = TypeVar("_R", Analysis, ReadOptions)
Seed = Path | str | tuple[float, ...]


def kinds(names: list[str] | None) -> list[str]:
    for name in names or ():
        if name not in SPELLINGS:
            raise ValueError(f"--kind must be one of {', '.join(FLAG_NAMES)}; got {name!r}.")
    chosen = dict.fromkeys(SPELLINGS[name] for name in names or ())
    return list(chosen or DEFAULT_KINDS)


def request(
    kind: list[str] | None,
    analysis: Analysis,
    out: Path,
    overwrite: bool = False,
    compact: bool = False,
    node_table: bool = False,
) -> Request:
    asked = kinds(kind or (["correlation"] if analysis.seeds else None))
    typed = tuple(sys.argv[1:])
    return Request(asked, analysis, out.absolute(), overwrite, compact, node_table, typed)


def cut_off(edge: float | None, no_filter: bool) -> float | None:
    if no_filter and edge:
        raise ValueError(
            "--no-filter contradicts --high-pass and --low-pass. Give one or the other."
        )
    return 0 if no_filter else edge


def contrast(text: str | None, conditions: list[str] | None) -> str | None:
    if text and conditions:
        raise ValueError(
            "--contrast compares conditions, and --condition keeps only one. Give each in a "
            "command of its own; they can share --out."
        )
    return text and " ".join(text.split())


def seeds(texts: list[str] | None) -> tuple[Seed, ...]:
    """Three numbers are a coordinate, a file's name is that file, and all else names a region."""
    found: list[Seed] = []
    for text in texts or ():
        parts, path = text.strip("()[] ").split(","), Path(text).expanduser()
        if len(parts) > 1 and all(is_number(part.strip()) for part in parts):
            if len(parts) != 3:
                raise ValueError(
                    f"--seed-region {text} is no coordinate X,Y,Z. For several, repeat the flag."
                )
            found.append(tuple(to_number(part.strip()) for part in parts))
        else:
            found.append(path.absolute() if is_image(path) or is_label_table(path) else text)
    return tuple(found)


def seed_names(given: tuple[Seed, ...]) -> list[str] | None:
    return [seed.name if isinstance(seed, Path) else str(seed) for seed in given] or None


def number_or_word(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def optional_number(text: str | None) -> int | str | None:
    return number_or_word(text) if text else text


def neighbors(text: str | None) -> int | str | Path | None:
    if text is None:
        return None
    asked = number_or_word(text)
    if asked == "auto" or isinstance(asked, int):
        return asked
    path = Path(text).expanduser().absolute()
    if not text or not path.exists():
        raise ValueError(
            "--neighbors takes auto, a whole number, or the file of neighbours that an earlier run "
            f"saved; {text!r} is none of these."
        )
    return path


def strategy(text: str | None) -> str | list[str] | None:
    if not text or text in STRATEGIES:
        return text
    return [] if text == "none" else text.split(",")


def events(texts: list[str] | None) -> tuple[Path, ...] | None:
    if not texts or set(texts) == {"auto"}:
        return None
    if set(texts) == {"none"}:
        return ()
    if {"auto", "none"} & set(texts):
        raise ValueError("--events takes files, or none, and not both. Give one or the other.")
    return tuple(Path(text).expanduser().absolute() for text in texts)


def confounds_file(text: str | None) -> Path | None:
    return None if text in (None, "", "none", "auto") else Path(str(text)).absolute()


class Atlases(NamedTuple):
    names: list[str]  # to pick from a folder
    files: tuple[Path, ...]
    label_files: tuple[Path, ...]


def _atlases(flags: ScanFlags) -> Atlases:
    """A word with a dot is a file. A table without a radius only names the regions."""
    texts, labels, radius = flags.atlas, flags.labels, flags.radius
    names = [text for text in texts or () if "." not in text]
    files = [Path(text).expanduser().absolute() for text in texts or () if "." in text]
    if len(files) == 1 and is_label_table(files[0]) and not labels and radius is None:
        labels = [files.pop()]
    return Atlases(names, tuple(files), tuple(path.absolute() for path in labels or ()))


def _by_name(record: type[_R], flags: ScanFlags, **parsed: Any) -> _R:
    """Fill each field of a record from the flag of its name, unless it has been `parsed`."""
    given = {x.name: getattr(flags, x.name) for x in fields(record) if hasattr(flags, x.name)}
    return record(**given | parsed)


def analysis(flags: ScanFlags, **others: Any) -> Analysis:
    return _by_name(
        Analysis,
        flags,
        high_pass=cut_off(flags.high_pass, flags.no_filter),
        low_pass=cut_off(flags.low_pass, flags.no_filter),
        confounds=flags.confounds != "none",
        strategy=strategy(flags.strategy),
        order=number_or_word(flags.order),
        source_order=optional_number(flags.source_order),
        adjust_dof=not flags.no_adjust_dof,
        **others,
    )


def _read_options(flags: ScanFlags, chosen: Atlases, seeds: tuple[Seed, ...]) -> ReadOptions:
    return _by_name(
        ReadOptions,
        flags,
        run_lengths=parse_lengths("--run-lengths", flags.run_lengths)
        if flags.run_lengths
        else None,
        atlas=chosen.files,
        label_files=chosen.label_files,
        confounds=confounds_file(flags.confounds),
        events=events(flags.events),
        events_weights=tuple(flags.events_weights or ()),
        seeds=seeds,
        surfaces=tuple(path.absolute() for path in flags.surface or ()),
        outliers=flags.outliers and flags.outliers.absolute(),
        high_pass=None,  # these two say what was done before, and the flags what is to be done
        low_pass=None,
    )


def find(
    flags: ScanFlags, request: Request, seeds: tuple[Seed, ...] = (), conditions: Sequence[str] = ()
) -> Workload:
    chosen, inputs, table = _atlases(flags), flags.inputs, flags.inputs_table
    stated, atlases = _read_options(flags, chosen, seeds), chosen.names
    subjects, excluded = flags.subject or (), flags.exclude or ()
    if table:
        found = FoundInputs(read_inputs(table.absolute(), stated, inputs or ()))
    elif inputs:
        found = discover(inputs, stated, ignore=[request.out])
    else:
        raise ValueError("Give the files or folders to read, or a table of them with --inputs.")
    runs = select_runs(found.runs, subjects, atlases, excluded)
    if not runs:
        raise ValueError("No input is left. Check --subject, --exclude and --atlas.")
    if len(runs) > 1 and stated.confounds:
        raise ValueError(
            f"One confounds file cannot serve {len(runs)} runs. Name each run's in a table of "
            "--inputs, or put it beside the run as <name>_confounds.tsv."
        )
    if len(runs) > 1 and stated.outliers:
        raise ValueError("--outliers belongs to one run. Name each run's in a table of --inputs.")
    jobs = everyone = make_jobs(runs, request.analysis.pool_runs)
    if subjects:
        everyone = make_jobs(
            select_runs(found.runs, (), atlases, excluded), request.analysis.pool_runs
        )
    warnings = [*warnings_of_guesses(runs), *missing_tables(jobs, request.analysis)]
    warnings += cleaner_files(runs, found.passed_over)
    warnings += warnings_of_rest(runs) if stated.events else []
    if any(stated.event_columns) and not any(run.events.files for run in runs):
        raise ValueError(
            "--events-column and --events-weights name columns of the events, but no input has "
            "any. Name them with --events."
        )
    if excluded:
        left_out = make_jobs(select_runs(found.runs, excluded, ()), request.analysis.pool_runs)
        if done := [job.name for job in left_out if any(has_results(job, request))]:
            warnings.append(
                f"{request.out} still holds earlier results of {name_some(done, 3)}. This run's "
                "group leaves them out, but `group` and `compare` will read them. Remove them, or "
                "use another --out."
            )
    contrast = request.analysis.contrast if _only_modulation(request) else None
    jobs, others = jobs_for_conditions(jobs, conditions, contrast)
    return Workload(jobs, found.passed_over, warnings + others, everyone)


def _only_modulation(request: Request) -> bool:
    return all(KINDS[kind].arguments for kind in request.kinds)


def members(flags: CohortFlags) -> list[Member]:
    asked, variants = kinds(flags.kind) if flags.kind else [], flags.variant or []
    options = MatrixOptions(flags.scale, flags.stack_axis, flags.triangle, flags.variable)
    kind = KINDS[asked[0] if asked else "correlation"]
    request = MatrixRequest(kind, options, flags.subject_list, variants)
    found = members_in(flags.inputs, request, AnatomyFiles.of(flags.labels, flags.surface))
    return select(found, asked, variants, flags.inputs[0])
