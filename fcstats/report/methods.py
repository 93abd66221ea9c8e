"""A methods paragraph, with citations, built from what was really done."""

from collections.abc import Iterable
from typing import Any

from fcstats import __version__
from fcstats._kinds import KINDS, LAG, Kind, get_kind
from fcstats.group.levels import Study
from fcstats.inputs.loading.seed_runs import seeds_text
from fcstats.report.outcomes import (
    GroupOutcome,
    adjustment_text,
    neighbors_text,
    preprocessing_text,
)
from fcstats.results.saved.writing import SaveOptions
from fcstats.results.scan_summary import ScanSummary
from fcstats.series.evoked import KNOT_SPACING, TAIL
from fcstats.series.task import DELAY
from fcstats.stats.population import NULL_MEAN_MARGIN
from fcstats.stats.pvalues import MODIFIED_TESTS

_REFERENCES = {
    "Cliff et al., 2021": "Cliff OM, Novelli L, Fulcher BD, Shine JM, Lizier JT (2021). Assessing "
    "the significance of directed and multivariate measures of linear dependence between time "
    "series. Physical Review Research 3, 013145.",
    "Geweke, 1982": "Geweke J (1982). Measurement of linear dependence and feedback between "
    "multiple time series. Journal of the American Statistical Association 77, 304-313.",
    "Geweke, 1984": "Geweke JF (1984). Measures of conditional linear dependence and feedback "
    "between time series. Journal of the American Statistical Association 79, 907-915.",
    "Belloni et al., 2014": "Belloni A, Chernozhukov V, Hansen C (2014). Inference on treatment "
    "effects after selection among high-dimensional controls. Review of Economic Studies 81, "
    "608-650.",
    "Bell & McCaffrey, 2002": "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for "
    "linear regression with multi-stage samples. Survey Methodology 28, 169-181.",
    "Tipton & Pustejovsky, 2015": "Tipton E, Pustejovsky JE (2015). Small-sample adjustments for "
    "tests of moderators and model fit using robust variance estimation in meta-regression. "
    "Journal of Educational and Behavioral Statistics 40, 604-634.",
    "Cole et al., 2019": "Cole MW, Ito T, Schultz D, Mill R, Chen R, Cocuzza C (2019). Task "
    "activations produce spurious but systematic inflation of task functional connectivity "
    "estimates. NeuroImage 189, 1-18.",
    "Devlin et al., 1975": "Devlin SJ, Gnanadesikan R, Kettenring JR (1975). Robust estimation and "
    "outlier detection with correlation coefficients. Biometrika 62, 531-545.",
    "Chen & Qin, 2010": "Chen SX, Qin YL (2010). A two-sample test for high-dimensional data with "
    "applications to gene-set testing. Annals of Statistics 38, 808-835.",
    "Hall, 1992": "Hall P (1992). On the removal of skewness by transformation. Journal of the "
    "Royal Statistical Society B 54, 221-228.",
    "Zalesky et al., 2010": "Zalesky A, Fornito A, Bullmore ET (2010). Network-based statistic: "
    "identifying differences in brain networks. NeuroImage 53, 1197-1207.",
    "Benjamini & Hochberg, 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery "
    "rate. Journal of the Royal Statistical Society B 57, 289-300.",
    "Benjamini & Yekutieli, 2001": "Benjamini Y, Yekutieli D (2001). The control of the false "
    "discovery rate in multiple testing under dependency. Annals of Statistics 29, 1165-1188.",
    "McCarthy & Smyth, 2009": "McCarthy DJ, Smyth GK (2009). Testing significance relative to a "
    "fold-change threshold is a TREAT. Bioinformatics 25, 765-771.",
    "Holm, 1979": "Holm S (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics 6, 65-70.",
    "Simes, 1986": "Simes RJ (1986). An improved Bonferroni procedure for multiple tests of "
    "significance. Biometrika 73, 751-754.",
    "Benjamini & Heller, 2008": "Benjamini Y, Heller R (2008). Screening for partial conjunction "
    "hypotheses. Biometrics 64, 1215-1222.",
}
_TESTS = {
    "modified": "the modified Λ-test, which allows for autocorrelation through the effective "
    "sample size of each partial correlation (Cliff et al., 2021)",
    "f": "the F-test, which does not allow for autocorrelation",
    "chi2": "the χ² test, which does not allow for autocorrelation",
}
_CORRECTIONS = {
    "bh": "a false discovery rate of {} (Benjamini & Hochberg, 1995)",
    "by": "a false discovery rate of {} (Benjamini & Yekutieli, 2001)",
    "holm": "a family-wise error rate of {} (Holm, 1979)",
    "bonferroni": "a family-wise error rate of {} (Bonferroni)",
    "max-t": "a family-wise error rate of {} by the largest statistic",
    "nbs": "a family-wise error rate of {} over components",
}
_GROUP_TESTS = {
    "combined": "Subjects' p-values were combined by Simes' rule (Simes, 1986).",
    "prevalence": "A partial-conjunction test (Benjamini & Heller, 2008) assessed whether each "
    "edge was present in at least {:.0%} of subjects.",
}


