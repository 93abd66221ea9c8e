"""`compare`: which edges differ between groups, or vary with a covariate."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from fcstats._kinds import KINDS, Kind
from fcstats._messages import collect_notices, either, name_some, notify
from fcstats._types import Array
from fcstats.engine.threads import Progress
from fcstats.group.alignment import CohortAligner
from fcstats.group.attrition import warn_of_lost_edges
from fcstats.group.balance import Balance, balance, warn_of_imbalance, warn_of_unequal_removal
from fcstats.group.cohort import Cohort
from fcstats.group.designs.building import make_design
from fcstats.group.designs.design import Design
from fcstats.group.designs.feasibility import check_room
from fcstats.group.designs.participants import DEFAULT_ID
from fcstats.group.designs.specification import ModelSpecification
from fcstats.group.edges import Edges, read_edges
from fcstats.group.indirect import INDIRECT, indirect_differences
from fcstats.group.inference import Inference, MassUnivariateModel
from fcstats.group.maps import MapAligner, are_maps, compare_maps
from fcstats.results.comparison import TEST, Comparison
from fcstats.results.connectivity import Connectivity
from fcstats.results.saved.spool import Spool
from fcstats.results.untested import exclude, report_untested
from fcstats.stats.permutation import Network
from fcstats.stats.regression import Fit, basis_of, fit


def compare(
    results: Iterable[Any],
    participants: Any,
    formula: str,
    term: str,
    subjects: Sequence[Hashable] | None = None,
    id_column: str = DEFAULT_ID,
    n_permutations: int = 5000,
    rng: int | np.random.Generator | None = None,
    *,
    contrast: str | None = None,
    clusters: str | None = None,
    where: str | None = None,
    effect: str | None = None,
    variance: str = "robust",
    blocks: str | None = None,
    missing: Sequence[Any] = (),
    nbs_threshold: float = 0.001,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Fit a linear model across people to every edge, and test one of its terms.

    Correlations go in as Fisher's z, and mutual information and Granger causality less their
    `null_mean`. Each edge uses the subjects who have it. A person's scans that the formula cannot
    tell apart are averaged. Standard errors allow for unequal variances, and for any dependence
    within a person or within one of the `clusters`. Seed maps are compared place by place, and give
    maps of the `effect`, `t`, `pvalue` and `qvalue()`, by FDR or "max-t".

    Parameters
    ----------
    results : iterable of Connectivity, or of paths to their sidecars
        All of one kind, such as `load_cohort` gives.
    participants : DataFrame, or the path of a TSV, CSV or .xlsx table
        A row for each subject, or for each subject and `session`. None will do if the formula
        names only what the results say themselves, such as their `condition`.
    formula : str
        The right-hand side, as formulaic reads it: "patient + age + C(site)". It may also name the
        columns of a cohort's summary, such as volumes, mean_fd and session.
    term : str
        The term to test: by t if it is one difference or slope, and by F if it is several. If it
        is also in an interaction, it is tested at the mean of the other variables. The name of a
        design column, such as "group[T.patient]", tests that raw coefficient.
    subjects : sequence, optional
        Whose each result is. By default this is read from the results.
    id_column : str
        The table's column of subjects. "sub-" and leading zeros do not count.
    n_permutations : int
        For "max-t" and "nbs"; 0 for neither.
    rng : int or numpy.random.Generator, optional
    contrast : str, optional
        Compare some of the term's levels: "scz - ctl", or "(scz + bip) / 2 - ctl".
    clusters : str, optional
        A column, such as Family_ID, whose values name groups of people who are not independent.
    where : str, optional
        Use only the scans for which this holds, such as "mean_fd < 0.2 and site != 'b'". It may
        name the columns of the table and of the summary.
    effect : {"within", "between"}, optional
        Which effect to test, of a term that varies both within and between people, such as the
        age at each scan. By default it is the one within people, except for the summary's columns
        such as mean_fd.
    variance : {"robust", "equal"}
        "equal" is ordinary regression. It has more power for a skewed score or a small sample, but
        assumes that everybody's values scatter alike, whatever their group or score, and that
        rows are independent. A warning says when the edges show that they do not scatter alike.
    blocks : str, optional
        A column, such as site or pair, within whose values subjects are permuted.
    missing : sequence
        Codes that the table uses for a missing value, such as -9999.
    nbs_threshold : float
        The uncorrected p-value at which an edge joins a component.
    n_jobs : int, optional
        Threads. Results do not depend on it.
    progress : callable, optional
        Called with (edges done, edges in all) as the permutations go.

    Returns
    -------
    Connectivity
        Its `statistic` is t or F. It also has `description`, `effect`, `standard_error`,
        `n_subjects`, `adjusted_means`, `confidence_interval()` and `components`, and takes the
        methods "max-t" and "nbs".

    See Also
    --------
    compare_features, load_cohort

    References
    ----------
    Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression with
    multi-stage samples. Survey Methodology 28, 169-181.

    Tipton E, Pustejovsky JE (2015). Small-sample adjustments for tests of moderators and model fit
    using robust variance estimation in meta-regression. Journal of Educational and Behavioral
    Statistics 40, 604-634.

    Examples
    --------
    >>> import fcstats, pandas as pd
    >>> table = pd.DataFrame({"participant_id": range(30), "patient": [0, 1] * 15})
    >>> scans = [
    ...     fcstats.simulate.bold_network(4, coupling=0.2 * (1 - ill), rng=i).series
    ...     for i, ill in enumerate(table.patient)
    ... ]
    >>> results = [fcstats.connectivity(scan, "correlation") for scan in scans]
    >>> study = fcstats.compare(results, table, "patient", "patient", range(30), rng=0)
    >>> bool(study.effect[0, 1] < 0), study.to_graph(method="nbs").has_edge("A1", "A2")
    (True, True)
    """
    if isinstance(results, str | PathLike | Connectivity):
        raise ValueError(
            "results must be several results. For a folder, give load_cohort(folder, kind)."
        )
    question = ModelSpecification(
        formula=formula,
        term=term,
        contrast=contrast,
        clusters=clusters,
        where=where,
        effect=effect,
        variance=variance,
        id_column=id_column,
        missing=missing,
        n_permutations=n_permutations,
        blocks=blocks,
        nbs_threshold=nbs_threshold,
    )
    design = None
    if isinstance(results, Cohort) and subjects is None:  # its sidecars say all that this needs
        design = make_design(results.summary, participants, question, results._failed)
    plan = CompareRequest(question, participants, subjects, design)
    return compare_edges(results, plan, rng, n_jobs, None, progress).result


