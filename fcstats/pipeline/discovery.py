"""Find the series among a user's files. What each file is, only its producer's record says."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

from fcstats._messages import name_some
from fcstats.inputs.dense.images import is_image
from fcstats.inputs.dense.templates import space_of
from fcstats.inputs.formats.contract import reading as reading_file
from fcstats.inputs.formats.contract import route_for_matrices
from fcstats.inputs.formats.gifti import hemisphere
from fcstats.inputs.formats.matlab import CELL_INDEX, variables_of
from fcstats.inputs.formats.registry import DENSE_SUFFIXES, PARCELLATED_SUFFIXES, is_dense
from fcstats.inputs.formats.suffixes import suffix_of
from fcstats.inputs.loading.reading import ReadOptions
from fcstats.inputs.matrices.folders import is_named_as_matrix
from fcstats.inputs.producers import describe_all
from fcstats.inputs.producers.listing import walk
from fcstats.inputs.producers.record import Record
from fcstats.inputs.producers.scan_versions import JOINED, choose, resolve, side_by_side
from fcstats.inputs.producers.scans import joined
from fcstats.pipeline.job import Run
from fcstats.pipeline.joins import joined_runs


@dataclass
class FoundInputs:
    runs: list[Run]
    passed_over: list[Record] = field(default_factory=list)


def discover(
    inputs: Sequence[Path], reading: ReadOptions, ignore: Sequence[Path] = ()
) -> FoundInputs:
    """Take each named file, and search each folder, leaving out the paths in `ignore`."""
    taken: dict[str, Record] = {}
    passed_over = []
    ignored = {os.path.realpath(path) for path in (*ignore, *reading.files())}
    givens = [Path(os.path.abspath(path.expanduser())) for path in inputs]
    named = iter(describe_all(path for path in givens if not path.is_dir()))
    for given in givens:
        if given.is_dir():
            records = _search(given, reading, ignored)
            passed_over += [record for record in records if record.passed_over]
            records = [record for record in records if not record.passed_over]
        else:
            records = [next(named)]
        for record in records:
            taken.setdefault(os.path.realpath(record.path), record)
    records = resolve(side_by_side(list(taken.values())))
    runs = [run for record in records for run in _cells(record, reading, len(records) > 1)]
    named_files = set(givens)
    doubled = [r for r in joined_runs(runs) if r.path not in named_files]
    passed_over += [replace(record, passed_over=JOINED) for record in doubled]
    runs = [run for run in runs if run.record not in doubled]
    used = {path for run in runs for path in (run.record.path, *run.companions())}
    return FoundInputs(runs, [record for record in passed_over if record.path not in used])


def _search(folder: Path, reading: ReadOptions, ignored: set[str]) -> list[Record]:
    files = list(walk(folder, ignored))
    wanted = _suffixes_for(reading, files)
    paths = [path for path in files if suffix_of(path) in wanted]
    if len(reading.atlas) > 1 or reading.seeds:  # the left hemisphere brings in the right
        paths = [path for path in paths if hemisphere(path) != "R" or ".nii" in suffix_of(path)]
    elif reading.atlas and ".nii" not in wanted[0] and (side := hemisphere(reading.atlas[0])):
        paths = [path for path in paths if hemisphere(path) in (side, None)] or paths
    masks = [seed for seed in reading.seeds if isinstance(seed, Path)]
    records = choose(_by_mesh(describe_all(paths), reading))
    records = _in_atlas_space(records, [*reading.atlas, *masks])
    if all(record.passed_over for record in records):
        remedy = "See docs/formats.md."
        if records and (reading.atlas or reading.seeds or not any(map(is_dense, files))):
            remedy = (
                f"{records[0].path.name} was passed over ({records[0].passed_over}); name a file "
                "to take it anyway."
            )
        elif reading.atlas:
            remedy = f"The atlas {reading.atlas[0].name} is for {wanted[0]} files."
        elif reading.seeds:
            remedy = f"These seeds are for {wanted[0]} files. A region's name needs its --atlas."
        elif any(map(is_dense, files)):
            remedy = "Its images need an atlas file: give --atlas."
        if any(map(is_named_as_matrix, files)):
            remedy += f" {route_for_matrices()}"
        what = "series" if reading.atlas or reading.seeds else "parcellated time series"
        raise ValueError(f"{folder} holds no {what}. {remedy}")
    return records


def _suffixes_for(reading: ReadOptions, files: list[Path]) -> Sequence[str]:
    """Return the sorts of series that the atlas or the seeds can be laid on."""
    if reading.atlas:
        return DENSE_SUFFIXES.get(suffix_of(reading.atlas[0]), (".nii",))
    if all(isinstance(seed, str) for seed in reading.seeds):
        return PARCELLATED_SUFFIXES
    masks = [suffix_of(seed) for seed in reading.seeds if isinstance(seed, Path) and is_image(seed)]
    if masks and masks[0].endswith(".gii"):
        return DENSE_SUFFIXES[".label.gii"]
    if masks:
        return DENSE_SUFFIXES[".dlabel.nii" if masks[0].startswith(".d") else ".mgz"]
    present = {suffix_of(path) for path in files}
    if reading.surfaces:
        return (".dtseries.nii",) if ".dtseries.nii" in present else DENSE_SUFFIXES[".label.gii"]
    has_volumes = any(suffix_of(path) == ".nii" and "_mask" not in path.name for path in files)
    return (
        DENSE_SUFFIXES[".mgz"]
        if has_volumes or ".dtseries.nii" not in present
        else (".dtseries.nii",)
    )


def _by_mesh(records: list[Record], reading: ReadOptions) -> list[Record]:
    """Of a scan's versions, put first those that the atlas fits. A few files speak for a mesh."""
    meshes = defaultdict(list)
    for record in records:
        if record.version_of and not record.passed_over:
            meshes[record.mesh].append(record)
    if len(meshes) < 2:
        return records
    fits = {
        mesh: any(Run(record, reading).peek() for record in some[:: 1 + len(some) // 3])
        for mesh, some in meshes.items()
    }
    return [replace(r, rank=(not fits.get(r.mesh), *r.rank)) for r in records]


def _in_atlas_space(records: list[Record], atlases: Sequence[Path]) -> list[Record]:
    """Of a scan saved in several spaces, take the one that the atlas's name gives."""
    named = space_of(atlases[0]) if atlases else None
    if not named:
        return records
    fitting = {(r.subject, r.scan) for r in records if r.space == named and not r.passed_over}
    reason = f"the scan is also there in the atlas's space, {named}"
    return [
        replace(r, passed_over=r.passed_over or reason)
        if r.space != named and (r.subject, r.scan) in fitting
        else r
        for r in records
    ]


def _cells(record: Record, reading: ReadOptions, several: bool) -> Iterator[Run]:
    """Return a run for each cell of a variable such as tc{subject,scan}, or else the one run."""
    indexed = CELL_INDEX.fullmatch(reading.variable or "")
    axes = [axis.strip() for axis in indexed[2].split(",")] if indexed else []
    if not indexed or not {"subject", "scan"} & set(axes):
        yield Run(record, reading)
        return
    with reading_file(record.path), variables_of(record.path) as variables:
        if indexed[1].replace(".", "/") not in variables:
            raise ValueError(f"It has no variable {indexed[1]!r}; found {name_some(variables)}.")
        shape = variables[indexed[1].replace(".", "/")].shape
        if len(axes) == 1 and min(shape) == 1:
            shape = (max(shape),)
        if len(axes) != len(shape):
            raise ValueError(f"{indexed[1]} has shape {shape}. Name each axis, or give its number.")
    choices = [
        [str(n + 1) for n in range(size)] if axis in ("subject", "scan") else [axis]
        for axis, size in zip(axes, shape, strict=True)
    ]
    for numbers in product(*choices):
        at = dict(zip(axes, numbers, strict=True))
        cell = replace(record, name=f"{record.name}_cell-{'-'.join(numbers)}")
        if "subject" in at:
            subject = joined(record.subject if several else "", at["subject"])
            cell = replace(cell, subject=subject, guess="", alone=False)
        if "scan" in at:
            cell = replace(cell, scan=joined(record.scan, f"run-{at['scan']}"))
        variable = f"{indexed[1]}{{{','.join(numbers)}}}"
        yield Run(cell, replace(reading, variable=variable), restated="subject" in at)
