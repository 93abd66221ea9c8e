"""`load_matrices`: a cohort of connectivity matrices that another tool made."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fcstats._kinds import Kind, get_kind
from fcstats._messages import name_some, notify, python_or_cli_text
from fcstats.group.cohort import Cohort, check_one_variant, cohort_of, matching_variants
from fcstats.group.folder import Member, find_members, holds_results, say_guesses
from fcstats.inputs.formats.contract import as_path, as_paths
from fcstats.inputs.loading.labels import made_unique, networks_in
from fcstats.inputs.matrices.files import stack_in_memory
from fcstats.inputs.matrices.folders import identify_matrices, matrices_among
from fcstats.inputs.matrices.scales import scales_of
from fcstats.inputs.matrices.sources import (
    MatrixRequest,
    Source,
    as_scan,
    checked,
    completed,
    identities,
    is_one_scan,
    known_settings,
    less_condition,
    listed_subjects,
    no_matrices,
    read_files,
)
from fcstats.inputs.matrices.stacks import MatrixOptions, Stack
from fcstats.inputs.producers.listing import walk
from fcstats.inputs.producers.record import Record
from fcstats.results.anatomy import NO_ANATOMY, AnatomyFiles, labelled
from fcstats.results.connectivity import ImportedConnectivity
from fcstats.results.scan_summary import ScanSummary, occasion
from fcstats.results.tested import NO_TEST


def load_matrices(
    source: Any,
    kind: str = "correlation",
    subjects: Any = None,
    labels: Any = None,
    *,
    scale: str | None = None,
    stack_axis: int | None = None,
    triangle: str | None = None,
    variable: str | None = None,
    variant: str | Sequence[str] | None = None,
) -> Cohort:
    """Open connectivity matrices that another tool made, to test them across people.

    They have no p-values of their own. `compare`, the random-effects test of `group_connectivity`,
    graphs by `density` and the plots need none. Whatever the files leave in doubt is asked for.

    Parameters
    ----------
    source : path, list of paths, array or DataFrame
        A folder with a text file or pconn for each scan, such as XCP-D's, giga_connectome's or
        HALFpipe's; a stack in a .npy, .npz, .mat or HDF5 file; CONN's resultsROI; an array, such
        as `ConnectivityMeasure` returns; or a table with a row for each scan, and columns like A-B.
    kind : str
        What the matrices hold, usually "correlation" or "partial correlation".
    subjects : sequence, or the path of a list, optional
        Whose each matrix is, in order. `compare` needs it if the source does not say.
    labels : list of str, path or list of paths, optional
        The regions' names, or label tables as in `load_timeseries`.
    scale : {"r", "z"}, optional
        Whether correlations are stored as they are, or as Fisher's z. By default their diagonal
        and their range tell.
    stack_axis : int, optional
        The axis that counts the scans.
    triangle : {"lower", "upper"}, optional
        Which triangle a vector holds, row by row. nilearn's is the lower.
    variable : str, optional
        Which array of a file holds the matrices.
    variant : str or list of str, optional
        As in `load_cohort`, such as an atlas's name.

    Returns
    -------
    A sequence of `Connectivity`, as from `load_cohort`. Correlations are held as r.

    See Also
    --------
    compare, group_connectivity, load_cohort

    Examples
    --------
    >>> import numpy as np, fcstats
    >>> scans = [fcstats.simulate.bold_network(4, rng=seed).series for seed in range(8)]
    >>> matrices = np.array([np.corrcoef(scan.data.T) for scan in scans])
    >>> cohort = fcstats.load_matrices(matrices, labels=scans[0].labels)
    >>> fcstats.group_connectivity(cohort).to_graph().has_edge("A1", "A2")
    True
    """
    options = MatrixOptions(scale, stack_axis, triangle, variable)
    wanted = [variant] if isinstance(variant, str) else list(variant or ())
    request = MatrixRequest(get_kind(kind), options, subjects, wanted)
    first = source[0] if isinstance(source, list | tuple) and source else source
    if isinstance(first, str | PathLike):
        paths = as_paths("source", source)
        records = _records_in(paths, request)
        check_one_variant({less_condition(x.variant) for x in records.values()}, wanted, paths[0])
        sources = read_files(records, request, paths)
    else:
        frames = source if isinstance(first, pd.DataFrame) and first is not source else [source]
        stacks = (stack_in_memory(x, options, request.kind.mirror) for x in frames)
        sources = [checked(Path("source"), stack, None, request.kind) for stack in stacks]
    return cohort_of(_members(sources, request, labels, NO_ANATOMY))


def members_in(
    inputs: Sequence[Path], request: MatrixRequest, anatomy: AnatomyFiles
) -> list[Member]:
    """List what `group` or `compare` is given: saved results, or else other tools' matrices."""
    if any(map(holds_results, inputs)):
        if request.subjects or request.options != MatrixOptions():
            raise ValueError(
                f"{inputs[0]} holds fcstats' own results, and --subject-list, --scale, "
                "--stack-axis, --triangle and --variable are for other tools'. Leave them out."
            )
        return find_members(inputs, anatomy)
    sources = read_files(_records_in(inputs, request), request, inputs)
    return _members(sources, request, None, anatomy)


