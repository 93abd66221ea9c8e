"""Forward selection: the few regions that best explain each region, from correlations alone.

The next region k is the one with the largest squared partial correlation with the target t, given
those already chosen: r²(t, k | chosen). Conditioning a pair on the choices of both its members is
the double selection of Belloni et al. (2014, Review of Economic Studies 81, 608-650).

The answer is a *table* of shape (regions, most + 1, most), padded with `NONE`. Row `table[i, 0]`
lists region i's neighbours. Row `table[i, 1 + m]` lists those that it gets when its m-th neighbour
may not be chosen. Leaving out any other region changes nothing, so the table covers every pair.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fcstats._types import Array

NONE = -1
_BLOCK_VALUES = 2**18
# A candidate with less than this share of its variance left is a copy of those already chosen.
_MIN_LEFT = 1e-5


@dataclass(frozen=True, eq=False)
class Selection:
    """A selection to be made. Regions that take no part have NaN on the diagonal of `among`."""

    among: Array  # the candidates' correlations with each other
    with_regions: Array  # [i, j]: region i's correlation with candidate j
    own_first: bool  # each region's own candidate, its past, is in the model from the start
    least: Array  # the squared partial correlation that each further neighbour must pass

    def table(self, allowed: Array) -> Array:
        """Choose among the `allowed` regions."""
        n_regions, most = len(self.among), len(self.least)
        table = np.full((n_regions, most + 1, most), NONE, dtype=np.int32)
        regions = np.flatnonzero(~np.isnan(np.diagonal(self.among)))
        table[regions, 0] = self._lists(regions, regions, allowed)
        regions, places = np.nonzero(table[:, 0] != NONE)
        table[regions, places + 1] = self._lists(regions, table[regions, 0, places], allowed)
        return table

    def _lists(self, regions: Array, left_out: Array, allowed: Array) -> Array:
        among, with_regions = np.nan_to_num(self.among), np.nan_to_num(self.with_regions)
        lists = np.empty((len(regions), len(self.least)), dtype=np.int32)
        step = max(1, _BLOCK_VALUES // (len(among) * (len(self.least) + 1)))
        for start in range(0, len(regions), step):
            part = slice(start, start + step)
            search = _Search(among, with_regions[regions[part]], allowed, len(self.least) + 1)
            search.forbid(left_out[part])
            search.forbid(regions[part])
            if self.own_first:
                search.add(regions[part])
            going = np.ones(len(search.each), dtype=bool)
            for place, least in enumerate(self.least):
                best, strength = search.best()
                going &= strength > least
                lists[part, place] = np.where(going, best, NONE)
                search.add(best)
        return lists


class _Search:
    """Many regressions that grow side by side, each by one row of a Cholesky factor at a time."""

    def __init__(self, among: Array, with_responses: Array, allowed: Array, most: int) -> None:
        n_searches, n_candidates = with_responses.shape
        self.each = np.arange(n_searches)
        self._among = among
        self._open = np.tile(allowed, (n_searches, 1))
        self._factor = np.empty((n_searches, most, n_candidates))
        self._size = 0
        # These three are what remains once the chosen candidates are regressed out.
        self._covariance = with_responses.copy()
        self._candidate_variance = np.tile(np.diagonal(among), (n_searches, 1))
        self._response_variance = np.ones(n_searches)

    def forbid(self, candidates: Array) -> None:
        self._open[self.each, candidates] = False

    def best(self) -> tuple[Array, Array]:
        """Return each search's best candidate and its squared partial correlation; -1 if none."""
        usable = self._open & (self._candidate_variance > _MIN_LEFT)
        gain = np.full(usable.shape, -np.inf)
        np.divide(self._covariance**2, self._candidate_variance, out=gain, where=usable)
        best = gain.argmax(axis=1)
        strength = gain[self.each, best] / np.maximum(self._response_variance, _MIN_LEFT)
        return best, np.maximum(strength, -1)

    def add(self, candidates: Array) -> None:
        earlier = self._factor[:, : self._size]
        explained = (earlier[self.each, :, candidates][:, None] @ earlier)[:, 0]
        left = self._candidate_variance[self.each, candidates]
        length = np.sqrt(np.where(left > _MIN_LEFT, left, np.inf))
        row = (self._among[candidates] - explained) / length[:, None]
        coordinate = self._covariance[self.each, candidates] / length
        self._factor[:, self._size] = row
        self._size += 1
        self._covariance -= coordinate[:, None] * row
        self._candidate_variance -= row**2
        self._response_variance -= coordinate**2
        self.forbid(candidates)


def least_strengths(most: int, samples: float, pvalue: float) -> Array:
    """Return the squared partial correlation that has this p-value, at each step of a selection."""
    dof = np.maximum(samples - 2 - np.arange(most), 1)
    t = special.stdtrit(dof, pvalue / 2)
    return t**2 / (t**2 + dof)


def lists_for(table: Array, regions: Array, partners: Array) -> Array:
    """Return each region's neighbours as they are chosen without its partner."""
    is_partner = table[regions, 0] == partners[:, None]
    return table[regions, np.where(is_partner.any(axis=1), is_partner.argmax(axis=1) + 1, 0)]


def sets_for(table: Array, sources: Array, targets: Array, directed: bool) -> Array:
    """Return a row for each pair: the regions that it is conditioned on, and `NONE` in between."""
    of_targets = lists_for(table, targets, sources)
    if directed:
        return of_targets
    both = np.sort(np.hstack([lists_for(table, sources, targets), of_targets]), axis=1)
    both[:, 1:][both[:, 1:] == both[:, :-1]] = NONE
    return both
