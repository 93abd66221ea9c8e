"""Take in a cohort's results one at a time, as a group and a comparison both do."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from fcstats._messages import name_some, notify
from fcstats._types import Array
from fcstats.group.members import Regions, check_fit, origin_of, source_of, warn_of_copies
from fcstats.results.connectivity import Connectivity


class Intake:
    """Checks that each result fits the first, and remembers where each came from."""

    first: Connectivity

    def __init__(self) -> None:
        self.regions = Regions()
        self.origins: list[dict[str, Any]] = []  # what each one's settings say of its input
        self._with_stand_ins: set[int] = set()

    def add(self, result: Connectivity) -> Array:
        """Give the positions of the result's regions among those of the cohort."""
        if not self.origins:
            self.first = result
        check_fit(self.first, result, len(self.origins) + 1, self.regions.labels)
        if result._has_stand_ins:
            self._with_stand_ins.add(len(self.origins))
        self.origins.append(origin_of(result))
        return np.array(self.regions.add(result))

    def check_subjects(self, subjects: Sequence[Hashable] | None) -> None:
        if subjects is not None and len(subjects) != len(self.origins):
            raise ValueError(
                f"subjects has {len(subjects)} entries for {len(self.origins)} results."
            )

    def name(self, number: int) -> str:
        return source_of(self.origins[number], number + 1)

    def warn_of(self, used: Iterable[int], subjects: Sequence[Hashable]) -> None:
        """Say what is doubtful about the results that are used. `subjects` has everyone's."""
        used = list(used)
        warn_of_copies([self.origins[i] for i in used], [subjects[i] for i in used])
        if lacking := sorted(self._with_stand_ins.intersection(used)):
            notify(
                "stand-in-neighbors",
                "Some results lack regions that are neighbours of others: "
                f"{name_some(map(self.name, lacking), 5)}. Their edges that were conditioned on "
                "other regions instead are left out.",
            )
