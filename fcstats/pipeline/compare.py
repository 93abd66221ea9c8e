"""`compare` on a folder: each kind and variant in turn, saved, with one report."""

import hashlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fcstats._messages import (
    check_choice,
    check_share,
    collect_notices,
    differences,
    holding_notices,
    name_some,
    notify,
)
from fcstats.group.cohort import Cohort
from fcstats.group.compare import Execution, compare_results
from fcstats.group.designs.building import make_design
from fcstats.group.designs.design import Design
from fcstats.group.designs.specification import ModelSpecification
from fcstats.group.features import GraphMeasureOptions, compare_measures
from fcstats.group.folder import (
    Member,
    by_kind_and_variant,
    check_alike,
    failed_subjects,
    made_from,
    title_of,
    with_matching_regions,
)
from fcstats.inputs.formats.json_file import read_json
from fcstats.migrations.sidecars import comparison_settings
from fcstats.pipeline.edits import keep_changed, keep_edits
from fcstats.pipeline.job import file_safe
from fcstats.pipeline.locks import folder_lock
from fcstats.pipeline.summary_table import saved_summaries
from fcstats.report import methods
from fcstats.report.comparison import StudySummary, summarize, write_comparison
from fcstats.results.comparison import BY_PERMUTATION
from fcstats.results.findings import CORRECTIONS
from fcstats.results.saved import tsv
from fcstats.results.saved.atomic import write_atomically
from fcstats.results.saved.fingerprint import KEY, Fingerprint, fingerprint, what_changed
from fcstats.results.saved.sidecar import SIDECAR, encode_sidecar, sidecar_path, versions
from fcstats.results.saved.writing import SaveOptions, save_connectivity

_LONGEST_NAME = 150  # bytes; the endings of a result's files bring it near the usual limit of 255


@dataclass(frozen=True)
class CompareOptions:
    """What one invocation asks for."""

    participants: Path | None  # without one, the formula can name only what the results say
    model_spec: ModelSpecification
    out: Path
    how: SaveOptions
    seed: int = 0
    n_jobs: int | None = None
    measuring: GraphMeasureOptions | None = None  # graph measures, in place of edges

    def __post_init__(self) -> None:
        method = self.how.method
        check_share("--alpha", self.how.alpha)
        check_choice("--method", method, CORRECTIONS)
        if method in BY_PERMUTATION and not self.model_spec.n_permutations:
            raise ValueError(f"--method {method} needs permutations. Raise --n-permutations.")
        of_edges = self.model_spec.by_network or self.model_spec.regions
        if self.measuring and (of_edges or method == "nbs"):
            raise ValueError(
                "--measure tests the graphs' measures, and --by-network, --regions and --method "
                "nbs are for edges. Give one or the other."
            )


@dataclass
class _KindAndVariant:
    """One kind and variant."""

    title: str
    cohort: Cohort
    design: Design
    name: str
    members: list[Member]

    @property
    def kind(self) -> str:
        return self.members[0].kind


def compare_folder(
    members: list[Member],
    options: CompareOptions,
    earlier_notices: list[str],
    progress: Callable[[str, int, int], None],
    announce: Callable[[str], None],
) -> tuple[list[StudySummary], Path]:
    with collect_notices(announce) as notices:
        # Every design is checked from the sidecars, before any matrix is opened.
        with holding_notices() as held:
            held += earlier_notices
            parts = list(_parts(members, options))
            held[:0] = [text for part in parts for text in part.design.attrition_warnings]
        summaries = [_compared(part, options, progress) for part in parts]
    used = [part.members[i] for part in parts for i in part.design.scans]
    analysis, scans = saved_summaries(used, options.how.alpha, "bh")
    of_levels = [finding.method for summary in summaries for finding in summary.findings]
    studies = [summary.study for summary in summaries]
    text = methods.of_comparison(analysis, scans, studies, of_levels, options.how)
    return summaries, write_comparison(options.out, summaries, notices, options.how.alpha, text)


