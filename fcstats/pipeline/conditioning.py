"""Find out from a few inputs, before a run, whether conditioning on all regions can work."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from fcstats._kinds import KINDS
from fcstats._messages import TooManyRegionsError, capital, collect_notices
from fcstats.engine.matrix import check_model
from fcstats.io.formats import is_dense
from fcstats.pipeline.job import Job
from fcstats.pipeline.preflight import file_bytes
from fcstats.pipeline.prepare import clean, load, model_for
from fcstats.pipeline.settings import Request

_LARGEST, _SPREAD = 2, 5  # inputs that are tried: the most promising, and some of every size


@dataclass(frozen=True)
class DeadEnd:
    kind: str
    message: str
    hopeless: bool  # even the largest inputs fail


def dead_ends(jobs: list[Job], request: Request) -> list[DeadEnd]:
    """Give each conditional kind that some inputs are too short for."""
    if request.analysis.neighbors is not None or request.analysis.groups:
        return []
    found = []
    for kind in (name for name in request.kinds if KINDS[name].conditional):
        tried = _samples(jobs)
        causes = {job: _cause(job, kind, request) for job in tried}
        failed = [job for job in tried if causes[job]]
        if not failed:
            continue
        hopeless = len(failed) == len(tried)
        example = f"{failed[-1].name}: {causes[failed[-1]]}"
        if len(jobs) == 1:
            found.append(DeadEnd(kind, example, hopeless))
            continue
        share = "all" if hopeless else f"{len(failed)} of the"
        message = (
            f"{capital(KINDS[kind].title)} cannot be conditioned on all other regions in {share} "
            f"{len(tried)} inputs that were tried. For example, {example}"
        )
        if not hopeless:
            message += " To change that once this run has begun, add --overwrite too."
        found.append(DeadEnd(kind, message, hopeless))
    return found


def _samples(jobs: list[Job]) -> list[Job]:
    variants = defaultdict(list)
    for job in jobs:
        variants[job.first.variant].append(job)
    samples: list[Job] = []
    for some in variants.values():
        ranked = sorted(some, key=file_bytes)
        if is_dense(ranked[0].first.path):  # these are slow to read
            samples += dict.fromkeys([ranked[0], ranked[-1]])
        else:
            places = np.linspace(0, len(ranked) - 1, _SPREAD).astype(int)
            samples += dict.fromkeys([*(ranked[i] for i in places), *ranked[-_LARGEST:]])
    return samples


def _cause(job: Job, kind: str, request: Request) -> str:
    analysis = request.analysis
    try:
        with collect_notices():
            series = clean(load(job, analysis), analysis, KINDS[kind])
            check_model(series, model_for(series, analysis, KINDS[kind]))
    except TooManyRegionsError as error:
        return str(error)
    except (ValueError, OSError):
        pass  # the run itself will say why
    return ""
