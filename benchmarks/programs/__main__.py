"""Record a set of programs as FOLDER/PROGRAM.STRUCTURE.parquet, for benchmarks.policy_quality.

    python -m benchmarks.programs design|held-out FOLDER [--only PROGRAM...] [--jobs 2]

Programs whose recordings are all there are skipped, so an interrupted run can be resumed.
"""

import argparse
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.programs.recorder import STRUCTURES, build_tool, record, save
from benchmarks.programs.sets import SETS, Program
from mustache_base.errors import InputError


def recordings(folder: Path, name: str) -> dict[str, Path]:
    return {structure: folder / f"{name}.{structure}.parquet" for structure in STRUCTURES}


def record_program(tool: Path, name: str, program: Program, folder: Path) -> str:
    with TemporaryDirectory() as work:
        instructions, streams = record(tool, program.prepare(Path(work)), Path(work))
    megabytes = len(np.unique(streams["memory"]["block"])) * STRUCTURES["memory"].block_size / 1e6
    lines = [f"{name}: {instructions / 1e6:,.0f}M instructions, {megabytes:.0f} MB"]
    for structure, path in recordings(folder, name).items():
        save(events := streams[structure], structure, path)
        first, last = events["tick"][[0, -1]] / instructions
        lines.append(f"  {structure}: {len(events):,} events, {first:.0%} to {last:.0%} of the run")
    return "\n".join(lines)


def record_set(programs: dict[str, Program], folder: Path, jobs: int) -> None:
    left = {
        name: program
        for name, program in programs.items()
        if not all(path.exists() for path in recordings(folder, name).values())
    }
    if missing := [each.package for each in left.values() if not shutil.which(each.executable)]:
        raise InputError(f"install these packages first: {' '.join(missing)}")
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as tool, ThreadPoolExecutor(jobs) as pool:
        build_tool(Path(tool))
        for summary in pool.map(lambda n: record_program(Path(tool), n, left[n], folder), left):
            print(summary, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", metavar="PROGRAM")
    parser.add_argument("--jobs", type=int, choices=(1, 2), default=1)
    arguments = parser.parse_args()
    programs = SETS[arguments.set]
    if unknown := set(arguments.only or ()) - set(programs):
        parser.error(f"{arguments.set} has no {min(unknown)}, only {', '.join(programs)}")
    try:
        chosen = {name: programs[name] for name in arguments.only or programs}
        record_set(chosen, arguments.folder, arguments.jobs)
    except InputError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
