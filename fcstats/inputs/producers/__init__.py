"""What each pipeline's files are. A new producer is one module and one line in `_PRODUCERS`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from fcstats.inputs.formats.suffixes import stem_of
from fcstats.inputs.producers import (
    adhd200,
    bids,
    conn,
    cpac,
    dpabi,
    fmriprep,
    giga,
    halfpipe,
    hcp,
    plain,
    spm,
    xcpd,
)
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.record import Record

# Each gives a record for its own files and None for others. The first to answer is right.
_PRODUCERS: tuple[Callable[[Path, Folder], Record | None], ...] = (
    dpabi.describe,
    conn.describe,
    spm.describe,
    halfpipe.describe,
    giga.describe,
    cpac.describe,
    xcpd.describe,
    fmriprep.describe,
    hcp.describe,
    adhd200.describe,
    bids.describe,
)


def describe_all(paths: Iterable[Path]) -> list[Record]:
    """Return a record for each absolute path. `settling.resolve` then settles them together."""
    folders: dict[Path, Folder] = {}
    records = []
    for path in paths:
        if path.parent not in folders:
            folders[path.parent] = Folder(path.parent)
        records.append(_describe(path, folders[path.parent]))
    return records


def _describe(path: Path, folder: Folder) -> Record:
    answers = (producer(path, folder) for producer in _PRODUCERS)
    record = next(filter(None, answers), None) or plain.describe(path, folder)
    # Anyone may put a table beside a series, whoever made that.
    own = folder.first(f"{stem_of(path)}_confounds{end}" for end in (".tsv", ".csv", ".txt"))
    return replace(record, confounds=own) if own else record
