"""A user's Python policy beside a libCacheSim plug-in, and a compiled one beside the built-in.

    python -m benchmarks.own_policy_speed [--references N] [--rounds N]

Rivals take turns in one process. A time is the CPU time of a whole call, which reads the trace too.
A ratio is taken within each round, since a shared host's speed drifts. Both are medians.
"""

import argparse
import inspect
import random
import re
import tempfile
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Any

import libcachesim as sim
import numpy as np
from numpy.typing import NDArray

import mustache
from benchmarks.replay_speed import scattered, zipf_ranks
from replacement.policies.clocks.clock import Clock
from traces.formats.oracle_general import RECORD

CAPACITIES = (64, 4_096, 32_768)
COMPILED_LENGTH = 10
"""Times the Python policies' references."""


class Oldest(mustache.Policy):
    def victim(self, residents: Sequence[int], ref: mustache.Reference) -> int:
        return residents[0]


class OwnOrder(mustache.Policy):
    """Statement for statement the plug-in of `oldest_hooks`."""

    def __init__(self, structure: mustache.Structure) -> None:
        self.order: OrderedDict[int, None] = OrderedDict()

    def on_hit(self, ref: mustache.Reference) -> None:
        self.order.move_to_end(ref.block)

    def on_fill(self, ref: mustache.Reference) -> None:
        self.order[ref.block] = None

    def victim(self, residents: Sequence[int], ref: mustache.Reference) -> int:
        return self.order.popitem(False)[0]


class RarelyUsed(mustache.Policy):
    """The tutorial's."""

    def __init__(self, structure: mustache.Structure) -> None:
        self.hits: Counter[int] = Counter()

    def on_hit(self, ref: mustache.Reference) -> None:
        self.hits[ref.block] += 1

    def victim(self, residents: Sequence[int], ref: mustache.Reference) -> int:
        return min(residents[:4], key=lambda block: self.hits[block])


class Sampled(mustache.Policy):
    """It reads the middle of the set."""

    def victim(self, residents: Sequence[int], ref: mustache.Reference) -> int:
        return random.choice(residents)


def oldest_hooks() -> dict[str, Any]:
    def hit(order: Any, request: Any) -> None:
        order.move_to_end(request.obj_id)

    def miss(order: Any, request: Any) -> None:
        order[request.obj_id] = None

    return {
        "cache_init_hook": lambda parameters: OrderedDict(),
        "cache_hit_hook": hit,
        "cache_miss_hook": miss,
        "cache_eviction_hook": lambda order, request: order.popitem(False)[0],
        "cache_remove_hook": lambda order, block: order.pop(block, None),
        "cache_free_hook": lambda order: None,
    }


def rarely_used_hooks() -> dict[str, Any]:
    hits: Counter[int] = Counter()

    def hit(order: Any, request: Any) -> None:
        order.move_to_end(block := request.obj_id)
        hits[block] += 1

    def evict(order: Any, request: Any) -> int:
        del order[victim := min(islice(order, 4), key=lambda block: hits[block])]
        return victim

    return oldest_hooks() | {"cache_hit_hook": hit, "cache_eviction_hook": evict}


RACES = {
    "LRU, as `residents[0]`": (Oldest, oldest_hooks),
    "LRU, with its own `OrderedDict`": (OwnOrder, oldest_hooks),
    "the tutorial's `RarelyUsed`": (RarelyUsed, rarely_used_hooks),
}


def write_trace(path: Path, references: int, capacity: int) -> Path:
    """Blocks scale with the capacity, which keeps the miss ratios alike."""
    records = np.zeros(references, RECORD)
    records["id"] = scattered(zipf_ranks(references, 100 * capacity, seed=1))
    records["bytes"], records["next_use"] = 1, -1
    records.tofile(path)
    return path


def our_misses(path: Path, policy: Any, capacity: int) -> int:
    return mustache.replay(path, policy, capacity, format="oracleGeneral")[0].misses


def their_misses(path: Path, hooks: Callable[[], dict[str, Any]], capacity: int) -> int:
    how = sim.ReaderInitParam(ignore_obj_size=True)
    reader = sim.TraceReader(str(path), sim.TraceType.ORACLE_GENERAL_TRACE, how)
    cache = sim.PluginCache(capacity, hashpower=max(14, capacity.bit_length() + 2), **hooks())
    return round(cache.process_trace(reader)[0] * (path.stat().st_size // RECORD.itemsize))


def race(rounds: int, references: int, *rivals: Callable[[], int]) -> NDArray[np.float64]:
    """Nanoseconds for each reference, by rival and round. They must all count the same misses."""
    seconds, misses = np.zeros((len(rivals), rounds)), set()
    for turn in range(rounds):
        for i, rival in enumerate(rivals):
            began = time.process_time()
            misses.add(rival())
            seconds[i, turn] = time.process_time() - began
    assert len(misses) == 1, f"the misses differ: {misses}"
    return seconds / references * 1e9


def python_policies(folder: Path, references: int, rounds: int) -> None:
    print(f"CPU nanoseconds for each reference, beside libCacheSim {version('libcachesim')}:\n")
    print("| Python policy | capacity | ours | their plug-in | speed |\n|---|--:|--:|--:|---|")
    for title, (policy, hooks) in RACES.items():
        for capacity in CAPACITIES:
            path = write_trace(folder / "trace", references, capacity)
            ours, theirs = race(
                rounds,
                references,
                partial(our_misses, path, policy, capacity),
                partial(their_misses, path, hooks, capacity),
            )
            times = f"{median(ours):.0f} | {median(theirs):.0f}"
            print(f"| {title} | {capacity:,} | {times} | {median(theirs / ours):.2f} times |")


def middle_of_the_set(folder: Path, references: int, rounds: int) -> None:
    print("\n| `random.choice(residents)`, at capacity | ours |\n|--:|--:|")
    for capacity in CAPACITIES:
        path = write_trace(folder / "trace", references, capacity)
        (ours,) = race(rounds, references, partial(our_misses, path, Sampled, capacity))
        print(f"| {capacity:,} | {median(ours):.0f} |")


def compiled_policy(folder: Path, references: int, rounds: int) -> None:
    source = Path(inspect.getfile(Clock)).read_text()
    (folder / "own.py").write_text(re.sub(r"from replacement\S+", "from mustache.compiled", source))
    print("\n| `clock`, at capacity | built in | copied to a user's file | cost |")
    print("|--:|--:|--:|---|")
    for capacity in CAPACITIES:
        path = write_trace(folder / "trace", references, capacity)
        policies = ("clock", f"{folder}/own.py:Clock")
        built_in, own = race(
            rounds, references, *(partial(our_misses, path, each, capacity) for each in policies)
        )
        times = f"{median(built_in):.1f} | {median(own):.1f}"
        print(f"| {capacity:,} | {times} | {median(own / built_in) - 1:+.0%} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--references", type=int, default=200_000)
    parser.add_argument("--rounds", type=int, default=11, help="the first may have to compile")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        python_policies(Path(folder), arguments.references, arguments.rounds)
        middle_of_the_set(Path(folder), arguments.references, arguments.rounds)
        compiled_policy(Path(folder), COMPILED_LENGTH * arguments.references, 2 * arguments.rounds)


if __name__ == "__main__":
    main()
