"""The levels at which a comparison is answered. A new level is one entry in `LEVELS`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from fcstats._messages import capital, counted, name_some
from fcstats.group.balance import Balance
from fcstats.group.designs.design import Design
from fcstats.group.many_at_once import ManyAtOnce
from fcstats.results.comparison import BY_PERMUTATION, statistic_name
from fcstats.results.findings import ADJUSTED_NAMES, CORRECTIONS, Finding
from fcstats.results.layout import EdgeLayout, Layout, ScanLayout, Tables
from fcstats.stats.effect_size import POWER, detectable
from fcstats.stats.fdr import adjust


@dataclass(frozen=True)
class Study:
    """A comparison's result, with what its report needs."""

    result: Any
    settings: dict[str, Any]
    layout: Layout
    design: Design
    values: Any  # (the design's rows, columns), of the layout's last family
    balance: list[Balance]

    def conclude(self, alpha: float, method: str) -> list[Finding]:
        """Return what each level found, and put that in words in the settings."""
        each = (level.finding(self, alpha, method) for level in levels_of(self.layout))
        findings = list(filter(None, each))
        size = detectable_effect(self.settings, alpha, method)
        power = (
            f"With these {self.settings['n_subjects']:,} people and this correction, one "
            f"{self.layout.noun} needs a {self.settings['effect_size']} of {size:.2f} to be found "
            f"with {POWER:.0%} power."
        )
        said = [f"{finding.sentence} {finding.claim}".strip() for finding in findings]
        if any(finding.n_kept for finding in findings):
            conclusion = [*said, power]
        else:
            caution = "So a smaller effect may well be there."
            conclusion = [f"This study finds nothing. {power} {caution}", *said]
        for settings in (self.settings, getattr(self.result, "settings", {})):
            settings.update(conclusion=conclusion, detectable_effect=size)
        return findings


def detectable_effect(settings: dict[str, Any], alpha: float, method: str) -> float:
    """A lone effect must pass Bonferroni's threshold under FDR too. NBS cannot find one."""
    known = settings["sensitivity"]
    n_tests = known["n_independent"] if method in BY_PERMUTATION else known["n_tests"]
    if method == "by":
        n_tests *= special.digamma(n_tests + 1) + np.euler_gamma  # Σ 1/j
    name, n_columns = settings["effect_size"], len(settings["columns"])
    return detectable(name, known["per_t"], n_columns, known["dof"], alpha / n_tests)


def corrections_of(study: Study, method: str) -> list[str]:
    """List the chosen correction, and then the others that are reported beside it."""
    resampled = study.layout.corrections if study.settings["n_permutations"] else ()
    return list(dict.fromkeys([method, "bh", *resampled]))


def _of_whole(study: Study, alpha: float, method: str) -> Finding | None:
    table, settings = study.result.findings.get("connectome"), study.settings
    if table is None:
        return None
    is_map, is_declined = "seed" in table, "declined" in table
    name = "map" if is_map else "connectome"
    whole = "chosen part of the connectome" if "regions" in settings else name
    subjects = [f"The {whole} of seed {x}" for x in table.get("seed", ())] or [f"The {whole}"]
    variables = " × ".join(study.design.term_variables)
    term = f"with {variables}" if variables else "from zero"
    sentences = []
    for subject, row in zip(subjects, table.to_dict("records"), strict=True):
        evidence = f"p = {row['pvalue']:.2g}"
        if is_declined:
            sentences.append(f"{subject} is not tested as a whole, because {row['declined']}.")
        elif row["pvalue"] > alpha:
            sentences.append(f"{subject} as a whole is not shown to differ {term} ({evidence}).")
        else:
            size = settings["effect_size"] if len(settings["columns"]) == 1 else "standardised mean"
            sentences.append(
                f"{subject} as a whole differs {term} ({evidence}). People's scores on the "
                f"pattern of the others show that with a {size} of {row['effect']:.2f}."
            )
    n_kept = int((table.pvalue <= alpha).sum())
    claim = "That says" if len(table) == 1 else "Where a map differs as a whole, that says"
    views = "" if is_map else ", on the edges as they are and after whitening,"
    return Finding(
        level="connectome",
        title=f"The whole {name}",
        sentence=" ".join(sentences),
        claim=f"{claim} that some {study.layout.noun}s differ, but not which." if n_kept else "",
        method=""
        if is_declined
        else f"All {study.layout.noun}s were also tested at once{views} by their summed squared "
        "effects without each cluster's product with itself (after Chen & Qin, 2010), against "
        f"{table.n_flips[0]:,} random sign flips of the tested regressor.",
        n_kept=n_kept,
        table=table[:0] if is_declined else table,
        headings=({"seed": "Seed"} if is_map else {})
        | {"n_tests": f"{capital(study.layout.noun)}s", "pvalue": "p"}
        | {"effect": "Effect on the scores"},
    )


