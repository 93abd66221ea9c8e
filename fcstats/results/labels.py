"""Whether two lists of regions come from one atlas."""

from collections.abc import Sequence

_LEAST_OVERLAP = 0.8  # of two lists of numbered regions from one atlas


def are_positions(labels: Sequence[str]) -> bool:
    """Tell the labels that a series gets when its regions have no names."""
    return list(labels) == [str(i) for i in range(len(labels))]


def regions_fit(labels: Sequence[str], others: Sequence[str]) -> bool:
    """Tell whether two results can be matched by label. Numbers fit any atlas, so ask more."""
    shared = len(set(labels) & set(others))
    if are_positions(labels) or are_positions(others):
        return shared == len(labels) == len(others)
    if all(name.isdecimal() for name in (*labels, *others)):
        return shared >= _LEAST_OVERLAP * max(len(labels), len(others))
    return shared > 0
