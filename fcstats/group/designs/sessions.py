"""BIDS keeps what changes between a person's visits in sessions.tsv files, beside the table."""

import os
import re
from pathlib import Path

import pandas as pd

from fcstats.inputs.formats.contract import reading
from fcstats.inputs.tables.named import read_cells

SUBJECT, SESSION = "participant_id", "session_id"
Fault = tuple[list[str], Exception]  # the words in a file's first line, and why it is unreadable


def read_sessions(participants: Path) -> tuple[pd.DataFrame, list[Fault]]:
    """Return the rows of each subject's file, and of one for the whole data set, as text."""
    folder, tables = participants.parent, []
    faults: list[Fault] = []
    for path in [*folder.glob("sessions.tsv"), *sorted(folder.glob("sub-*/sub-*_sessions.tsv"))]:
        try:
            tables.append(_read(path, participants))
        except (ValueError, OSError) as error:
            start = path.read_bytes()[:10_000] if os.access(path, os.R_OK) else b""
            heading = start.decode(errors="replace").partition("\n")[0]
            faults.append((re.findall(r"[^\s,;]+", heading), error))
    if not tables:
        return pd.DataFrame(columns=[SUBJECT, SESSION]), faults
    rows = pd.concat(tables).groupby([SUBJECT, SESSION], as_index=False, sort=False).last()
    return rows, faults


def _read(path: Path, participants: Path) -> pd.DataFrame:
    with reading(path):
        header, *rows = read_cells(path).rows
        table = pd.DataFrame(rows, columns=header, dtype=object)
        if path.parent != participants.parent:
            table[SUBJECT] = path.parent.name
        if SUBJECT not in table or SESSION not in table or not table.columns.is_unique:
            raise ValueError(
                f"A sessions file needs one column {SESSION}, and at the top of a data set also "
                f"{SUBJECT}. Correct it, or copy its values into {participants.name}."
            )
    return table
