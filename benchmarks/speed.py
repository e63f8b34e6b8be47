"""Runs every speed benchmark, and writes their figures into the manual's page on speed.

    python -m benchmarks.speed [--trial]

It needs gem5, two idle cores and half an hour. The page changes only if all of them finish.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

from benchmarks.page_sections import with_section
from gem5_configs.overlay import ROOT, find_gem5
from mustache.studies.gem5_command import NO_GEM5

PAGE = ROOT / "docs/explanations/speed.md"
# Each benchmark's arguments for the page, and for a trial.
BENCHMARKS = {
    "gem5_speed": ("--rounds 21 --busy-rounds 3", "--rounds 1 --instructions 100000"),
    "replay_speed": (
        "--references 10000000 --sweep-references 3000000",
        "--references 20000 --sweep-references 5000",
    ),
    "own_policy_speed": ("--references 200000", "--references 2000 --rounds 1"),
    "reader_speed": ("--references 5000000", "--references 2000"),
    "compare_speed": ("--files 1000", "--files 3"),
    "batch_overhead": ("10", "1"),
}


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"Each figure is from one run on {len(os.sched_getaffinity(0))} cores of "
        f"{model[1] if model else platform.machine()}, at a load average of "
        f"{os.getloadavg()[0]:.1f} beforehand,\n"
        f"with Python {platform.python_version()} and Numba {version('numba')}."
    )


def run(name: str, arguments: str) -> str:
    """The command and its output, as Markdown."""
    words, began = f"-m benchmarks.{name} {arguments}", time.monotonic()
    done = subprocess.run(
        [sys.executable, *words.split()], cwd=ROOT, stdout=subprocess.PIPE, text=True
    )
    section = f"```sh\npython {words}\n```\n\n{done.stdout}"
    print(f"{section}\n({time.monotonic() - began:.0f} s)\n", flush=True)
    if done.returncode:
        sys.exit(f"{name} failed, so {PAGE} is unchanged")
    return section


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trial", action="store_true", help="run at tiny sizes, and write nothing")
    is_trial = parser.parse_args().trial
    sections = {"machine": describe_machine()}
    print(sections["machine"], end="\n\n", flush=True)
    for name, (in_full, in_trial) in BENCHMARKS.items():
        if name == "gem5_speed" and is_trial and find_gem5() is None:
            print(f"{name} is NOT tried: {NO_GEM5}\n", flush=True)
        else:
            sections[name] = run(name, in_trial if is_trial else in_full)
    page = PAGE.read_text()
    for name, text in sections.items():
        page = with_section(page, name, text)
    if not is_trial:
        PAGE.write_text(page)


if __name__ == "__main__":
    main()
