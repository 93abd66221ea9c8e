"""What a comparison asks: the arguments that `compare` and `compare_features` share."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fcstats._messages import check_choice, check_count, check_share, option
from fcstats.group.designs.formula import check_right_hand_side
from fcstats.group.designs.participants import DEFAULT_ID
from fcstats.stats.permutation import MAX_PERMUTATIONS

_MAX_CHARACTERS = 100_000


def too_long(name: str) -> ValueError:
    return ValueError(
        f"{option(name)} is too long to read. Work the long part out beforehand, as a column of "
        "the participants table."
    )


@dataclass(frozen=True, kw_only=True)
class ModelSpecification:
    formula: str
    term: str
    contrast: str | None = None
    clusters: str | None = None
    where: str | None = None
    effect: str | None = None
    variance: str = "robust"
    id_column: str = DEFAULT_ID
    missing: Any = ()
    n_permutations: int = 5000
    blocks: str | None = None
    nbs_threshold: float = 0.001
    by_network: bool = False
    regions: Sequence[str] = ()  # or networks, among which the edges are tested
    network_of: dict[str, str] | None = None  # each region's, in place of the results' own

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> "ModelSpecification":
        """Take it from a comparison's record, in which a default may be left out."""
        return cls(**{f.name: settings[f.name] for f in fields(cls) if f.name in settings})

    def __post_init__(self) -> None:
        check_right_hand_side(self.formula)
        for name in ("contrast", "clusters", "where", "blocks"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and value.strip()):
                raise ValueError(f"{option(name)} must be text, or be left out; got {value!r}.")
        for name in ("formula", "contrast", "where"):
            if len(getattr(self, name) or "") > _MAX_CHARACTERS:
                raise too_long(name)
        check_choice(option("effect"), self.effect, ("within", "between", None))
        check_choice(option("variance"), self.variance, ("robust", "equal"))
        if self.variance == "equal" and self.clusters:
            raise ValueError(
                f"{option('variance', 'equal')} takes people to be independent, and "
                f"{option('clusters')} says that they are not. Leave the first out."
            )
        check_share(option("nbs_threshold"), self.nbs_threshold)
        if check_count(option("n_permutations"), self.n_permutations, 0) > MAX_PERMUTATIONS:
            raise ValueError(
                f"{option('n_permutations')} can be at most {MAX_PERMUTATIONS:,}, since each is "
                f"kept in memory; got {self.n_permutations:,}. With 5,000, a p-value of 0.05 is "
                "already good to ±0.006."
            )

    @property
    def missing_codes(self) -> list[Any]:
        return list(np.ravel(np.array(self.missing, dtype=object)).tolist())

    def described(self) -> dict[str, Any]:
        """Return the settings that make it one comparison and not another."""
        names = ("formula", "contrast", "clusters", "where", "effect", "blocks", "nbs_threshold")
        unusual = {"variance": self.variance} if self.variance != "robust" else {}
        chosen = {"regions": list(self.regions)} if self.regions else {}
        return {name: getattr(self, name) for name in names} | unusual | chosen
