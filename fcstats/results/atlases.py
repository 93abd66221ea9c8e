"""Whether two lists of regions come from one atlas, and how regions are grouped."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from fcstats._messages import name_some, option
from fcstats._types import Array

_MIN_OVERLAP = 0.8  # of two lists of regions from one atlas

_FEW_REGIONS = 25  # which can all be named, and are left in their own order
_MAX_CLUSTERED = 3000
Groups = Sequence[Any] | Mapping[str, Any]


def are_positions(labels: Sequence[str]) -> bool:
    """Tell the labels that a series gets when its regions have no names."""
    return list(labels) == [str(i) for i in range(len(labels))]


def regions_fit(labels: Sequence[str], others: Sequence[str]) -> bool:
    """Tell whether two results can be matched by label. Numbers fit any atlas, so ask more."""
    shared = len(set(labels) & set(others))
    if are_positions(labels) or are_positions(others):
        return shared == len(labels) == len(others)
    if all(name.isdecimal() for name in (*labels, *others)):
        return same_atlas(labels, others)
    return shared > 0


def same_atlas(labels: Sequence[str], others: Sequence[str]) -> bool:
    """Tell whether two lists share nearly all their names. Two sizes of an atlas share fewer."""
    return len(set(labels) & set(others)) >= _MIN_OVERLAP * max(len(labels), len(others))


def group_names(groups: Groups, labels: list[str]) -> list[str]:
    """Return each region's network, from a sequence in region order or a mapping from labels."""
    if isinstance(groups, pd.Series) and set(labels) <= set(groups.index):
        groups = groups.to_dict()
    names = [groups.get(label) for label in labels] if isinstance(groups, Mapping) else groups
    if isinstance(names, str) or not hasattr(names, "__len__") or len(names) != len(labels):
        raise ValueError(f"groups needs one network name for each of the {len(labels)} regions.")
    unnamed = [label for label, name in zip(labels, names, strict=True) if pd.isna(name)]
    if unnamed:
        raise ValueError(f"groups names no network for {name_some(unnamed)}. Give each region one.")
    return [str(name) for name in names]


def chosen_regions(names: Sequence[str], labels: list[str], networks: list[str] | None) -> Array:
    """Mark the regions that are named, by themselves or by their network."""
    lists = {"region": np.array(labels), "network": np.array(networks or [])}
    chosen = np.zeros(len(labels), dtype=bool)
    for name in names:
        found = {sort: (each == name) for sort, each in lists.items() if name in each}
        sort, _, rest = name.partition(":")
        if not found and sort in lists and rest in lists[sort]:
            found = {sort: lists[sort] == rest}
        if len({marks.tobytes() for marks in found.values()}) > 1:
            raise ValueError(
                f"{name} is the name of a region and of a network. Write region:{name} or "
                f"network:{name} in {option('regions')}."
            )
        if not found:
            similar = get_close_matches(name, [*labels, *set(networks or ())], 4, 0.5)
            hint = f" Did you mean {name_some(similar)}?" if similar else ""
            known = name_some(dict.fromkeys(networks or ()), 20)
            known = known or f"not known; give a table of them as {option('labels')}"
            raise ValueError(
                f"{option('regions')} names {name!r}, which is no region or network.{hint} The "
                f"networks are {known}."
            )
        chosen |= next(iter(found.values()))
    return chosen


def clustered(matrix: Array, signed: bool) -> Array:
    """Order regions so that the strongly connected ones lie together, by average linkage."""
    if not _FEW_REGIONS < len(matrix) <= _MAX_CLUSTERED:
        return np.arange(len(matrix))
    from scipy.cluster import hierarchy  # slow to import

    known = np.nan_to_num(matrix, nan=0, posinf=0, neginf=0)
    strength = known if signed else np.abs(known)
    pairs = (strength + strength.T)[np.triu_indices(len(matrix), 1)]
    return hierarchy.leaves_list(hierarchy.linkage(pairs.max() - pairs, "average"))