def _parts(members: list[Member], options: CompareOptions) -> Iterator[_KindAndVariant]:
    model_spec = options.model_spec
    # A formula or a selection that names the variant, task or condition is about several of them.
    asked = re.sub(r"'[^']*'|\"[^\"]*\"", "", f"{model_spec.formula} {model_spec.where or ''}")
    names = [ticked or bare for ticked, bare in re.findall(r"`([^`]*)`|([\w.]+)", asked)]
    cohorts = by_kind_and_variant(members, names)
    several = len({variant for _, variant in cohorts}) > 1
    if several and all(len({m.subject for m in some}) == 1 for some in cohorts.values()):
        variants = name_some(dict.fromkeys(variant for _, variant in cohorts), 4)
        raise ValueError(
            f"No two subjects have the same variant ({variants}), and each variant is compared "
            "apart. If they belong together, run them again with one variant in a table of "
            "--inputs; nothing is computed again."
        )
    for (kind, variant), everyone in cohorts.items():
        check_alike(everyone)
        of_graphs = options.measuring or model_spec.by_network or options.how.method == "nbs"
        if of_graphs and everyone[0].is_map:
            raise ValueError(
                "These are seed maps, and --measure, --by-network and --method nbs are for "
                "matrices. Leave them out."
            )
        cohort = Cohort(some := with_matching_regions(everyone))
        design = make_design(
            cohort._summary_by_subject(), options.participants, model_spec, failed_subjects(some)
        )
        name = _name(design, variant if several else "", model_spec)
        yield _KindAndVariant(title_of(kind, variant, cohorts), cohort, design, name, some)


def _name(design: Design, variant: str, model_spec: ModelSpecification) -> str:
    label = design.hypothesis.label
    term = label if label.endswith("]") else "+".join(design.term_variables)
    parts = ["compare", variant, "networks" if model_spec.by_network else ""]
    parts.append("regions-" + "+".join(model_spec.regions) if model_spec.regions else "")
    parts.append(f"term-{term or 'Intercept'}")
    if model_spec.contrast:
        parts.append("contrast-" + "".join(model_spec.contrast.split()))
    return _shortened(file_safe("_".join(filter(None, parts))).strip("_"), _LONGEST_NAME)


def _shortened(name: str, most_bytes: int) -> str:
    """Cut a name that a file system would refuse. A checksum keeps it apart from others."""
    if len(name.encode()) <= most_bytes:
        return name
    start = name.encode()[:80].decode(errors="ignore")
    return f"{start}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _compared(
    part: _KindAndVariant, options: CompareOptions, progress: Callable[..., None]
) -> StudySummary:
    how, model_spec, measuring = options.how, options.model_spec, options.measuring
    sidecar = sidecar_path(options.out, part.name, part.kind)
    if measuring:
        names = "+".join(name.replace("_", "") for name in measuring.names)
        stem = f"{sidecar.name.removesuffix(SIDECAR)}_density-{100 * measuring.density:g}"
        sidecar = sidecar.with_name(_shortened(f"{stem}_desc-{names}", 200) + "_measures.json")
    current = fingerprint(made_from(part.members) | {"the design": part.design.values.tolist()})
    _check_replaceable(sidecar, part, options, current)
    steps = ("measuring" if measuring else "reading", "permuting")
    bars = (partial(progress, f"{part.title}: {step}") for step in steps)
    execution = Execution(options.seed, options.n_jobs, *bars)
    if measuring:
        study, values = compare_measures(part.cohort, part.design, model_spec, measuring, execution)
    else:
        whose = part.cohort.subjects
        study = compare_results(part.cohort, None, model_spec, whose, execution, part.design)
    study.conclude(how.alpha, how.method)
    about = {"seed": options.seed, "inputs": _of_inputs(part, options)}
    record = {"Study": {KEY: current}}
    with folder_lock(options.out):
        _check_replaceable(sidecar, part, options, current)  # another command may have finished
        if measuring:
            tests = study.layout.table(study.result, how.alpha, how.method).drop(columns="name")
            description = {"RelationshipMeasure": part.kind, "Settings": study.settings | about}
            files = _save_tables(sidecar, {"": tests, "_values": values}, description | record)
        else:
            study.result.settings.update(about)
            keep_edits(sidecar)
            saving = SaveOptions(how.alpha, how.method, how.compact)
            files = save_connectivity(study.result, options.out, part.name, saving, record)
    tables = (x for x in files if x.name.endswith(("_edges.tsv", "_peaks.tsv", "_measures.tsv")))
    return summarize(part.title, study, part.cohort.summary, how, next(tables, None))


