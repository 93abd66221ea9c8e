"""What a group has: the random-effects, combined and prevalence tests, of any layout."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fcstats._kinds import KINDS, Kind
from fcstats._messages import (
    DeclinedError,
    check_choice,
    check_share,
    collect_notices,
    counted,
    name_some,
    notify,
    option,
)
from fcstats._types import Array
from fcstats.group.designs.building import make_design
from fcstats.group.designs.specification import ModelSpecification
from fcstats.group.inference import MassUnivariateModel
from fcstats.group.responses import VALUE, Members, ScanResponses, opened
from fcstats.group.scans import (
    GROUP_TESTS,
    RANDOM_EFFECTS,
    subjects_of,
    warn_of_lost_columns,
    warn_of_scans,
    whose,
    with_copies_merged,
)
from fcstats.results.connectivity import UntestedConnectivity
from fcstats.results.layout import Layers
from fcstats.results.saved.spool import Spool
from fcstats.results.tested import NO_TEST
from fcstats.stats.fdr import adjust
from fcstats.stats.means import known_mean
from fcstats.stats.population import (
    NULL_MEAN_MARGIN,
    partial_conjunction,
    simes,
    skewed_t_test,
    t_statistic,
    t_test,
)
from fcstats.stats.pvalues import MODIFIED_TESTS

DEFAULT_SHARE = 0.5
_MIN_FOR_MAX_T = 6  # people; fewer have too few ways of flipping their signs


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


def check_min_effect(min_effect: Any, kind: Kind) -> None:
    if min_effect is None:
        return
    is_number = isinstance(min_effect, Real) and not isinstance(min_effect, bool)
    if not (is_number and 0 <= min_effect < (1 if kind.fisher_z else np.inf)):
        raise ValueError(
            f"{option('min_effect')} is a size of {kind.title}, so it must be at least 0"
            f"{' and under 1' if kind.fisher_z else ''}; got {min_effect!r}."
        )


def combine(
    results: Iterable[Any],
    asked: Sequence[str | None],
    share: float,
    subjects: Sequence[Hashable] | None = None,
    scratch: Path | None = None,
    min_effect: float | None = None,
) -> list[Any]:
    """Read the results once, and make each test. None asks for the kind's default."""
    check_share("share", share)
    first, results = opened(results)
    kind = KINDS[first.kind]
    check_min_effect(min_effect, kind)
    tests = [test or default_tests(first.kind)[0] for test in asked]
    needed = [VALUE, *kind.further_matrices]
    needed += ["pvalue"] if set(tests) != {RANDOM_EFFECTS} else []
    needed += ["null_mean"] if RANDOM_EFFECTS in tests and not kind.signed else []
    with Spool(scratch) as spool:
        responses = ScanResponses(results, needed, spool, prepare=partial(_checked, needed))
        layout, scans = responses.layout, responses.scans
        people = with_copies_merged(scans, subjects_of(scans, subjects))
        warn_of_scans(scans, people, own_tests=needed[-1] in ("pvalue", "null_mean"))
        members = _members(people)
        blocks = [
            _tested(responses.read(members, block), kind, tests, share, min_effect)
            for block in responses.blocks(slice(0, layout.size))
        ]
        layers = [_joined([block[number] for block in blocks]) for number in range(len(tests))]
        # Flipping the people's signs tests a mean of zero, and so no least size.
        resamples = layout.resamples_groups and not min_effect and len(members) >= _MIN_FOR_MAX_T
        if resamples and RANDOM_EFFECTS in tests:
            own = layers[tests.index(RANDOM_EFFECTS)]
            own["max_t"] = np.where(np.isnan(own["pvalue"]), np.nan, _max_t(responses, members))

    settings = {"n_subjects": len(members), "n_results": len(scans), **responses.settings()}
    settings |= _one_condition([scan.summary.condition for scan in scans])
    counts = np.where(layers[0]["n_subjects"] > 1, layers[0]["n_subjects"], 0)
    if attrition_warnings := warn_of_lost_columns(counts, len(members), layout.noun):
        settings["losses"] = attrition_warnings
    untested = layout.untested("tested in fewer than two subjects", np.isnan(layers[0]["pvalue"]))
    if "combined" in tests:
        names = [whose(scans[some[0]], people[some[0]]) for some in members]
        _warn_of_one_subject(layers[tests.index("combined")], names, layout.noun)
    options = {"prevalence": {"share": float(share)}}
    if min_effect:
        options[RANDOM_EFFECTS] = {"min_effect": float(min_effect)}
    return [
        layout.group(own, test, settings | options.get(test, {}), untested)
        for test, own in zip(tests, layers, strict=True)
    ]