@dataclass(frozen=True)
class CompareRequest:
    question: ModelSpecification
    participants: Any
    subjects: Sequence[Hashable] | None = None
    design: Design | None = None  # if it could be made before the results were read


@dataclass(frozen=True)
class FittedComparison:
    """A comparison, with what its report needs."""

    result: Any  # a `Comparison`, or seed maps, which have no values and no mask here
    design: Design
    values: Array  # (the design's rows, edges)
    mask: Array  # where those edges lie in the matrices
    balance: list[Balance]


def compare_edges(
    results: Iterable[Any],
    plan: CompareRequest,
    rng: int | np.random.Generator | None,
    n_jobs: int | None,
    of_reading: Progress | None,
    of_permuting: Progress | None,
) -> FittedComparison:
    question, design = plan.question, plan.design
    of_maps, results = are_maps(results)
    if of_maps:
        with Spool() as spool:
            cohort = MapAligner(spool, results, of_reading)
            cohort.summary.insert(0, "subject", cohort.whose_results(plan.subjects))
            design = design or make_design(cohort.summary, plan.participants, question)
            imbalance = _check_sample(cohort, cohort.summary, design)
            response = _response(KINDS[cohort.maps.kind])
            maps = compare_maps(cohort, design, question, response, rng, n_jobs, of_permuting)
        return FittedComparison(maps, design, np.empty(0), np.empty(0), imbalance)
    if design and isinstance(results, Cohort) and not question.by_network:
        n_regions = len(results.labels)
        check_room(len(design.members), n_regions * (n_regions - 1) // 2, 0, held=False)
    with Spool() as spool:
        edges = read_edges(results, plan.subjects, spool, question.by_network, of_reading)
        design = design or make_design(edges.summary, plan.participants, question)
        imbalance = _check_sample(edges, edges.summary, design)
        model = MassUnivariateModel(design, question, int(edges.mask.sum()))
        values = edges.averaged(design.members)
    kind = KINDS[edges.first.kind]
    if not kind.signed:
        _warn_of_the_null_mean(design, kind, imbalance)
    # A lead's sign is only the regions' order.
    network = Network(
        np.argwhere(edges.mask), question.nbs_threshold, by_sign=not kind.antisymmetric
    )
    found = model.test(
        values,
        _response(kind),
        rng,
        n_jobs,
        spread=edges.spread(design.members),
        network=network,
        progress=of_permuting,
        screen=partial(_indirect, edges, design, values) if edges.first.stored_sets else None,
    )
    return FittedComparison(_result(edges, question, found), design, values, edges.mask, imbalance)


def _check_sample(intake: CohortAligner, summary: pd.DataFrame, design: Design) -> list[Balance]:
    """Give every warning about the scans that are compared, and what goes with the term."""
    intake.warn_of_copies(sorted(design.scans), summary.subject.tolist())
    intake.warn_of_stand_ins(design.scans)
    intake.warn_of_scans(sorted(design.scans), summary.subject.tolist())
    intake.warn_of_global_signal(design.scans)
    imbalance = balance(design, summary)
    warn_of_imbalance(imbalance, design)
    warn_of_unequal_removal(design, summary)
    _warn_of_variants(summary, design)
    return imbalance


def _indirect(edges: Edges, design: Design, values: Array, fitted: Fit) -> Array:
    first = edges.first
    if first.stored_sets is None or first.settings.get("by_network") or not design.term_variables:
        return np.zeros(values.shape[1], dtype=bool)
    refit = partial(fit, term=design.term, nuisance=design.nuisance, rows=design.rows)
    kind = KINDS[first.kind]
    return indirect_differences(
        fitted, refit, values, edges.mask, kind, first.stored_sets, edges.labels
    )


def _warn_of_the_null_mean(design: Design, kind: Kind, imbalance: list[Balance]) -> None:
    """An error in the null mean cancels in a difference of like scans, but not in a mean."""
    dof = next((row.means for row in imbalance if row.name == "dof" and row.unequal), [1])
    if design.rows.within and max(dof) > 1.2 * min(dof):
        notify(
            "unequal-conditions",
            f"Each person's scans differ in their degrees of freedom (from {min(dof):.0f} to "
            f"{max(dof):.0f} on average). The null mean of {kind.title} does not make up for that "
            "exactly, and a paired test detects what is left, so p-values may be too small. "
            "Compare conditions of one length, cut scans to one with run --max-volumes, or use "
            "correlation.",
        )
    covariates = basis_of(design.nuisance)
    if not design.rows.within and not np.allclose(covariates @ covariates.sum(axis=0), 1):
        notify(
            "one-sample",
            f"This tests the mean of {kind.title} against its null mean, which is only right to "
            "within about a tenth. A large group detects that error, so p-values may be too small. "
            "The random-effects test of "
            f"{either('group_connectivity', 'fcstats group')} allows for it.",
        )


def _response(kind: Kind) -> str:
    if kind.fisher_z:
        return f"the {kind.title} (as Fisher's z)"
    return "the source's lead" if kind.signed else f"the {kind.title} (less its null mean)"


def _warn_of_variants(summary: pd.DataFrame, design: Design) -> None:
    for column, some in product(("condition", "variant"), design.members):
        if len(some) > 1 and len(found := set(summary[column].iloc[some])) > 1:
            notify(
                "variants-averaged",
                f"A subject's results of different {column}s are averaged: "
                f"{name_some(sorted(found), 3)}. Give one, or put {column} in the formula.",
            )
            return


def _result(edges: Edges, question: ModelSpecification, found: Inference) -> Comparison:
    first, mask, fitted, corrected = edges.first, edges.mask, found.fitted, found.corrected
    mirror, untested = KINDS[first.kind].mirror, np.isnan(fitted.pvalue)
    is_t = len(found.settings["columns"]) == 1

    def square(values: Array, signed: bool = False) -> Array:
        full = np.full(mask.shape, np.nan)
        full[mask] = np.where(untested, np.nan, values)
        if mirror is not None:
            full.T[mask] = full[mask] * (mirror if signed else 1)
        return full

    losses = warn_of_lost_edges(
        np.where(untested, 0, fitted.n_people), found.settings["n_subjects"]
    )
    pvalue = square(fitted.pvalue)
    indirect = np.zeros_like(mask)
    indirect[mask] = found.dropped
    with collect_notices():  # the screen has said why
        known = report_untested([exclude(INDIRECT, indirect)], edges.labels, first._kind)
    lost = exclude("too few subjects have the edge", mask & np.isnan(pvalue) & ~indirect)
    settings = found.settings | {
        "losses": found.settings["losses"] + losses,
        "subject_test": first.test,
        "groups": first.settings.get("groups"),
        "by_network": bool(first.settings.get("by_network")),
    }
    if first.settings.get("neighbors"):
        settings["neighbors"] = first.settings["neighbors"]
    return Comparison(
        kind=first.kind,
        test=TEST,
        **edges.regions(),
        statistic=square(fitted.statistic, signed=is_t),
        effect=square(fitted.effect, signed=is_t),
        standard_error=square(fitted.standard_error),
        pvalue=pvalue,
        dof=square(fitted.dof),
        n_subjects=square(fitted.n_people),
        stored_means=tuple(square(values, signed=True) for values in fitted.estimates),
        stored_skew=square(fitted.skew, signed=is_t) if np.nan_to_num(fitted.skew).any() else None,
        stored_max_t=square(corrected.max_t) if corrected else None,
        stored_nbs=square(corrected.nbs) if corrected else None,
        stored_component=square(corrected.component) if corrected else None,
        untested=report_untested([lost], edges.labels, first._kind, known),
        settings=settings,
    )
