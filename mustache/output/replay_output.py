"""Replay's results as a table, JSON and CSV."""

import json
from collections.abc import Sequence
from typing import Any

from mustache.output.tables import plain_table
from mustache.report.csv_text import csv_text
from replacement.replay.result import ReplayResult

# The table's columns.
_FORMATS = {
    "policy": "",
    "capacity": ",",
    "ways": ",",
    "accesses": ",",
    "misses": ",",
    "miss_ratio": ".4%",
    "mpki": ".3f",
    "writebacks": ",",
    "bypasses": ",",
    "gap_closed": ".3f",
    "victims": ",",
    "victim_mismatches": ",",
    "seconds": ".2f",
}


def as_json(results: Sequence[ReplayResult]) -> str:
    return json.dumps([result.as_dict() for result in results], indent=2) + "\n"


def as_csv(results: Sequence[ReplayResult]) -> str:
    rows = [result.as_dict() for result in results]
    for row in rows:
        for name in ("region", "generated_input", "versions"):
            row |= {f"{name}_{key}": value for key, value in row.pop(name, {}).items()}
    blank = dict.fromkeys(key for row in rows for key in row)  # only some may allow bypass
    return csv_text([blank | row for row in rows])


def as_table(results: Sequence[ReplayResult]) -> str:
    """One table for each trace, under its name."""
    by_trace: dict[str, list[dict[str, Any]]] = {}
    for result in results:
        by_trace.setdefault(result.trace, []).append(result.as_dict())
    return "\n".join(f"{_title(rows[0])}\n{_table(rows)}" for rows in by_trace.values())


def _title(row: dict[str, Any]) -> str:
    if "instructions" not in row:
        return str(row["trace"])
    blocks = f", blocks of {row['block_size']:,} bytes" if row["block_size"] else ""
    return f"{row['trace']}: {row['instructions']:,} instructions counted{blocks}"


def _table(rows: list[dict[str, Any]]) -> str:
    keys = [key for key in _FORMATS if any(row.get(key) is not None for row in rows)]
    cells = [[row.get(key) for key in keys] for row in rows]
    headings = [key.replace("_", " ").replace("mpki", "MPKI") for key in keys]
    noted = (row for row in rows if "gap_note" in row)
    notes = [f"{row['policy']} at {row['capacity']:,}: {row['gap_note']}." for row in noted]
    return "\n".join([plain_table(headings, cells, [_FORMATS[key] for key in keys]), *notes, ""])
