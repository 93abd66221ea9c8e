"""Test the whole connectome, pairs of networks and regions: one statistic on different blocks."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
import pandas as pd

from fcstats._kinds import Kind
from fcstats._types import Array
from fcstats.group.designs.design import Design
from fcstats.results.layout import EdgeLayout, Layout, Tables
from fcstats.stats import blocks
from fcstats.stats.effect_size import standardize
from fcstats.stats.fdr import adjust
from fcstats.stats.heteroskedasticity import VarianceModel
from fcstats.stats.regression import Fit, LinearModel, Map, fit
from fcstats.stats.whitening import ConnectomeViews

_MIN_DOF = 2  # of the design, as three people against many have
# Fitted on ABIDE. Cutting 20 of 100 scans in half gives an imbalance of about 2.8, and then false
# findings in 28% of studies for Granger causality, and in 7-9% for mutual information.
_MAX_IMBALANCE_GC, _MAX_IMBALANCE_MI = 0.7, 2.0
_MAX_CLUSTER = 32  # rows in the cluster of a typical row; the work grows with that
# Networks and regions are many blocks, so they get fewer flips, and a fitted tail.
_FEW_FLIPS, _OF_ALL_FLIPS = 1000, 5
_MAX_FLIP_VALUES = 2**24
_PARTS = 8  # into which the whole is cut for threads, whatever their number


def why_not(design: Design, kind: Kind, null_means: Array | None) -> str:
    """Return the reason why these tests would not hold their level in a design, if there is one."""
    model = LinearModel(design.term, design.nuisance, design.rows)
    sizes = design.rows.clusters.sizes
    if model.fault or model.dof < _MIN_DOF - 1e-6:
        return "too few people decide the effect"
    if sizes @ sizes > _MAX_CLUSTER * sizes.sum():
        return f"the clusters hold more than {_MAX_CLUSTER} rows each"
    if null_means is None:
        return ""
    # How much the null means go with the term. It grows with the people, as the test's power does.
    imbalance = np.linalg.norm(model.term.T @ np.log(null_means.clip(1e-12)))
    limit = _MAX_IMBALANCE_GC if kind.is_granger else _MAX_IMBALANCE_MI
    scatter = VarianceModel(design.term, design.nuisance, design.rows)
    if imbalance > limit and scatter.goes_with_term(null_means):
        return (
            f"the scans' length or smoothness goes with {design.hypothesis.label}, and the null "
            f"mean of {kind.title} is not exact enough for a test that adds up so many edges"
        )
    return ""


class ManyAtOnce:
    """One family of a study's columns. With a `refusal`, each table is there, with NaN."""

    def __init__(
        self,
        layout: Layout,
        design: Design,
        values: Array,
        fitted: Fit,
        n_permutations: int,
        rng: int | np.random.Generator | None,
        parallel: Map,
        refusal: str = "",
    ) -> None:
        self._layout, self._design = layout, design
        self._parallel, self._refusal = parallel, refusal
        self._dof = float(np.nanmedian(fitted.dof))
        self._tested = np.append(~np.isnan(fitted.pvalue), False)
        self._count = min(n_permutations, max(_FEW_FLIPS, _MAX_FLIP_VALUES // design.term.size))
        self._few = min(self._count, max(_FEW_FLIPS, n_permutations // _OF_ALL_FLIPS))
        if refusal:
            return
        nuisance = design.nuisance
        if design.blocks.any() and not design.rows.within and design.term_variables:
            # People are compared within their blocks, as they are when they are shuffled.
            nuisance = np.hstack([nuisance, np.eye(design.blocks.max() + 1)[design.blocks]])
        # A stream of their own leaves the edges' resampling as it is.
        generator = np.random.default_rng(deepcopy(np.random.default_rng(rng)).integers(2**63))
        self._test = blocks.BlockTest(design.term, nuisance, design.rows, self._count, generator)
        self._plain = self._test.standardized(values, fitted, parallel)

    @property
    def _edges(self) -> EdgeLayout:
        assert isinstance(self._layout, EdgeLayout)
        return self._layout

    @cached_property
    def _views(self) -> ConnectomeViews:
        edges = self._edges
        return ConnectomeViews(self._plain, edges.columns, edges.kind.mirror, self._parallel)

    def whole(self) -> Tables:
        """Test all columns together, and score each person on the pattern of the others."""
        row = {
            "pvalue": np.nan,
            "evidence": np.nan,
            "effect": np.nan,
            "n_tests": int(self._tested.sum()),
        }
        if self._refusal:
            return {"connectome": pd.DataFrame([row | {"declined": self._refusal}])}
        views: Sequence[Array] = [self._plain]
        if isinstance(self._layout, EdgeLayout):
            regions = np.arange(len(self._layout.labels))
            views = self._views.of_block(regions, regions, self._parallel)
        sums = list(map(self._in_parts, views))
        found = blocks.evidence(self._test.statistics(sums)[:, None])
        scores = self._test.scores(views[-1], sums[-1])
        scores /= scores.std() or 1
        row |= {
            "pvalue": found.pvalue[0],
            "evidence": found.z[0],
            "effect": self._effect_of(scores),
        }
        design = self._design
        people = pd.DataFrame({"subject": list(map(str, design.subjects)), "score": scores})
        for name in (name for name in design.term_variables if name not in people):
            column = design.table[name]
            people[name] = column if column.dtype.kind in "iuf" else column.astype(str)
        return {"connectome": pd.DataFrame([row | {"n_flips": self._count}]), "scores": people}

    def _in_parts(self, view: Array) -> blocks.Sums:
        parts = np.array_split(view, min(_PARTS, view.size // 2**20 + 1))
        found = self._parallel(lambda part: self._test.sums(part, self._count), parts)
        return blocks.Sums(*(np.sum(each, axis=0) for each in zip(*found, strict=True)))

    def _effect_of(self, scores: Array) -> float:
        design, (name, unit) = self._design, self._design.effect_size
        if design.term.shape[1] > 1:  # a score is then higher the more it is like its own level
            return float(scores.mean() / (scores.std() or np.nan))
        fitted = fit(scores[:, None], design.term, design.nuisance, rows=design.rows)
        if np.isnan(fitted.pvalue[0]):
            return np.nan
        return float(standardize(fitted, name, 1, unit).value[0])

    def networks(self) -> Tables:
        networks = self._edges.networks
        if not networks:
            return {}
        members = {x: np.flatnonzero(np.array(networks) == x) for x in dict.fromkeys(networks)}
        each_way, columns = self._edges.kind.each_way, self._edges.columns
        unordered = combinations_with_replacement(members, 2)
        pairs = list(product(members, members) if each_way else unordered)
        regions = [(members[a], members[b]) for a, b in pairs]
        cells = [columns[np.ix_(*pair)] for pair in regions]
        table = self._of_blocks(cells, lambda number: self._views.of_block(*regions[number]))
        return {"networks": pd.DataFrame(pairs, columns=["source", "target"]).join(table)}

    def regions(self) -> Tables:
        edges = self._edges
        if edges.first.settings.get("by_network") or edges.first.settings.get("groups"):
            return {}  # its nodes are networks
        columns = edges.columns
        cells = [np.append(row, column) for row, column in zip(columns, columns.T, strict=True)]
        table = self._of_blocks(cells, lambda number: self._views.of_region(number))
        return {"regions": pd.DataFrame({"region": edges.labels}).join(table)}

    def _of_blocks(self, cells: list[Array], views_of: Callable[[int], Any]) -> pd.DataFrame:
        """`cells` holds the columns of each block."""
        n_edges = np.array([self._tested[np.unique(block)].sum() for block in cells])
        table = pd.DataFrame(
            np.nan, range(len(cells)), ["pvalue", "qvalue", "pvalue_fwe", "evidence"]
        )
        tested = np.flatnonzero(n_edges)
        if not self._refusal and tested.size:
            assert self._views  # made once, before the threads need it
            sums = self._parallel(
                lambda number: [self._test.sums(view, self._few) for view in views_of(number)],
                tested,
            )
            statistics = self._test.statistics([view for views in sums for view in views])
            by_view = statistics.reshape(tested.size, 2, -1).swapaxes(0, 1)
            # So few people have only so many ways of flipping their signs.
            found = blocks.evidence(by_view, smallest=0.5 ** min(self._dof, 1000))
            columns = found.pvalue, adjust(found.pvalue, "bh"), found.pvalue_fwe, found.z
            table.iloc[tested] = np.column_stack(columns)
        return table.assign(n_edges=n_edges)