def _rule(order: int | str) -> str:
    if isinstance(order, int):
        return f"fixed at {order}"
    method = "Burg's method" if order in ("auto", "burg") else order.upper().replace("CC", "Cc")
    return f"chosen for each series by {method}"


def _alternatives(texts: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(texts))
    return "; or ".join(distinct[:3]) + ("; and so on by input" if len(distinct) > 3 else "")


def references(paragraph: str) -> list[str]:
    return [entry for key, entry in _REFERENCES.items() if key in paragraph]


def of_run(analysis: dict[str, Any], scans: list[ScanSummary], groups: list[GroupOutcome]) -> str:
    """Pass only the groups that have results."""
    if not scans and not groups:
        return ""
    text = _of_subjects(analysis, scans)
    text += map(_of_group, groups)
    correction = _CORRECTIONS[analysis["method"]].format(analysis["alpha"])
    of_maps = any(summary.seeds for summary in (*scans, *(group.summary for group in groups)))
    what = "Each seed's map was" if of_maps else "Graphs were"
    return " ".join(dict.fromkeys([*text, f"{what} thresholded at {correction}."]))


def _of_group(group: GroupOutcome) -> str:
    if group.test != "random effects":
        return _GROUP_TESTS[group.test].format(group.share)
    min_effect = group.min_effect
    if not KINDS[group.kind].signed:
        return (
            f"Across subjects, the mean of {KINDS[group.kind].title} was tested by a one-sided "
            f"t-test, corrected for skewness (after Hall, 1992), against {NULL_MEAN_MARGIN:g} "
            "times its expectation between unrelated regions"
            f"{f', plus {min_effect:g}' if min_effect else ''}."
        )
    against = f"a least size of {min_effect:g} (McCarthy & Smyth, 2009)" if min_effect else "zero"
    return (
        f"Across subjects, the mean (of correlations, as Fisher's z) was tested against {against} "
        "by a one-sample t-test."
    )


def of_comparison(
    analysis: dict[str, Any],
    scans: list[ScanSummary],
    studies: list[Study],
    of_levels: list[str],
    how: SaveOptions,
) -> str:
    first, what = studies[0].settings, studies[0].layout.noun
    text = _of_subjects(analysis, scans, tested=False)
    if first["where"]:
        text.append(f"Only scans with {first['where']} were used.")
    text += [_scale_of(x.layout.kind) if x.layout.kind else _of_measures(first) for x in studies]
    if first.get("by_network"):
        text.append("Here an edge is the mean over all pairs within a network, or between two.")
    sizes = " or ".join(dict.fromkeys(f"{study.settings['n_subjects']:,}" for study in studies))
    own = ", with an intercept for each subject" if first["paired"] else ""
    tested = f"The term {first['term']}"
    if first["contrast"]:
        tested = f"The contrast {first['contrast']} of {first['term']}"
    test = "Satterthwaite's degrees of freedom (Bell & McCaffrey, 2002)"
    if len(first["columns"]) > 1:
        test = "the approximate Hotelling test (Bell & McCaffrey, 2002; Tipton & Pustejovsky, 2015)"
    test = f"with CR2 standard errors, clustered by {first['clusters'] or 'subject'}, and {test}"
    if first.get("variance") == "equal":
        test = "by ordinary least squares"
    text += [
        f"Across {sizes} subjects, each {what} was modelled as {first['formula']}{own}.",
        f"{tested} was tested {test}, on the subjects who had each {what}.",
        *(sentence for study in studies for sentence in study.settings["description"]),
    ]
    if first["n_permutations"]:
        text += [_of_resampling(first), *filter(None, of_levels)]
    if any(study.settings.get("unequal_scatter") for study in studies):
        text.append(
            "Where the scatter went with the term, robust degrees of freedom allowed for that, and "
            f"any resampling ranked the {what}s by their own p-values."
        )
    correction = _CORRECTIONS[how.method].format(how.alpha)
    return " ".join(dict.fromkeys([*text, f"Results were thresholded at {correction}."]))


