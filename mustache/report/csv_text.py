"""CSV in which a name stays text when a spreadsheet opens it."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

# The columns of later releases come last, so that a script that reads by position keeps working.
_SECOND = re.compile(r"stlb_\w+|l3_gap_closed|\w+_(by_core|(own|prefetch|merged)_misses\w*)")
_THIRD = re.compile(r"\w+_fills\w*|\w*(speedup|mpki|relative)_by_core|judged_by")


def comparison_csv(rows: list[dict[str, Any]]) -> str:
    """From the rows of `Comparison.rows`, which it takes apart."""
    for row in rows:
        del row["opt_bounds"], row["gaps_withheld"]
        row["warnings"] = "; ".join(row["warnings"])
        row |= {k: " ".join(map(str, v)) for k, v in row.items() if k.endswith("_by_core") and v}
        versions = {name: row.pop(name) or {} for name in ("made_by", "versions")}
        keys = list(row)
        sampling = keys[keys.index("regions") : keys.index("stats")] if "regions" in row else []
        last = {key: row.pop(key) for key in sampling}
        row |= row.pop("stats")
        row |= {key: row.pop(key) for key in list(row) if _SECOND.fullmatch(key)}
        for key, value in last.items():
            if key.endswith("_interval"):
                name = key.removesuffix("_interval")
                row[f"{name}_low"], row[f"{name}_high"] = value or (None, None)
            else:
                row[key] = value
        row |= {key: row.pop(key) for key in list(row) if _THIRD.fullmatch(key)}
        if "mpki" in row and not sampling:
            row["mpki"] = row.pop("mpki")
        for name, found in versions.items():
            row |= {f"{name}_{key}": found.get(key) for key in versions["versions"]}
    return csv_text(rows)


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Every row has the keys of the first."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, rows[0]))
    writer.writerows([_inert(row[key]) for key in rows[0]] for row in rows)
    return text.getvalue()


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    value = value.replace("\r", "\n")  # the writer would leave a lone carriage return unquoted
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
