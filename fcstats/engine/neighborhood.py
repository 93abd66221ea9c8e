"""A problem's neighbours: a cohort's, or those of its own series."""

from dataclasses import dataclass, replace

import numpy as np

from fcstats._messages import name_some, notify
from fcstats.engine.problem import Problem
from fcstats.engine.templates import CorrelationSums, check_number, check_room, moments_in
from fcstats.results.atlases import are_positions, regions_fit, same_atlas
from fcstats.results.neighbor_sets import NeighborModel, Sets, positions_in
from fcstats.results.neighbors import Neighbors
from fcstats.results.untested import Exclusion, edges_touching
from fcstats.stats.selection import NONE


@dataclass(frozen=True)
class Neighborhood:
    template: NeighborModel
    sets: Sets
    exclusion: Exclusion  # the regions that the template does not know


def with_neighbors(
    problem: Problem, labels: list[str], neighbors: int | str | Neighbors
) -> tuple[Problem, Neighborhood]:
    if isinstance(neighbors, Neighbors):
        template = neighbors._template(problem.kind)
    else:
        sums = CorrelationSums(problem.kind.directed)
        sums.add(moments_in(problem, labels, problem.kind.directed))
        template = sums.template(neighbors)
    check_room(template, problem.axis.capacity())
    check_number(template)
    theirs = matched_labels(template, labels)
    in_series, in_template = positions_in(labels, theirs), positions_in(theirs, labels)
    present = np.isin(in_series, problem.context)
    sets = replace(template.sets(present), labels=theirs)
    if sets.own is not None:
        lacking = name_some(theirs[i] for i in np.flatnonzero(template.candidates & ~present))
        notify(
            "missing-neighbors",
            f"This scan lacks regions that are neighbours of others ({lacking}), so the next best "
            "stand in for them. Groups and comparisons leave those edges of this scan out.",
        )
    # The template numbers the regions in its own order. The last entry keeps NONE as it is.
    table = np.append(in_series, NONE)[sets.table[in_template]]
    unknown = (in_template == NONE) | np.isnan(np.diagonal(template.selection.among))[in_template]
    table[unknown] = NONE
    exclusion = Exclusion(
        "no neighbours were chosen for the region", edges_touching(unknown), unknown
    )
    problem = replace(problem.restrict(~exclusion.edges), neighbors=table)
    return problem, Neighborhood(template, sets, exclusion)


def matched_labels(template: NeighborModel, labels: list[str]) -> list[str]:
    """Return the template's regions under the names that a series has for them."""
    few_differ = len(set(labels) ^ set(template.labels)) <= 2  # which in a small atlas is many
    if regions_fit(labels, template.labels) and (few_differ or same_atlas(labels, template.labels)):
        return template.labels
    unnamed = are_positions(labels) or are_positions(template.labels)
    if unnamed and len(labels) == len(template.labels):
        notify(
            "neighbors-by-position",
            "The regions are matched to those of the neighbours by position, because only one of "
            "the two has names for them.",
        )
        return labels
    raise ValueError(
        f"The neighbours were chosen for {len(template.labels)} regions "
        f"({name_some(template.labels, 3)}), and this series has {len(labels)} others "
        f"({name_some(labels, 3)}). Choose them on series of the same atlas."
    )
