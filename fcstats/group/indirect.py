"""Differences in "direct" edges that a region outside the pair's neighbours explains.

Neighbours come from the cohort's mean, so they can miss a hub that only one group has. Two regions
that it drives then seem to differ in their own edge, by about the product of their edges with it.
"""

import numpy as np

from fcstats._kinds import Kind
from fcstats._messages import counted, name_some, notify, python_or_cli_text
from fcstats._types import Array
from fcstats.group.designs.design import Design
from fcstats.results.layout import EdgeLayout
from fcstats.results.neighbor_sets import Sets, positions_in
from fcstats.stats.fdr import adjust
from fcstats.stats.regression import Fit, fit
from fcstats.stats.selection import NONE, sets_for

INDIRECT = "its difference runs through a region that is not among the neighbours"
_LEVEL = 0.05
_EXPLAINED = 0.4  # the share of an edge's effect that the path must account for
_BLOCK_VALUES = 2**22


def indirect_differences(layout: EdgeLayout, design: Design, values: Array, fitted: Fit) -> Array:
    """Mark such edges, and warn of them."""
    mask, column_of, labels, kind = layout.mask, layout.columns, layout.labels, layout.kind
    sets = layout.first.stored_sets
    assert sets is not None
    size = np.where(adjust(fitted.pvalue, "bh") <= _LEVEL, np.abs(fitted.effect), 0)
    legs = np.append(size, 0)[column_of]  # the differences that are kept, by their size
    indirect, hubs = np.zeros(len(size), dtype=bool), []
    suspects = np.flatnonzero(fitted.pvalue <= _LEVEL) if size.any() else np.empty(0, dtype=int)
    pairs, step = np.argwhere(mask), max(1, _BLOCK_VALUES // max(len(mask), len(values)))
    for start in range(0, suspects.size, step):
        edges = suspects[start : start + step]
        sources, targets = pairs[edges].T
        # The third region may drive both, or lie on the way from the source to the target.
        paths = np.maximum(legs[sources], legs.T[sources]) * legs.T[targets]
        paths[_given(sets, labels, sources, targets)] = 0
        found = paths.max(axis=1) > 0
        if not found.any():
            continue
        edges, sources, targets = edges[found], sources[found], targets[found]
        hub = paths[found].argmax(axis=1)
        outward = legs[sources, hub] > legs[hub, sources]
        first = np.where(outward, column_of[sources, hub], column_of[hub, sources])
        through = _product(values[:, first], values[:, column_of[hub, targets]], kind)
        refitted = fit(through, design.term, design.nuisance, rows=design.rows)
        explained = refitted.effect / fitted.effect[edges] > _EXPLAINED
        indirect[edges[explained]] = True
        hubs += hub[explained].tolist()
    if hubs:
        _warn(indirect, [labels[i] for i in np.argsort(-np.bincount(hubs))[: len(set(hubs))]], sets)
    return indirect


def _given(sets: Sets, labels: list[str], sources: Array, targets: Array) -> Array:
    """Mark, for each pair, the regions that it was conditioned on."""
    in_sets, in_labels = positions_in(sets.labels, labels), positions_in(labels, sets.labels)
    chosen = sets_for(sets.shared, in_sets[sources], in_sets[targets], sets.directed)
    given = np.zeros((len(sources), len(labels) + 1), dtype=bool)  # NONE lands in the last column
    np.put_along_axis(given, np.append(in_labels, NONE)[chosen], True, axis=1)
    return given[:, :-1]


def _product(first: Array, second: Array, kind: Kind) -> Array:
    """Return the edge that two edges in a row make. Their correlations multiply."""
    if not kind.per_log_lambda:
        return np.arctanh(np.tanh(first) * np.tanh(second))
    squares = [-np.expm1(-edge.clip(min=0) / kind.per_log_lambda) for edge in (first, second)]
    return -kind.per_log_lambda * np.log1p(-squares[0] * squares[1])


def _warn(indirect: Array, hubs: list[str], sets: Sets) -> None:
    more = int(np.median((sets.shared[:, 0] != NONE).sum(axis=1))) + 3
    remedy = python_or_cli_text(f"select_neighbors(subjects, {more})", f"--neighbors {more}")
    notify(
        "indirect-differences",
        f"The differences in {counted(int(indirect.sum()), 'edge')} run through "
        f"{name_some(hubs, 3)}, which those edges were not conditioned on, so they are left "
        "untested. Neighbours that are chosen on everybody can miss a hub that only one group "
        f"has. To test them, compute the results with more neighbours, such as {remedy}.",
    )