def _of_measures(study: dict[str, Any]) -> str:
    sign = f" {study['sign']}" if study["sign"] in ("positive", "negative") else ""
    names = ", ".join(name.replace("_", " ") for name in study["measures"])
    return (
        f"Each scan's binary graph kept its strongest{sign} edges, significant or not, up to a "
        f"density of {study['density']:g}, and was measured by its {names}."
    )


def _of_resampling(study: dict[str, Any]) -> str:
    shuffled = study["resampling"].startswith("shuffled") and not study["paired"]
    blocks = f", within {study['blocks']}" if study["blocks"] and shuffled else ""
    return (
        f"Family-wise error was assessed by the largest statistic (max-t) in "
        f"{study['n_permutations']:,} resamplings, in which the tested regressor was freed of the "
        f"covariates and {study['resampling']}{blocks}."
    )


def _scale_of(kind: Kind) -> str:
    if kind.fisher_z:
        return "Correlations entered as Fisher's z."
    if kind.signed:
        return f"The {kind.title} statistic entered as it is."
    return (
        f"Values of {kind.title} entered less their expectation between unrelated regions, from "
        "the effective sample size of each partial correlation (Cliff et al., 2021), and their "
        "p-values were corrected for skewness (after Hall, 1992)."
    )


def _of_neighbors(kind: Kind, counts: str) -> str:
    if kind.directed:
        return (
            "Each edge was conditioned on the past of its target's neighbours: the regions whose "
            "last value best predicted the target, found by forward selection on the mean lagged "
            f"correlations without the source as a candidate ({counts})."
        )
    return (
        "Each pair was conditioned on the neighbours of both regions (double selection; Belloni et "
        "al., 2014), found by forward selection on the mean correlation matrix, each without the "
        f"other region as a candidate ({counts})."
    )


def _of_adjustments(scans: list[ScanSummary]) -> list[str]:
    checked = [scan for scan in scans if scan.adjustment is not None]
    if not checked:
        return []
    text = [
        "Each scan was checked for noise that its regions share, from their fourth moments, and "
        "for confounds removed elsewhere, from their span."
    ]
    for kind in map(get_kind, dict.fromkeys(scan.kind for scan in checked)):
        if allowed := adjustment_text([o for o in checked if o.kind == kind.name]):
            text.append(f"The degrees of freedom of {kind.title} allowed for {allowed}.")
    return text if len(text) > 1 else [*text, "None needed allowing for."]


def _of_tasks(scans: list[ScanSummary]) -> list[str]:
    counts = [scan.cleaning.task_regressors for scan in scans if scan.cleaning.task_regressors]
    if not counts:
        return []
    text = [
        "The evoked response was modelled with a flexible shape (Cole et al., 2019): each "
        "condition's events convolved with gamma densities, and quadratic B-splines every "
        f"{KNOT_SPACING:g} s from the onset of repeated events to {TAIL:g} s after their end. The "
        f"regressors, {'-'.join(map(str, sorted({min(counts), max(counts)})))} for each result, "
        "were cleaned like the series and regressed out, and each test allowed for what they took."
    ]
    if n_doubtful := sum(scan.cleaning.response_may_remain for scan in scans):
        text.append(
            f"In {n_doubtful:,} of {len(counts):,} results, an earlier regression of confounds "
            "could not be repeated on the regressors, so part of the response may remain."
        )
    if conditions := sorted({scan.condition for scan in scans if scan.condition}):
        text.append(
            f"Each condition ({', '.join(conditions)}) was analysed on the volumes of its events, "
            f"{DELAY:g} s later for the haemodynamic delay."
        )
    contrasts = dict.fromkeys(scan.modulated_by for scan in scans if scan.modulated_by)
    text += [f"The contrast was {contrast}." for contrast in contrasts]
    if weighted := sorted({name for scan in scans for name in scan.weighted}):
        text.append(f"For {' and '.join(weighted)}, it took the slope on the events' weights.")
    return text


