"""Some scans' matrices as one file or array holds them, and how its axes are told apart."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fcstats._messages import check_choice, option
from fcstats._types import Array
from fcstats.series.timeseries import MAX_REGIONS

_ROUNDING = 1e-4  # of the largest value, by which a symmetric matrix in text may not be
# Row by row. MATLAB goes column by column, so that its upper triangle is NumPy's lower one.
_TRIANGLES = {"lower": np.tril_indices, "upper": np.triu_indices}


@dataclass(frozen=True)
class MatrixOptions:
    """What the user says where the files leave doubt."""

    scale: str | None = None
    stack_axis: int | None = None
    triangle: str | None = None
    variable: str | None = None

    def __post_init__(self) -> None:
        check_choice(option("scale"), self.scale, ("r", "z", None))
        check_choice(option("stack_axis"), self.stack_axis, (0, 1, 2, -1, None))
        check_choice(option("triangle"), self.triangle, (*_TRIANGLES, None))


@dataclass(frozen=True)
class Stack:
    values: Array  # (scans, N, N), or (scans, entries) with `cells`
    n_regions: int
    cells: tuple[Array, Array] | None = None  # each entry's row and column
    labels: list[str] | None = None
    parcels: Any = None
    subjects: list[str] | None = None
    sessions: list[str] | None = None
    scale: str | None = None  # if the format says it

    def __post_init__(self) -> None:
        if not 2 <= self.n_regions <= MAX_REGIONS:
            raise ValueError(
                f"A matrix needs 2 to {MAX_REGIONS:,} regions; got {self.n_regions:,}."
            )

    def matrix(self, number: int) -> Array:
        """Return a copy, with NaN for any entry that is not stored."""
        if self.cells is None:
            return np.array(self.values[number], dtype=float)
        matrix = np.full((self.n_regions, self.n_regions), np.nan)
        matrix[self.cells] = self.values[number]
        return matrix


def mirrored(matrix: Array, sign: int = 1) -> Array | None:
    """Fill in a triangle that was left empty. Return None if the two triangles disagree."""
    below = np.tri(len(matrix), k=-1, dtype=bool)
    for side in (below, below.T):
        if not np.nan_to_num(matrix[side]).any():
            return np.where(side, sign * matrix.T, matrix)
    image = np.where(below | below.T, sign * matrix.T, matrix)
    matrix, image = (np.where(np.isnan(a), b, a) for a, b in ((matrix, image), (image, matrix)))
    largest = np.abs(np.nan_to_num(matrix[below], posinf=0, neginf=0)).max()
    if not np.allclose(matrix, image, rtol=0, atol=_ROUNDING * largest, equal_nan=True):
        return None
    return np.where(below, image, matrix)


def stack_of(array: Array, options: MatrixOptions, mirror: int | None, n_scans: int = 0) -> Stack:
    """Find the scans in an array. `mirror` is the kind's, and `n_scans` is 0 if it is not known."""
    if array.dtype.kind not in "fiu":
        raise ValueError("The matrices must hold real numbers, and all be of one size.")
    array = np.squeeze(array) if array.ndim > 3 else np.atleast_2d(array)
    if array.ndim == 3:
        values = np.moveaxis(array, _axis_of_scans(array, options, mirror), 0)
        return Stack(values, values.shape[1])
    if array.ndim != 2:
        raise ValueError(
            f"Its shape is {array.shape}, but a stack has three axes. Put all scans along one, and "
            "name each one's subject."
        )
    is_square = len(array) == array.shape[1] and options.triangle is None
    if is_square and (mirror is None or mirrored(array.astype(float), mirror) is not None):
        return Stack(array[None], len(array))
    if mirror is None:
        raise ValueError(f"Its shape is {array.shape}. Give a directed kind as square matrices.")
    return _of_triangles(array, options, n_scans)


def _axis_of_scans(array: Array, options: MatrixOptions, mirror: int | None) -> int:
    axes = [x for x in range(3) if len(set(np.delete(array.shape, x))) == 1]
    if options.stack_axis is not None:
        axes = [x for x in axes if x == options.stack_axis % 3]
    if len(axes) > 1 and mirror:  # as many scans as regions: only the right slices are symmetric
        slices = {x: np.take(array, len(array) // 2, x).astype(float) for x in axes}
        axes = [x for x in axes if mirrored(slices[x], mirror) is not None] or axes
    if not axes:
        raise ValueError(f"Its shape is {array.shape}, which is no stack of square matrices.")
    if len(axes) > 1:
        raise ValueError(
            f"Its shape is {array.shape}, so any axis could count the scans. Say which does, with "
            f"{option('stack_axis', 0)} or {option('stack_axis', 2)}."
        )
    return axes[0]


def _side(n_entries: int) -> int:
    """Return the N of a triangle that has so many entries with its diagonal, or 0."""
    side = (math.isqrt(8 * n_entries + 1) - 1) // 2
    return side if side > 1 and side * (side + 1) == 2 * n_entries else 0


def _of_triangles(array: Array, options: MatrixOptions, n_scans: int) -> Stack:
    """Each scan is a vector, as from nilearn's `vectorize`."""
    axes = [x for x in (0, 1) if _side(array.shape[1 - x]) and n_scans in (0, array.shape[x])]
    if options.stack_axis is not None:
        axes = [x for x in axes if x == options.stack_axis % 2]
    if not axes or (len(array) == array.shape[1] and options.triangle is None):
        raise ValueError(
            f"Its shape is {array.shape}, and it is neither a symmetric matrix nor a triangle of "
            "one for each scan. If it is a time series, it goes to fcstats run."
        )
    if len(axes) > 1 and len(array) >= array.shape[1]:
        raise ValueError(
            f"Its shape is {array.shape}, so either axis could count the scans. Say which does, "
            f"with {option('stack_axis', 0)} or {option('stack_axis', 1)}."
        )
    values = array.T if axes[0] else array
    side = _side(values.shape[1])
    for name in [options.triangle] if options.triangle else _TRIANGLES:
        rows, columns = _TRIANGLES[name](side)
        diagonal = values[:, rows == columns]
        diagonal = diagonal[~np.isnan(diagonal)]
        if not diagonal.size or np.allclose(diagonal, diagonal[0]):
            # nilearn divides the diagonal by √2.
            is_scaled = diagonal.size and np.isclose(diagonal[0], 0.5**0.5)
            return Stack(values, side, (rows, columns), scale="r" if is_scaled else None)
    if options.triangle is None:
        raise ValueError(
            f"It has {values.shape[1]:,} edges of {side + 1} regions for each scan, but nothing "
            f"shows their order. Give {option('triangle', 'lower')} for nilearn's vectors and "
            f"MATLAB's triu, or {option('triangle', 'upper')} for NumPy's triu_indices, squareform "
            "and MATLAB's tril. If it is a time series, it goes to fcstats run."
        )
    rows, columns = _TRIANGLES[options.triangle](side + 1, -1 if options.triangle == "lower" else 1)
    return Stack(values, side + 1, (rows, columns))


def named(stack: Stack, **names: list[str] | None) -> Stack:
    """Add those lists of names that have the right length."""
    lengths = {"labels": stack.n_regions}
    fitting: dict[str, Any] = {
        key: x for key, x in names.items() if x and len(x) == lengths.get(key, len(stack.values))
    }
    return replace(stack, **fitting)
