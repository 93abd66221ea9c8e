"""A file name's stem and suffix, where a suffix may have several parts."""

import re
from pathlib import Path

TEXT_SUFFIXES = (".tsv", ".csv", ".txt", ".1d", ".netts", ".dat", ".tab")
_SUFFIX = re.compile(
    r"(\.(?:[dp](?:tseries|conn|scalar|label)\.nii|(?:func|label|shape|time|surf)\.gii|\w+))"
    r"(?:\.gz)?$",
    re.I,
)


def _split(path: Path) -> tuple[str, str]:
    match = _SUFFIX.search(path.name)
    return (path.name[: match.start()], match[1].lower()) if match else (path.name, "")


def stem_of(path: Path) -> str:
    """Return the name less its whole suffix, such as .ptseries.nii or .tsv.gz."""
    return _split(path)[0]


def suffix_of(path: Path) -> str:
    """Return the suffix in lower case, without any .gz."""
    return _split(path)[1]
