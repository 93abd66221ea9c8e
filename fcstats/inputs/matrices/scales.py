"""Whether a matrix holds correlations or Fisher's z, by its diagonal and its range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fcstats._messages import name_some, notify, option, python_or_cli_text
from fcstats._types import Array

_ROUNDING = 1e-5
_MIN_DIAGONAL_Z = 2.6  # tools cap r at 0.99 or more before they transform it
_ROUNDED_Z = 7.5
_MAX_Z = 10  # which is an r of 1 to eight digits


class Evidence(NamedTuple):
    diagonal: str  # "r", "z", or "" if it is blank
    largest: float  # of the edges' sizes


def evidence_in(matrix: Array) -> Evidence:
    diagonal = np.diagonal(matrix)
    diagonal = diagonal[np.nan_to_num(diagonal) != 0]  # a missing region has NaN or 0 there
    edges = matrix[~np.eye(len(matrix), dtype=bool)]
    largest = float(np.abs(edges[np.isfinite(edges)]).max(initial=0))
    is_r, is_z = np.allclose(diagonal, 1, atol=1e-3), (diagonal > _MIN_DIAGONAL_Z).all()
    if largest > _MAX_Z:
        raise _not_correlations(f"It holds a value of {largest:.3g}")
    # The z of an r that is 1 up to rounding is anything from 8 to infinity.
    capped = diagonal[diagonal < _ROUNDED_Z] if is_z else diagonal
    if capped.size and not np.allclose(capped, capped[0], atol=1e-3):
        raise _not_correlations("Its diagonal varies")
    return Evidence("" if not diagonal.size else "r" if is_r else "z" if is_z else "", largest)


def _not_correlations(cause: str) -> ValueError:
    other = python_or_cli_text("compare_features", "fcstats.compare_features in Python")
    return ValueError(
        f"{cause}, so it holds neither correlations nor Fisher's z. Turn covariances into "
        f"correlations first. For other values, such as tangent vectors, use {other}."
    )


def scales_of(evidence: Sequence[Evidence], names: Sequence[str], stated: str | None) -> list[str]:
    """Return "r" or "z" for each file or stack. What the user has `stated` wins, if it can hold."""
    beyond = [name for x, name in zip(evidence, names, strict=True) if x.largest > 1 + _ROUNDING]
    ask = f"Say which it is with {option('scale', 'r')} or {option('scale', 'z')}."
    if stated == "r" and beyond:
        raise ValueError(f"{beyond[0]} holds values beyond 1, so {option('scale', 'r')} is wrong.")
    if stated:
        return [stated] * len(evidence)
    by_name = dict(zip(names, evidence, strict=True))
    if odd := [name for name in beyond if by_name[name].diagonal == "r"]:
        raise ValueError(f"{odd[0]} has a diagonal of 1, as r has, but values beyond 1. {ask}")
    blank = [name for name in names if not by_name[name].diagonal]
    unsure = [name for name in blank if by_name[name].largest <= 1 + _ROUNDING]
    if unsure and 2 * len(unsure) >= len(blank):
        raise ValueError(
            f"{unsure[0]} could hold correlations or Fisher's z: it has no diagonal that tells, "
            f"and no value beyond 1. {ask}"
        )
    if unsure:
        notify("scale-assumed", f"Taken for Fisher's z, as the others are: {name_some(unsure, 3)}.")
    scales = [x.diagonal or "z" for x in evidence]
    if len(set(scales)) > 1:
        as_z = (name for name, scale in zip(names, scales, strict=True) if scale == "z")
        notify(
            "scales-differ",
            f"Some matrices hold r, and these hold Fisher's z: {name_some(as_z, 3)}. "
            "All are brought to one scale. Check that they were otherwise made alike.",
        )
    return scales
