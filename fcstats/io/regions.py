"""Average vertices or voxels into regions, a piece at a time."""

from typing import Any

import numpy as np
from scipy import sparse

from fcstats._types import Array

_PIECE_VALUES = 2**22


def region_means(data: Any, element_keys: Array, keys: list[int]) -> Array:
    """Average (volumes, elements) by rising `keys`. `data` may be a file proxy.

    Elements that are NaN throughout do not count. A region with no element comes back as NaN.
    """
    n_volumes, n_elements = data.shape
    elements = np.flatnonzero(np.isin(element_keys, keys))
    if not elements.size:
        raise ValueError(
            "No region of the atlas overlaps the data. Use an atlas in the same space."
        )
    regions = np.searchsorted(keys, element_keys[elements])
    shape = len(keys), n_elements
    membership = sparse.csc_array((np.ones(elements.size), (regions, elements)), shape=shape)
    sums, counts = np.zeros((len(keys), n_volumes)), np.zeros(len(keys))
    step = max(1, _PIECE_VALUES // n_volumes)
    for start in range(0, n_elements, step):
        members = membership[:, start : start + step]
        if members.nnz:
            piece = np.array(data[:, start : start + step].T, dtype=float)
            present = ~np.isnan(piece).all(axis=1)
            piece[~present] = 0
            sums += members @ piece
            counts += members @ present
    return (sums / np.where(counts > 0, counts, np.nan)[:, None]).T
