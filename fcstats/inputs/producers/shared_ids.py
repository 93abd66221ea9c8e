"""Whether files that share a number, as patient_01 and control_01 do, are of different people."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fcstats._messages import collect_notices
from fcstats._types import Array
from fcstats.inputs.formats.contract import Selection
from fcstats.inputs.formats.registry import is_dense, read_table
from fcstats.stats.duplicates import same_scan

_GROUPS = re.compile(
    r"(patient|control|case|healthy|sibling|relative|male|female|group\w*|site\w*|cohort\w*)s?"
    r"|hc|nc|ctrl|ctl|td|asd|adhd|mdd|scz|sz|mci|young|old",
    re.I,
)
# One person's different scans, or parts of one scan, which the data would take for two people.
_OCCASIONS = re.compile(
    r"pre|post|before|after|baseline|followup|test|retest|on|off|eo|ec|open|closed|drug|placebo"
    r"|sham|active|rest\w*|task[\w-]*|movie|motor|nback|wm|[lr]h|left|right|cortex|subcort\w*"
    r"|raw|clean\w*|(no)?filt\w*|(no)?gsr|denoised|aal\d*|ho|cc\d+"
    r"|schaefer\d*|gordon|glasser|power\d*",
    re.I,
)
_MAX_PAIRS = 3


def are_different_people(words: set[str], pairs: Sequence[tuple[Path, Path]], lead: bool) -> bool:
    """`words` tell the two files of each pair apart. If they `lead`, they precede the number."""
    name_groups = any(_GROUPS.fullmatch(word) for word in words)
    if not name_groups and (not lead or any(_OCCASIONS.fullmatch(word) for word in words)):
        return False
    verdicts = [_are_two_scans(*pair) for pair in pairs[:_MAX_PAIRS]]
    known = [verdict for verdict in verdicts if verdict is not None]
    return all(known) if known else name_groups


def _are_two_scans(first: Path, second: Path) -> bool | None:
    """Two scans on one atlas have the same regions, and nothing else in common. None if unread."""
    a, b = _values(first), _values(second)
    if a is None or b is None:
        return None
    for x, y in ((a, b), (a.T, b.T)):
        if x.shape[1] == y.shape[1] and same_scan(x, y):
            return False
        # Under another atlas, one scan still has the same mean signal.
        if len(x) == len(y) and same_scan(_mean(x), _mean(y)):
            return False
    return bool(a.shape[1] == b.shape[1] or (len(a) == len(b) < min(a.shape[1], b.shape[1]) / 2))


def _mean(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0, neginf=0).mean(axis=1, keepdims=True)


def _values(path: Path) -> Array | None:
    try:
        with collect_notices():
            return None if is_dense(path) else read_table(path, Selection()).values
    except Exception:  # the run itself will say what is wrong with it
        return None