@dataclass(frozen=True, kw_only=True)
class ImportedMember(Member):
    """One scan's matrix. `sidecar` is the file that it came from."""

    stack: Stack
    number: int  # in the stack
    is_z: bool
    regions: ImportedConnectivity  # a result with this one's regions, and no values
    settings: dict[str, Any]
    title: str

    @property
    def name(self) -> str:
        return self.title

    def open(self) -> ImportedConnectivity:
        kind = self.regions._kind
        values = completed(self.stack.matrix(self.number), kind)
        if kind.fisher_z:
            values = np.tanh(values) if self.is_z else values
            values[np.abs(values) >= 1] = np.nan  # two copies of one region
        np.fill_diagonal(values, 1 if kind.fisher_z else np.nan)
        whose = {"scan": self.scan, "variant": self.variant, "condition": self.condition}
        whose |= {} if self.is_anonymous else {"subject": self.subject}
        return replace(self.regions, statistic=values, settings=self.settings | whose)

    def summary_row(self) -> dict[str, Any]:
        row = {"name": self.name, "kind": self.kind, "subject": self.subject}
        row |= occasion(self.scan, self.variant, self.condition)
        return row | ScanSummary.from_settings(self.kind, self.settings).row()


def _records_in(paths: Sequence[Path], request: MatrixRequest) -> dict[Path, Record]:
    records: dict[Path, Record] = {}
    for folder in filter(Path.is_dir, paths):
        files = list(walk(folder, set()))
        ours = set(filter(holds_results, {path.parent for path in files}))
        found = matrices_among([x for x in files if x.parent not in ours], request.kind.name)
        if not found:
            raise no_matrices(folder)
        records |= identify_matrices(found, searched=True)
    named = [path for path in paths if not path.is_dir()]
    if len(paths) > 1 or named:  # subjects are guessed from all names together
        records = identify_matrices([*records, *named], searched=False)
    chosen = matching_variants([x.variant for x in records.values()], request.variants)
    return {path: record for path, record in records.items() if record.variant in chosen}


def _members(
    sources: list[Source], request: MatrixRequest, labels: Any, anatomy: AnatomyFiles
) -> list[Member]:
    kind, names = request.kind, [str(source.path) for source in sources]
    scales = scales_of([x.evidence for x in sources], names, request.options.scale)
    if cut := [source.path.name for source in sources if source.is_thresholded]:
        notify(
            "thresholded-matrices",
            f"Many edges are exactly 0 in {name_some(cut, 3)}. A test of thresholded matrices is "
            "about the threshold too, so give the whole ones if you have them.",
        )
    regions: dict[Any, ImportedConnectivity] = {}
    members: list[Member] = []
    for source, scale in zip(sources, scales, strict=True):
        stack, settings = source.stack, known_settings(source)
        if (key := (stack.n_regions, *(stack.labels or ()))) not in regions:
            regions[key] = anatomy.applied_to(_regions_of(source, kind, labels))
        region_names = tuple(regions[key].labels)
        regions_digest = hashlib.sha256(repr(key).encode()).hexdigest()
        for number, whose in enumerate(identities(source, len(members))):
            digest = hashlib.sha256(np.ascontiguousarray(stack.values[number]).data).hexdigest()
            member = ImportedMember(
                sidecar=source.path,
                kind=kind.name,
                labels=region_names,
                analysis={},
                digest=f"{digest} {scale} {regions_digest}",
                anatomy=anatomy,
                stack=stack,
                number=number,
                is_z=scale == "z",
                regions=regions[key],
                settings=settings,
                **whose,
            )
            members.append(member)
    if request.subjects is not None:
        return _renamed(members, request.subjects)
    records = [source.record for source in sources if source.record and is_one_scan(source)]
    say_guesses(records, [], f"give {python_or_cli_text('subjects', '--subject-list')}")
    return members


def _renamed(members: list[Member], subjects: Any) -> list[Member]:
    sessions = None
    if isinstance(subjects, str | PathLike):
        subjects, sessions = listed_subjects(as_path("subjects", subjects))
    subjects = [str(subject) for subject in subjects]
    if len(subjects) != len(members):
        raise ValueError(
            f"{python_or_cli_text('subjects', '--subject-list')} has {len(subjects):,} entries for "
            f"{len(members):,} matrices. Name each matrix's subject, in order."
        )
    scans = map(as_scan, sessions) if sessions else (member.scan for member in members)
    return [
        replace(member, subject=subject, scan=scan, is_anonymous=False)
        for member, subject, scan in zip(members, subjects, scans, strict=True)
    ]


def _regions_of(source: Source, kind: Kind, labels: Any) -> ImportedConnectivity:
    stack = source.stack
    names = made_unique(stack.labels or list(map(str, range(stack.n_regions))), source.path)
    blank = np.full((len(names), len(names)), np.nan)
    blank.flags.writeable = False  # all results share it
    further: dict[str, Any] = dict.fromkeys(
        ("statistic", "pvalue", "dof", *kind.further_matrices), blank
    )
    result = ImportedConnectivity(
        kind=kind.name,
        test=NO_TEST,
        labels=names,
        networks=networks_in(names),
        parcels=stack.parcels,
        **further,
    )
    return result if labels is None else labelled(result, labels, None, None, None)
