"""Seed maps across people: the group's mean, and comparisons. Each seed is tested on its own."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence, Sized
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from fcstats._kinds import KINDS
from fcstats._messages import collect_notices, counted, name_some, notify
from fcstats._types import Array
from fcstats.engine.threads import Progress, Tracker
from fcstats.group.alignment import CohortAligner, check_same_question
from fcstats.group.designs.building import make_design
from fcstats.group.designs.design import Design
from fcstats.group.designs.specification import ModelSpecification
from fcstats.group.inference import Inference, MassUnivariateModel
from fcstats.group.members import RANDOM_EFFECTS, as_result, check_min_effect
from fcstats.group.scan_facts import summary_row
from fcstats.results.comparison import TEST
from fcstats.results.saved.spool import Spool
from fcstats.results.seed_maps import LAYERS, SeedMap
from fcstats.stats.means import known_mean
from fcstats.stats.population import partial_conjunction, simes, t_test

# Each set of people who have a place needs a model of its own.
_MOST_PATTERNS = 1000
_LEAST_FOR_MAX_T = 6  # people; fewer have too few ways of flipping their signs
_SAME_SEED = 10.0  # millimetres between two people's centres of one seed


def are_maps(results: Iterable[Any]) -> tuple[bool, Iterable[Any]]:
    """Look at the first result, and give the results back whole."""
    if isinstance(results, Sequence):
        return bool(results) and isinstance(as_result(results[0], maps=True), SeedMap), results
    rest = iter(results)
    first = [as_result(one, maps=True) for one in islice(rest, 1)]
    return bool(first) and isinstance(first[0], SeedMap), chain(first, rest)


class MapAligner(CohortAligner):
    """Each person's maps wait on disk."""

    maps: SeedMap  # the first person's
    summary: pd.DataFrame

    def __init__(self, spool: Spool, results: Iterable[Any], progress: Progress | None) -> None:
        super().__init__()
        self._spool, rows = spool, []
        tracker = Tracker(len(results) if isinstance(results, Sized) else 0, progress)
        for item in results:
            result = as_result(item, maps=True)
            self._store(result)
            rows.append(summary_row(result))
            tracker.add(1)
        self.summary, self.elements = pd.DataFrame(rows), np.flatnonzero(self._has_data)

    def _store(self, result: Any) -> None:
        if not isinstance(result, SeedMap):
            raise ValueError("results holds both seed maps and matrices. Give one sort at a time.")
        if not self.origins:
            self.maps, self._has_data = result, np.zeros(result._space.size, dtype=bool)
        self.note(result.settings, hash(result._values[:2].tobytes()))
        which = f"Results {self.name(0)} and {self.name(len(self.origins) - 1)}"
        check_same_question(self.maps, result, which)
        _check_same_seeds(self.maps, result, which)
        self._has_data[result._elements] = True
        self._spool.add(result._elements)
        self._spool.add(result._values[[0, 1, 3]].swapaxes(0, 1).copy())

    def table(
        self, seed: int, layer: int, members: list[list[int]], of_runs: Callable[[Array], Array]
    ) -> Array:
        """Give (people, elements) of statistic, p-value or delay, as `layer` is 0, 1 or 2."""
        table = np.empty((len(members), self.elements.size))
        for row, runs in zip(table, members, strict=True):
            values = np.full((len(runs), row.size), np.nan)
            for run, number in zip(values, runs, strict=True):
                columns = np.searchsorted(self.elements, self._spool.read(2 * number))
                run[columns] = self._spool.read(2 * number + 1, slice(seed, seed + 1))[0, layer]
            if layer == 0 and KINDS[self.maps.kind].fisher_z:
                values = np.arctanh(values)
            row[:] = values[0] if len(runs) == 1 else of_runs(values)
        return table

    def result(self, layers: list[dict[str, Array]], settings: dict[str, Any]) -> SeedMap:
        """Put each seed's layers together."""
        first = self.maps
        stacked = {name: np.array([own[name] for own in layers]) for name in layers[0]}
        blank = np.full_like(stacked["pvalue"], np.nan)
        values = np.array([stacked.pop(x, blank) for x in LAYERS])
        kept = ("seeds", "surfaces", "modulated_by", "weighted")
        settings = {x: first.settings[x] for x in kept if x in first.settings} | settings
        settings["subject_test"] = first.test
        return SeedMap(
            first.kind, first.seeds, settings, first._space, self.elements, values, stacked
        )


def _check_same_seeds(first: SeedMap, result: SeedMap, which: str) -> None:
    if not first._space.same_as(result._space):
        raise ValueError(
            f"{which} are not on one grid or mesh. Use everybody's series in one template, at one "
            "resolution."
        )
    if first.seeds != result.seeds:
        raise ValueError(
            f"{which} have other seeds ({name_some(first.seeds, 3)}, and "
            f"{name_some(result.seeds, 3)}). Give everybody the same, under the same names."
        )
    if (far := np.linalg.norm(first._centres - result._centres, axis=1) > _SAME_SEED).any():
        notify(
            "seeds-differ",
            f"The seed {first.seeds[far.argmax()]} lies over {_SAME_SEED:g} mm apart in different "
            "people. Check that it is meant to be each one's own.",
        )


