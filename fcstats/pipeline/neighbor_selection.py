"""Settle each variant's neighbours before a run: keep the folder's, take a file's, or choose."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from fcstats._kinds import Kind, get_kind
from fcstats._messages import collect_notices, command_line, counted, notify
from fcstats.engine.neighborhood import matched_labels
from fcstats.engine.templates import CorrelationSums, Moments, moments_of
from fcstats.engine.threads import serial_blas
from fcstats.group.scans import neighbors_id
from fcstats.inputs.formats.contract import reading
from fcstats.pipeline.executors import Cores, DeadWorker, execute
from fcstats.pipeline.job import Job, Workload, by_variant, file_safe
from fcstats.pipeline.prepare import clean, load
from fcstats.pipeline.settings import Analysis, Request, SavedTemplate
from fcstats.pipeline.worker import Listener
from fcstats.results.neighbor_sets import NeighborModel
from fcstats.results.neighbors import Neighbors, load_neighbors
from fcstats.results.saved.sidecar import NewerFormatError, read_if_sound, sidecar_path, sidecars_of

_FOLDER = "neighbors"


@dataclass(frozen=True)
class _SharedTemplate:
    """Inputs that share a template, and the kinds of theirs that use it."""

    variant: str
    kinds: list[Kind]
    jobs: list[Job]

    @property
    def directed(self) -> bool:
        return self.kinds[0].directed


def with_templates(request: Request, work: Workload, cores: Cores, listener: Listener) -> Request:
    """Save the neighbours that the jobs need, and say in the request where they are.

    They are chosen on the whole cohort, so that each command of a job array would choose the same.
    """
    templates, everyone = {}, work.everyone or work.jobs
    for need in _needs(request, work.jobs):
        path, template = _known(need, request)
        if template is None:
            # All conditions share them, and they are chosen on the whole runs.
            cohort = list({j.runs: j for j in everyone if j.first.variant == need.variant}.values())
            template = _chosen(cohort, need.kinds[0], request.analysis, cores, listener)
        if template is None:
            continue  # no input can be read, and each will say why
        _check_results(need, request, template)
        saved = _templates_in(path)
        if need.directed not in saved or saved[need.directed].fingerprint != template.fingerprint:
            Neighbors(saved | {need.directed: template}).save(path, overwrite=True)
        templates[need.variant, need.directed] = SavedTemplate(path, template.fingerprint)
    return replace(request, templates=templates)


def with_known_templates(request: Request, jobs: list[Job]) -> Request:
    """Do the same for a dry run, which chooses and writes nothing."""
    templates, source = {}, request.analysis.neighbors
    for need in _needs(request, jobs):
        path, template = _known(need, request)
        if template is not None:
            _check_results(need, request, template)
            place = _given_file(source, need) if isinstance(source, Path) else path
            templates[need.variant, need.directed] = SavedTemplate(place, template.fingerprint)
    return replace(request, templates=templates)


def _needs(request: Request, jobs: list[Job]) -> Iterator[_SharedTemplate]:
    kinds = [kind for kind in map(get_kind, request.kinds) if request.analysis.has_neighbors(kind)]
    for some in by_variant(jobs):
        for directed in dict.fromkeys(kind.directed for kind in kinds):
            yield _SharedTemplate(
                some[0].first.variant, [k for k in kinds if k.directed == directed], some
            )


def _file_in(out: Path, variant: str) -> Path:
    return out / _FOLDER / "_".join(filter(None, [file_safe(variant), "neighbors.json"]))


def _given_file(source: Path, need: _SharedTemplate) -> Path:
    """An earlier run's folder stands for its file of the same variant."""
    return _file_in(source, need.variant) if source.is_dir() else source


def _known(need: _SharedTemplate, request: Request) -> tuple[Path, NeighborModel | None]:
    """Return the variant's file in the output folder, and the template if it need not be chosen."""
    asked = request.analysis.neighbors
    path, saved = _saved(need, request)
    if isinstance(asked, Path):
        wanted = _from_file(_given_file(asked, need), need)
        agrees = saved is None or saved.fingerprint == wanted.fingerprint
    else:
        wanted = None
        agrees = saved is None or saved.n_neighbors == asked
    if not agrees and not request.overwrite:
        raise ValueError(
            f"{path} holds other neighbours than --neighbors {asked} gives. To keep them, give "
            "that file as --neighbors. Otherwise use another --out, or --overwrite."
        )
    if wanted or not saved or not agrees:
        return path, wanted
    if request.overwrite and saved.cleaning != request.analysis.cleaning(need.kinds[0]):
        return path, None
    _warn_if_outgrown(saved, path, need, request)
    return path, saved


