"""Tables of confounds under one set of column names, and framewise displacement from them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fcstats._messages import option
from fcstats._types import Array
from fcstats.inputs.producers.motion_conventions import (
    CONVENTIONS,
    DISPLACEMENT,
    ROTATIONS,
    TRANSLATIONS,
    convention_of,
    is_displacement,
    without_hash,
)
from fcstats.inputs.tables.numeric import parse

MOTION = [*TRANSLATIONS, *ROTATIONS]
_HEAD_RADIUS = 50  # mm, as in Power's framewise displacement
_MAX_RADIANS = 0.5  # no head turns 29 degrees in a coil
# fMRIPrep's names before 1.2.
_OLD_NAMES = {
    **dict(zip(("X", "Y", "Z", "RotX", "RotY", "RotZ"), MOTION, strict=True)),
    "CSF": "csf",
    "WhiteMatter": "white_matter",
    "GlobalSignal": "global_signal",
    "stdDVARS": "std_dvars",
    "non-stdDVARS": "dvars",
    "vx-wisestdDVARS": "voxelwise_std_dvars",
    "FramewiseDisplacement": DISPLACEMENT,
    "aCompCor": "a_comp_cor_",
    "tCompCor": "t_comp_cor_",
    "Cosine": "cosine",
    "NonSteadyStateOutlier": "non_steady_state_outlier",
    "AROMAAggrComp": "aroma_motion_",
}


@dataclass(frozen=True, eq=False)
class ConfoundTable:
    values: pd.DataFrame
    written: list[str]  # each column's name in the file, or its position
    convention: str | None = None

    def displacement(self) -> Array | None:
        if DISPLACEMENT in self.values:
            return self.values[DISPLACEMENT].to_numpy()
        if not set(MOTION) <= set(self.values):
            return None
        steps = self.values[MOTION].diff().abs().to_numpy()
        degrees = self.convention and CONVENTIONS[self.convention].degrees
        turns = np.radians(steps[:, 3:]) if degrees else steps[:, 3:]
        return steps[:, :3].sum(axis=1) + _HEAD_RADIUS * turns.sum(axis=1)


def read_confound_table(
    path: Path, motion_format: str | None, n_volumes: int | None = None
) -> ConfoundTable:
    parsed = parse(path)
    written = parsed.header or [str(j) for j in range(parsed.values.shape[1])]
    numeric = [j for j, name in enumerate(written) if name and j not in parsed.text_columns]
    values, written = parsed.values[:, numeric], [written[j] for j in numeric]
    names, convention = _modern([without_hash(name) for name in written]), motion_format
    if len(names) == 1 and (is_displacement(Path(f"{names[0]}.txt")) or is_displacement(path)):
        convention = "fd"
    elif set(MOTION) <= set(names) or DISPLACEMENT in names:
        convention = None
    elif convention is None and not parsed.header:
        convention = convention_of(path)
    if convention == "afni" and len(names) == 9:  # 3dvolreg -dfile adds a count and two RMS
        values, written = values[:, 1:7], written[1:7]
    if convention:
        names = _named_as(convention, values, named_by_user=motion_format is not None)
    if convention == "fd" and _lacks_first_volume(values[:, 0], n_volumes):
        values = np.vstack([[np.nan], values])
    return ConfoundTable(pd.DataFrame(values, columns=names), written, convention)


def _modern(names: list[str]) -> list[str]:
    if "FramewiseDisplacement" not in names and "RotX" not in names:
        return names
    parts = (re.split(r"(?=\d+$)", name, maxsplit=1) for name in names)
    return [_OLD_NAMES.get(stem, stem) + "".join(number) for stem, *number in parts]


def _named_as(convention: str, values: Array, named_by_user: bool) -> list[str]:
    known, width = CONVENTIONS[convention], values.shape[1]
    names = list(known.columns)
    if width == 12 and convention == "hcp":
        return [*names, *(f"{name}_derivative1" for name in names)]
    if width < len(names) or (width > len(names) and convention in ("hcp", "fd")):
        expected = 12 if convention == "hcp" else len(names)
        raise ValueError(
            f"A motion file of the format {convention!r} has {expected} columns; this has {width}. "
            f"Check the file, or set {option('motion_format')}."
        )
    turns = values[:, [j for j, name in enumerate(names) if name in ROTATIONS]]
    in_radians = turns.size and not known.degrees
    if in_radians and not named_by_user and np.ptp(turns, axis=0).max() > _MAX_RADIANS:
        return [str(j) for j in range(width)]  # the values contradict the name
    return [*names, *map(str, range(len(names), width))]


def _lacks_first_volume(displacement: Array, n_volumes: int | None) -> bool:
    """The first volume has no displacement. Some writers put 0 or n/a there; nipype has no row."""
    if n_volumes is not None:
        return len(displacement) == n_volumes - 1
    return bool(displacement[0] > 0)


def with_expansions(table: pd.DataFrame) -> pd.DataFrame:
    """Add the differences and squares that fMRIPrep has written only since 1.4."""
    added = {}
    for name in {*MOTION, "csf", "white_matter", "global_signal"} & set(table):
        step = table[name].diff()
        added[f"{name}_derivative1"] = step
        added[f"{name}_power2"] = table[name] ** 2
        added[f"{name}_derivative1_power2"] = step**2
    return pd.concat(
        [table, pd.DataFrame(added).drop(columns=table.columns, errors="ignore")], axis=1
    )
