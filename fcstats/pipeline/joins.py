"""Find the files in which a pipeline that we do not know has joined runs that are there too."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fcstats.inputs.producers.record import Record
from fcstats.pipeline.job import Run
from fcstats.stats.duplicates import same_scan


def joined_runs(runs: list[Run]) -> Iterator[Record]:
    """A name without the run words of its neighbours is suspect, and the data decide."""
    siblings = defaultdict(list)
    for run in runs:
        siblings[run.record.subject, run.record.variant].append(run)
    for some in siblings.values():
        for whole in some:
            parts = [other for other in some if _words(whole) < _words(other)]
            if len(parts) > 1 and _holds(whole, parts[0]):
                yield whole.record


def _words(run: Run) -> set[str]:
    return set(filter(None, run.record.scan.split("_")))


def _holds(whole: Run, part: Run) -> bool:
    a, b = whole.peek(header_only=False), part.peek(header_only=False)
    if not a or not b or a.labels != b.labels or len(a.data) <= len(b.data):
        return False
    first, second = (np.where(s.sample_mask[:, None], s.data, np.nan) for s in (a, b))
    return same_scan(first, second) is not None
