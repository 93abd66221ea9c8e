"""A result packed small, for the page's script to draw and to answer the pointer from."""

import base64
import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from fcstats._types import Array
from fcstats.results.atlases import clustered
from fcstats.results.connectivity import Connectivity

_MAX_NODES = 500
_UNTESTED, _SMALLEST_EXPONENT = 65535, 300


@dataclass(frozen=True)
class PackedMatrix:
    kind: str
    unit: str
    signed: bool
    mirror: int | None
    labels: tuple[str, ...]
    networks: tuple[str, ...] | None
    step: int  # every so many regions are drawn
    largest: float
    top: float  # what a colour scale for it alone would end at
    packed: str
    order: tuple[int, ...]  # of the regions, by clustering; none if they have networks
    whole: bool = False  # drawn without a threshold


def pack_matrix(result: Connectivity, method: str, order: Array | None = None) -> PackedMatrix:
    """Pack each test's statistic in 16 bits of the largest, and its q-value to two digits."""
    kind, q = result._kind, result.qvalue(method)
    step = math.ceil(len(q) / _MAX_NODES)
    statistic, q = result.statistic[::step, ::step], q[::step, ::step]
    if order is None or step > 1:
        order = np.arange(0) if result.networks else clustered(statistic, kind.fisher_z)
    cells = np.ones(q.shape, dtype=bool) if kind.each_way else ~np.tri(len(q), k=-1, dtype=bool)
    values, q = np.where(np.isnan(q), 0, statistic)[cells], q[cells]
    sizes = np.abs(values[~np.isnan(q)])
    largest = float(sizes.max(initial=0)) or 1.0
    top = largest
    if sizes.size > 200:  # a few large values must not make the rest pale
        kept = np.abs(values[q <= 0.05])
        top = float(max(np.percentile(sizes, 99.5), np.percentile(kept, 90) if kept.size else 0))
    # The root keeps digits for the many small values.
    levels = np.rint(np.sign(values) * np.sqrt(np.abs(values) / largest) * 32767).astype("<i2")
    planes = np.stack([levels.view("<u2"), _codes(q)]).view(np.uint8).reshape(2, -1, 2)
    return PackedMatrix(
        kind.name,
        kind.unit,
        kind.signed,
        kind.mirror,
        tuple(result.labels[::step]),
        tuple(result.networks[::step]) if result.networks else None,
        step,
        largest,
        top,
        base64.b64encode(zlib.compress(planes.transpose(0, 2, 1).tobytes(), 1)).decode(),
        () if result.networks else tuple(order.tolist()),
    )


def _codes(q: Array) -> Array:
    """Round up, so that a threshold of two digits keeps exactly the edges that it should."""
    known = np.nan_to_num(q, nan=1.0).clip(10.0**-_SMALLEST_EXPONENT, 1)
    exponent = np.ceil(-np.log10(known))
    digits = np.ceil(known * 10.0 ** (exponent + 1) - 1e-9)
    return np.where(np.isnan(q), _UNTESTED, 128 * exponent + digits).astype("<u2")


def page_data(pictures: list[PackedMatrix]) -> dict[str, Any]:
    """Put all panels in one order of regions, with one colour scale for each kind."""
    network_of: dict[str, str] = {}
    tops: dict[tuple[str, str], float] = {}
    for picture in pictures:
        network_of = dict(zip(picture.labels, picture.networks or (), strict=False)) | network_of
        key = picture.kind, picture.unit
        tops[key] = max(tops.get(key, 0), picture.top)
    first = [picture.labels[i] for picture in pictures[:1] for i in picture.order]
    labels = list(dict.fromkeys([*first, *(x for picture in pictures for x in picture.labels)]))
    networks = list(dict.fromkeys(network_of.get(label, "") for label in labels))
    labels.sort(key=lambda label: networks.index(network_of.get(label, "")))
    position = {label: i for i, label in enumerate(labels)}
    panels = [
        {
            "regions": [position[label] for label in picture.labels],
            "top": tops[picture.kind, picture.unit] or 1.0,
            **{
                key: getattr(picture, key)
                for key in ("unit", "signed", "mirror", "largest", "packed", "whole")
            },
        }
        for picture in pictures
    ]
    return {"labels": labels, "networks": [network_of.get(x, "") for x in labels], "panels": panels}
