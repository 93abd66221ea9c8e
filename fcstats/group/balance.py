"""What else goes with the tested term: motion, the scans' length, or the site."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from fcstats._messages import collect_notices, notify, python_or_cli_text
from fcstats._types import Array
from fcstats.group.designs.columns import identifiers, typed
from fcstats.group.designs.design import Design
from fcstats.group.designs.names import in_formula
from fcstats.group.designs.participants import MOTION, SITE
from fcstats.results.graphs import STRENGTH
from fcstats.stats.regression import basis_of, fit

_MAX_LEVELS = 8
_ALIKE = 0.8  # a ratio of two groups' task regressors for each volume; censoring alone gives more
_MEASURES = ("mean_fd", "volumes", "censored", "t_r", "dof")
_LENGTHS = ("volumes", "censored", "t_r", "dof")


@dataclass(frozen=True)
class Balance:
    name: str
    means: list[float]  # in each group; none for a site
    pvalue: float  # of the term given the covariates, with this as the response; 0 if it decides it
    in_formula: bool

    @property
    def unequal(self) -> bool:
        return self.pvalue <= 0.05 and not self.in_formula


def _groups(design: Design) -> pd.Series:
    """Name each row's group, or give one name to all where the term is not a factor."""
    table = design.table[design.term_variables]
    levelled = [f.variables for f in design.matrix.factors_in(design.hypothesis.term) if f.levels]
    if levelled:
        table = table[list(dict.fromkeys(name for names in levelled for name in names))]
    averaged = design.varies_within and not design.rows.within
    if table.empty or averaged or len(table.drop_duplicates()) > _MAX_LEVELS:
        return pd.Series("all", index=design.table.index)
    cells = table.astype(str).to_dict("records")
    return pd.Series([", ".join(f"{name} = {x}" for name, x in row.items()) for row in cells])


def group_sizes(design: Design) -> dict[str, int]:
    """Count the people in each group."""
    return dict(pd.Series(design.rows.people.codes).groupby(_groups(design)).nunique().items())


def scan_measures(design: Design, summary: pd.DataFrame) -> pd.DataFrame:
    """Return each row's motion, from the results or else the participants table, and its length."""
    names = [*_MEASURES, *([STRENGTH] if STRENGTH in summary else [])]
    numbers = summary.reindex(columns=names).astype(float)
    rows = np.repeat(np.arange(len(design.members)), [len(some) for some in design.members])
    table = numbers.loc[design.scans].groupby(rows).mean()
    if table.mean_fd.isna().all():
        table = table.drop(columns="mean_fd")
        for name in filter(MOTION.search, _columns_of(design)):
            with collect_notices():
                try:
                    values = typed(design.records[name], design.source)
                except ValueError:
                    continue
            if values.dtype.kind == "f":
                table.insert(0, name, values.where(values >= 0))  # a negative one is a code
                break
    return table


def _columns_of(design: Design) -> pd.Index:
    return design.records.columns.drop_duplicates(keep=False)


def motion_column(measures: pd.DataFrame) -> str | None:
    return next(filter(MOTION.search, measures.columns), None)


def balance(design: Design, summary: pd.DataFrame) -> list[Balance]:
    """Judge each measure of the scans, and each column of sites, given the model's covariates."""
    if not design.term_variables:
        return []
    measures, groups = scan_measures(design, summary), _groups(design)
    found = []
    for name in measures.columns[measures.nunique() > 1]:
        means = measures[name].groupby(groups).mean().tolist()
        pvalue = _pvalue_of_measure(design, measures[name].to_numpy())
        found.append(Balance(name, means, pvalue, name in design.matrix.formula.variables))
    for name in filter(SITE.search, _columns_of(design)):
        codes = pd.factorize(identifiers(design.records[name], design.source))[0]
        if 0 < codes.max() < len(design.rows.people) / 3:  # more values are not sites
            pvalue = _pvalue_of_sites(design, codes)
            found.append(Balance(name, [], pvalue, name in design.matrix.formula.variables))
    return found


def _unexplained(values: Array, columns: Array, design: Design, known: Array) -> float:
    """Return the share of the values' variance that the columns leave, on the known rows."""
    rows = design.rows.take(known)
    basis, left = basis_of(rows.absorbed_columns(columns[known])), rows.absorbed(values[known])
    total = ((values[known] - values[known].mean(axis=0)) ** 2).sum()
    return float(((left - basis @ (basis.T @ left)) ** 2).sum() / max(total, 1e-300))


