"""A probabilistic atlas: a map for each region, fitted to every volume by least squares."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from fcstats._types import Array
from fcstats.inputs.formats.parcellation import volume_pieces


class MapFits:
    """The maps are held as a sparse matrix, since a large atlas would not fit otherwise."""

    def __init__(self, maps: Iterable[Array], n_volumes: int) -> None:
        rows = (sparse.csr_array(np.nan_to_num(one).reshape(1, -1, order="F")) for one in maps)
        self._maps = sparse.vstack(list(rows), format="csr").astype(float)
        if not self._maps.nnz:
            raise ValueError(
                "No map of the atlas overlaps the data. Use an atlas in the same space."
            )
        self._products = np.zeros((self._maps.shape[0], n_volumes))

    def add_by_volumes(self, data: Any) -> None:
        for volumes, piece in volume_pieces(data):
            self._products[:, volumes] = self._maps @ np.where(np.isfinite(piece), piece, 0)

    def result(self) -> Array:
        """Give (volumes, regions), with NaN for a map that lies outside the data."""
        overlaps = (self._maps @ self._maps.T).toarray()
        present = np.diagonal(overlaps) > 0
        sizes = np.sqrt(np.diagonal(overlaps)[present])[:, None]
        similarity = overlaps[np.ix_(present, present)] / sizes / sizes.T
        if np.linalg.eigvalsh(similarity)[0] < 1e-10:
            raise ValueError(
                "On this grid, some of the atlas's maps are mixtures of the others, so their "
                "signals cannot be told apart. Use an atlas of fewer maps."
            )
        signals = np.full(self._products.shape, np.nan)
        signals[present] = np.linalg.solve(similarity, self._products[present] / sizes) / sizes
        return signals.T
