"""Replay's speed and memory, beside libCacheSim's. reader_speed.py does the same for text traces.

    python -m benchmarks.replay_speed [--references N] [--sweep-references N] [--only PART]

It needs 24 bytes of temporary disk for each reference. Speed is judged by CPU time, so replay gets
no credit for reading on a second core.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

import mustache
from replacement.abilities import needs_training
from replacement.registry import built_in_policies
from traces.formats.oracle_general import RECORD

ZIPF_BLOCKS = 10_000_000
# Our policy, and libCacheSim's.
RIVALS = {"lru": "LRU", "arc": "ARC", "s3-fifo:prefill=true": "S3FIFO", "foresight": "LRU"}
# Policy, capacity, and log2 of libCacheSim's hash table. 24 is its default; the others are the
# sizes at which it is fastest.
RACES = [
    ("lru", 1_000, 24),
    ("lru", 1_000, 14),
    ("lru", 1_000_000, 23),
    ("arc", 1_000, 14),
    ("s3-fifo:prefill=true", 1_000, 14),
    ("foresight", 1_000, 24),
    ("foresight", 1_000, 14),
]
CAPACITIES = (64, 4_096, 1_000_000)

LIBCACHESIM = """
import sys
import libcachesim as sim
path, policy, capacity, hashpower = sys.argv[1:]
how = sim.ReaderInitParam(ignore_obj_size=True)
reader = sim.TraceReader(path, sim.TraceType.ORACLE_GENERAL_TRACE, how)
print(getattr(sim, policy)(int(capacity), hashpower=int(hashpower)).process_trace(reader)[0])
"""

# A child starts with its parent's peak memory, so a small process stands between the two.
METER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)
sys.exit(status != 0)
"""


class Cost(NamedTuple):
    wall: float
    cpu: float
    peak_bytes: float
    output: str


def measure(*arguments: object) -> Cost:
    """Of a whole Python process."""
    command = [sys.executable, "-S", "-c", METER, sys.executable, *map(str, arguments)]
    # An installed package has its bytecode, as libCacheSim does; a checkout has to write it.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    printed = subprocess.check_output(command, text=True, env=environment)
    output, _, figures = printed.rstrip().rpartition("\n")
    wall, cpu, peak_bytes = map(float, figures.split())
    return Cost(wall, cpu, peak_bytes, output)


def replay(path: Path, policy: str, capacity: object) -> Cost:
    return measure(
        "-m", "mustache", "replay", path, "--policy", policy, "--capacity", capacity, "--json"
    )