def _well_covered(table: Array, warn: bool = True) -> Array:
    """Leave out the places that most people lack, as far as the models would be too many."""
    lacking = np.isnan(table)
    counts = lacking.sum(axis=0)
    partly = np.flatnonzero((counts > 0) & (counts < len(table)))
    firsts = np.unique(np.packbits(lacking[:, partly], axis=0), axis=1, return_index=True)[1]
    if firsts.size > _MOST_PATTERNS:
        limit = np.sort(counts[partly[firsts]])[_MOST_PATTERNS]
        dropped = partly[counts[partly] >= limit]
        table[:, dropped] = np.nan
        if warn:
            notify(
                "edge-of-coverage",
                f"Left untested: {counted(dropped.size, 'place')} at the edge of the scans' "
                f"coverage, which {limit} or more of the {len(table):,} people lack.",
            )
    return table


def combine_maps(
    results: Iterable[Any],
    tests: Sequence[str | None],
    share: float,
    subjects: Sequence[Hashable] | None,
    spool: Spool,
    min_effect: float | None,
) -> list[SeedMap]:
    cohort = MapAligner(spool, results, None)
    members, _ = cohort.people(subjects)
    kind, chosen = KINDS[cohort.maps.kind], [test or RANDOM_EFFECTS for test in tests]
    check_min_effect(min_effect, kind)
    least = float(np.arctanh(min_effect or 0) if kind.fisher_z else min_effect or 0)
    layers: dict[str, list[dict[str, Array]]] = {test: [] for test in chosen}
    for seed in range(len(cohort.maps.seeds)):
        values = cohort.table(seed, 0, members, known_mean)
        mean = known_mean(values)
        shared = {"statistic": np.tanh(mean) if kind.fisher_z else mean, "effect": mean}
        shared["n_subjects"] = np.where(np.isnan(mean), np.nan, (~np.isnan(values)).sum(axis=0))
        if kind.further_matrices:
            shared["delay"] = known_mean(cohort.table(seed, 2, members, known_mean))
        for test in chosen:
            if test == RANDOM_EFFECTS:
                own = _random_effects(values, least)
            else:
                p = cohort.table(seed, 1, members, simes)
                scores = partial_conjunction(p, share * (test == "prevalence"))
                own = dict(zip(("pvalue", "dof"), scores, strict=True))
            layers[test].append(shared | own)
    settings = {"n_subjects": len(members), "n_results": len(cohort.origins), **cohort.condition()}
    options: dict[str, dict[str, Any]] = {"prevalence": {"share": float(share)}}
    if min_effect:
        options[RANDOM_EFFECTS] = {"min_effect": float(min_effect)}
    return [cohort.result(layers[x], settings | {"test": x} | options.get(x, {})) for x in chosen]


def _random_effects(values: Array, least: float) -> dict[str, Array]:
    """Max-t flips the people's signs. That tests a mean of zero, and so no least size."""
    (pvalue, dof), mean = t_test(values, least), known_mean(values)
    with np.errstate(invalid="ignore", divide="ignore"):
        layers = {
            "pvalue": pvalue,
            "dof": dof,
            "t": mean / np.sqrt(known_mean((values - mean) ** 2) / dof),
        }
    if least or len(values) < _LEAST_FOR_MAX_T:
        return layers
    question = ModelSpecification(formula="1", term="Intercept")
    with collect_notices():
        design = make_design(pd.DataFrame({"subject": range(len(values))}), None, question)
        model = MassUnivariateModel(design, question, values.shape[1], held=True)
        found = model.test(_well_covered(values.copy(), warn=False), "the mean", 0, None)
    assert found.corrected is not None
    return layers | {
        "max_t": np.where(np.isnan(found.fitted.pvalue), np.nan, found.corrected.max_t)
    }


def compare_maps(
    cohort: MapAligner,
    design: Design,
    question: ModelSpecification,
    response: str,
    rng: int | np.random.Generator | None,
    n_jobs: int | None,
    progress: Progress | None,
) -> SeedMap:
    if question.by_network:
        raise ValueError("--by-network is for matrices, and these are seed maps. Leave it out.")
    model, layers = MassUnivariateModel(design, question, cohort.elements.size), []
    for seed in range(len(cohort.maps.seeds)):
        values = _well_covered(cohort.table(seed, 0, design.members, known_mean))
        found = model.test(values, response, rng, n_jobs, progress=progress)
        layers.append(dict(_layers_of(found)))
    return cohort.result(layers, found.settings | {"test": TEST})


def _layers_of(found: Inference) -> Iterator[tuple[str, Array]]:
    fitted = found.fitted
    layers = {"statistic": fitted.statistic, "pvalue": fitted.pvalue, "dof": fitted.dof}
    layers |= {"effect": fitted.effect, "n_subjects": fitted.n_people}
    if len(found.settings["columns"]) == 1:
        layers |= {"t": fitted.statistic, "standard_error": fitted.standard_error}
    if found.corrected:
        layers["max_t"] = found.corrected.max_t
    for name, values in layers.items():
        yield name, np.where(np.isnan(fitted.pvalue), np.nan, values)
