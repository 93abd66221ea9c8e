"""HALFpipe. Each feature or setting is one denoising of a scan, described in its sidecar."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fcstats._messages import option
from fcstats.inputs.formats.json_file import positive, read_json
from fcstats.inputs.formats.registry import is_dense
from fcstats.inputs.producers import bids
from fcstats.inputs.producers.json_keys import read_sidecars
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.record import Record, UpstreamProcessing
from fcstats.series.cleaning import FILTER_FIRST

# Confounds are recorded as patterns over the names of fMRIPrep's columns.
_SIGNALS = (
    *(f"{motion}_{axis}" for motion in ("trans", "rot") for axis in "xyz"),
    *("csf", "white_matter", "csf_wm", "global_signal"),
)
_EXPANSIONS = ("", "_derivative1", "_power2", "_derivative1_power2")
_NUMBERED = ("motion_outlier", "cosine", *(f"{kind}_comp_cor_" for kind in "acwt"))
_COLUMNS = (
    *(signal + expansion for signal in _SIGNALS for expansion in _EXPANSIONS),
    *("framewise_displacement", "dvars", "std_dvars", "rmsd"),
    *(f"{stem}{number:02}" for stem in _NUMBERED for number in range(100)),
)


def describe(path: Path, folder: Folder) -> Record | None:
    name = bids.parse(path)
    if name is None or not name.only(("feature", "setting")):
        return None
    found = bids.record(path, name, folder, "HALFpipe")
    found = replace(
        found,
        cleaned=True,
        cleaning_order=FILTER_FIRST,
        upstream=partial(_upstream, found.sidecars),
    )
    if is_dense(path):
        found = replace(found, motion=bids.fmriprep_confounds(name, folder))
        return bids.unless_series(found, folder, name.suffix == "bold")
    is_series = name.suffix == "timeseries" and name.entities.get("desc") != "confounds"
    return bids.unless_series(found, folder, is_series)


def _upstream(sidecars: tuple[Path, ...]) -> UpstreamProcessing:
    upstream = read_sidecars(sidecars)
    for path in sidecars:
        content = read_json(path)
        # HALFpipe's SamplingFrequency has been seen to hold the TR.
        upstream.t_r = positive(content.get("RepetitionTime"))
        upstream.note(mean_fd=positive(content.get("FDMean")))
        setting = content.get("Setting")
        if not isinstance(setting, dict):
            continue
        if isinstance(setting.get("BandpassFilter"), dict):
            _read_band(setting["BandpassFilter"], path, upstream)
        if not upstream.cleaning.n_confounds and isinstance(setting.get("ConfoundsRemoval"), list):
            _count_confounds(setting["ConfoundsRemoval"], path, upstream)
    return upstream


def _read_band(band: dict[str, Any], path: Path, upstream: UpstreamProcessing) -> None:
    if band.get("Type") == "frequency_based":
        upstream.note(high_pass=positive(band.get("Low")), low_pass=positive(band.get("High")))
    elif band.get("Type") == "gaussian":  # the widths are periods in seconds
        widths = (positive(band.get(key)) for key in ("HighPassWidth", "LowPassWidth"))
        high_pass, low_pass = (1 / width if width else None for width in widths)
        upstream.note(high_pass=high_pass, low_pass=low_pass)
    else:
        upstream.caveats["unknown-filter"] = (
            f"{path.name}: the filter {band.get('Type')!r} is not one that we know."
        )


def _count_confounds(patterns: list[Any], path: Path, upstream: UpstreamProcessing) -> None:
    counted, complete = set(), True
    for pattern in map(str, patterns):
        # Nested repeats could keep the matcher busy for hours.
        simple = len(pattern) < 200 and not re.search(r"\)[*+{]", pattern)
        try:
            matches = {name for name in _COLUMNS if simple and re.fullmatch(pattern, name)}
        except re.error:
            matches = set()
        if matches and not any(name.endswith("99") for name in matches):
            counted |= matches
        else:
            complete = False
            upstream.caveats["uncounted-confounds"] = (
                f"The sidecar does not say how many confounds {pattern!r} stood for. Unless the "
                f"regions show them, p-values are too small. Give the total as "
                f"{option('n_confounds')}."
            )
    upstream.note_confounds(sorted(counted))
    upstream.note(uncounted_confounds=not complete)
