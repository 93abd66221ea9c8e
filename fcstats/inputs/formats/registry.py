"""Choose the reader for a table of series. A new format is one module and one line here."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from fcstats.inputs.formats import arrays, hdf5, matlab, text
from fcstats.inputs.formats.contract import Selection, Table
from fcstats.inputs.formats.suffixes import TEXT_SUFFIXES, suffix_of

_CONTAINERS: dict[str, Any] = {
    **dict.fromkeys((".npy", ".npz"), arrays),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".he5"), hdf5),
    ".mat": matlab,
}
# For each sort of file that holds arrays by name, what lists them.
VARIABLES_OF = {suffix: module.variables_of for suffix, module in _CONTAINERS.items()}
_READERS: dict[str, Callable[[Path, Selection], Table]] = {
    **dict.fromkeys(TEXT_SUFFIXES, text.read),
    **{suffix: module.read for suffix, module in _CONTAINERS.items()},
}
PARCELLATED_SUFFIXES = (*_READERS, ".ptseries.nii")
# The series that each kind of atlas parcellates.
_FREESURFER = (".mgz", ".mgh")
DENSE_SUFFIXES = {
    ".dlabel.nii": (".dtseries.nii",),
    ".label.gii": (".func.gii", *_FREESURFER),
    ".annot": (".func.gii", *_FREESURFER),
    ".mgz": (".nii", *_FREESURFER),
    ".nii": (".nii",),
}
_UNSUPPORTED = (".pkl", ".pickle", ".joblib", ".xls", ".xlsx", ".ods", ".json", ".zip", ".graphml")


def is_dense(path: Path) -> bool:
    return any(suffix_of(path) in suffixes for suffixes in DENSE_SUFFIXES.values())


def read_table(path: Path, selection: Selection) -> Table:
    suffix = suffix_of(path)
    if suffix in _UNSUPPORTED:
        raise ValueError(f"{suffix} files are not read. Save the series as TSV, CSV, .npy or HDF5.")
    return _READERS.get(suffix, text.read)(path, selection)
