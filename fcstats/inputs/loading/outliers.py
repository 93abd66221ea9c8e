"""Tables of volumes to censor."""

import re
from pathlib import Path

import numpy as np

from fcstats._messages import notify, option
from fcstats._types import Array
from fcstats.inputs.formats.contract import reading
from fcstats.inputs.producers.motion_conventions import is_afni_censor, without_hash
from fcstats.inputs.tables.numeric import parse

# XCP-D's exact_N columns mark good volumes that it left out of a matrix of fixed length.
_NOT_FLAGS = re.compile(r"exact_\d+|")


def read_outliers(path: Path, censor_value: int | None = None) -> Array:
    """Return the volumes to keep."""
    with reading(path):
        parsed = parse(path)
        names = parsed.header or ["flag"] * parsed.values.shape[1]
        columns = [
            j
            for j, name in enumerate(names)
            if j not in parsed.text_columns and not _NOT_FLAGS.fullmatch(without_hash(name))
        ]
        flags = parsed.values[:, columns]
        if len(flags) == 1 and not parsed.header:
            flags = flags.T
        if not flags.size or not np.isin(flags, (0, 1)).all():
            raise ValueError("An outliers table holds only 0 and 1, with a row for each volume.")
    if censor_value is None:
        censor_value = _convention(path, flags)
    return ~(flags == censor_value).any(axis=1)


def _convention(path: Path, flags: Array) -> int:
    """1 marks a volume to censor, unless both the name and the values are those of AFNI's file."""
    mostly_ones = flags.any(axis=1).mean() > 0.5
    if is_afni_censor(path) and mostly_ones:
        notify(
            "outliers-as-keep",
            f"{path.name} is read as AFNI writes it, with 1 for each volume to keep. If 1 marks "
            f"the volumes to censor, set {option('censor_value', 1)}.",
        )
        return 0
    if mostly_ones or is_afni_censor(path):
        notify(
            "outliers-as-censor",
            f"{path.name} is read with 1 for each volume to censor. If 1 marks the volumes to "
            f"keep, as in AFNI's censor files, set {option('censor_value', 0)}.",
        )
    return 1
