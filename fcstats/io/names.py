"""What a file's name and place say about it."""

import re
from pathlib import Path

TEXT_SUFFIXES = (".tsv", ".csv", ".txt", ".1d", ".netts", ".dat", ".tab")
_SUFFIX = re.compile(
    r"(\.(?:[dp](?:tseries|conn|scalar|label)\.nii|(?:func|label|shape|time|surf)\.gii|\w+))"
    r"(?:\.gz)?$",
    re.I,
)
_RUN_TOKENS = re.compile(
    r"(?:^|[_.-])(?:(?:rest)?run|ses(?:sion)?|rest|dir)[_-]?(?:\d+|LR|RL|AP|PA)(?=$|[_.-])"
    r"|[_.-](?:LR|RL|AP|PA)(?=$|[_.-])",
    re.I,
)


def _split(path: Path) -> tuple[str, str]:
    match = _SUFFIX.search(path.name)
    return (path.name[: match.start()], match[1].lower()) if match else (path.name, "")


def stem_of(path: Path) -> str:
    """Give the name less its whole suffix, such as .ptseries.nii or .tsv.gz."""
    return _split(path)[0]


def suffix_of(path: Path) -> str:
    """Give the suffix in lower case, without any .gz."""
    return _split(path)[1]


def entities(path: Path) -> dict[str, str]:
    """Read the key-value pairs of a BIDS name."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([A-Za-z0-9+]+)", stem_of(path)))


def acquisition(path: Path) -> dict[str, str]:
    """Keep the BIDS entities that identify a scan, whatever was derived from it."""
    keys = ("sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "echo")
    return {key: value for key, value in entities(path).items() if key in keys}


def companions(path: Path, pattern: str) -> list[Path]:
    """Find the files beside a BIDS file that come from the same scan."""
    scan = acquisition(path)
    if "sub" not in scan:
        return []
    variant = entities(path).get("hash")
    return sorted(
        other
        for other in path.parent.glob(pattern)
        if acquisition(other) == scan and entities(other).get("hash", variant) == variant
    )


def without_run(text: str) -> str:
    """Drop the parts of a name that tell one subject's runs apart."""
    bids = re.sub(r"_(?:ses|run|dir)-[A-Za-z0-9]+", "", text)
    return _RUN_TOKENS.sub("", bids).strip("_.-")


def subject_of(path: Path) -> str:
    """Give a subject's BIDS or HCP identifier, or else the path less its run numbers."""
    path = path.absolute()
    stem = stem_of(path)
    named = re.search(r"(?:^|[_.-])(?:sub-([A-Za-z0-9]+)|(?i:sub(?:j|ject)?)[_-]?(\d+))", stem)
    if named:
        return named[1] or named[2]
    if "MNINonLinear" in path.parts:
        return path.parts[path.parts.index("MNINonLinear") - 1]
    if re.match(r"\d{6}($|[_.-])", stem):
        return stem[:6]
    for folder in path.parts[-2:-5:-1]:
        if folder.startswith("sub-") or (
            stem.startswith("rfMRI") and re.fullmatch(r"\d{6}", folder)
        ):
            return folder.removeprefix("sub-")
    return str(path.parent.parent / without_run(path.parent.name) / without_run(stem))
