"""The mean of a result's edges within and between networks."""

from typing import Any

import numpy as np
import pandas as pd

from fcstats._messages import option
from fcstats._types import Array
from fcstats.results.atlases import Groups, group_names
from fcstats.results.tested import TestedMatrix


def means_by_network(result: TestedMatrix, networks: Groups | None) -> dict[str, Any]:
    """Return the fields of the result whose nodes are the networks."""
    if "term" in result.settings:
        raise ValueError("A mean of t or F tests nothing. Compare the subjects' by_network().")
    names = result.networks if networks is None else group_names(networks, result.labels)
    if not names:
        raise ValueError(
            "This result does not know its regions' networks. Load the series with a table that "
            f"has them as {option('labels')}, or add them to each result with with_labels."
        )
    network_of = dict(zip(result.labels, names, strict=True))
    codes, distinct = pd.factorize(np.array(names, dtype=object))
    member, known, kind = np.eye(len(distinct))[codes], result._comparable, result._kind
    counts = member.T @ known @ member
    if kind.antisymmetric:  # within a network, each lead cancels its own lag
        np.fill_diagonal(counts, 0)

    def mean(matrix: Array, mirror: int | None = kind.mirror) -> Array:
        sums = member.T @ np.where(known, matrix, 0) @ member
        if mirror:  # so that rounding leaves it exactly mirrored
            sums = (sums + mirror * sums.T) / 2
        return sums / np.where(counts > 0, counts, np.nan)

    if kind.fisher_z:
        statistic = np.tanh(mean(np.arctanh(np.where(known, result.statistic, 0))))
    else:
        statistic = mean(result.statistic)
    try:
        null_mean = None if kind.signed else mean(result.null_mean)
    except ValueError:  # the first release did not save it; `compare` will say so
        null_mean = None
    return {
        "kind": result.kind,
        "test": result.test,
        "labels": list(distinct),
        "statistic": statistic,
        "pvalue": np.full(counts.shape, np.nan),
        "dof": mean(result.dof, None),
        **{name: mean(matrix) for name, matrix in result._further_matrices().items()},
        "stored_null_mean": null_mean,
        "settings": result.settings | {"by_network": True, "network_of": network_of},
    }
