"""`compare`: what differs between groups, or varies with a covariate. Every layout comes here."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from fcstats._kinds import Kind
from fcstats._messages import collect_notices, name_some, notify, python_or_cli_text
from fcstats._types import Array
from fcstats.engine.threads import Progress, parallel_map
from fcstats.group.balance import Balance, balance, warn_of_imbalance, warn_of_unequal_removal
from fcstats.group.cohort import Cohort
from fcstats.group.designs.building import make_design
from fcstats.group.designs.design import Design
from fcstats.group.designs.feasibility import check_room
from fcstats.group.designs.participants import DEFAULT_ID
from fcstats.group.designs.specification import ModelSpecification
from fcstats.group.indirect import INDIRECT, indirect_differences
from fcstats.group.inference import Inference, MassUnivariateModel
from fcstats.group.levels import Study, levels_of
from fcstats.group.many_at_once import ManyAtOnce, why_not
from fcstats.group.responses import COMPARABLE, FeatureResponses, Responses, ScanResponses
from fcstats.group.scans import subjects_of, warn_of_lost_columns, warn_of_scans
from fcstats.results.connectivity import Connectivity
from fcstats.results.layout import EdgeLayout, FeatureLayout, Layout, Tables
from fcstats.results.saved.spool import Spool
from fcstats.stats.permutation import Network
from fcstats.stats.pvalues import MODIFIED_TESTS
from fcstats.stats.regression import basis_of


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
    regions: Sequence[Any] | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Test one term of a linear model across people, from the whole connectome down to each edge.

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
        For "max-t", "nbs" and the `findings`; 0 for none of them.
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
    regions : list of str, optional
        Test only the edges among these regions or networks, and correct over those alone. Choose
        them before you look at the data. The result has only these regions.
    n_jobs : int, optional
        Threads. Results do not depend on it.
    progress : callable, optional
        Called with (edges done, edges in all) as the permutations go.

    Returns
    -------
    Connectivity
        Its `statistic` is each edge's t or F, and it takes the methods "max-t" and "nbs". Its
        `findings` are the tests of the whole connectome, of pairs of networks and of regions, and
        `conclusion` puts them in words. It also has `description`, `effect`, `standard_error`,
        `standardized_effect`, `n_subjects`, `adjusted_means`, `confidence_interval()` and
        `components`.

    See Also
    --------
    compare_features, load_cohort

    References
    ----------
    Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression with
    multi-stage samples. Survey Methodology 28, 169-181.

    Chen SX, Qin YL (2010). A two-sample test for high-dimensional data with applications to
    gene-set testing. Annals of Statistics 38, 808-835.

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
    model_spec = ModelSpecification(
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
        regions=_as_names(regions),
    )
    design = None
    if isinstance(results, Cohort) and subjects is None:  # its sidecars say all that this needs
        design = make_design(
            results._summary_by_subject(), participants, model_spec, results._failed
        )
    execution = Execution(rng, n_jobs, of_resampling=progress)
    return compare_results(results, participants, model_spec, subjects, execution, design).result


def _as_names(regions: Any) -> list[str]:
    names = [] if regions is None else list(map(str, np.atleast_1d(np.array(regions, object))))
    if regions is not None and not names:
        raise ValueError("regions is empty. Name regions or networks, or leave it out to test all.")
    return names


@dataclass(frozen=True)
class Execution:
    rng: int | np.random.Generator | None = None
    n_jobs: int | None = None
    of_reading: Progress | None = None
    of_resampling: Progress | None = None


def compare_results(
    results: Iterable[Any],
    participants: Any,
    model_spec: ModelSpecification,
    subjects: Sequence[Hashable] | None,
    execution: Execution,
    design: Design | None = None,
) -> Study:
    """Compare matrices or maps. Give the `design` if it could be made before they are read."""
    if design and isinstance(results, Cohort) and not (model_spec.by_network or model_spec.regions):
        n_regions = len(results.labels)
        check_room(len(design.members), n_regions * (n_regions - 1) // 2, 0, held=False)
    with Spool() as spool:
        responses, summary = read_responses(
            results, subjects, model_spec, spool, execution.of_reading
        )
        design = design or make_design(summary, participants, model_spec)
        return fit_study(responses, summary, design, model_spec, execution)


def read_responses(
    results: Iterable[Any],
    subjects: Sequence[Hashable] | None,
    model_spec: ModelSpecification,
    spool: Spool,
    progress: Progress | None = None,
) -> tuple[ScanResponses, pd.DataFrame]:
    """Return the results on the scale on which they are compared, and a row for each scan."""

    def prepare(result: Any) -> Any:
        is_due = model_spec.by_network and not result.settings.get("by_network")
        return result.by_network(model_spec.network_of) if is_due else result

    responses = ScanResponses(results, [COMPARABLE], spool, progress, prepare, model_spec.regions)
    if subjects is None and any(scan.subject is None for scan in responses.scans):
        raise ValueError(
            "These results did not come from files, so nothing says whose they are. Give "
            "subjects, with each one's identifier in the participants table."
        )
    summary = responses.summary
    summary.insert(0, "subject", pd.Series(subjects_of(responses.scans, subjects), dtype=object))
    _warn_of_the_test(responses.layout.first.test, responses.layout.kind)
    return responses, summary


def fit_study(
    responses: Responses,
    summary: pd.DataFrame,
    design: Design,
    model_spec: ModelSpecification,
    execution: Execution,
) -> Study:
    """Check the sample, test each family of columns, and put the result together."""
    layout, families = responses.layout, responses.layout.families
    imbalance = _check_sample(responses, summary, design)
    is_held = isinstance(responses, FeatureResponses)
    model = MassUnivariateModel(design, model_spec, layout.size // len(families), is_held)
    parts, indirect, findings = [], [], []
    spread = responses.spread(design.members)
    refusal = (
        why_not(design, layout.kind, spread) if model_spec.n_permutations and layout.kind else ""
    )
    for family in families:
        values = responses.table(design.members, family)
        found = model.test(
            values,
            _response(layout),
            execution.rng,
            execution.n_jobs,
            spread=spread,
            progress=execution.of_resampling,
            may_be_skewed=layout.kind is None,  # nothing is known of a feature's distribution
            **_of_edges(layout, design, model_spec, values),
        )
        parts.append(found.layers())
        indirect.append(found.dropped)
        findings.append(tested_levels(layout, design, values, found, execution, refusal))
    layers = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    settings = found.settings | responses.settings()
    counts, dropped = np.nan_to_num(layers["n_subjects"]), np.concatenate(indirect)
    settings["losses"] += warn_of_lost_columns(counts, settings["n_subjects"], layout.noun)
    with collect_notices():  # the screen has said why
        untested = layout.untested(INDIRECT, dropped)
    lacking = np.isnan(layers["pvalue"]) & ~dropped
    untested = layout.untested("too few subjects have the edge", lacking, untested)
    result = layout.comparison(layers, settings, untested, findings)
    study = Study(result, settings, layout, design, values, imbalance)
    study.conclude(0.05, "bh")
    return study


def tested_levels(
    layout: Layout,
    design: Design,
    values: Array,
    found: Inference,
    execution: Execution,
    refusal: str = "",
) -> Tables:
    """Make the tests of many columns at once that this layout has, if the study is resampled."""
    tests = [level.test for level in levels_of(layout) if level.test]
    if not tests or not (count := found.settings["n_permutations"]):
        return {}
    with parallel_map(execution.n_jobs) as parallel:
        tester = ManyAtOnce(
            layout, design, values, found.fitted, count, execution.rng, parallel, refusal
        )
        return {name: table for test in tests for name, table in test(tester).items()}


def _of_edges(
    layout: Layout, design: Design, model_spec: ModelSpecification, values: Array
) -> dict[str, Any]:
    """Return the options of a test that need to know which regions each column joins."""
    if not isinstance(layout, EdgeLayout):
        return {}
    by_sign = not layout.kind.antisymmetric  # a lead's sign is only the regions' order
    network = Network(np.argwhere(layout.mask), model_spec.nbs_threshold, by_sign)
    is_screened = layout.first.stored_sets and design.term_variables
    screen = partial(indirect_differences, layout, design, values) if is_screened else None
    return {"network": network, "screen": screen}


def _check_sample(responses: Responses, summary: pd.DataFrame, design: Design) -> list[Balance]:
    """Warn of the scans that are compared, and of whatever goes with the term."""
    layout, used = responses.layout, sorted(design.scans)
    unsigned = layout.kind if layout.kind and not layout.kind.signed else None
    if responses.scans:
        scans = [responses.scans[number] for number in used]
        warn_of_scans(scans, summary.subject[used].tolist(), own_tests=bool(unsigned))
        if any(scan.summary.cleaning.global_signal for scan in scans):
            notify(
                "global-signal",
                "The global signal was regressed out. That spreads a difference in one network "
                "over other edges, often with the opposite sign, so a difference may not lie "
                "where it is found. Check the finding without that regression.",
            )
        warn_of_unequal_removal(design, summary)
        _warn_of_variants(summary, design)
    imbalance = balance(design, summary)
    warn_of_imbalance(imbalance, design, isinstance(layout, FeatureLayout) and layout.of_graphs)
    if unsigned:
        _warn_of_the_null_mean(design, unsigned, imbalance)
    return imbalance


def _warn_of_the_test(test: str, kind: Kind) -> None:
    if test not in MODIFIED_TESTS and not kind.signed:
        notify(
            "unmodified-test",
            f"These results used the {test} test, whose null mean ignores autocorrelation. "
            "People who differ in that will seem to differ in connectivity; use the modified test.",
        )
    if test == "fast":
        notify(
            "fast-test-compared",
            "These results used the fast test, whose null mean is too large between regions that "
            "correlate strongly. Where people differ in such a correlation, they can seem to "
            "differ in Granger causality. Confirm any finding with the default test.",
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
            f"{python_or_cli_text('group_connectivity', 'fcstats group')} allows for it.",
        )


def _response(layout: Layout) -> str:
    """Say what the values are, in the description of a comparison."""
    if not (kind := layout.kind):
        return f"the {layout.noun}"
    if kind.fisher_z:
        return f"the {kind.title} (as Fisher's z)"
    if kind.antisymmetric:
        return "the source's lead"
    return f"the {kind.title}" if kind.signed else f"the {kind.title} (less its null mean)"


def _warn_of_variants(summary: pd.DataFrame, design: Design) -> None:
    for column, some in product(("condition", "variant"), design.members):
        if len(some) > 1 and len(found := set(summary[column].iloc[some])) > 1:
            notify(
                "variants-averaged",
                f"A subject's results of different {column}s are averaged: "
                f"{name_some(sorted(found), 3)}. Give one, or put {column} in the formula.",
            )
            return
