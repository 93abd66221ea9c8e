"""SPM's volumes of interest: one file for each region and session, in a subject's model folder."""

import re
from dataclasses import replace
from pathlib import Path

from fcstats.inputs.producers import plain
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.record import Record
from fcstats.inputs.producers.scans import joined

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
    )
