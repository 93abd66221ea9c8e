"""The levels at which a comparison is answered. A new level is one entry in `LEVELS`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fcstats._messages import capital, counted, name_some
from fcstats.group.balance import Balance
from fcstats.group.designs.design import Design
from fcstats.results.comparison import statistic_name
from fcstats.results.findings import ADJUSTED_NAMES, CORRECTIONS, Finding
from fcstats.results.layout import EdgeLayout, Layout


@dataclass(frozen=True)
class Study:
    """A comparison's result, with what its report needs."""

    result: Any
    settings: dict[str, Any]
    layout: Layout
    design: Design
    values: Any  # (the design's rows, columns), of the layout's last family
    balance: list[Balance]


def corrections_of(study: Study, method: str) -> list[str]:
    """List the chosen correction, and then the others that are reported beside it."""
    resampled = study.layout.corrections if study.settings["n_permutations"] else ()
    return list(dict.fromkeys([method, "bh", *resampled]))


def _of_components(study: Study, alpha: float, method: str) -> Finding | None:
    if not study.settings["n_permutations"]:
        return None
    table, threshold = study.result.components, study.settings["nbs_threshold"]
    table = table.assign(regions=[name_some(names, 15) for names in table.regions])
    kept = table[table.pvalue <= alpha]
    sentence = "The network-based statistic finds no connected set of edges."
    if len(kept):
        sentence = (
            f"The network-based statistic finds {counted(len(kept), 'connected set')} of edges, "
            f"with {kept.n_edges.sum():,} edges in all."
        )
    lines = (
        f"{counted(row.n_edges, 'edge')} among {row.n_regions} regions, {row.sign}, family-wise "
        f"p = {row.pvalue:.3g}"
        for row in table.head(3).itertuples()
    )
    return Finding(
        level="components",
        title="Connected sets of edges",
        sentence=sentence,
        claim="Such a component's p-value speaks of it as a whole, and not of any one edge.",
        method="The same resamplings gave the network-based statistic (Zalesky et al., 2010), with "
        f"components formed at p < {threshold:g} and measured by their edges.",
        n_kept=len(kept),
        table=table,
        headings={"component": "Component", "sign": "Sign", "n_edges": "Edges"}
        | {"pvalue": "Family-wise p", "regions": "Regions"},
        details=[("component", line) for line in lines],
    )


def _of_single_tests(study: Study, alpha: float, method: str) -> Finding:
    layout, result, settings = study.layout, study.result, study.settings
    n_tested, noun = int(np.isfinite(layout.read(result, "pvalue")).sum()), layout.noun
    kept = {x: layout.count_kept(result, alpha, x) for x in corrections_of(study, method)}
    table = layout.table(result, alpha, method).dropna(subset="pvalue")
    headings = {"name": capital(noun), "effect": "Effect"}
    if statistic_name(settings) == "t":
        headings |= {"low": "95% interval, from", "high": "to"}
    headings |= {"statistic": statistic_name(settings), "pvalue": "Uncorrected p"}
    headings |= {"qvalue": ADJUSTED_NAMES[method], "n_subjects": "People"}
    headings |= {name: f"Adjusted {name}" for name in settings["means"]}
    details = [
        (f"{noun}s kept", f"{count:,} of {n_tested:,} at {alpha:g}, {CORRECTIONS[name]}")
        for name, count in kept.items()
    ]
    shown = table.head(4 if "region" in table else 1).to_dict("records")
    details += [(layout.strongest, _one_test(row, settings)) for row in shown]
    claims = {
        "bh": f"About {alpha:.0%} of the {noun}s that are kept may be false.",
        "nbs": "Each of them lies in a component that differs, which says nothing of it alone.",
    }
    claims["by"] = claims["bh"]
    each = f"The chance that any {noun} that is kept is false is at most {alpha:.0%}."
    count = f"{kept[method]:,}" if kept[method] else "None"
    return Finding(
        level=f"{noun}s",
        title=f"Single {noun}s",
        sentence=f"{count} of the {counted(n_tested, noun)} {'are' if kept[method] > 1 else 'is'} "
        f"kept at {alpha:g} ({CORRECTIONS[method]}).",
        claim=claims.get(method, each) if kept[method] else "That does not show that none differs.",
        method="",
        n_kept=kept[method],
        table=table,
        headings={name: heading for name, heading in headings.items() if name in table},
        details=details,
    )


def _one_test(row: dict[str, Any], settings: dict[str, Any]) -> str:
    n_columns = len(settings["columns"])
    dof = f"{row['dof']:.1f}" if n_columns == 1 else f"{n_columns}, {row['dof']:.1f}"
    test = f"{statistic_name(settings)}({dof}) = {row['statistic']:.2f}"
    means = [f"{name} {row[name]:.3g}" for name in settings["means"] if name in row]
    adjusted = f"; adjusted {name_some(means, 6)}" if means else ""
    evidence = f"{test}, uncorrected p = {row['pvalue']:.2g}"
    return f"{row['name']}: effect {row['effect']:.3g}, {evidence}{adjusted}"


@dataclass(frozen=True)
class Level:
    layouts: type[Layout] | tuple[type[Layout], ...]  # that it is for
    # What it found at an alpha and with a correction; None if it was not tested.
    finding: Callable[[Study, float, str], Finding | None]


LEVELS = {
    "components": Level(EdgeLayout, _of_components),
    "single tests": Level(Layout, _of_single_tests),
}


def findings_of(study: Study, alpha: float, method: str) -> list[Finding]:
    levels = (level for level in LEVELS.values() if isinstance(study.layout, level.layouts))
    return list(filter(None, (level.finding(study, alpha, method) for level in levels)))
