"""`load_confounds`: what to regress out of a run, and which of its volumes to censor."""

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

from fcstats._messages import check_choice, name_some, notify, option, python_or_cli_text
from fcstats._types import Array
from fcstats.inputs.formats.contract import PathName, as_path, reading
from fcstats.inputs.formats.suffixes import stem_of
from fcstats.inputs.loading.motion import ConfoundTable, read_confound_table, with_expansions
from fcstats.inputs.loading.outliers import read_outliers
from fcstats.inputs.producers.motion_conventions import (
    CONVENTIONS,
    DISPLACEMENT,
    is_afni_censor,
    is_rescaled,
)

# nilearn's presets, less their cosine high-pass, which biases Granger causality. CompCor keeps
# it because its components were extracted after that filter.
STRATEGIES: dict[str, dict[str, Any]] = {
    "motion": {"strategy": ("motion",)},
    "simple": {"strategy": ("motion", "wm_csf")},
    "scrubbing": {"strategy": ("motion", "wm_csf", "scrub"), "wm_csf": "full"},
    "compcor": {"strategy": ("motion", "high_pass", "compcor")},
}
# Every setting is stated, because nilearn's defaults have changed between its releases.
_NILEARN_SETTINGS = {
    "motion": "full",
    "wm_csf": "basic",
    "scrub": 5,
    "fd_threshold": 0.5,
    "std_dvars_threshold": 1.5,
    "compcor": "anat_combined",
    "n_compcor": "all",
    "demean": False,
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
    motion_format: str | None = None,
) -> Confounds:
    """Read an fMRIPrep table, a motion file, a table of outliers, or any table.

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
    motion_format : {"spm", "fsl", "afni", "hcp", "fd"}, optional
        Whose order and units the columns have, where the file's name does not say. "fd" is one
        column of framewise displacement.

    Returns
    -------
    A result with `regressors` and `sample_mask`. fMRIPrep's non-steady-state volumes are always
    censored.

    See Also
    --------
    preprocess, load_timeseries

    References
    ----------
    Power JD, Barnes KA, Snyder AZ, Schlaggar BL, Petersen SE (2012). Spurious but systematic
    correlations in functional connectivity MRI networks arise from subject motion. NeuroImage 59,
    2142-2154.

    Examples
    --------
    >>> import tempfile, numpy as np, pandas as pd, fcstats
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 2)), columns=["csf", "wm"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table.to_csv(f"{folder}/confounds.csv", index=False)
    ...     fcstats.load_confounds(f"{folder}/confounds.csv").regressors.shape
    (50, 2)
    """
    check_options(strategy, fd_threshold)
    if motion_format is not None:
        check_choice("motion_format", motion_format, CONVENTIONS)
    path = as_path("path", path)
    found, displacement = read_confounds(path, strategy, global_signal, fd_threshold, motion_format)
    if fd_threshold is not None:
        require_displacement(path, displacement)
    return found


def require_displacement(path: Path, displacement: Array | None) -> None:
    if displacement is None:
        raise ValueError(
            f"{path}: {option('fd_threshold')} needs a {DISPLACEMENT} column or six motion "
            "parameters, and nothing says what its columns are. Name their order and units with "
            f"{option('motion_format')}: {', '.join(CONVENTIONS)}."
        )


def check_options(strategy: Any, fd_threshold: Any) -> None:
    if fd_threshold is not None and not (
        isinstance(fd_threshold, Real) and float(fd_threshold) > 0
    ):
        raise ValueError(
            f"{option('fd_threshold')} must be a distance in mm above 0; got {fd_threshold!r}."
        )
    if isinstance(strategy, str) and strategy not in STRATEGIES:
        raise ValueError(
            f"strategy must be one of {', '.join(map(repr, STRATEGIES))}, or a list of column "
            f"names; got {strategy!r}."
        )


