"""Runs the study of PARSEC, and remakes the manual's tables and chart from its results.

    python -m benchmarks.parsec_study run IMG OUT [--only PART]
    python -m benchmarks.parsec_study report OUT

`run` takes hours. Stop it when you like: a second call runs only the jobs that are left.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import tomli_w

from benchmarks.parsec_study.parts import PARTS
from benchmarks.parsec_study.report import write_report
from mustache.studies.planning.step_inputs import MUSTACHE
from mustache_base.errors import InputError


def run(image: Path, out: Path, parts: list[str]) -> None:
    for part in parts:
        for name, study in PARTS[part](out).items():
            path = out / f"{name}.toml"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(tomli_w.dumps(study))
            batch = [*MUSTACHE, "batch", str(path), f"--image={image}", f"--out={out / name}"]
            if subprocess.call(batch):
                raise InputError(f"{name} did not finish. Run this command again to go on")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True)
    running = commands.add_parser("run")
    running.add_argument("image", type=Path)
    running.add_argument("out", type=Path)
    running.add_argument("--only", action="append", choices=list(PARTS), help="repeat for several")
    commands.add_parser("report").add_argument("out", type=Path)
    flags = parser.parse_args()
    try:
        if flags.command == "run":
            run(flags.image.resolve(), flags.out.resolve(), flags.only or list(PARTS))
        else:
            write_report(flags.out)
    except InputError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
