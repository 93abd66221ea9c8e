"""All of a result's matrices in one HDF5 file, without loss."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fcstats._types import Array
from fcstats.inputs.formats import cifti
from fcstats.results.neighbor_sets import Sets
from fcstats.results.saved.neighbor_files import decode_sets, encode_sets

_PACKED = {"shuffle": True, "compression": "gzip", "compression_opts": 1, "track_times": False}
_ROWS = 256  # that are compared with their mirror image at one time


def encode(matrices: Mapping[str, Array], parcels: Any, sets: Sets | None) -> memoryview:
    """A matrix that mirrors itself is stored as its diagonal and upper triangle, row by row."""
    buffer = io.BytesIO()  # the HDF5 library crashes if a disk fills up under it
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:
        for name, matrix in matrices.items():
            mirror = _mirror_of(matrix)
            values = matrix[~np.tri(len(matrix), k=-1, dtype=bool)] if mirror else matrix.ravel()
            # Packing takes longer than computing an undirected matrix, and saves little of it.
            options = {"track_times": False} if mirror else _PACKED
            dataset = file.create_dataset(name, data=values, **options)
            dataset.attrs["mirror"] = mirror
        if parcels is not None:
            content = np.frombuffer(cifti.parcels_bytes(parcels), np.uint8)
            file.create_dataset("parcels", data=content, **_PACKED)
        if sets is not None:
            file.create_dataset("sets", data=np.frombuffer(encode_sets(sets), np.uint8), **_PACKED)
    return buffer.getbuffer()


def _mirror_of(matrix: Array) -> int:
    """Return 1 or -1 if the lower triangle is that multiple of the upper, and otherwise 0."""
    for sign in (1, -1):
        if all(_mirrors(matrix, start, sign) for start in range(0, len(matrix), _ROWS)):
            return sign
    return 0


def _mirrors(matrix: Array, start: int, sign: int) -> bool:
    rows, columns = matrix[start : start + _ROWS, start:], matrix[start:, start : start + _ROWS]
    alike = (rows == sign * columns.T) | (np.isnan(rows) & np.isnan(columns.T))
    np.fill_diagonal(alike, True)
    return bool(alike.all())


def read(path: Path, n_nodes: int) -> tuple[dict[str, Array], Any, Sets | None]:
    with h5py.File(path, "r") as file:
        names = [name for name in file if name not in ("parcels", "sets")]
        matrices = {name: _unpacked(file[name], n_nodes) for name in names}
        parcels = cifti.parcels_from(file["parcels"][()].tobytes()) if "parcels" in file else None
        sets = decode_sets(file["sets"][()].tobytes()) if "sets" in file else None
    return matrices, parcels, sets


def _unpacked(dataset: Any, n: int) -> Array:
    mirror = int(dataset.attrs["mirror"])
    if dataset.shape != (n * (n + 1) // 2 if mirror else n * n,):
        raise ValueError(f"Its matrices are not those of {n} regions. Compute the result again.")
    values = np.asarray(dataset[()], dtype=float)
    if not mirror:
        return values.reshape(n, n)
    matrix, upper = np.empty((n, n)), ~np.tri(n, k=-1, dtype=bool)
    matrix.T[upper] = values if mirror == 1 else -values
    matrix[upper] = values
    return matrix
