"""`fcstats run`."""

import gc
import sys
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from pathlib import Path

import typer

from fcstats.cli import options as o


def _load_libraries() -> None:
    """Imports make many lasting objects, and searching those for garbage costs a second."""
    if "fcstats.cli.printing.run_summary" not in sys.modules:
        gc.disable()
        import_module("fcstats.cli.printing.run_summary")
        gc.freeze()
        gc.enable()


@o.with_shared_flags
def run(
    scans: o.ScanFlags,
    out: o.Out,
    seed_region: list[str] | None = o.SEED_REGIONS,
    condition: list[str] | None = o.CONDITIONS,
    contrast: str | None = o.TASK_CONTRAST,
    neighbors: str | None = o.NEIGHBORS,
    groups: bool = o.GROUPS,
    n_components: str | None = o.COMPONENTS,
    require_lead: bool = o.REQUIRE_LEAD,
    test: str = o.TEST,
    alpha: float = o.ALPHA,
    method: str = o.METHOD,
    share: float | None = o.SHARE,
    min_effect: float | None = o.MIN_EFFECT,
    node_table: bool = o.NODE_TABLE,
    dry_run: bool = o.DRY_RUN,
    save_inputs: Path | None = o.SAVE_INPUTS,
    overwrite: bool = o.OVERWRITE,
    compact: bool = o.COMPACT,
    n_jobs: int | None = o.JOBS,
    scheduler: str | None = o.SCHEDULER,
) -> None:
    """Take series to tested matrices, graphs, group connectomes and a report.

    The same command resumes after an interruption.
    """
    _load_libraries()
    from fcstats.cli import parsing
    from fcstats.cli.printing import console, run_summary
    from fcstats.cli.printing.dry_run import show_dry_run
    from fcstats.pipeline import batch
    from fcstats.pipeline.group import GroupOptions
    from fcstats.pipeline.worker import Listener

    if save_inputs and not dry_run:
        raise ValueError("--save-inputs belongs to --dry-run. Give both.")
    seeds = parsing.seeds(seed_region)
    analysis = parsing.analysis(
        scans,
        neighbors=parsing.neighbors(neighbors),
        test=test,
        contrast=parsing.contrast(contrast, condition),
        seeds=parsing.seed_names(seeds),
        groups=groups,
        n_components=parsing.optional_number(n_components),
        require_lead=require_lead,
        alpha=alpha,
        method=method,
    )
    request = parsing.request(scans.kind, analysis, out, overwrite, compact, node_table)
    options = GroupOptions(share, min_effect)
    options.check(request.kinds)
    if groups and n_components is None:
        analysis = replace(request.analysis, n_components=batch.default_components(request))
        request = replace(request, analysis=analysis)
    with console.notices():
        found = parsing.find(scans, request, seeds, condition or ())
    console.warnings(found.doubts)
    if dry_run:
        show_dry_run(found, request, save_inputs.absolute() if save_inputs else None, n_jobs)
        return
    with console.progress_bars() as progress:
        # Several kinds may give one warning, and the cache lets it through once.
        announce = cache(partial(run_summary.announce, progress, len(found.jobs)))
        result = batch.run(found, request, Listener(progress, announce), options, n_jobs, scheduler)
    run_summary.batch(result, found, request)
    raise typer.Exit(int(result.failed))
