"""`mustache storage`."""

import json
from typing import Annotated

from typer import Option

from mustache import trace_flags as flags
from mustache.capacities import split_capacities
from mustache.output.delayed_progress import delayed_progress
from mustache.output.tables import plain_table
from mustache.replaying import sized
from mustache.report_flags import JsonFlag
from replacement.registry import parse_policy
from replacement.replay.runner import with_warmup
from replacement.replay.storage_costs import Latencies, StorageCosts, storage_costs
from traces.opening import ReadOptions, open_trace

# The table's columns: a key, its heading and its format.
_COLUMNS = {
    "policy": ("policy", ""),
    "capacity": ("capacity", ","),
    "hit_ratio": ("hit ratio", ".2%"),
    "misses": ("misses", ","),
    "writebacks": ("writebacks", ","),
    "rising_writebacks": ("rising", ".1%"),
    "adjacent_writebacks": ("adjacent", ".1%"),
    "elapsed_seconds": ("elapsed s", ",.6f"),
    "prediction_error": ("prediction error", ".1%"),
    "constant_prediction_error": ("of a constant", ".1%"),
}


@flags.reads_traces
def command(
    traces: flags.Traces,
    policy: Annotated[
        list[str], Option(metavar="P", help="As for `mustache replay`. Repeat it for more.")
    ],
    capacity: flags.Capacities = None,
    ways: flags.Ways = None,
    warmup: Annotated[
        float | None,
        Option(metavar="FRACTION", help="The share of references that is not counted."),
    ] = None,
    seed: flags.Seed = None,
    read_us: Annotated[
        float, Option(metavar="T", help="Microseconds for each miss.")
    ] = Latencies.read,
    write_us: Annotated[
        float, Option(metavar="T", help="Microseconds for each write-back.")
    ] = Latencies.write,
    memory_us: Annotated[
        float, Option(metavar="T", help="Microseconds for each reference.")
    ] = Latencies.memory,
    as_json: JsonFlag = False,
    *,
    options: ReadOptions,
) -> None:
    """Replay traces as a page cache: time on the storage below, and the order of write-backs."""
    latencies = Latencies(read_us, write_us, memory_us)
    specs = [parse_policy(each) for each in policy]
    sizes = split_capacities(capacity) if capacity else [None]
    opened = [open_trace(path, options) for path in traces]
    plans = [(each, [sized(each, size, ways, seed) for size in sizes]) for each in opened]

    results = []
    with delayed_progress() as progress:
        for trace, structures in plans:
            warmed = trace if warmup is None else with_warmup(trace, warmup)
            results.append(storage_costs(warmed, specs, structures, latencies, progress))
    if as_json:
        print(json.dumps([row.as_dict() for rows in results for row in rows], indent=2))
    else:
        print("\n\n".join(map(_table, results)))


def _table(rows: list[StorageCosts]) -> str:
    headings, styles = zip(*_COLUMNS.values(), strict=True)
    cells = [[getattr(row, key) for key in _COLUMNS] for row in rows]
    return f"{rows[0].trace}\n{plain_table(headings, cells, styles)}"