def read_confounds(
    path: Path,
    strategy: str | Sequence[str] | None,
    global_signal: bool,
    fd_threshold: float | None,
    motion_format: str | None,
    n_volumes: int | None = None,
) -> tuple[Confounds, Array | None]:
    """Also give each volume's framewise displacement, where the table tells it."""
    if stem_of(path).endswith("outliers") or is_afni_censor(path):
        keep = read_outliers(path)
        return Confounds(pd.DataFrame(index=range(len(keep))), keep), None
    with reading(path):
        table = read_confound_table(path, motion_format, n_volumes)
        displacement = None if is_rescaled(path) else table.displacement()
        if is_rescaled(path) and (fd_threshold is not None or strategy == "scrubbing"):
            raise ValueError(
                "HALFpipe has scaled and filtered this table with the image, so its displacement "
                "is not in mm and cannot censor. Use fMRIPrep's own confounds table of the run"
                + python_or_cli_text(".", ", as motion in a table of --inputs.")
            )
        keep = ~table.values.filter(like="non_steady_state").to_numpy().any(axis=1)
        if fd_threshold is not None and displacement is not None:
            keep &= ~(displacement > fd_threshold)
        fmriprep = {"trans_x", DISPLACEMENT} <= set(table.values)
        if fmriprep and (strategy is None or isinstance(strategy, str)):
            expanded = with_expansions(table.values)
            regressors, kept = _through_nilearn(path, expanded, strategy or "simple", fd_threshold)
            keep &= kept
        else:
            regressors = _regressors(table, strategy)
        if global_signal:
            regressors = regressors.assign(**_select(table, ["global_signal"]))
    if table.convention == "fd" and strategy is None and fd_threshold is None:
        notify(
            "displacement-only",
            f"{path.name} holds framewise displacement, which only censors. Give "
            f"{option('fd_threshold')} to use it.",
        )
    return Confounds(regressors, keep), displacement


def _regressors(table: ConfoundTable, strategy: str | Sequence[str] | None) -> pd.DataFrame:
    if strategy is None:
        return table.values[[]] if table.convention == "fd" else table.values
    if not isinstance(strategy, str):
        return _select(table, strategy)
    if strategy == "motion" and table.convention not in (None, "fd"):
        return table.values
    raise ValueError(
        f"The strategy {strategy!r} needs an fMRIPrep table. Name columns instead, or give no "
        "strategy to use them all."
    )


def _select(table: ConfoundTable, patterns: Sequence[str]) -> pd.DataFrame:
    """Columns answer to their names in the file, and to fMRIPrep's present names."""
    columns = list(zip(table.values, table.written, strict=True))
    chosen: list[str] = []
    for pattern in patterns:
        matches = [
            names[0]
            for names in columns
            if any(name == pattern or fnmatchcase(name, pattern) for name in names)
        ]
        if not matches:
            raise ValueError(
                f"It has no column {pattern!r}; its columns are {name_some(table.values)}."
            )
        chosen += matches
    return table.values[list(dict.fromkeys(chosen))]


def _through_nilearn(
    path: Path, table: pd.DataFrame, strategy: str, fd_threshold: float | None
) -> tuple[pd.DataFrame, Array]:
    from nilearn.interfaces import fmriprep  # slow to import

    settings = _NILEARN_SETTINGS | STRATEGIES[strategy]
    if fd_threshold:
        settings["fd_threshold"] = fd_threshold
    # nilearn finds a table from its image's name, so give it a clean copy under such a name.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        copy = Path(folder, "sub-0_task-rest_desc-confounds_timeseries.tsv")
        table = table.rename(columns=str.lower)  # nilearn refuses a table with capitals in it
        table.to_csv(copy, sep="\t", index=False, na_rep="n/a")
        description = path.with_name(f"{stem_of(path)}.json")
        if description.exists():
            shutil.copyfile(description, copy.with_suffix(".json"))
        elif strategy == "compcor":
            raise ValueError(f"The strategy 'compcor' needs {description.name} beside it.")
        image = Path(folder, "sub-0_task-rest_desc-preproc_bold.nii.gz")
        image.touch()
        try:
            regressors, kept = fmriprep.load_confounds(str(image), **settings)
        except ValueError as error:
            raise ValueError(f"The strategy {strategy!r} does not fit it: {error}") from None
    everything = np.arange(len(table))
    return regressors, np.isin(everything, everything if kept is None else kept)
