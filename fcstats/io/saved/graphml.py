"""GraphML from numbers that are already text, many times faster than networkx's writer."""

import re
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from fcstats._types import Array

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _legal(text: str) -> str:
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], text)


def _data(key: str, value: object) -> str:
    text = escape(_legal(str(value)), {"\r": "&#13;"})
    return f'<data key="{key}">{text}</data>'


def encode(
    labels: list[str],
    networks: list[str] | None,
    edges: Array,
    cells: dict[str, Array],
    directed: bool,
    attributes: dict[str, str | float],
) -> bytes:
    """Write the graph that `Connectivity.to_graph` gives. `cells` holds a matrix per attribute."""
    keys = [(name, "edge", "double") for name in cells] + [("network", "node", "string")]
    keys += [
        (k, "graph", "string" if isinstance(v, str) else "double") for k, v in attributes.items()
    ]
    ids = np.array([quoteattr(_legal(label)) for label in labels], dtype=object)
    memberships = [_data("network", name) for name in networks] if networks else [""] * len(ids)
    edge = "<edge source=%s target=%s>" + "".join(_data(name, "%s") for name in cells) + "</edge>"
    columns = [*ids[np.argwhere(edges).T], *(matrix[edges] for matrix in cells.values())]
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
