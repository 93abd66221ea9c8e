"""Read a contrast between levels, such as "scz - ctl" or "(scz + bip) / 2 - ctl"."""

import numpy as np

from fcstats._messages import name_some, option
from fcstats._types import Array
from fcstats.group.designs.factors import Factor
from fcstats.stats.contrasts import weights_in


def read_contrasts(text: str, factors: list[Factor], term: str) -> dict[Factor, Array]:
    """Return the weights on the levels of the factors that the text compares.

    For an interaction, commas part the contrasts of its factors.
    """
    open_ = [factor for factor in factors if factor.levels]
    if not open_:
        raise ValueError(
            f"{option('contrast')} compares levels, and {term} has none. If its numbers stand for "
            f"groups, write C({term}) in the formula."
        )
    known = [level for factor in open_ for level in factor.levels or ()]
    listing = "; ".join(f"{f.name} has {name_some(f.levels or (), 20)}" for f in open_)
    misread = ValueError(
        f"{option('contrast')} must be a difference of levels, such as 'a - b' or '(a + b) / 2 - "
        f"c'; got {text!r}. Here {listing}."
    )
    parts = weights_in(text, known)
    if parts is None:
        raise misread
    found = {}
    for weights in parts:
        named = {known[i]: weights[i] for i in np.flatnonzero(weights)}
        fitting = [factor for factor in open_ if set(named) <= set(factor.levels or ())]
        if not fitting:
            raise misread
        if len(fitting) > 1 and len(parts) == 1:
            raise ValueError(
                f"The levels in {text!r} belong to {' and to '.join(f.name for f in fitting)}. "
                "Give a contrast for each of them in turn, with a comma between."
            )
        if abs(sum(named.values())) > 1e-9:
            raise ValueError(
                f"The weights in {text!r} add up to {sum(named.values()):g}, so it is not a "
                "difference between levels. Make them add up to 0, as in '(a + b) / 2 - c'."
            )
        open_.remove(factor := fitting[0])
        found[factor] = np.array([[named.get(level, 0.0) for level in factor.levels or ()]])
    return found
