"""Runs a program under the valgrind tool in filters.c, and saves what each structure saw."""

import re
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mustache_base.errors import InputError
from traces.events import EVENT, Events, warmup_end
from traces.io.native import NativeWriter
from traces.trace import Recording, StructureKind, TraceInfo


class Shape(NamedTuple):
    title: str
    kind: StructureKind
    block_size: int
    capacity: int | None = None
    """None for half of the blocks that the program touches."""
    ways: int | None = None
    """None for a fully associative structure."""


STRUCTURES = {
    "dtlb": Shape("64-entry data TLB", "tlb", 4096, 64),
    "stlb": Shape("1,536-entry second-level TLB", "tlb", 4096, 1536, 12),
    "llc": Shape("2MiB last-level cache", "cache", 64, 32768, 16),
    "memory": Shape("Paged memory of half the footprint", "memory", 4096),
}
SIZES = {"dtlb": 1_500_000, "stlb": 1_000_000, "llc": 2_000_000, "filter": 512}
"""The events in each window, and the pages in the filter that thins the memory's references."""
WARMUP = 0.25

# Nothing of the caller's reaches the program, and interpreters hash alike in every run.
_ENVIRONMENT = {
    "PATH": "/usr/bin:/bin",
    "LC_ALL": "C",
    "OMP_NUM_THREADS": "1",
    "PERL_HASH_SEED": "1",
    "PYTHONHASHSEED": "1",
}


def _valgrind_setting(*query: str) -> str:
    asked = subprocess.run(["pkg-config", *query, "valgrind"], capture_output=True, text=True)
    if asked.returncode:
        raise InputError(f"valgrind's headers and libraries are needed: {asked.stderr.strip()}")
    return asked.stdout.strip()


def build_tool(folder: Path) -> None:
    """Fill the folder with what valgrind expects to find in VALGRIND_LIB."""
    for program in ("valgrind", "pkg-config", "gcc"):
        if not shutil.which(program):
            raise InputError(f"recording needs {program} on the PATH")
    if (platform := _valgrind_setting("--variable=platform")) != "amd64-linux":
        raise InputError(f"the recorder is for amd64-linux, and this valgrind is for {platform}")
    address = _valgrind_setting("--variable=valt_load_address")
    command = [
        *("gcc", "-O2", "-DVGA_amd64", "-DVGO_linux", "-DVGP_amd64_linux"),
        *("-fno-stack-protector", "-fno-builtin", "-fno-strict-aliasing", "-fno-pie", "-static"),
        *("-nodefaultlibs", "-nostartfiles", "-u", "_start", f"-Wl,-Ttext-segment={address}"),
        *(str(Path(__file__).with_name("filters.c")), "-o", str(folder / f"filters-{platform}")),
        *_valgrind_setting("--cflags", "--libs").split(),
    ]
    subprocess.run(command, check=True)
    preload = f"vgpreload_core-{platform}.so"
    installed = Path(_valgrind_setting("--variable=prefix"), "libexec", "valgrind", preload)
    shutil.copy(installed, folder)


def _run(tool: Path, command: Sequence[str], folder: Path, options: Mapping[str, int]) -> int:
    """Returns the number of instructions."""
    flags = [f"--{name}={value}" for name, value in options.items()]
    valgrind = [str(shutil.which("valgrind")), "--tool=filters", "--vgdb=no", *flags]
    ran = subprocess.run(
        [*valgrind, "--", *command],
        cwd=folder,
        env={**_ENVIRONMENT, "VALGRIND_LIB": str(tool)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    counts = re.findall(r"== instructions: (\d+)", ran.stderr)
    # minisat's status is its answer: 10 for satisfiable and 20 for not.
    if ran.returncode not in (0, 10, 20) or len(counts) != 1:
        cause = f"must be one process that succeeds, and ended with status {ran.returncode}"
        raise InputError(f"{command[0]} {cause}:\n{ran.stderr[-2000:]}")
    return int(counts[0])


def record(
    tool: Path, command: Sequence[str], folder: Path, sizes: Mapping[str, int] = SIZES
) -> tuple[int, dict[str, Events]]:
    """Run the command in the folder twice: to find its middle, and to record around that.

    Returns its instructions, and each structure's events.
    """
    middle = _run(tool, command, folder, {}) // 2
    instructions = _run(tool, command, folder, {"middle": middle, **sizes})
    return instructions, {name: np.fromfile(folder / name, EVENT) for name in STRUCTURES}


def save(events: Events, structure: str, path: Path) -> None:
    shape = STRUCTURES[structure]
    capacity = shape.capacity or len(np.unique(events["block"])) // 2
    ways = shape.ways or capacity
    recording = Recording(
        name=structure, kind=shape.kind, capacity=capacity, ways=ways, policy="lru", seed=0
    )
    info = TraceInfo(
        block_size=shape.block_size, has_pcs=True, has_access=True, recording=recording
    )
    split = int(len(events) * WARMUP)
    with NativeWriter(path, info) as writer:
        for part in (events[:split], warmup_end(), events[split:]):
            writer.write(part)