def _saved_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*neighbors.json") if not path.name.startswith("."))


def _saved(need: _SharedTemplate, request: Request) -> tuple[Path, NeighborModel | None]:
    """A variant's name can change as files are added, so its results say which file is theirs."""
    own = _file_in(request.out, need.variant)
    candidates = [own] if own.exists() else _saved_files(own.parent)
    for path in candidates:
        template = _templates_in(path).get(need.directed)
        if template and (path == own or template.fingerprint in _used(need, request)):
            return path, template
    return own, None


def _templates_in(path: Path) -> dict[bool, NeighborModel]:
    """Return nothing for a file of ours that is absent or damaged. It is then chosen again."""
    try:
        return load_neighbors(path)._templates if path.exists() else {}
    except NewerFormatError:
        raise
    except ValueError:
        notify("neighbors-damaged", f"{path} is damaged, so the neighbours are chosen again.")
        return {}


def _used(need: _SharedTemplate, request: Request) -> set[str | None]:
    """Return the fingerprints of the neighbours behind these jobs' earlier results."""
    paths = (sidecar_path(request.out, job.name, k.name) for k in need.kinds for job in need.jobs)
    return {neighbors_id(read_if_sound(path).get("Settings", {})) for path in paths} - {None}


def _check_results(need: _SharedTemplate, request: Request, template: NeighborModel) -> None:
    if not request.overwrite and _used(need, request) - {template.fingerprint}:
        raise ValueError(
            f"{request.out} holds {need.kinds[0].title} made with other neighbours. Give the file "
            "of those as --neighbors. Otherwise use another --out, or --overwrite."
        )


def _warn_if_outgrown(
    template: NeighborModel, path: Path, need: _SharedTemplate, request: Request
) -> None:
    kind = need.kinds[0].name
    ours = {sidecar_path(request.out, job.name, kind) for job in need.jobs}
    if len(_saved_files(path.parent)) == 1:  # so the folder has one variant
        ours |= set(sidecars_of(request.out, kind))
    if len(ours) > 2 * template.n_scans:
        notify(
            "neighbors-outgrown",
            f"The neighbours in {path} are kept. They were chosen on "
            f"{counted(template.n_scans, 'scan')}, and a group of {len(ours):,} needs more of "
            "them, or it will keep indirect edges. Run all inputs together into another --out.",
        )


def _from_file(path: Path, need: _SharedTemplate) -> NeighborModel:
    neighbors = load_neighbors(path)
    readable = next(filter(None, (job.runs[0].peek() for job in need.jobs)), None)
    with reading(path), collect_notices():
        template = neighbors._template(need.kinds[0])
        matched_labels(template, (readable or template).labels)
    return template


def _chosen(
    jobs: list[Job], kind: Kind, analysis: Analysis, cores: Cores, listener: Listener
) -> NeighborModel | None:
    """Sum in the jobs' order, whichever finishes first, so that the sums round alike."""
    atlases: list[CorrelationSums] = []
    waiting: dict[Job, Moments | DeadWorker | None] = {}
    done = 0
    task = partial(_moments, kind=kind, analysis=analysis)
    for job, found in execute(task, jobs, cores, listener):
        waiting[job] = found
        while done < len(jobs) and jobs[done] in waiting:
            moments = waiting.pop(jobs[done])
            if isinstance(moments, Moments):
                if not any(sums.fits(moments.labels) for sums in atlases):
                    atlases.append(CorrelationSums(kind.directed))
                next(sums for sums in atlases if sums.fits(moments.labels)).add(moments)
            done += 1
            listener.progress(f"neighbours for {kind.title}", done, len(jobs))
    # An input of another atlas fails alone, when it meets these neighbours.
    commonest = max(atlases, key=lambda sums: sums.n_scans, default=None)
    if commonest is None or not commonest.n_scans:
        return None
    assert isinstance(analysis.neighbors, int | str)
    return replace(commonest.template(analysis.neighbors), cleaning=analysis.cleaning(kind))


def _moments(job: Job, threads: int, kind: Kind, analysis: Analysis) -> Moments | None:
    with command_line(), serial_blas, collect_notices():
        try:
            return moments_of(clean(load(job, analysis), analysis, kind), kind.directed)
        except Exception:
            return None  # the input's own test will fail in the same way, and say why
