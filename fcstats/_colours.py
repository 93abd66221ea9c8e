"""The colours that the reports and the plots share.

Edges are red, or blue if negative. So no network is: theirs were picked to lie far from both, from
grey, and from each other.
"""

from itertools import cycle, islice

NO_NETWORK = "#4d4d4d"
_NETWORKS = (
    *("#2e9e44", "#8a3fb5", "#e6b800", "#14b8a6", "#e667c8", "#6b6b12", "#a8d95b"),
    *("#977997", "#003d1e", "#5b0f4c", "#b66a00", "#00f2a7", "#b6c588", "#4c2d00"),
    *("#f2b6f2", "#a7006a", "#6a886a", "#c5a74c", "#0f5b00", "#976ab6"),
)


def network_colours(n_networks: int) -> list[str]:
    """Return one for each network, in the order in which they first appear among the regions."""
    return list(islice(cycle(_NETWORKS), n_networks))