def _of_blocks(level: str, study: Study, alpha: float, method: str) -> Finding | None:
    """Describe the pairs of networks, or the regions."""
    table = study.result.findings.get(level)
    if table is None or table.pvalue.isna().all():
        return None
    noun, claim = _BLOCKS[level]
    link = " → " if study.result._kind.each_way else " – "
    names = table.region if level == "regions" else table.source + link + table.target
    table = table.assign(name=names).dropna(subset="pvalue")
    table = table.sort_values(["pvalue", "evidence"], ascending=[True, False], kind="stable")
    is_fdr = method in ("bh", "by")
    if method == "by":
        table["qvalue"] = adjust(table.pvalue.to_numpy(), method)
    table["kept"] = table["qvalue" if is_fdr else "pvalue_fwe"] <= alpha
    kept, n_sure = table[table.kept], int((table.pvalue_fwe <= alpha).sum())
    rule = f"at {'a false discovery' if is_fdr else 'a family-wise error'} rate of {alpha:g}"
    sentence = f"None of the {len(table):,} {noun} is kept {rule}."
    if len(kept):
        verb = "is" if len(kept) == 1 else "are"
        sentence = f"{len(kept):,} of the {len(table):,} {noun} {verb} kept {rule}"
        sentence += f": {name_some(kept.name, 4)}."
    if is_fdr and (n_sure or len(kept)):
        sentence += f" Family-wise correction keeps {n_sure or 'none'}."
    headings = {"name": "Region" if level == "regions" else "Networks", "network": "Network"}
    headings |= {"n_edges": "Edges", "evidence": "Evidence (z)", "pvalue": "Uncorrected p"}
    headings |= {"qvalue": ADJUSTED_NAMES[method if is_fdr else "bh"]}
    return Finding(
        level=level,
        title=capital(noun),
        sentence=sentence,
        claim=claim if len(kept) else "",
        method=f"The same statistic tested the edges of each of the {len(table):,} {noun}, with "
        "the false discovery rate and the family-wise error controlled over those. P-values "
        "beyond the flips came from a Pearson III curve that was fitted to them.",
        n_kept=len(kept),
        table=table,
        headings={x: text for x, text in headings.items() if x in table}
        | {"pvalue_fwe": "Family-wise p"},
    )


_BLOCKS = {
    "networks": ("pairs of networks", "Some edges of such a pair differ, in either direction."),
    "regions": (
        "regions",
        "Some edges of such a region differ, though the cause may lie at their other ends.",
    ),
}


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
        claim="Such a set differs as a whole, which says nothing of any one edge."
        if len(kept)
        else "",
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
    headings |= {"standardized_effect": capital(settings["effect_size"])}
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
        claim=claims.get(method, each) if kept[method] else "",
        method="",
        n_kept=kept[method],
        table=table,
        n_rows=None if layout.strongest == "peak" else n_tested,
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
    test: Callable[[ManyAtOnce], Tables] | None = None  # unless the columns' resampling makes it


LEVELS = {
    "connectome": Level(ScanLayout, _of_whole, ManyAtOnce.whole),
    "networks": Level(EdgeLayout, partial(_of_blocks, "networks"), ManyAtOnce.networks),
    "regions": Level(EdgeLayout, partial(_of_blocks, "regions"), ManyAtOnce.regions),
    "components": Level(EdgeLayout, _of_components),
    "single tests": Level(Layout, _of_single_tests),
}


def levels_of(layout: Layout) -> list[Level]:
    return [level for level in LEVELS.values() if isinstance(layout, level.layouts)]
