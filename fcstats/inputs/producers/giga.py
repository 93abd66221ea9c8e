"""giga_connectome. One sidecar serves all atlases of a run, and scrubbed volumes are dropped."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from fcstats.inputs.formats.suffixes import stem_of
from fcstats.inputs.producers import bids
from fcstats.inputs.producers.json_keys import read_sidecars
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.record import Record
from fcstats.series.cleaning import FILTER_FIRST


def describe(path: Path, folder: Folder) -> Record | None:
    name = bids.parse(path)
    if name is None:
        return None
    strategy = re.match(r"denoise[A-Z]", name.entities.get("desc", ""))
    if not strategy and folder.generator != "gigaconnectome":
        return None
    found = bids.record(path, name, folder, "giga_connectome")
    # The sidecar's name lacks the atlas since version 0.6, and before that the desc.
    shorter = (re.sub(rf"_({keys})-[^_]+", "", stem_of(path)) for keys in ("seg|atlas", "desc"))
    sidecars = folder.sidecars(stem_of(path), *shorter)
    found = replace(
        found, cleaned=True, sidecars=sidecars, upstream=partial(read_sidecars, sidecars)
    )
    found = replace(found, cleaning_order=FILTER_FIRST)  # it cleans with nilearn
    return bids.unless_series(found, folder, name.suffix == "timeseries")