def _checked(needed: list[str], result: Any) -> Any:
    """Refuse a result that lacks what the tests need."""
    if isinstance(result, UntestedConnectivity) and (
        result.settings.get("by_network") or "pvalue" in needed
    ):
        result._check_tested()
    if "null_mean" not in needed:
        return result
    remedy = "Use test='combined' or 'prevalence'."
    if result.settings.get("require_lead"):
        raise DeclinedError(f"The mean of Granger causality says nothing of leads. {remedy}")
    if result.test not in (*MODIFIED_TESTS, *GROUP_TESTS, NO_TEST):  # which have other reasons
        raise DeclinedError(
            f"The {result.test} test's null mean ignores autocorrelation, so the mean of "
            f"{result.kind} cannot be tested against it. {remedy}"
        )
    return result


def _members(people: list[Hashable]) -> Members:
    members = defaultdict(list)
    for number, subject in enumerate(people):
        members[subject].append(number)
    if len(members) < 2:
        raise DeclinedError(
            f"A group needs two or more subjects; these {len(people)} results come from "
            f"{len(members)}. If that is wrong, say whose each one is with subjects."
        )
    return list(members.values())


def _tested(
    block: Layers, kind: Kind, tests: list[str], share: float, min_effect: float | None
) -> list[Layers]:
    """Make each test on some columns. The layers of `block` are (people, columns)."""
    values, mean = block[VALUE], known_mean(block[VALUE])
    shared = {"statistic": np.tanh(mean) if kind.fisher_z else mean, "effect": mean}
    shared["n_subjects"] = np.where(np.isnan(mean), np.nan, (~np.isnan(values)).sum(axis=0))
    shared |= {name: known_mean(block[name]) for name in kind.further_matrices}
    margin = float(np.arctanh(min_effect or 0) if kind.fisher_z else min_effect or 0)
    found = []
    for test in tests:
        own = {}
        if test != RANDOM_EFFECTS:
            pvalue, dof = partial_conjunction(block["pvalue"], share * (test == "prevalence"))
        elif kind.signed:
            pvalue, dof = t_test(values, margin)
            own["t"] = t_statistic(values)
        else:
            pvalue, dof = skewed_t_test(values - NULL_MEAN_MARGIN * block["null_mean"], margin)
        if test == "combined":
            own["strongest"] = np.nan_to_num(block["pvalue"], nan=1).argmin(axis=0)
            own["without_strongest"] = simes(block["pvalue"], dropped=1)
        found.append(shared | {"pvalue": pvalue, "dof": dof} | own)
    return found


def _joined(blocks: list[Layers]) -> Layers:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def _max_t(responses: ScanResponses, members: Members) -> Array:
    model_spec, found = ModelSpecification(formula="1", term="Intercept"), []
    with collect_notices():
        design = make_design(pd.DataFrame({"subject": range(len(members))}), None, model_spec)
        for family in responses.layout.families:
            values = responses.table(members, family)
            model = MassUnivariateModel(design, model_spec, values.shape[1], held=True)
            found.append(model.test(values, "the mean", 0, None).layers()["max_t"])
    return np.concatenate(found)


def _one_condition(each: list[str]) -> dict[str, str]:
    """Return a group's setting, if all its results are of one condition."""
    conditions = sorted(set(each))
    if len(conditions) > 1:
        names = name_some((name or "whole runs" for name in conditions), 3)
        notify(
            "conditions-averaged",
            f"Results of different conditions are averaged: {names}. Give one condition's, or test "
            "their difference with compare.",
        )
    return {"condition": conditions[0]} if len(conditions) == 1 and conditions[0] else {}


def _warn_of_one_subject(layers: Layers, names: list[str], noun: str) -> None:
    """One subject is enough for the combined test. This uses up the two layers that show it."""
    strongest, without = layers.pop("strongest"), layers.pop("without_strongest")
    pvalue = layers["pvalue"]
    kept = adjust(pvalue, "bh") <= 0.05
    if not kept.any():
        return
    alone = kept & ~(without <= max(pvalue[kept].max(), 0.05 / kept.size))
    counts = np.bincount(strongest[alone], minlength=1)
    if 2 * counts.max() > kept.sum():
        notify(
            "rests-on-one-scan",
            f"The combined test's graph rests on {names[counts.argmax()]}: without that subject it "
            f"loses {counts.max():,} of its {counted(int(kept.sum()), noun)} at an FDR of 5%. Look "
            "at that scan, or use the prevalence or random-effects test.",
        )
