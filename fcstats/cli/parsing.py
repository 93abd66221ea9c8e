"""From the flags' text to the pipeline's settings and jobs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fcstats._kinds import DEFAULT_KINDS, FLAG_NAMES, SPELLINGS
from fcstats.inputs.loading.confounds import STRATEGIES
from fcstats.inputs.loading.reading import Reading
from fcstats.inputs.loading.scan import is_label_table
from fcstats.inputs.producers.record import Record
from fcstats.pipeline.discovery import Found, discover, doubts, narrow
from fcstats.pipeline.inputs_table import parse_lengths, read_inputs
from fcstats.pipeline.job import Job, make_jobs
from fcstats.pipeline.settings import Analysis, Request


@dataclass
class Work:
    jobs: list[Job]
    passed_over: list[Record]
    doubts: list[str]
    everyone: list[Job]  # before --subject picked among them


def kinds(names: list[str] | None) -> list[str]:
    for name in names or ():
        if name not in SPELLINGS:
            raise ValueError(f"--kind must be one of {', '.join(FLAG_NAMES)}; got {name!r}.")
    chosen = dict.fromkeys(SPELLINGS[name] for name in names or ())
    return list(chosen or DEFAULT_KINDS)


def analysis(
    *,
    high_pass: float | None,
    low_pass: float | None,
    no_filter: bool,
    confounds: str | None,
    strategy: str | None,
    order: str,
    source_order: str | None,
    n_components: str | None = None,
    neighbors: str | None = None,
    **as_given: Any,
) -> Analysis:
    """Read the flags that need it. `as_given` holds the other fields of `Analysis`."""
    if no_filter and (high_pass or low_pass):
        raise ValueError(
            "--no-filter contradicts --high-pass and --low-pass. Give one or the other."
        )
    return Analysis(
        high_pass=0 if no_filter else high_pass,
        low_pass=0 if no_filter else low_pass,
        confounds=confounds != "none",
        strategy=_strategy(strategy),
        order=_number_or_word(order),
        source_order=_number_or_word(source_order) if source_order else None,
        n_components=_number_or_word(n_components) if n_components else None,
        neighbors=None if neighbors is None else _neighbors(neighbors),
        **as_given,
    )


def _number_or_word(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _neighbors(text: str) -> int | str | Path:
    asked = _number_or_word(text)
    if asked == "auto" or isinstance(asked, int):
        return asked
    path = Path(text).expanduser().absolute()
    if not text or not path.exists():
        raise ValueError(
            "--neighbors takes auto, a whole number, or the file of neighbours that an earlier run "
            f"saved; {text!r} is none of these."
        )
    return path


def _strategy(text: str | None) -> str | list[str] | None:
    if not text or text in STRATEGIES:
        return text
    return [] if text == "none" else text.split(",")


def _is_file(atlas: str) -> bool:
    return "." in atlas


def reading(
    *,
    t_r: float | None,
    time_axis: int | None,
    variable: str | None,
    run_lengths: str | None,
    atlas: list[str] | None,
    confounds: str | None,
    motion_format: str | None,
    labels: list[Path] | None = None,
    surfaces: list[Path] | None = None,
    outliers: Path | None = None,
    censor_value: int | None = None,
) -> Reading:
    atlases = [Path(text).expanduser().absolute() for text in atlas or () if _is_file(text)]
    if len(atlases) == 1 and is_label_table(atlases[0]) and not labels:
        labels = [atlases.pop()]
    named = confounds and confounds not in ("none", "auto")
    return Reading(
        t_r=t_r,
        time_axis=time_axis,
        variable=variable,
        run_lengths=parse_lengths("--run-lengths", run_lengths) if run_lengths else None,
        atlas=tuple(atlases),
        label_files=tuple(path.absolute() for path in labels or ()),
        surfaces=tuple(path.absolute() for path in surfaces or ()),
        outliers=outliers.absolute() if outliers else None,
        censor_value=censor_value,
        confounds=Path(confounds).absolute() if confounds and named else None,
        motion_format=motion_format,
    )


def find(
    inputs: list[Path] | None,
    table: Path | None,
    stated: Reading,
    subjects: list[str] | None,
    atlas: list[str] | None,
    request: Request,
) -> Work:
    if table:
        found = Found(read_inputs(table.absolute(), stated, inputs or ()))
    elif inputs:
        found = discover(inputs, stated, ignore=[request.out])
    else:
        raise ValueError("Give the files or folders to read, or a table of them with --inputs.")
    atlases = [name for name in atlas or () if not _is_file(name)]
    runs = narrow(found.runs, subjects or (), atlases)
    if len(runs) > 1 and stated.confounds:
        raise ValueError(
            f"One confounds file cannot serve {len(runs)} runs. Name each run's in a table of "
            "--inputs, or put it beside the run as <name>_confounds.tsv."
        )
    if len(runs) > 1 and stated.outliers:
        raise ValueError("--outliers belongs to one run. Name each run's in a table of --inputs.")
    jobs = everyone = make_jobs(runs, request.analysis.pool_runs)
    if subjects:
        everyone = make_jobs(narrow(found.runs, (), atlases), request.analysis.pool_runs)
    return Work(jobs, found.passed_over, doubts(runs), everyone)
