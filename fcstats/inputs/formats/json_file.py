"""JSON objects, and the numbers in them."""

import json
import math
from pathlib import Path
from typing import Any

from fcstats.inputs.formats.contract import reading
from fcstats.inputs.formats.decoding import read_text


def read_json(path: Path) -> dict[str, Any]:
    with reading(path):
        content = json.loads(read_text(path))
        if not isinstance(content, dict):
            raise ValueError("It does not hold a JSON object.")
    return content


def positive(value: Any) -> float | None:
    """Return a number above 0, quoted or not, and None for anything else."""
    if type(value) not in (int, float, str):
        return None
    try:
        number = float(value)
    except ValueError:
        return None
    return number if 0 < number < math.inf else None