def scattered(ranks: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """A different block for each rank, with no pattern that could favour a hash function."""
    for _ in range(2):
        ranks = ranks * np.uint64(0xD6E8FEB86659FD93)
        ranks ^= ranks >> np.uint64(32)
    return ranks


def zipf_ranks(count: int, blocks: int, seed: int) -> NDArray[np.uint64]:
    """Exponent 0.9, by inverting the continuous distribution."""
    uniform = np.random.default_rng(seed).random(count)
    return ((1 + uniform * (blocks**0.1 - 1)) ** 10).astype(np.uint64)


def write_trace(path: Path, references: int, *, all_distinct: bool = False) -> Path:
    with path.open("wb") as file:
        for start in range(0, references, 1 << 20):
            records = np.zeros(min(1 << 20, references - start), RECORD)
            if all_distinct:
                ranks = np.arange(start, start + len(records), dtype=np.uint64)
            else:
                ranks = zipf_ranks(len(records), ZIPF_BLOCKS, seed=start)
            records["id"], records["bytes"], records["next_use"] = scattered(ranks), 1, -1
            records.tofile(file)
    return path


class Benchmark:
    """Each part prints a Markdown table."""

    def __init__(self, folder: Path, references: int, sweep_references: int) -> None:
        self.folder, self.references, self.sweep_references = folder, references, sweep_references
        self.small = write_trace(folder / "small", 100_000)

    def trace(self, references: int, *, all_distinct: bool = False) -> Path:
        path = self.folder / f"{references}-{all_distinct}"
        return path if path.exists() else write_trace(path, references, all_distinct=all_distinct)

    def race(self) -> None:
        rival = f"libCacheSim {version('libcachesim')}"
        print(f"Seconds for {self.references:,} references, beside {rival}:\n")
        print("| policy | capacity | wall | CPU | hashpower | their wall | their CPU | speed |")
        print("|---|--:|--:|--:|--:|--:|--:|---|")
        path = self.trace(self.references)
        for policy, capacity, hashpower in RACES:
            replay(self.small, policy, 1)  # compiles
            ours = replay(path, policy, capacity)
            theirs = measure("-c", LIBCACHESIM, path, RIVALS[policy], capacity, hashpower)
            their_misses = round(float(theirs.output.split()[-1]) * self.references)
            if policy != "foresight":
                assert json.loads(ours.output)[0]["misses"] == their_misses, "the misses differ"
            print(
                f"| `{policy}` | {capacity:,} | {ours.wall:.1f} | {ours.cpu:.1f} "
                f"| {hashpower} | {theirs.wall:.1f} | {theirs.cpu:.1f} "
                f"| {theirs.cpu / ours.cpu:.2f} times |"
            )

    def capacity(self) -> None:
        print("CPU nanoseconds for each reference, fully associative and full:\n")
        print(f"| policy | {' | '.join(f'{capacity:,}' for capacity in CAPACITIES)} | growth |")
        print("|---|--:|--:|--:|---|")
        # Blocks scale with the capacity, which keeps the miss ratios alike.
        ranks = [
            zipf_ranks(self.sweep_references, 100 * capacity, seed=1) for capacity in CAPACITIES
        ]
        traces = [
            mustache.ArrayTrace(blocks=scattered(each), pcs=1 + np.log2(each).astype(np.uint8))
            for each in ranks
        ]
        for name, policy in built_in_policies().items():
            if needs_training(policy):
                continue  # its cost is its model's
            costs = []
            for trace, capacity in zip(traces, CAPACITIES, strict=True):
                (result,) = mustache.replay(trace, name, capacity, warmup=0.6)
                costs.append(result.seconds / result.accesses * 1e9)
            figures = " | ".join(f"{cost:.0f}" for cost in costs)
            print(f"| `{name}` | {figures} | {costs[-1] / costs[0]:.1f} |")

    def start(self) -> None:
        replay(self.small, "lru", 1000)
        second = replay(self.small, "lru", 1000)
        print(
            f"A second LRU replay of 100,000 references: {second.wall:.2f} s wall, "
            f"{second.cpu:.2f} s CPU."
        )
        with patch.dict(os.environ, NUMBA_CACHE_DIR=str(self.folder / "empty cache")):
            first, second = (replay(self.small, "foresight", 1000) for _ in range(2))
        print(f"The first `foresight` replay compiles for {first.cpu - second.cpu:.1f} s CPU.")

    def memory(self) -> None:
        lengths = (self.references // 10, self.references)
        print("Peak MB of the whole process, at 1,000 and 4,096 blocks together:\n")
        print(f"| policy | {lengths[0]:,} references | {lengths[1]:,} | growth |")
        print("|---|--:|--:|---|")
        for policy, all_distinct in [*((name, False) for name in (*RIVALS, "opt")), ("opt", True)]:
            if all_distinct:
                self.trace(self.references).unlink()  # one long trace on the disk at a time
            replay(self.small, policy, 1)  # compiling takes memory too
            short, long = (
                replay(
                    self.trace(length, all_distinct=all_distinct), policy, "1000,4096"
                ).peak_bytes
                for length in lengths
            )
            if policy == "opt":
                each = (long - short) / (lengths[1] - lengths[0])
                growth = f"{each:.1f} bytes a reference"
            else:
                growth = f"{long / short - 1:+.0%}"
            label = f"`{policy}`" + (", no block used twice" if all_distinct else "")
            print(f"| {label} | {short / 1e6:.0f} | {long / 1e6:.0f} | {growth} |")


PARTS: list[Callable[[Benchmark], None]] = [
    Benchmark.race,
    Benchmark.capacity,
    Benchmark.start,
    Benchmark.memory,
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--references", type=int, default=40_000_000)
    parser.add_argument(
        "--sweep-references",
        type=int,
        default=5_000_000,
        help="for each capacity; with under 3 million, the warm-up may not fill the largest",
    )
    parser.add_argument("--only", choices=[part.__name__ for part in PARTS])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        benchmark = Benchmark(Path(folder), arguments.references, arguments.sweep_references)
        for part in PARTS:
            if arguments.only in (None, part.__name__):
                part(benchmark)
                print(flush=True)


if __name__ == "__main__":
    main()
