"""GraphML from numbers that are already text, many times faster than networkx's writer."""

import re
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from fcstats._types import Array
from fcstats.io.saved.tsv import MISSING

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _legal(text: str) -> str:
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], text)


def _type(value: object) -> str:
    return "string" if isinstance(value, str) else "double"


def _data(key: str, value: object) -> str:
    text = escape(_legal(str(value)), {"\r": "&#13;"})
    return f'<data key="{key}">{text}</data>'


def encode(
    labels: list[str],
    nodes: dict[str, list[Any]],
    edges: Array,
    cells: dict[str, Array],
    directed: bool,
    attributes: dict[str, str | float],
) -> bytes:
    """Write the graph that `Connectivity.to_graph` gives. `cells` holds a matrix per attribute."""
    keys = [(name, "edge", "double") for name in cells]
    keys += [(name, "node", _type(values[0])) for name, values in nodes.items()]
    keys += [(name, "graph", _type(value)) for name, value in attributes.items()]
    ids = np.array([quoteattr(_legal(label)) for label in labels], dtype=object)
    memberships = [
        "".join(_data(name, values[i]) for name, values in nodes.items()) for i in range(len(ids))
    ]
    edge = "<edge source=%s target=%s>" + "".join(_data(name, "%s") for name in cells) + "</edge>"
    numbers = (matrix[edges] for matrix in cells.values())
    columns = [*ids[np.argwhere(edges).T], *(np.where(n == MISSING, "NaN", n) for n in numbers)]
    lines = [
        '<?xml version="1.0" encoding="utf-8"?>',
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
        *(f'<key id="{k}" for="{on}" attr.name="{k}" attr.type="{kind}"/>' for k, on, kind in keys),
        f'<graph edgedefault="{"directed" if directed else "undirected"}">',
        *(_data(*attribute) for attribute in attributes.items()),
        *(f"<node id={i}>{data}</node>" for i, data in zip(ids, memberships, strict=True)),
        *(edge % row for row in zip(*(column.tolist() for column in columns), strict=True)),
        "</graph>\n</graphml>\n",
    ]
    return "\n".join(lines).encode()
