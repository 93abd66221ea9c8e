"""`compare`: which edges differ between groups, or vary with a covariate."""

import tempfile
from collections.abc import Hashable, Iterable, Sequence, Sized
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from scipy import special

from fcstats._kinds import KINDS
from fcstats._messages import check_count, check_share, counted, name_some, notify, option
from fcstats._types import Array
from fcstats.comparison import TEST, Comparison
from fcstats.engine.threads import Progress, Tracker, parallel_map
from fcstats.group.design import Design, make_design
from fcstats.group.edges import Edges, read_edges
from fcstats.group.formula import Formula
from fcstats.group.members import as_result, warn_of_copies
from fcstats.group.participants import DEFAULT_ID
from fcstats.io.table import PathName
from fcstats.result import Connectivity
from fcstats.stats import permutation, regression


def compare(
    results: Iterable[Connectivity | PathName],
    participants: Any,
    formula: str,
    term: str,
    subjects: Sequence[Hashable] | None = None,
    id_column: str = DEFAULT_ID,
    n_permutations: int = 5000,
    rng: int | np.random.Generator | None = None,
    *,
    blocks: str | None = None,
    missing: Sequence[Any] = (),
    nbs_threshold: float = 0.001,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Fit a linear model across people to every edge, and test one of its terms.

    Correlations go in as Fisher's z, and mutual information and Granger causality less their
    `null_mean`. Standard errors allow for unequal variances, and each edge uses the subjects who
    have it. A subject's results are averaged, unless the term tells them apart: then each subject
    is their own control. Relatives are not independent, and that is not allowed for.

    Parameters
    ----------
    results : iterable of Connectivity, or of paths to their sidecars
        All of one kind, such as `load_cohort` gives.
    participants : DataFrame, or the path of a TSV, CSV or .xlsx table
        A row for each subject, or for each subject and `session`.
    formula : str
        The right-hand side, as formulaic reads it: "patient + age + C(site)". It may also name the
        columns of a cohort's summary, such as volumes, mean_fd and session.
    term : str
        The term to test: by t if it is one column, and by F if it is several.
    subjects : sequence, optional
        Whose each result is. By default this is read from the results.
    id_column : str
        The table's column of subjects. "sub-" and leading zeros do not count.
    n_permutations : int
        For "max-t" and "nbs"; 0 for neither.
    rng : int or numpy.random.Generator, optional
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
        Its `statistic` is t or F. It also has `effect`, `standard_error`, `n_subjects`,
        `confidence_interval()` and `components`, and takes the methods "max-t" and "nbs".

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
    question = Question(formula, term, id_column, n_permutations, blocks, missing, nbs_threshold)
    return study(results, participants, question, subjects, rng, n_jobs, None, progress).result


@dataclass(frozen=True)
class Question:
    formula: str
    term: str
    id_column: str
    n_permutations: int
    blocks: str | None
    missing: Any
    nbs_threshold: float
    by_network: bool = False

    def __post_init__(self) -> None:
        check_count(option("n_permutations"), self.n_permutations, 0)
        check_share(option("nbs_threshold"), self.nbs_threshold)
        Formula(self.formula)

    def design(self, summary: Any, participants: Any) -> Design:
        codes = np.ravel(np.array(self.missing, dtype=object)).tolist()
        formula = Formula(self.formula)
        return make_design(
            summary, participants, formula, self.term, self.id_column, self.blocks, codes
        )


@dataclass(frozen=True)
class Study:
    """A comparison, with what its report needs."""

    result: Comparison
    design: Design
    edges: Edges
    values: Array  # (the design's rows, edges)


def study(
    results: Iterable[Any],
    participants: Any,
    question: Question,
    subjects: Sequence[Hashable] | None,
    rng: int | np.random.Generator | None,
    n_jobs: int | None,
    of_reading: Progress | None,
    of_permuting: Progress | None,
) -> Study:
    reading = Tracker(len(results) if isinstance(results, Sized) else 0, of_reading)
    if question.by_network:
        results = (as_result(result).by_network() for result in results)
    with tempfile.TemporaryFile() as spool:
        edges = read_edges(results, subjects, spool, lambda: reading.add(1))
        design = question.design(edges.summary, participants)
        used = [number for some in design.members for number in some]
        warn_of_copies([edges.origins[i] for i in used], edges.summary.subject[used].tolist())
        _warn_of_variants(edges, design)
        values = edges.averaged(design.members)
    with parallel_map(n_jobs) as parallel:
        fitted = regression.fit(values, design.term, design.nuisance, edges.spread(design.members))
        if np.isnan(fitted.pvalue).all():
            raise ValueError(
                f"No edge can be tested: too few subjects have it, or it does not vary between the "
                f"{len(values)}. Use more subjects, or fewer covariates."
            )
        corrected = None
        if question.n_permutations:
            generator = np.random.default_rng(rng)
            corrected = permutation.correct(
                fitted,
                design.term,
                design.nuisance,
                permutation.shuffles(design.blocks, question.n_permutations, generator),
                np.argwhere(edges.mask),
                _threshold(fitted, design.term.shape[1], question.nbs_threshold),
                KINDS[edges.first.kind].mirror != -1,  # a lead's sign is only the regions' order
                parallel,
                Tracker(values.shape[1], of_permuting).add,
            )
    return Study(_result(edges, design, question, fitted, corrected), design, edges, values)


def _warn_of_variants(edges: Edges, design: Design) -> None:
    for some in design.members:
        if len(variants := set(edges.summary.variant[some])) > 1:
            notify(
                f"A subject's results of different variants are averaged: "
                f"{name_some(sorted(variants), 3)}. Give one, or put variant in the formula."
            )
            return


def _threshold(fitted: regression.Fit, n_columns: int, pvalue: float) -> float:
    dof = float(np.nanmedian(fitted.dof))
    f = special.fdtri(n_columns, dof, 1 - pvalue) * (dof + n_columns - 1) / dof
    return float(np.sqrt(f) if n_columns == 1 else f)


def _result(
    edges: Edges,
    design: Design,
    question: Question,
    fitted: regression.Fit,
    corrected: permutation.Corrected | None,
) -> Comparison:
    first, mask, matrix = edges.first, edges.mask, design.matrix
    mirror, untested = KINDS[first.kind].mirror, np.isnan(fitted.pvalue)

    def square(values: Array, signed: bool = False) -> Array:
        full = np.full(mask.shape, np.nan)
        full[mask] = np.where(untested, np.nan, values)
        if mirror is not None:
            full.T[mask] = full[mask] * (mirror if signed and len(matrix.tested) == 1 else 1)
        return full

    labels = edges.regions.labels
    pairs = [(labels[i], labels[j]) for i, j in np.argwhere(mask)[untested]]
    reason = "too few subjects have the edge"
    if pairs:
        names = name_some(f"{a} - {b}" for a, b in pairs)
        notify(f"{counted(len(pairs), 'edge')} left untested ({reason}): {names}.")
    settings = {
        "formula": question.formula,
        "term": matrix.term,
        "columns": [matrix.columns[j] for j in matrix.tested],
        "design_columns": matrix.columns,
        "references": matrix.references,
        "paired": design.paired,
        "n_subjects": len(set(design.subjects)),
        "n_results": sum(map(len, design.members)),
        "subjects": list(dict.fromkeys(map(str, design.subjects))),
        "left_out": design.left_out,
        "missing": [str(code) for code in np.ravel(np.array(question.missing, dtype=object))],
        "n_permutations": question.n_permutations,
        "blocks": question.blocks,
        "nbs_threshold": question.nbs_threshold,
        "subject_test": first.test,
        "groups": first.settings.get("groups"),
        "by_network": bool(first.settings.get("by_network")),
    }
    return Comparison(
        kind=first.kind,
        test=TEST,
        **edges.regions.described(first),
        statistic=square(fitted.statistic, signed=True),
        effect=square(fitted.effect, signed=True),
        standard_error=square(fitted.standard_error),
        pvalue=square(fitted.pvalue),
        dof=square(fitted.dof),
        n_subjects=square(fitted.n_subjects),
        stored_skew=square(fitted.skew) if np.nan_to_num(fitted.skew).any() else None,
        stored_max_t=square(corrected.max_t) if corrected else None,
        stored_nbs=square(corrected.nbs) if corrected else None,
        stored_component=square(corrected.component) if corrected else None,
        untested={reason: pairs} if pairs else {},
        settings=settings,
    )
