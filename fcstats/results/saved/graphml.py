"""GraphML written piece by piece, many times faster than networkx's writer."""

import re
from collections.abc import Iterator
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from fcstats._types import Array
from fcstats.results.graphs import distance
from fcstats.results.saved.tsv import MISSING, number_cells

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PIECE = 2**15  # cells of the matrix


def _legal(text: str) -> str:
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], text)


def _type(value: object) -> str:
    return "string" if isinstance(value, str) else "double"


def _data(key: str, value: object) -> str:
    text = escape(_legal(str(value)), {"\r": "&#13;"})
    return f'<data key="{key}">{text}</data>'


def pieces(
    labels: list[str],
    nodes: dict[str, list[Any]],
    edges: Array,
    matrices: dict[str, Array],
    directed: bool,
    attributes: dict[str, Any],
) -> Iterator[bytes]:
    """Write the graph that `Connectivity.to_graph` gives. Each attribute has a matrix."""
    on_edges = [*matrices, "distance"]
    keys = [(name, "edge", "double") for name in on_edges]
    keys += [(name, "node", _type(values[0])) for name, values in nodes.items()]
    keys += [(name, "graph", _type(value)) for name, value in attributes.items()]
    ids = np.array([quoteattr(_legal(label)) for label in labels], dtype=object)
    memberships = [
        "".join(_data(name, values[i]) for name, values in nodes.items()) for i in range(len(ids))
    ]
    lines = [
        '<?xml version="1.0" encoding="utf-8"?>',
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
        *(f'<key id="{k}" for="{on}" attr.name="{k}" attr.type="{kind}"/>' for k, on, kind in keys),
        f'<graph edgedefault="{"directed" if directed else "undirected"}">',
        *(_data(*attribute) for attribute in attributes.items()),
        *(f"<node id={i}>{data}</node>" for i, data in zip(ids, memberships, strict=True)),
    ]
    yield "".join(line + "\n" for line in lines).encode()
    data = "".join(_data(name, "%b") for name in on_edges)
    edge = f"<edge source=%b target=%b>{data}</edge>\n".encode()
    names = np.array([name.encode() for name in ids], dtype=object)
    step = max(1, _PIECE // len(labels))
    for start in range(0, len(labels), step):
        sources, targets = np.nonzero(edges[start : start + step])
        sources += start
        values = {name: matrix[sources, targets] for name, matrix in matrices.items()}
        numbers = map(number_cells, [*values.values(), distance(values["weight"])])
        rows = zip(names[sources].tolist(), names[targets].tolist(), *numbers, strict=True)
        text = b"".join([edge % row for row in rows])
        if any(np.isnan(column).any() for column in values.values()):
            text = text.replace(f">{MISSING}<".encode(), b">NaN<")
        yield text
    yield b"</graph>\n</graphml>\n"