def _pvalue_of_measure(design: Design, values: Array) -> float:
    column, known = values[:, None], ~np.isnan(values)
    # If the covariates all but fix it, as a site fixes the length, adding it would gain nothing.
    if _unexplained(column, design.nuisance, design, known) < 0.02:
        return np.nan
    if _unexplained(column, np.hstack([design.nuisance, design.term]), design, known) < 1e-9:
        return 0.0
    pvalue = float(fit(column, design.term, design.nuisance, rows=design.rows).pvalue[0])
    return pvalue if pvalue != 0 else 1e-300


def _pvalue_of_sites(design: Design, codes: Array) -> float:
    """Test whether the sites predict the term. Each cluster counts as one observation."""
    known = codes >= 0
    sites, rows = np.eye(codes.max() + 1)[codes], design.rows.take(known)
    both = np.hstack([design.nuisance, sites])
    ranks = [basis_of(rows.absorbed_columns(x[known])).shape[1] for x in (design.nuisance, both)]
    n_added, n_left = ranks[1] - ranks[0], len(rows.clusters) - ranks[1]
    before, after = (_unexplained(design.term, x, design, known) for x in (design.nuisance, both))
    if min(n_added, n_left) < 1:
        return np.nan
    if after < 1e-9:
        return 0.0
    k, f = design.term.shape[1], (before - after) / n_added / (after / n_left)
    return max(float(special.fdtrc(k * n_added, k * n_left, max(f, 0))), 1e-300)


def warn_of_imbalance(rows: list[Balance], design: Design, of_graphs: bool = False) -> None:
    """`of_graphs` says that graph measures are compared, which no covariate puts right."""
    term, unequal = design.hypothesis.label, [row for row in rows if row.unequal]
    lengths = [row for row in unequal if row.name in _LENGTHS and row.name != "dof"]
    if of_graphs and not any(row.name == STRENGTH for row in unequal):
        # Stronger shared signals are smoother too, so this alone is named only as a last cause.
        lengths += [row for row in unequal if row.name == "dof"]
    if of_graphs and lengths:
        notify(
            "unequal-scan-lengths",
            f"The scans' length differs with {term} ({lengths[0].name}: {_evidence(lengths[0])}), "
            "which biases graph measures: a shorter or smoother scan gives a noisier graph, with "
            "higher efficiency and lower clustering. Cut the scans to one length (run "
            "--max-volumes) before you believe a difference.",
        )
    for row in unequal:
        if row.name == STRENGTH:
            notify(
                "unequal-strength",
                f"The strength of the graphs' edges differs with {term} ({_evidence(row)}). "
                "Weaker edges give a noisier graph at the same density, so its measures can "
                f"differ though its layout does not. Add each scan's {STRENGTH} to the "
                "participants table and the formula, and see if the difference stays.",
            )
        elif row.name != "dof" and not (of_graphs and row in lengths):
            name = in_formula(row.name) if row.means else f"C({in_formula(row.name)})"
            remedy = f"Consider adding {name} to the formula."
            if row.pvalue == 0:
                remedy = "The two go together exactly, so the formula cannot tell them apart."
            if row.pvalue == 0 and row.name in _LENGTHS:
                remedy += " Tests of edges allow for the number of samples, but for nothing else."
            notify(
                "imbalance",
                f"{row.name} differs with {term} ({_evidence(row)}), and is not in the model. "
                + remedy,
            )


def warn_of_unequal_removal(design: Design, summary: pd.DataFrame) -> None:
    """A task's regressors also take slow shared signal, and so lower true correlations."""
    if "design_columns" not in summary or not design.term_variables:
        return
    each = (summary.design_columns / summary.volumes).astype(float).fillna(0).to_numpy()
    shares = np.array([each[some].mean() for some in design.members])
    means = pd.Series(shares).groupby(_groups(design)).mean()
    if means.min() >= _ALIKE * means.max() or not _pvalue_of_measure(design, shares) <= 0.05:
        return
    more, less = means.idxmax(), means.idxmin()
    problem = f"A task's response was removed where {more}, and not where {less}"
    if means.min():
        problem = (
            f"The task's design has {100 * means.max():.2g} regressors for 100 volumes where "
            f"{more}, and {100 * means.min():.2g} where {less}"
        )
    remedy = python_or_cli_text(
        "give preprocess the same events for both sides, and cut them to one length",
        "run both sides with the same --events, and with --max-volumes if their lengths differ",
    )
    notify(
        "unequal-removal",
        f"{problem}. That removal also takes slow signal that regions share, so edges are weaker "
        f"on the first side for that reason alone. For a valid comparison, {remedy}.",
    )


def _evidence(row: Balance) -> str:
    return f"p = {row.pvalue:.2g}" if row.pvalue > 1e-16 else "p < 1e-16"
