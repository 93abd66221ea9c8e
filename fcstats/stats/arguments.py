"""Checks on the arrays that single tests take."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import narwhals
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fcstats._messages import name_some, option
from fcstats._types import Array
from fcstats.stats.axis import TimeAxis
from fcstats.stats.chain import standardize


def check_t_r(t_r: Any) -> float | None:
    if t_r is None:
        return None
    if isinstance(t_r, bool) or not isinstance(t_r, Real) or not 0 < float(t_r) < 100:
        raise ValueError(
            f"{option('t_r')} must be the repetition time in seconds, above 0 and below 100; "
            f"got {t_r!r}."
        )
    return float(t_r)


def column_names(values: object) -> list[str] | None:
    """Return the column names of a pandas, polars or Arrow table, and None for anything else."""
    if isinstance(values, pd.DataFrame):
        return [str(name) for name in values.columns]
    if narwhals.dependencies.is_into_dataframe(values):
        return narwhals.from_native(values, eager_only=True).columns
    return None


def as_table(name: str, values: ArrayLike) -> Array:
    """Return (volumes, columns) of float64 from a vector or a table of real numbers."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        elif isinstance(values, pd.DataFrame | pd.Series):  # pd.NA is not a float
            values = values.to_numpy(na_value=np.nan) if values.isna().any(axis=None) else values
        table = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers only ({error}).") from None
    if table.ndim not in (1, 2):
        raise ValueError(
            f"{name} must have shape (volumes,) or (volumes, columns); got {table.shape}."
        )
    return table[:, None] if table.ndim == 1 else table


def prepare(
    named: dict[str, ArrayLike | None],
    sample_mask: ArrayLike | None = None,
    run_lengths: Sequence[int] | None = None,
    n_confounds: int = 0,
) -> tuple[list[Array], TimeAxis]:
    """Standardise each argument to (columns, volumes). Those named `given...` may be None."""
    tables = {
        name: as_table(name, np.array(np.nan) if values is None else values)
        for name, values in named.items()
        if values is not None or not name.startswith("given")
    }
    lengths = {name: len(table) for name, table in tables.items()}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {n}" for name, n in lengths.items())
        raise ValueError(f"All series need the same number of volumes (rows); {sizes}.")
    n_volumes = next(iter(lengths.values()))
    axis = TimeAxis.of(n_volumes, sample_mask, run_lengths, n_confounds)
    if axis.capacity() < 1:
        raise ValueError(
            f"Too few volumes: {axis.rows.size} are kept and a test needs {axis.spent + 3}. "
            "Arrays are volumes × columns."
        )
    return [
        _standardized(name, tables[name], axis) if name in tables else np.empty((0, n_volumes))
        for name in named
    ], axis


def _standardized(name: str, table: Array, axis: TimeAxis) -> Array:
    if not table.shape[1] and not name.startswith("given"):
        raise ValueError(f"{name} has no columns.")
    bad = axis.rows[~np.isfinite(table[axis.rows]).all(axis=1)]
    if bad.size:
        raise ValueError(
            f"{name} holds NaN or infinite values (volumes {name_some(bad)}). "
            "Censor those volumes with sample_mask."
        )
    columns, constant = standardize(table.T, axis)
    if constant.any():
        raise ValueError(
            f"{name} is constant (column {name_some(np.flatnonzero(constant))}), so it cannot "
            "be tested. Leave the column out; every regression already has an intercept."
        )
    return columns


def check_single(name: str, columns: Array) -> None:
    if len(columns) != 1:
        raise ValueError(
            f"{name} must be a single series; got {len(columns)} columns. "
            "For sets of series, use mutual_information or wilks_criterion."
        )
