"""`fcstats compare`."""

import re
from pathlib import Path

from fcstats._messages import collect_notices
from fcstats.cli import options as o


@o.with_shared_flags
def compare(
    cohort: o.CohortFlags,
    out: o.Out,
    participants: Path | None = o.PARTICIPANTS,
    formula: str = o.FORMULA,
    term: str | None = o.TERM,
    contrast: str | None = o.CONTRAST,
    clusters: str | None = o.CLUSTERS,
    where: str | None = o.WHERE,
    effect: str | None = o.EFFECT,
    variance: str = o.VARIANCE,
    id_column: str = o.ID_COLUMN,
    missing: list[str] | None = o.MISSING,
    regions: list[str] | None = o.REGIONS,
    by_network: bool = o.BY_NETWORK,
    measure: list[str] | None = o.MEASURES,
    density: float | None = o.MEASURE_DENSITY,
    sign: str | None = o.SIGN,
    n_permutations: int = o.PERMUTATIONS,
    blocks: str | None = o.BLOCKS,
    nbs_threshold: float = o.NBS_THRESHOLD,
    seed: int = o.SEED,
    alpha: float = o.ALPHA,
    method: str = o.CORRECTION,
    overwrite: bool = o.OVERWRITE,
    compact: bool = o.COMPACT,
    n_jobs: int | None = o.JOBS,
) -> None:
    """Find what differs between groups, or goes with a score: from the connectome to the edge."""
    from fcstats.cli import parsing
    from fcstats.cli.printing import comparison_summary, console
    from fcstats.group.designs.specification import ModelSpecification
    from fcstats.group.features import GraphMeasureOptions
    from fcstats.pipeline.compare import CompareOptions, compare_folder
    from fcstats.pipeline.preflight import check_writable
    from fcstats.results.saved.writing import SaveOptions

    if term is None and re.search(r"[-+*/]", formula):
        raise ValueError("The formula has several terms. Say which to test with --term.")
    term = formula.strip() if term is None else term
    model_spec = ModelSpecification(
        formula=formula,
        term=term,
        contrast=contrast,
        clusters=clusters,
        where=where,
        effect=effect,
        variance=variance,
        id_column=id_column,
        missing=missing or [],
        n_permutations=n_permutations,
        blocks=blocks,
        nbs_threshold=nbs_threshold,
        by_network=by_network,
        regions=regions or (),
    )
    if not measure and (density is not None or sign):
        raise ValueError("--density and --sign shape the graphs of --measure. Give that too.")
    measuring = (
        GraphMeasureOptions.of(measure, 0.1 if density is None else density, sign)
        if measure
        else None
    )
    how = SaveOptions(alpha, method, compact, overwrite)
    options = CompareOptions(participants, model_spec, out, how, seed, n_jobs, measuring)
    check_writable(out.absolute())
    with collect_notices() as notices:
        members = parsing.members(cohort)
    with console.progress_bars() as progress:
        summaries, report = compare_folder(members, options, notices, progress, console.warning)
    comparison_summary.comparison(summaries, out, report)
