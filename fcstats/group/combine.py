"""From many subjects' results to one group connectome."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fcstats._kinds import KINDS
from fcstats._messages import check_choice, check_share
from fcstats._types import Array
from fcstats.group.alignment import CohortAligner
from fcstats.group.attrition import warn_of_lost_edges
from fcstats.group.influence import ScanInfluence
from fcstats.group.maps import are_maps, combine_maps
from fcstats.group.members import (
    GROUP_TESTS,
    RANDOM_EFFECTS,
    as_result,
    check_min_effect,
)
from fcstats.inputs.formats.contract import PathName
from fcstats.results.connectivity import Connectivity
from fcstats.results.saved.spool import Spool
from fcstats.results.tested import tested_once
from fcstats.results.untested import exclude, report_untested
from fcstats.stats.means import known_mean
from fcstats.stats.population import (
    NULL_MEAN_MARGIN,
    partial_conjunction,
    simes,
    skewed_t_test,
    t_test,
)
from fcstats.stats.pvalues import MODIFIED_TESTS

DEFAULT_SHARE = 0.5
_BLOCK_VALUES = 2**19


def group_connectivity(
    results: Iterable[Any],
    test: str | None = None,
    *,
    share: float = DEFAULT_SHARE,
    min_effect: float | None = None,
    subjects: Sequence[Hashable] | None = None,
) -> Any:
    """Combine subjects' results, matching regions by label.

    Each edge uses the subjects in whom it was tested, and needs two. Several results of one
    subject are first reduced to one: their mean statistic, and their p-value by Simes' rule.

    Parameters
    ----------
    results : iterable of Connectivity or of seed maps, or of paths to their sidecars
        All of one kind. They are spooled to a temporary file, so memory stays flat.
    test : {"random effects", "combined", "prevalence"}, optional
        "random effects", the default for the signed kinds, is a t-test on Fisher's z or the lag
        statistic; its null is a population mean of zero. For mutual information and Granger
        causality it is one-sided, against a little more than the null mean, and finds weak edges
        that everybody has. "combined", the default for those kinds, is Simes' test; its null is
        that no subject has the edge. "prevalence" is a partial conjunction; its null is that fewer
        than `share` of these subjects have the edge.
    share : float
        For "prevalence".
    min_effect : float, optional
        For "random effects", which it makes the default: keep only the edges whose population mean
        is shown to be larger than this in size. It is in the statistic's own unit, such as r.
    subjects : sequence, optional
        Whom each result belongs to. By default this is read from the input files' names, and
        results with no file count as different subjects.

    Returns
    -------
    Connectivity
        `statistic` is the mean over subjects (for correlations, of Fisher's z, transformed back)
        and `dof` is the t-test's, or else the number of p-values combined. Seed maps give maps,
        which also have `effect`, `t` and, from six people on, `qvalue("max-t")`.

    See Also
    --------
    compare, load_cohort

    References
    ----------
    Simes RJ (1986). An improved Bonferroni procedure for multiple tests of significance. Biometrika
    73, 751-754.

    Benjamini Y, Heller R (2008). Screening for partial conjunction hypotheses. Biometrics 64,
    1215-1222.

    Examples
    --------
    >>> import fcstats
    >>> subjects = [fcstats.simulate.bold_network(8, rng=seed).series for seed in range(6)]
    >>> results = [fcstats.connectivity(s, "granger causality") for s in subjects]
    >>> graph = fcstats.group_connectivity(results, "prevalence", share=0.8).to_graph()
    >>> graph.has_edge("A1", "A2"), graph.has_edge("A2", "A1")
    (True, False)
    """
    if test is not None:
        check_choice("test", test, GROUP_TESTS)
    if min_effect is not None and test not in (None, RANDOM_EFFECTS):
        raise ValueError(f"min_effect is for the test {RANDOM_EFFECTS!r}, and not for {test!r}.")
    test = test if min_effect is None else RANDOM_EFFECTS
    return combine(results, [test], share, subjects, min_effect=min_effect)[0]


def default_tests(kind: str) -> list[str]:
    """The first is the default in Python, and `fcstats run` makes them all."""
    return [RANDOM_EFFECTS] if KINDS[kind].signed else [*GROUP_TESTS[1:], RANDOM_EFFECTS]


def combine(
    results: Iterable[Connectivity | PathName],
    tests: Sequence[str | None],
    share: float,
    subjects: Sequence[Hashable] | None = None,
    scratch: Path | None = None,
    min_effect: float | None = None,
) -> list[Any]:
    """Read the results once, and make each of `tests`."""
    check_share("share", share)
    with Spool(scratch) as spool:
        of_maps, results = are_maps(results)
        if of_maps:
            return combine_maps(results, tests, share, subjects, spool, min_effect)
        cohort = _Cohort(spool, RANDOM_EFFECTS in tests)
        for item in results:
            cohort.store(as_result(item))
            check_min_effect(min_effect, KINDS[cohort.first.kind])
        members, whose = cohort.people(subjects)
        first, n = cohort.first, len(cohort.labels)
        chosen = [test or default_tests(first.kind)[0] for test in tests]
        kind = KINDS[first.kind]
        least = float(np.arctanh(min_effect or 0) if kind.fisher_z else min_effect or 0)
        reliance = ScanInfluence(n) if "combined" in chosen else None
        mean, scores = np.empty((n, n)), np.empty((len(chosen), 2, n, n))
        counts = np.empty((n, n), dtype=int)
        further: dict[str, Any] = {name: np.empty((n, n)) for name in first._further_matrices()}
        step = max(1, _BLOCK_VALUES // (n * len(members)))
        for rows in (slice(start, min(start + step, n)) for start in range(0, n, step)):
            values, p, *others = np.stack([cohort.subject(runs, rows) for runs in members], axis=1)
            mean[rows] = known_mean(values)
            counts[rows] = (~np.isnan(p)).sum(axis=0)
            for matrix, subjects_own in zip(further.values(), others, strict=False):
                matrix[rows] = known_mean(subjects_own)
            if reliance:
                reliance.add(rows, p)
            for i, test in enumerate(chosen):
                if test != RANDOM_EFFECTS:
                    scores[i, :, rows] = partial_conjunction(p, share * (test == "prevalence"))
                elif kind.signed:
                    scores[i, :, rows] = t_test(values, least)
                else:
                    excess = values - NULL_MEAN_MARGIN * others[-1]
                    scores[i, :, rows] = skewed_t_test(excess, least)
    if kind.fisher_z:
        mean = np.where(np.eye(n, dtype=bool), 1, np.tanh(mean))
    settings: dict[str, Any] = {
        "n_subjects": len(members),
        "n_results": len(cohort.origins),
        "subject_test": first.test,
    }
    for name in ("require_lead", "neighbors", "modulated_by", "weighted"):
        if first.settings.get(name):
            settings[name] = first.settings[name]
    settings |= cohort.condition()
    template = Connectivity(
        kind=first.kind,
        statistic=mean,
        pvalue=mean,
        dof=mean,
        **(cohort.regions() | further),
    )
    if losses := warn_of_lost_edges(
        np.where(counts > 1, counts, 0)[tested_once(template)], len(members)
    ):
        settings["losses"] = losses
    lost = tested_once(template) & np.isnan(scores[0, 0])
    untested = report_untested(
        [exclude("tested in fewer than two subjects", lost)], cohort.labels, kind
    )
    if reliance:
        names = [cohort.whose(runs[0], whose) for runs in members]
        reliance.warn(scores[chosen.index("combined"), 0], tested_once(template), names)
    options = {"prevalence": {"share": float(share)}}
    if min_effect:
        options[RANDOM_EFFECTS] = {"min_effect": float(min_effect)}
    return [
        replace(
            template,
            pvalue=pvalue,
            dof=dof,
            test=test,
            untested=untested,
            settings=settings | options.get(test, {}),
        )
        for test, (pvalue, dof) in zip(chosen, scores, strict=True)
    ]


class _Cohort(CohortAligner):
    """Results on disk, each laid out by the labels that were known when it arrived."""

    def __init__(self, spool: Spool, for_random_effects: bool) -> None:
        super().__init__()
        self._spool, self._for_random_effects = spool, for_random_effects

    def store(self, result: Connectivity) -> None:
        index, n = self.add(result), len(self.labels)
        result._check_tested()
        values, pvalue = np.where(result._comparable, [result.statistic, result.pvalue], np.nan)
        if KINDS[result.kind].fisher_z:
            values = np.arctanh(values)
        others = list(result._further_matrices().values())
        if self._for_random_effects and not KINDS[result.kind].signed:
            others.append(np.where(np.isnan(values), np.nan, _null_mean(result)))
        layers = np.stack([values, pvalue, *others], axis=1)
        self._shape = layers.shape[1], n  # of one row
        if not np.array_equal(index, np.arange(n)):
            own, layers = layers, np.full((n, *self._shape), np.nan)
            layers[np.ix_(index, np.arange(own.shape[1]), index)] = own
        self._spool.add(layers)

    def subject(self, runs: list[int], rows: slice) -> Array:
        """Give (layers, rows, regions): Simes' p-value in the second, and the runs' means."""
        block = np.full((len(runs), rows.stop - rows.start, *self._shape), np.nan)
        for run, number in zip(block, runs, strict=True):
            stored = self._spool.read(number, rows)
            run[: len(stored), :, : stored.shape[2]] = stored
        if len(runs) == 1:
            return block[0].swapaxes(0, 1)
        values, p, *others = np.moveaxis(block, 2, 0)
        return np.stack([known_mean(values), simes(p), *map(known_mean, others)])


def _null_mean(result: Connectivity) -> Array:
    remedy = "Use test='combined' or 'prevalence'."
    if result.settings.get("require_lead"):
        raise ValueError(f"The mean of Granger causality says nothing of leads. {remedy}")
    if result.test not in MODIFIED_TESTS:
        raise ValueError(
            f"The {result.test} test's null mean ignores autocorrelation, so the mean of "
            f"{result.kind} cannot be tested against it. {remedy}"
        )
    return result.null_mean
