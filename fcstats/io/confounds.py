"""Tables of confounds, and of volumes to censor."""

import shutil
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fcstats._messages import name_some
from fcstats._types import Array
from fcstats.io.delimited import parse
from fcstats.io.names import stem_of
from fcstats.io.table import PathName, reading

_MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
_HEAD_RADIUS = 50  # mm, as in Power's framewise displacement
# nilearn's presets, less their cosine high-pass, which biases Granger causality. CompCor keeps
# it because its components were extracted after that filter.
STRATEGIES: dict[str, dict[str, Any]] = {
    "motion": {"strategy": ("motion",)},
    "simple": {"strategy": ("motion", "wm_csf")},
    "scrubbing": {"strategy": ("motion", "wm_csf", "scrub"), "wm_csf": "full"},
    "compcor": {"strategy": ("motion", "high_pass", "compcor")},
}


@dataclass(frozen=True, eq=False)
class Confounds:
    """The `regressors` (a DataFrame) and the `sample_mask` (True = keep) for `preprocess`."""

    regressors: pd.DataFrame
    sample_mask: Array


def load_confounds(
    path: PathName,
    strategy: str | Sequence[str] | None = None,
    *,
    global_signal: bool = False,
    fd_threshold: float | None = None,
) -> Confounds:
    """Read an fMRIPrep table, HCP's Movement_Regressors.txt, XCP-D's outliers, or any table.

    Parameters
    ----------
    path : path
    strategy : str or list of column names, optional
        For fMRIPrep: "simple" (the default), "motion", "scrubbing" or "compcor". For any table,
        a list of names or patterns such as "a_comp_cor_0*"; an empty list only censors. Other
        tables give all their columns by default.
    global_signal : bool
        Add the table's `global_signal` column.
    fd_threshold : float, optional
        Censor the volumes whose framewise displacement is above this, in mm.

    Returns
    -------
    A result with `regressors` and `sample_mask`. fMRIPrep's non-steady-state volumes are always
    censored.
    """
    if fd_threshold is not None and not (isinstance(fd_threshold, Real) and fd_threshold > 0):
        raise ValueError(f"fd_threshold must be a distance in mm above 0; got {fd_threshold!r}.")
    if isinstance(strategy, str) and strategy not in STRATEGIES:
        raise ValueError(
            f"strategy must be one of {', '.join(map(repr, STRATEGIES))}, or a list of column "
            f"names; got {strategy!r}."
        )
    path = Path(path)
    with reading(path):
        table = _read_table(path)
        if stem_of(path).endswith("outliers"):
            return Confounds(table[[]], _unflagged(table))
        hcp = path.name.startswith("Movement_Regressors")
        fmriprep = {"trans_x", "framewise_displacement"} <= set(table)
        keep = ~table.filter(like="non_steady_state").to_numpy().any(axis=1)
        if fd_threshold is not None:
            keep &= ~(_displacement(table, hcp) > fd_threshold)
        if fmriprep and (strategy is None or isinstance(strategy, str)):
            regressors, scrubbed = _through_nilearn(path, table, strategy or "simple", fd_threshold)
            keep &= scrubbed
        elif strategy is None or (hcp and strategy == "motion"):
            regressors = table
        elif isinstance(strategy, str):
            raise ValueError(
                f"The strategy {strategy!r} needs an fMRIPrep table. Name columns instead, or "
                "give no strategy to use them all."
            )
        else:
            regressors = _select(table, strategy)
        if global_signal:
            regressors = regressors.assign(**_select(table, ["global_signal"]))
        return Confounds(regressors, keep)


def read_outliers(path: Path) -> Array:
    """Give the volumes to keep from a table of flags, 1 = outlier."""
    with reading(path):
        return _unflagged(_read_table(path))


def _read_table(path: Path) -> pd.DataFrame:
    parsed = parse(path)
    names = parsed.header or [str(j) for j in range(parsed.values.shape[1])]
    if not parsed.header and path.name.startswith("Movement_Regressors"):
        if len(names) not in (6, 12):
            raise ValueError(f"HCP's movement file has 12 columns; this has {len(names)}.")
        names = [*_MOTION, *(f"{name}_derivative1" for name in _MOTION)][: len(names)]
    numeric = [j for j, name in enumerate(names) if name and j not in parsed.text_columns]
    return pd.DataFrame(parsed.values[:, numeric], columns=[names[j] for j in numeric])


def _unflagged(table: pd.DataFrame) -> Array:
    flags = table.to_numpy()
    if not np.isin(flags, (0, 1)).all():
        raise ValueError("An outliers table holds only 0 (keep) and 1 (censor).")
    return ~flags.any(axis=1)


def _select(table: pd.DataFrame, patterns: Sequence[str]) -> pd.DataFrame:
    chosen: list[str] = []
    for pattern in patterns:
        matches = [name for name in table if name == pattern or fnmatchcase(name, pattern)]
        if not matches:
            raise ValueError(f"It has no column {pattern!r}; its columns are {name_some(table)}.")
        chosen += matches
    return table[list(dict.fromkeys(chosen))]


def _displacement(table: pd.DataFrame, in_degrees: bool) -> Array:
    if "framewise_displacement" in table:
        return table["framewise_displacement"].to_numpy()
    if not set(_MOTION) <= set(table):
        raise ValueError(
            "fd_threshold needs a framewise_displacement column, or the six motion columns "
            f"{', '.join(_MOTION)} (mm and radians)."
        )
    steps = table[_MOTION].diff().abs().to_numpy()
    turns = np.radians(steps[:, 3:]) if in_degrees else steps[:, 3:]
    return steps[:, :3].sum(axis=1) + _HEAD_RADIUS * turns.sum(axis=1)


def _through_nilearn(
    path: Path, table: pd.DataFrame, strategy: str, fd_threshold: float | None
) -> tuple[pd.DataFrame, Array]:
    from nilearn.interfaces import fmriprep  # slow to import

    # nilearn finds a table from its image's name, so give it a clean copy under such a name.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        copy = Path(folder, "sub-0_task-rest_desc-confounds_timeseries.tsv")
        table.to_csv(copy, sep="\t", index=False, na_rep="n/a")
        description = path.with_name(f"{stem_of(path)}.json")
        if description.exists():
            shutil.copyfile(description, copy.with_suffix(".json"))
        elif strategy == "compcor":
            raise ValueError(f"The strategy 'compcor' needs {description.name} beside it.")
        image = Path(folder, "sub-0_task-rest_desc-preproc_bold.nii.gz")
        image.touch()
        try:
            regressors, kept = fmriprep.load_confounds(
                str(image), demean=False, fd_threshold=fd_threshold or 0.5, **STRATEGIES[strategy]
            )
        except ValueError as error:
            raise ValueError(f"The strategy {strategy!r} does not fit it: {error}") from None
    everything = np.arange(len(table))
    return regressors, np.isin(everything, everything if kept is None else kept)
