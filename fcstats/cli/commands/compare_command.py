"""`fcstats compare`."""

from fcstats._messages import collect_notices
from fcstats.cli import options as o


def compare(
    inputs: o.Results,
    participants: o.Participants,
    formula: o.Formula,
    term: o.Term,
    out: o.Out,
    contrast: o.Contrast = None,
    clusters: o.Clusters = None,
    where: o.Where = None,
    effect: o.Effect = None,
    id_column: o.IdColumn = "participant_id",
    missing: o.Missing = None,
    labels: o.Labels = None,
    kind: o.SavedKinds = None,
    variant: o.Variants = None,
    by_network: o.ByNetwork = False,
    measure: o.Measures = None,
    density: o.MeasureDensity = None,
    sign: o.Sign = None,
    n_permutations: o.Permutations = 5000,
    blocks: o.Blocks = None,
    nbs_threshold: o.NbsThreshold = 0.001,
    seed: o.Seed = 0,
    alpha: o.Alpha = 0.05,
    method: o.Correction = "bh",
    overwrite: o.Overwrite = False,
    compact: o.Compact = False,
    n_jobs: o.Jobs = None,
) -> None:
    """Find the edges, or graph measures, that differ between groups or vary with a covariate."""
    from fcstats.cli import parsing
    from fcstats.cli.printing import console, findings
    from fcstats.group.cohort import select
    from fcstats.group.designs.question import Question
    from fcstats.group.folder import find_members
    from fcstats.group.measures import Measuring
    from fcstats.pipeline.comparing import Errand, compare_folder
    from fcstats.pipeline.preflight import check_writable
    from fcstats.results.saved.writing import Saving

    question = Question(
        formula=formula,
        term=term,
        contrast=contrast,
        clusters=clusters,
        where=where,
        effect=effect,
        id_column=id_column,
        missing=missing or [],
        n_permutations=n_permutations,
        blocks=blocks,
        nbs_threshold=nbs_threshold,
        by_network=by_network,
    )
    if not measure and (density is not None or sign):
        raise ValueError("--density and --sign shape the graphs of --measure. Give that too.")
    measuring = (
        Measuring.of(measure, 0.1 if density is None else density, sign) if measure else None
    )
    how = Saving(alpha, method, compact, overwrite)
    errand = Errand(participants, question, out, how, seed, n_jobs, measuring)
    check_writable(out.absolute())
    with collect_notices() as notices:
        kinds = parsing.kinds(kind) if kind else []
        members = select(find_members(inputs, labels or ()), kinds, variant or [], inputs[0])
    with console.progress_bars() as progress:
        answers, report = compare_folder(members, errand, notices, progress, console.warning)
    findings.comparison(answers, alpha, out, report)
