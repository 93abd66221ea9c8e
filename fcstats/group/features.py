"""The model of `compare` for any table of subjects × features, such as graphs' measures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fcstats._messages import check_choice, name_some, notify, option
from fcstats.group.cohort import Cohort
from fcstats.group.compare import Execution, fit_study
from fcstats.group.designs.building import make_design
from fcstats.group.designs.design import Design
from fcstats.group.designs.participants import DEFAULT_ID, OCCASIONS
from fcstats.group.designs.specification import ModelSpecification
from fcstats.group.levels import Study
from fcstats.group.responses import FeatureResponses, ScanResponses
from fcstats.results.connectivity import Connectivity
from fcstats.results.graphs import STRENGTH, Threshold, measured
from fcstats.results.layout import FeatureLayout
from fcstats.results.saved.spool import Spool
from fcstats.results.topology import OF_GRAPHS, OF_NODES

_SYNONYMS = {"global_efficiency": "efficiency"}


def compare_features(
    features: pd.DataFrame,
    participants: Any,
    formula: str,
    term: str,
    *,
    contrast: str | None = None,
    clusters: str | None = None,
    where: str | None = None,
    effect: str | None = None,
    variance: str = "robust",
    id_column: str = DEFAULT_ID,
    missing: Sequence[Any] = (),
    n_permutations: int = 5000,
    blocks: str | None = None,
    rng: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test one term of a linear model in every column of a table, as `compare` does for edges.

    The features may be anything that was measured on each scan, such as tangent vectors or graph
    measures. They go in as they are. Many of them change with the length of a scan, so check that
    the groups' scans are equally long.

    Parameters
    ----------
    features : DataFrame
        A column for each feature, with NaN where it is missing. The index holds the subject, or
        the subject and the session. A subject may have several rows.
    participants, formula, term, contrast, clusters, where, effect, variance
        As in `compare`.
    id_column, missing, n_permutations, blocks, rng, n_jobs
        As in `compare`.

    Returns
    -------
    pandas.DataFrame
        A row for each feature: effect, standard_error, statistic (t or F), dof, pvalue, qvalue
        (Benjamini-Hochberg), pvalue_max_t, the 95% interval from low to high, n_subjects, and each
        level's adjusted mean. `attrs["description"]` says in words what was tested, and
        `attrs["settings"]` has the model and who was left out.

    See Also
    --------
    compare, Connectivity.graph_measures

    References
    ----------
    Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression with
    multi-stage samples. Survey Methodology 28, 169-181.

    Examples
    --------
    >>> import fcstats, pandas as pd
    >>> people = pd.DataFrame({"participant_id": range(8), "group": ["control", "patient"] * 4})
    >>> features = pd.DataFrame({"volume": [5.1, 4.0, 4.9, 4.2, 5.3, 3.9, 4.7, 3.9]})
    >>> table = fcstats.compare_features(features, people, "group", "group", rng=0)
    >>> table[["effect", "mean (group control)", "mean (group patient)"]].round(2).values
    array([[-1.,  5.,  4.]])
    >>> print(table.attrs["description"].partition(".")[0])
    A positive effect means that the feature is higher in group patient than in group control
    """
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
    )
    if isinstance(features, pd.Series):
        features = features.to_frame()
    _check_features(features, id_column)
    summary = _summary_of(features.index)
    design = make_design(summary, participants, model_spec)
    of_graphs = any(name in OF_GRAPHS for name in features.columns)
    if of_graphs and STRENGTH in features:
        summary[STRENGTH] = features[STRENGTH].to_numpy()
    responses = FeatureResponses(
        features, FeatureLayout(features.columns, "feature", of_graphs), []
    )
    table = fit_study(responses, summary, design, model_spec, Execution(rng, n_jobs)).result
    known = STRENGTH in features or STRENGTH in design.matrix.formula.variables
    if of_graphs and not known and (table.qvalue[table.index.isin(OF_GRAPHS)] <= 0.05).any():
        notify(
            "unchecked-strength",
            "Graph measures also follow the strength of a graph's edges, which these features do "
            "not hold. To have that checked, make them with graph_measures(with_strength=True).",
        )
    return table


