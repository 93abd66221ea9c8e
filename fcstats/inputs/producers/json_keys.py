"""The keys that BIDS and its derivatives use in JSON sidecars."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fcstats._messages import option
from fcstats.inputs.formats.json_file import positive, read_json
from fcstats.inputs.producers.record import UpstreamProcessing

_REGRESSED = ("ConfoundRegressors", "ICAAROMANoiseComponents")  # each costs a degree of freedom
_DROPPED = ("DummyScans", "NumberOfVolumesDiscardedByNonsteadyStatesDetector")


def read_sidecars(paths: Sequence[Path]) -> UpstreamProcessing:
    """Read JSON sidecars, of which the first has the last word."""
    upstream = UpstreamProcessing()
    for path in reversed(paths):
        content = read_json(path)
        t_r = positive(content.get("RepetitionTime"))
        if t_r:
            upstream.t_r = t_r
        elif rate := positive(content.get("SamplingFrequency")):
            upstream.t_r = 1 / rate
        if not t_r and content.get("RepetitionTime") is not None:
            upstream.caveats["unreadable-tr"] = (
                f"{path.name}: RepetitionTime ({content['RepetitionTime']!r}) is not a number of "
                f"seconds, and is not used. Correct it, or give {option('t_r')}."
            )
        _read_filters(content.get("SoftwareFilters"), "", path, upstream)
        lists = [content[key] for key in _REGRESSED if isinstance(content.get(key), list)]
        if lists:
            upstream.note_confounds(_distinct(lists))
        displacement = content.get(
            "MeanFrameWiseDisplacement", content.get("MeanFramewiseDisplacement")
        )
        upstream.note(mean_fd=positive(displacement))
        if scrubbed := positive(content.get("NumberOfVolumesDiscardedByMotionScrubbing")):
            upstream.n_scrubbed = int(scrubbed)
        for key in _DROPPED:
            if positive(content.get(key)) or content.get(key) == 0:
                upstream.n_dropped = int(positive(content[key]) or upstream.n_dropped or 0)
        upstream.start_time = positive(content.get("StartTime")) or upstream.start_time
    return upstream


def _distinct(lists: list[list[Any]]) -> list[Any]:
    """Aggressive denoising lists its components among the regressors too."""
    first, *others = lists
    return first + [name for names in others for name in names if name not in first]


def _read_filters(filters: Any, outer: str, path: Path, upstream: UpstreamProcessing) -> None:
    """A cut-off names its side itself or, for a one-sided filter, in the key above it."""
    if not isinstance(filters, dict):
        return
    for key, value in filters.items():
        _read_filters(value, key, path, upstream)
        side = re.search(r"(high|low).?pass", f"{key} {outer}", re.I)
        if not side or "cut" not in key.lower() or value in (None, 0, "0", "n/a"):
            continue
        if cut_off := positive(value):
            upstream.note(**{f"{side[1].lower()}_pass": cut_off})
        else:
            upstream.caveats["unknown-filter"] = (
                f"{path.name}: {key} ({value!r}) is not a frequency, so that filter is not known "
                "to have been applied. Correct the sidecar."
            )
