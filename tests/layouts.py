"""Write files as the pipelines do. Regions are independent, so the right graph is nearly empty."""

import json
from itertools import count
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from helpers import ar
from nibabel import cifti2
from scipy import signal

import fcstats

MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
BAND = {"Bandpass filter": {"High-pass cutoff (Hz)": 0.01, "Low-pass cutoff (Hz)": 0.08}}


def noise_source():
    seeds = count(100)
    return lambda n_volumes, n_regions: ar(n_volumes, n_regions, next(seeds), memory=0.5)


def butterworth(x, t_r=0.8, edges=(0.01, 0.08), side="band"):
    sos = signal.butter(2, edges, side, fs=1 / t_r, output="sos")
    return signal.sosfiltfilt(sos, x, axis=0, padtype="constant", padlen=len(x) - 1)


def put(path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    return Path(path)


def touch(*names):
    return [put(name).touch() or Path(name) for name in names]


def write_json(path, **keys):
    put(path).write_text(json.dumps(keys))


def write_tsv(path, x, names=None):
    if not isinstance(x, pd.DataFrame):
        x = pd.DataFrame(x, columns=names or [f"P{i}" for i in range(x.shape[1])])
    x.to_csv(put(path), sep="\t", index=False, na_rep="n/a")


def write_text(path, x):
    np.savetxt(put(path), x, "%.6f")


def _cortex(n):
    return cifti2.BrainModelAxis.from_surface(np.arange(n), n, "CortexLeft")


def write_cifti(path, data, *axes):
    image = nib.Cifti2Image(np.asarray(data, dtype=np.float32), axes)
    image.nifti_header.set_intent(3000)
    image.to_filename(put(path))
    return path


def write_dtseries(path, x, t_r=0.8, space=None):
    space = _cortex(x.shape[1]) if space is None else space
    write_cifti(path, x, cifti2.SeriesAxis(0, t_r, len(x)), space)


def write_ptseries(path, x, t_r=0.8):
    cortex = _cortex(x.shape[1])
    parcels = [(f"P{i}", cortex[i : i + 1]) for i in range(x.shape[1])]
    write_dtseries(path, x, t_r, cifti2.ParcelsAxis.from_brain_models(parcels))


def write_dlabel(path, keys, names=None, space=None):
    names = names or {key: f"P{key}" for key in keys if key}
    table = {key: (name, (0, 0, 0, 1)) for key, name in {0: "???", **names}.items()}
    space = _cortex(len(keys)) if space is None else space
    write_cifti(path, [keys], cifti2.LabelAxis(["map"], [table]), space)


def write_nifti(path, data, size=2.0, t_r=None):
    image = nib.Nifti1Image(data, np.diag([size, size, size, 1]))
    if t_r:
        image.header.set_zooms((size, size, size, t_r))
        image.header.set_xyzt_units("mm", "sec")
    image.to_filename(put(path))


def fmriprep_table(x):
    """Make a confounds table from nine columns of noise."""
    table = pd.DataFrame(0.01 * x, columns=[*MOTION, "csf", "white_matter", "global_signal"])
    table = table.join(table.diff().add_suffix("_derivative1"))
    return table.join((table**2).add_suffix("_power2")).assign(
        framewise_displacement=np.r_[np.nan, np.full(len(x) - 1, 0.1)], std_dvars=1.0
    )


def write_xcpd(prefix, x, flags, filters=BAND, name="atlas-Gordon_stat-mean_timeseries"):
    if not isinstance(flags, pd.DataFrame):
        flags = pd.DataFrame({"framewise_displacement": np.asarray(flags, dtype=int)})
    write_tsv(f"{prefix}_space-fsLR_{name}.tsv", x)
    write_json(f"{prefix}_space-fsLR_{name}.json", SamplingFrequency="TR")
    image = f"{prefix}_space-fsLR_den-91k_desc-denoised_bold.json"
    write_json(image, RepetitionTime=0.8, SoftwareFilters=filters)
    write_tsv(f"{prefix}_outliers.tsv", flags)
    write_tsv(f"{prefix}_design.tsv", ar(len(flags), 9))


def results(folder="out"):
    """Open a folder's results, by their names less the kind."""
    paths = sorted(Path(folder).glob("*_relmat.json"))
    return {path.name.rpartition("_stat-")[0]: fcstats.load_connectivity(path) for path in paths}


def n_edges(result):
    return result.to_graph().number_of_edges()