def _save_tables(
    sidecar: Path, tables: dict[str, pd.DataFrame], description: dict[str, Any]
) -> list[Path]:
    """Write each table beside the sidecar, with its own ending."""
    files = {
        sidecar.with_name(f"{sidecar.stem}{ending}.tsv"): tsv.encode_frame(table)
        for ending, table in tables.items()
    }
    digests = {file.name: hashlib.sha256(text).hexdigest() for file, text in files.items()}
    # Earlier releases saved no checksums, so their files are kept unless they are the same.
    saved = _read_if_json(sidecar).get("SHA256") or digests
    keep_changed({file: saved.get(file.name, "") for file in files if file.is_file()})
    description = description | {"Versions": versions(), "SHA256": digests}
    write_atomically(files | {sidecar: encode_sidecar(description)})
    return list(files)


def _of_inputs(part: _KindAndVariant, options: CompareOptions) -> dict[str, Any]:
    """Say what was compared, so that another folder's results or networks are another question."""
    first = part.members[0]
    regions: list[Any] = sorted(part.cohort.labels)
    if options.model_spec.by_network:
        result = part.cohort[0]
        regions = sorted(zip(result.labels, result.networks or result.labels, strict=True))
    digest = hashlib.sha256(repr(regions).encode()).hexdigest()[:8]
    name = "networks" if options.model_spec.by_network else "regions"
    return {**first.analysis, "neighbors": first.neighbors, name: digest}


def _read_if_json(sidecar: Path) -> dict[str, Any]:
    """Return nothing for a sidecar that is absent or damaged. Its comparison is then made again."""
    try:
        return read_json(sidecar)
    except (OSError, ValueError):
        return {}


def _check_replaceable(
    sidecar: Path, part: _KindAndVariant, options: CompareOptions, current: Fingerprint
) -> None:
    if not sidecar.exists():
        return
    description = _read_if_json(sidecar)
    checked = description.get("Settings") and not options.how.overwrite
    if checked and (changed := _other_question(description, part, options)):
        raise ValueError(
            f"{sidecar} holds a different comparison ({changed}). Use another --out, or "
            "--overwrite."
        )
    cause = what_changed(description.get("Study", {}), current) or "it is of the same data"
    notify("comparison-replaced", f"The earlier comparison in {sidecar.name} is replaced: {cause}.")


def _other_question(
    description: dict[str, Any], part: _KindAndVariant, options: CompareOptions
) -> str:
    """Say how a saved comparison differs. More people, or another threshold, ask nothing new."""
    old, model_spec = comparison_settings(description), options.model_spec
    asked = model_spec.described() | {"term": part.design.hypothesis.label}
    asked["variance"] = model_spec.variance
    if "missing" in old:
        asked["missing"] = [str(code) for code in model_spec.missing_codes]
    if options.measuring:
        asked["sign"] = options.measuring.sign
    if "networks" in old:
        asked["networks"] = sorted(set(part.cohort[0].networks or part.cohort.labels))
    inputs = _of_inputs(part, options)
    for name in ("alpha", "method"):  # the subjects' own thresholds do not enter
        inputs.pop(name, None)
    before = {name: old.get("inputs", inputs).get(name) for name in inputs}
    return differences({name: old.get(name) for name in asked} | before, asked | inputs)
