"""Reads a file that is parsed whole, unless it is too large for that."""

import json
from pathlib import Path
from typing import Any

from mustache_base.errors import InputError

MIB = 1 << 20


def read_bounded(path: Path, most_mib: int) -> bytes:
    with path.open("rb") as file:
        data = file.read(most_mib * MIB + 1)
    if len(data) > most_mib * MIB:
        raise InputError(f"{path.name} is over the limit of {most_mib} MiB")
    return data


def read_json(path: Path, most_mib: int) -> Any:
    """Raises OSError or ValueError."""
    try:
        return json.loads(read_bounded(path, most_mib))
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