def _of_subjects(
    analysis: dict[str, Any], scans: list[ScanSummary], tested: bool = True
) -> list[str]:
    """Unless the subjects' own edges were `tested`, their test is not part of the method."""
    if not scans:
        return [f"Ready-made connectivity estimates were analysed with fcstats {__version__}."]
    text = [f"Functional connectivity was computed with fcstats {__version__}."]
    for kind in map(get_kind, dict.fromkeys(scan.kind for scan in scans)):
        steps = _alternatives(preprocessing_text(scan) for scan in scans if scan.kind == kind.name)
        text.append(f"For {kind.title}, series were {steps}.")
        described = (scan.neighbors for scan in scans if scan.kind == kind.name)
        if counts := _alternatives(neighbors_text(one) for one in described if one):
            text.append(_of_neighbors(kind, counts))
        if kind.takes("order"):
            asked = analysis["source_order"]
            source = "equal to it" if asked is None else _rule(asked)
            text.append(
                f"In this model (Geweke, {1984 if kind.conditional else 1982}) the target's order "
                f"was {_rule(analysis['order'])}, and the source's was {source}."
            )
        if kind.takes("require_lead") and analysis["require_lead"]:
            text.append(
                "Each edge's p-value was the larger of Granger's and that of a one-sided test that "
                "its source leads."
            )
            text.append(LAG.methods)
        if kind.methods:
            text.append(kind.methods)
    if seeds := scans[0].seeds:
        text.append(
            f"Each seed's mean was tested against every place outside it ({seeds_text(seeds)})."
        )
    cleanings = [scan.cleaning for scan in scans]
    if any(cleaning.resampled for cleaning in cleanings):
        text.append("Resampling kept the discrete cosine coefficients below the low-pass cut-off.")
    if any(step.high_pass or step.low_pass for c in cleanings for step in c.preprocessing):
        text.append("The filter was a third-order, zero-phase Butterworth with mirror padding.")
    if any(cleaning.n_confounds for cleaning in cleanings):
        strategy = analysis["strategy"]
        chosen = f" (strategy: {strategy})" if isinstance(strategy, str) else ""
        text.append(f"Degrees of freedom spent on confounds{chosen} were taken off every test.")
    text += _of_tasks(scans)
    if any(cleaning.global_signal for cleaning in cleanings):
        text.append("The global signal was among the confounds.")
    if any(scan.censored for scan in scans):
        share = sum(scan.censored for scan in scans) / sum(scan.volumes for scan in scans)
        limit = analysis["fd_threshold"]
        why = f", including those with framewise displacement above {limit:g} mm" if limit else ""
        text.append(f"{share:.1%} of volumes were censored{why}, and no lag crossed a gap.")
    if any(scan.runs > 1 for scan in scans):
        text.append("Runs were cleaned separately and pooled into one test.")
    if analysis["groups"]:
        k = " or ".join(map(str, sorted({scan.components or 0 for scan in scans} - {0})))
        reduced = f", each reduced to its {k} leading principal components" if k else ""
        text.append(f"Tests were multivariate, between networks{reduced}.")
    text += _of_adjustments(scans)
    if not tested:
        return text
    test = "modified" if analysis["test"] in MODIFIED_TESTS else analysis["test"]
    if test != "modified" or not all(KINDS[scan.kind].spectral for scan in scans):
        text.append(f"Connections were assessed with {_TESTS[test]}.")
    if any("fast" in scan.kept for scan in scans):
        text.append(
            "For Granger causality, those sizes came from autocorrelations under the null "
            "hypothesis (fcstats' fast test): of the target given its own past, and of each of "
            "the source's lags given its more recent ones."
        )
    if test == "modified" and (analysis["window"] or analysis["truncation"]):
        shape = (analysis["window"] or "rectangular").capitalize()
        last = analysis["truncation"]
        end = f"lag {last}" if last else "twice the root of the length"
        text.append(f"Autocorrelations were tapered by a {shape} window ending at {end}.")
    return text
