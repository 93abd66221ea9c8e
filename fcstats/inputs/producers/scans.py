"""The words by which people tell one subject's scans apart."""

import re

_START, _END = r"(?:^|[_.-])(?<!task-)", r"(?=$|[_.-])"
_SURE = re.compile(
    rf"(?:^|_)((?-i:ses|run|dir)-[A-Za-z0-9+]+){_END}"
    rf"|{_START}((?:(?:rest)?run|ses(?:sion)?|rest|dir)[_-]?(?:\d+[a-d]?|LR|RL|AP|PA)){_END}"
    rf"|[_.-](LR|RL|AP|PA){_END}",
    re.I,
)
# Where nothing else tells files apart, as in scan1.csv and scan2.csv, these number subjects.
LIKELY = re.compile(rf"{_START}((?:bold|scan|visit|day|timepoint|tp)[_-]?\d+){_END}", re.I)


def split_scan(text: str, *, likely: bool = False) -> tuple[list[str], str]:
    """Return the words that name a session or run, and the rest of the text."""
    words = []
    for pattern in (_SURE, LIKELY) if likely else (_SURE,):
        words += ["".join(match.groups("")) for match in pattern.finditer(text)]
        text = pattern.sub("", text)
    return words, text.strip("_.-")


def split_folders(folders: tuple[str, ...], subject: str = "") -> tuple[list[str], tuple[str, ...]]:
    """Return the scan words in the nearest folders, and the folders without them or the subject."""
    words, place = [], list(folders[:-3])
    for folder in folders[-3:]:
        found, rest = split_scan(folder, likely=bool(subject))
        words += found
        if subject:
            rest = re.sub(rf"(?<![0-9]){re.escape(subject)}(?![0-9])", "", rest)
        place.append(rest)
    return words, tuple(filter(None, place))


def joined(*words: str) -> str:
    return "_".join(dict.fromkeys(filter(None, words)))
