"""Find out before a run what would fail for every input, and what would work instead."""

import shlex
from dataclasses import dataclass, replace

import numpy as np

from fcstats._kinds import KINDS
from fcstats._messages import TOO_MANY_REGIONS, NoUsableInputError, capital, code_of
from fcstats.inputs.formats.registry import is_dense
from fcstats.pipeline.job import Job, by_variant, file_bytes
from fcstats.pipeline.plan import plan_job
from fcstats.pipeline.preflight import has_results
from fcstats.pipeline.settings import Request
from fcstats.report.outcomes import Outcome

_LARGEST, _SPREAD = 2, 5  # inputs that are tried: the most promising, and some of every size
_MIN_INPUTS = 5  # fewer are quick to fail one by one
_LONGEST_COMMAND = 200


@dataclass(frozen=True)
class PredictedFailure:
    kind: str
    code: str
    message: str
    hopeless: bool  # no input would give a result

    @property
    def left_out(self) -> bool:
        """Finding out that conditioning fails is slow, so it is not done for every input."""
        return self.hopeless and self.code == TOO_MANY_REGIONS


def predict_failures(jobs: list[Job], request: Request) -> list[PredictedFailure]:
    """Return at most one for each kind. Raise an error if nothing at all can be computed."""
    found = (_of_conditioning(jobs, kind, request) for kind in request.kinds)
    ends = [end for end in found if end]
    others = [kind for kind in request.kinds if kind not in {end.kind for end in ends}]
    if len(jobs) >= _MIN_INPUTS and not any(any(has_results(job, request)) for job in jobs):
        ends += _of_every_input(jobs, replace(request, kinds=others))
    if sum(end.hopeless for end in ends) == len(request.kinds):
        # Kinds that fail for one reason say so once.
        messages: dict[str, str] = {}
        for end in ends:
            messages.setdefault(end.code, end.message)
        raise NoUsableInputError(*messages.values(), _way_out(jobs, request))
    return ends


def _of_every_input(jobs: list[Job], request: Request) -> list[PredictedFailure]:
    """Try inputs until each kind has worked once, which is usually at the first."""
    failures: dict[str, Outcome] = {}
    for job in jobs:
        if not request.kinds:
            return []
        still = []
        for outcome in plan_job(job, request).outcomes:
            first = failures.setdefault(outcome.kind, outcome)
            if outcome.message and code_of(outcome.message) == code_of(first.message):
                still.append(outcome.kind)
        request = replace(request, kinds=still)
    ends = []
    for first in (failures[kind] for kind in request.kinds):
        message = (
            f"{capital(KINDS[first.kind].title)} cannot be computed for any of the {len(jobs):,} "
            f"inputs. For example, {first.name}: {first.message}"
        )
        ends.append(PredictedFailure(first.kind, code_of(first.message), message, True))
    return ends


def _way_out(jobs: list[Job], request: Request) -> str:
    """Try the flags that guess nothing about the data, and give a command with one that works."""
    if not request.command:
        return ""
    analysis, changes = request.analysis, {}
    if analysis.high_pass is None and analysis.low_pass is None:
        changes["--no-filter"] = replace(analysis, high_pass=0, low_pass=0)
    conditional = any(KINDS[kind].conditional for kind in request.kinds)
    if conditional and analysis.neighbors is None and not analysis.groups:
        unchanged = {"": analysis} | changes
        for flags, one in unchanged.items():
            changes[f"{flags} --neighbors auto".strip()] = replace(one, neighbors="auto")
    job = by_variant(sorted(jobs, key=file_bytes))[0][-1]
    for flags, changed in changes.items():
        if is_dense(job.first.path) and "--neighbors" not in flags:
            continue  # a plan reads only its header, and so cannot tell
        outcomes = plan_job(job, replace(request, analysis=changed)).outcomes
        if working := [KINDS[outcome.kind].title for outcome in outcomes if not outcome.message]:
            command = f"fcstats {shlex.join(request.command)} {flags}"
            if len(command) > _LONGEST_COMMAND:
                command = f"add {flags} to yours"
            return f"This command gives {' and '.join(working)}: {command}"
    return ""


def _of_conditioning(jobs: list[Job], kind: str, request: Request) -> PredictedFailure | None:
    """Tell from a few inputs whether some are too short to condition on all regions."""
    analysis = request.analysis
    if not KINDS[kind].conditional or analysis.neighbors is not None or analysis.groups:
        return None
    tried = _samples(jobs)
    alone = replace(request, kinds=[kind])
    causes = {
        job.name: plan_job(job, alone, header_only=False).outcomes[0].message for job in tried
    }
    failed = [name for name, cause in causes.items() if code_of(cause) == TOO_MANY_REGIONS]
    if not failed:
        return None
    hopeless = len(failed) == len(tried)
    message = f"{failed[-1]}: {causes[failed[-1]]}"
    if len(jobs) > 1:
        share = "all" if hopeless else f"{len(failed)} of the"
        message = (
            f"{capital(KINDS[kind].title)} cannot be conditioned on all other regions in {share} "
            f"{len(tried)} inputs that were tried. For example, {message}"
        )
    if not hopeless:
        message += " To change that once this run has begun, add --overwrite too."
    return PredictedFailure(kind, TOO_MANY_REGIONS, message, hopeless)


def _samples(jobs: list[Job]) -> list[Job]:
    samples: list[Job] = []
    for ranked in by_variant(sorted(jobs, key=file_bytes)):
        if is_dense(ranked[0].first.path):  # these are slow to read
            samples += dict.fromkeys([ranked[0], ranked[-1]])
        else:
            places = np.linspace(0, len(ranked) - 1, _SPREAD).astype(int)
            samples += dict.fromkeys([*(ranked[i] for i in places), *ranked[-_LARGEST:]])
    return samples