def _check_features(features: Any, id_column: str) -> None:
    if not isinstance(features, pd.DataFrame) or features.empty:
        raise ValueError(
            "features must be a pandas DataFrame with a column for each feature, indexed by "
            "subject. For an array, give pandas.DataFrame(array, index=subjects)."
        )
    not_numbers = [name for name, dtype in features.dtypes.items() if dtype.kind not in "iufb"]
    if id_column in features.columns or not_numbers:
        name = id_column if id_column in features.columns else not_numbers[0]
        raise ValueError(
            f"The column {name!r} of features does not hold measurements. If it says whose the "
            "rows are, make it the index with set_index; otherwise drop it."
        )
    if features.index.to_frame().isna().any(axis=None):
        raise ValueError("The index of features has missing values. Say whose each row is.")


def _summary_of(index: pd.Index) -> pd.DataFrame:
    """The first level of the index is the subject, and a second one the session unless named."""
    summary = pd.DataFrame({"subject": pd.Series(list(index.get_level_values(0)), dtype=object)})
    occasions = {name: ours for ours, names in OCCASIONS.items() for name in names}
    if index.nlevels > 1 and index.names[0] in occasions:
        raise ValueError("The subject must be the first level of the index. Use swaplevel.")
    for level, name in enumerate(index.names[1:], start=1):
        ours = occasions.get(name, "scan" if "session" in summary else "session")
        if ours in summary:
            raise ValueError(
                f"The index of features has the levels {name_some(index.names)}. After the "
                f"subject, they can be {name_some(OCCASIONS)}."
            )
        summary[ours] = index.get_level_values(level).astype(str)
        if isinstance(name, str) and name not in ("subject", *OCCASIONS):
            summary[name] = summary[ours]
    return summary.assign(**{name: "" for name in OCCASIONS if name not in summary})


@dataclass(frozen=True)
class GraphMeasureOptions:
    names: list[str]
    density: float
    sign: str | None = None

    @classmethod
    def of(cls, asked: list[str], density: float, sign: str | None) -> "GraphMeasureOptions":
        spelled = (name.strip().replace("-", "_").replace(" ", "_") for name in asked)
        names = list(dict.fromkeys(_SYNONYMS.get(name, name) for name in spelled))
        allowed = [name.replace("_", "-") for name in (*OF_GRAPHS, *OF_NODES)]
        for name in names:
            check_choice(option("measure"), name.replace("_", "-"), allowed)
        Threshold(density=density, sign=sign)  # which checks them
        return cls(names, density, sign)


def compare_measures(
    cohort: Cohort,
    design: Design,
    model_spec: ModelSpecification,
    measuring: GraphMeasureOptions,
    execution: Execution,
) -> tuple[Study, pd.DataFrame]:
    """Return the study, whose measures are corrected together, and each scan's values."""
    used, incomplete = set(design.scans), []
    rows: list[dict[tuple[str, str], float]] = []  # by measure and region

    def measure(result: Connectivity) -> Connectivity:
        number, found = len(rows), {}
        if number in used:
            names = [*measuring.names, STRENGTH]
            found = measured(result, names, measuring.density, measuring.sign, execution.rng)
            if result._known.any(axis=0).sum() < len(cohort.labels):
                incomplete.append(cohort.subjects[number])
        by_region = {name: x if name in OF_NODES else {"": x} for name, x in found.items()}
        rows.append({(name, at): x for name, own in by_region.items() for at, x in own.items()})
        return result

    with Spool() as spool:
        scans = ScanResponses(cohort, [], spool, execution.of_reading, measure).scans
    if incomplete:
        notify(
            "smaller-graphs",
            f"Some scans lack regions, so their graphs are smaller: {name_some(incomplete)}. A "
            "graph's size changes its measures a little.",
        )
    summary = cohort.summary.assign(**{STRENGTH: [row.pop((STRENGTH, ""), np.nan) for row in rows]})
    keys = list(dict.fromkeys(key for row in rows for key in row))
    features = pd.DataFrame(
        [[row.get(key, np.nan) for key in keys] for row in rows],
        columns=[f"{name} ({region})" if region else name for name, region in keys],
    )
    responses = FeatureResponses(features, FeatureLayout(features.columns, "measure", True), scans)
    study = fit_study(responses, summary, design, model_spec, execution)
    study.result.insert(0, "measure", [name for name, _ in keys])
    study.result.insert(1, "region", [region for _, region in keys])
    study.settings.update(measures=measuring.names, density=measuring.density, sign=measuring.sign)
    whose = summary[["name", "subject", "session"]]
    return study, pd.concat([whose, features, summary[STRENGTH]], axis=1).loc[sorted(used)]
