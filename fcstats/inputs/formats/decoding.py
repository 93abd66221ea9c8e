"""From a text file's bytes to its characters."""

import codecs
import gzip
import re
from pathlib import Path

from fcstats._messages import notify

MAX_TEXT_BYTES = 2**29
_SMALL = 2**22  # bytes, which are read without a look at the whole file's size
_CONTROL = re.compile("[\x00-\x08\x0e-\x1b]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Unpack, decode, and turn every line end into a line feed."""
    raw = _read_bytes(path)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    head = raw[:400]
    if encoding == "utf-8" and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, guessed = raw.decode(encoding), False
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(f"It is binary, or {encoding} text that was cut short.") from None
        text, guessed = raw.decode("cp1252", errors="replace"), True
    text = text.rstrip("\x1a")
    if "\0" in text or len(_CONTROL.findall(text[:2000])) > 3:
        raise ValueError(
            "It is a binary file, not a text table. Save it as CSV or TSV, or give it its "
            "format's suffix."
        )
    if guessed:
        notify(
            "not-utf8",
            f"{path.name} is not UTF-8 and is read as Windows-1252. If accented labels look "
            "wrong, save it as UTF-8.",
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff")


def _read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if packed else path.open("rb") as file:
        if len(start := file.read(_SMALL)) < min(_SMALL, MAX_TEXT_BYTES):
            return start
        # Seeking unpacks in small pieces, so an oversized file is never held in memory.
        file.seek(MAX_TEXT_BYTES)
        if file.read(1):
            raise ValueError(
                f"It holds over {MAX_TEXT_BYTES >> 20} MiB of text, which is past the limit. "
                "Save the series as .npy or HDF5."
            )
        file.seek(0)
        return file.read()
