"""Settle which axis of a table is time."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fcstats._messages import notify, option
from fcstats._types import Array
from fcstats.inputs.formats.contract import Table, not_a_series


def oriented(table: Table, path: Path, time_axis: int | None) -> Table:
    """Return the table as volumes × regions."""
    values = table.values
    if len(values) == values.shape[1] > 1 and not table.fixed_axis:
        named_alike = table.row_names and table.row_names == table.column_names
        diagonal = np.diagonal(values)
        largest = np.abs(np.nan_to_num(values, posinf=0)).max()
        symmetric = np.allclose(values, values.T, atol=1e-6 * largest, equal_nan=True)
        if symmetric or (named_alike and np.unique(diagonal).size == 1):
            raise not_a_series()
    if table.fixed_axis and time_axis not in (None, table.time_axis):
        notify(
            "time-axis-unused",
            f"{path.name} says which axis is time, so {option('time_axis', time_axis)} is not "
            "used.",
        )
    elif time_axis is not None:
        table.time_axis = int(time_axis)
    if table.time_axis is None and len(values) > 1 and (evidence := looks_transposed(values)):
        raise ValueError(
            f"Its {len(values)} × {values.shape[1]} table looks transposed, with regions as rows: "
            f"{evidence}. Set {option('time_axis', 1)} if columns are volumes, or "
            f"{option('time_axis', 0)} if rows are."
        )
    if table.time_axis == 1:
        return replace(table, values=np.ascontiguousarray(values.T), column_names=table.row_names)
    return table


def looks_transposed(values: Array) -> str | None:
    """Return the evidence that rows are regions, or None if the rows can be taken for volumes."""
    n_rows, n_columns = values.shape
    if n_rows < 30 and n_columns > 20 * n_rows:
        return "it has very few rows"
    if n_columns < min(20, n_rows):  # too few to be a run's volumes
        return None
    finite = np.isfinite(values) & (values != 0)
    values = values[finite.any(axis=1)][:, finite.any(axis=0)]
    if min(values.shape) < 2 or values.size < 100:
        return None
    values = np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)
    values = values / np.abs(values).max()
    row_means, column_means = values.mean(axis=1), values.mean(axis=0)
    residual = values - row_means[:, None] - column_means + values.mean()
    noise = residual.std()
    by_row, by_column = row_means.std(), column_means.std()
    # Regions have baselines of their own, or have each been centred. Volumes show neither.
    if max(by_row, by_column) > 5 * max(min(by_row, by_column), noise):
        return "each row has its own baseline" if by_row > by_column else None
    rows_centred = np.abs(row_means).max() < 1e-3 * noise / np.sqrt(values.shape[1])
    columns_centred = np.abs(column_means).max() < 1e-3 * noise / np.sqrt(values.shape[0])
    if rows_centred != columns_centred:
        return "each row has zero mean" if rows_centred else None
    down, along = (_lag_one(residual), _lag_one(residual.T)) if noise else (0.0, 0.0)
    # Neighbouring regions correlate too, so a tall table needs stronger evidence.
    margin = (0.03 if n_columns > n_rows else 0.3) + 4 / np.sqrt(values.size)
    if along > max(down, 0.1) + margin:
        return f"lag-1 autocorrelation is {along:.2f} along rows and {down:.2f} down columns"
    return None


def _lag_one(values: Array) -> float:
    return float((values[1:] * values[:-1]).sum() / (values**2).sum())
