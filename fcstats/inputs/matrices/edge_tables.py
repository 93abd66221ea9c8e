"""A table with a row for each scan, and an edge in each column, named like A-B."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from fcstats._messages import name_some, notify
from fcstats._types import Array
from fcstats.inputs.matrices.stacks import Stack

_LINKS = ("--", "<->", "->", "→", "–", "-", "~", "|", ":", " to ", "_to_", "__", "..", "_", ".")
_SUBJECT = re.compile(r"(participant|subject|subj|sub)s?[ _.]?(id|key)?|id", re.I)
_SESSION = re.compile(r"(session|ses|visit)[ _.]?(id)?", re.I)
Pair = tuple[str, str]


def edges_in(header: Sequence[str]) -> dict[int, Pair]:
    """Return the two regions of each column that names an edge.

    A region's name may hold the link too. The right reading explains the most columns with the
    fewest regions.
    """
    readings = [_split_at(link, header) for link in _LINKS]
    best = max(readings, key=lambda pairs: (len(pairs), -len(set(chain(*pairs.values())))))
    return best if 2 * len(best) >= len(header) or len(best) >= 10 else {}


def _split_at(link: str, header: Sequence[str]) -> dict[int, Pair]:
    choices = {
        column: [
            (name[: at.start()].strip(), name[at.end() :].strip())
            for at in re.finditer(re.escape(link), name)
        ]
        for column, name in enumerate(header)
    }
    counts = Counter(name for pairs in choices.values() for pair in pairs for name in pair if name)
    best = {
        column: max(pairs, key=lambda pair: sorted(counts[name] for name in pair))
        for column, pairs in choices.items()
        if pairs
    }
    # A column such as mean-fd has no partner that recurs.
    regions = set(chain(*((a, b) for a, b in best.values() if counts[a] > 1 and counts[b] > 1)))
    return {column: pair for column, pair in best.items() if all(pair) and regions & set(pair)}


def whose_rows(
    header: Sequence[str], texts: Callable[[int], list[str]], others: Sequence[int]
) -> tuple[list[str] | None, list[str] | None]:
    """Return each row's subject and session, from the `others` among the columns."""
    subjects, sessions = (
        next((texts(j) for j in others if pattern.fullmatch(header[j])), None)
        for pattern in (_SUBJECT, _SESSION)
    )
    if subjects is None and others and others[0] == 0:
        first = texts(0)  # R's row names, or an index, unless those only count the rows
        is_text = not all(re.fullmatch(r"[-+\d.]*", text) for text in first)
        subjects = first if is_text and len(set(first)) == len(first) else None
    if subjects and not all(subjects):
        raise ValueError(f"Row {subjects.index('') + 1} has no subject. Say whose each row is.")
    return subjects, sessions


def stack_of_table(
    header: Sequence[str],
    pairs: dict[int, Pair],
    values: Array,
    texts: Callable[[int], list[str]],
    is_directed: bool,
) -> Stack:
    """`values` has a column for each of the `pairs`."""
    if twice := [f"{a} and {b}" for (a, b), n in Counter(pairs.values()).items() if n > 1]:
        raise ValueError(f"It has several columns for {name_some(twice, 3)}. Keep one of each.")
    labels = _in_order(list(pairs.values()))
    position = {label: i for i, label in enumerate(labels)}
    rows, columns = np.array([[position[a], position[b]] for a, b in pairs.values()]).T
    n_edges = len({(a, b) if is_directed or a < b else (b, a) for a, b in pairs.values() if a != b})
    n_possible = len(labels) * (len(labels) - 1) // (1 if is_directed else 2)
    if n_edges < n_possible:
        notify(
            "edges-absent",
            f"The table has {n_edges:,} of the {n_possible:,} edges among its {len(labels):,} "
            f"regions ({name_some(labels, 3)}). If those were picked for their effect, p-values "
            "are too small.",
        )
    others = [j for j in range(len(header)) if j not in pairs]
    subjects, sessions = whose_rows(header, texts, others)
    return Stack(values, len(labels), (rows, columns), labels, None, subjects, sessions)


def _in_order(pairs: list[Pair]) -> list[str]:
    """Recover the matrix's order of regions, whichever of its triangles was written."""
    met = list(dict.fromkeys(chain(*pairs)))
    as_first = Counter(first for first, _ in pairs)
    is_lower = as_first[met[0]] < as_first[met[-1]]
    return sorted(met, key=as_first.__getitem__) if is_lower else met
