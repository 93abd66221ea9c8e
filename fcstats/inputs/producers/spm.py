"""SPM's volumes of interest: one file for each region and session, in a subject's model folder."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fcstats._types import Array
from fcstats.inputs.formats.matlab import variables_of
from fcstats.inputs.producers import plain
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.record import Record, UpstreamProcessing
from fcstats.inputs.producers.scans import joined
from fcstats.stats.chain import unit

_NAME = re.compile(r"VOI_.+_(\d+)\.mat")


def describe(path: Path, folder: Folder) -> Record | None:
    match = _NAME.fullmatch(path.name)
    if not match:
        return None
    # The file names a region, so only the folders can say whose it is.
    found = plain.describe(path.with_name("VOI.mat"), folder)
    scan = f"session{match[1]}"
    return replace(
        found,
        path=path,
        producer="SPM",
        name=found.name.replace("VOI", f"VOI_{scan}", 1),
        owns=folder.path,
        scan=joined(found.scan, scan),
        one_region=True,
        upstream=partial(_upstream, path),
    )


def _upstream(path: Path) -> UpstreamProcessing:
    """SPM takes the drifts in xY.X0 out, and with a contrast in xY.Ic, other effects as well."""
    upstream = UpstreamProcessing()
    with variables_of(path) as variables:
        if "xY/X0" not in variables:
            return upstream
        removed = np.atleast_2d(np.asarray(variables["xY/X0"].read(), dtype=float))
        contrast = np.ravel(variables["xY/Ic"].read()) if "xY/Ic" in variables else np.zeros(1)
    varying = removed[:, np.ptp(removed, axis=0) > 1e-9 * np.abs(removed).max(axis=0)]
    # The effects that a contrast leaves out are only in the model's own file.
    upstream.note(n_confounds=varying.shape[1], uncounted_confounds=bool((contrast != 0).any()))
    upstream.high_pass_per_volume = _cut_off(varying)
    return upstream


def _cut_off(drifts: Array) -> float | None:
    """SPM's high-pass filter is a set of cosines. Give the cut-off, in cycles per volume."""
    n_volumes, n_drifts = drifts.shape
    phases = np.outer(np.arange(1, n_drifts + 1), np.arange(n_volumes) + 0.5)
    cosines = unit(np.cos(np.pi * phases / n_volumes))
    present = (np.abs(cosines @ unit(drifts.T).T) > 0.99).any(axis=1)
    n_cosines = int(np.cumprod(present).sum())
    return (n_cosines + 0.5) / (2 * n_volumes) if n_cosines else None
