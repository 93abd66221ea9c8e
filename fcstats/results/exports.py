"""A thresholded graph in the formats of other tools."""

import io
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from fcstats.results.graphs import Threshold, thresholded
from fcstats.results.saved import tsv
from fcstats.results.tested import TestedMatrix, coordinates_of


def _labelled(result: TestedMatrix, threshold: Threshold) -> bytes:
    return b"".join(tsv.matrix_lines(thresholded(result, threshold), result.labels))


def _matlab(result: TestedMatrix, threshold: Threshold) -> bytes:
    from scipy.io import savemat  # slow to import

    variables = {
        "thresholded": thresholded(result, threshold),
        "statistic": result.statistic,
        "pvalue": result.pvalue,
        "qvalue": result._qvalues(threshold.method),
        "dof": result.dof,
        **result._further_matrices(),
        "labels": np.array(result.labels, dtype=object)[:, None],
        "kind": result.kind,
        **threshold.described(),
    }
    if result.networks:
        variables["networks"] = np.array(result.networks, dtype=object)[:, None]
    if result.coords is not None:
        variables["coords"] = result.coords
    buffer = io.BytesIO()
    savemat(buffer, variables, do_compression=True)
    return buffer.getvalue()


def _brainnet_edges(result: TestedMatrix, threshold: Threshold) -> bytes:
    """BrainNet Viewer draws an arrow from the column's node to the row's."""
    rows = thresholded(result, threshold).T
    return b"".join(b"\t".join(tsv.number_cells(row)) + b"\n" for row in rows)


def _brainnet_nodes(result: TestedMatrix, threshold: Threshold) -> bytes:
    """Each line has x, y, z, the network's number, the degree, and a label of one word."""
    places, joined = coordinates_of(result), thresholded(result, threshold) != 0
    degrees = joined.sum(axis=1) + (joined.sum(axis=0) if result.directed else 0)
    colours = pd.factorize(np.array(result.networks or [""] * len(places)))[0] + 1
    return tsv.encode(
        [*(f"{x:.2f}" for x in place), str(colour), str(degree), re.sub(r"[^\w.-]", "_", label)]
        for place, colour, degree, label in zip(
            places, colours, degrees, result.labels, strict=True
        )
    )


_WRITERS: dict[str, Callable[[TestedMatrix, Threshold], bytes]] = {
    ".tsv": _labelled,
    ".mat": _matlab,
    ".node": _brainnet_nodes,
    ".edge": _brainnet_edges,
}


def encoded(result: TestedMatrix, path: Path, threshold: Threshold) -> bytes:
    if path.suffix not in _WRITERS:
        raise ValueError(f"path must end in one of {', '.join(_WRITERS)}; got {path.name!r}.")
    return _WRITERS[path.suffix](result, threshold)
