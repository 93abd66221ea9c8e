"""ADHD-200's Athena pipeline. A name's first letters list the steps, of which f is the filter."""

import re
from functools import partial
from pathlib import Path

from fcstats.inputs.formats.suffixes import stem_of
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.record import Record, UpstreamProcessing
from fcstats.inputs.producers.scans import joined
from fcstats.series.cleaning import REGRESS_FIRST, Cleaning

_NAME = re.compile(r"(s(f?)nwmrda)(\d+)_(session_\d+_rest_\d+)(?:_(\w+)_TCs)?")


def describe(path: Path, folder: Folder) -> Record | None:
    match = _NAME.fullmatch(stem_of(path))
    if not match:
        return None
    steps, filtered, subject, scan, atlas = match.groups("")
    return Record(
        path=path,
        producer="Athena",
        name=stem_of(path),
        owns=folder.path,
        subject=subject,
        scan=scan,
        variant=joined(steps, atlas),
        place=tuple(part for part in folder.path.parts if part != subject),
        atlas=atlas,
        time_axis=0,
        cleaned=True,
        cleaning_order=REGRESS_FIRST,
        upstream=partial(UpstreamProcessing, cleaning=Cleaning(high_pass=0.009, low_pass=0.08))
        if filtered
        else UpstreamProcessing,
    )
