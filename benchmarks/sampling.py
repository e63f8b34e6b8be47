"""How well regions and a fast warm-up stand for a whole run on O3, and what they save.

    python -m benchmarks.sampling IMG OUT [--only NAME] [--regions N] [--policy FLAGS]

IMG needs the sizes simdev and generated-8MiB. Each program runs whole, in regions with an atomic
warm-up, and in the same regions with O3's own. The programs are short, so that the whole runs take
minutes, and the server preset's structures are shrunk to match. Times are CPU seconds, the
server's included. Runs that have finished in OUT are not made again.
"""

import argparse
import json
import resource
import subprocess
import sys
from pathlib import Path
from typing import Any

import mustache
from benchmarks.page_sections import markdown_table
from gem5_configs.overlay import find_gem5
from gem5_configs.running.run_record import read_record
from mustache.studies.gem5_command import NO_GEM5, gem5_command

MACHINE = (
    "--preset server --l1i-size 8KiB --l1d-size 8KiB --l2-size 32KiB --l3-size 128KiB "
    "--dtlb-entries 16 --stlb-entries 48"
)
PROGRAMS = {
    "canneal": ("generated-8MiB", "canneal 1 10000 2000 random.nets 4"),
    "streamcluster": ("simdev", "streamcluster 2 2 64 1536 1536 100 none out.txt 1"),
    # One frame of the first 4,000 particles: bytes 4 to 7 of the input are their number.
    "fluidanimate": (
        "simdev",
        r"(head -c4 in_15K.fluid; printf '\240\017\0\0'; tail -c+9 in_15K.fluid) > few"
        " && fluidanimate 1 1 few",
    ),
}
"""Each one's input size and command."""
FIGURES = {
    "ipc": "IPC",
    "l2_mpki": "L2 MPKI",
    "l3_mpki": "L3 MPKI",
    "dtlb_mpki": "data TLB MPKI",
    "stlb_mpki": "second-level TLB MPKI",
}


class Program:
    def __init__(self, name: str, flags: argparse.Namespace) -> None:
        self.name, self._home, self._policy = name, flags.out / name, flags.policy.split()
        size, command = PROGRAMS[name]
        self._guest = [f"--image={flags.image}", f"--benchmark={name}", f"--size={size}"]
        self._guest += [f"--command={command}", f"--checkpoint={self._home / 'checkpoint'}"]
        length = f"--max-insts={flags.max_insts}"
        sampling = [f"--regions={flags.regions}", f"--warmup-insts={flags.warmup_insts}", length]

        self._run("start", "--checkpoint-only")
        self.counting = self._run("counting", "--checkpoint-only=profile", length)
        self.checkpointing = self._run("checkpointing", "--checkpoint-only", *sampling)
        self.fast, self.detailed = (
            [
                self._run(f"{kind}/{index}", *self._policy, *sampling, f"--region={index}", *own)
                for index in range(1, flags.regions + 1)
            ]
            for kind, own in (("fast", ["--warmup-cpu=atomic"]), ("detailed", []))
        )
        self.whole = self._run("whole", *self._policy)
        self.rows = {kind: self._row(kind) for kind in ("whole", "fast", "detailed")}

    def _run(self, name: str, *words: str) -> dict[str, Any]:
        """Its run.json, with the CPU time of all its processes as `seconds`."""
        folder = self._home / name
        command = gem5_command(
            folder, "parsec_mustache.py", [*MACHINE.split(), *self._guest, *words]
        )
        timing = folder / "timing.json"
        if not timing.exists() or json.loads(timing.read_text())["command"] != command:
            folder.mkdir(parents=True, exist_ok=True)
            print(f"running {folder}", file=sys.stderr)
            before = _children_seconds()
            with (folder / "gem5.log").open("w") as log:
                if subprocess.call(command, stdout=log, stderr=log):
                    sys.exit(f"gem5 failed: see {log.name}")
            seconds = _children_seconds() - before
            timing.write_text(json.dumps({"command": command, "seconds": seconds}))
        return dict(read_record(folder) | json.loads(timing.read_text()))

    def _row(self, kind: str) -> dict[str, Any]:
        (row,) = mustache.compare(self._home / kind).rows()
        return row


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def accuracy(programs: list[Program]) -> str:
    table = []
    for program in programs:
        whole, fast, detailed = program.rows.values()
        for key, title in FIGURES.items():
            low, high = _interval(fast, key)
            change = f"{fast[key] / detailed[key] - 1:+.1%}" if detailed[key] else "-"
            within = "yes" if low <= whole[key] <= high else "**no**"
            figures = [f"{whole[key]:.3f}", f"{fast[key]:.3f}", f"{low:.3f} to {high:.3f}", within]
            table.append([program.name, title, *figures, f"{detailed[key]:.3f}", change])
    headings = ["program", "figure", "whole", "regions", "interval", "within", "O3's warm-up"]
    return markdown_table([*headings, "fast differs"], table)


def _interval(row: dict[str, Any], key: str) -> tuple[float, float]:
    low, high = row[f"{key}_interval"]
    return low or 0.0, float("inf") if high is None else high


def times(program: Program) -> dict[str, str]:
    def total(runs: list[dict[str, Any]], phase: str) -> float:
        return float(sum(run["cpu_seconds"][phase] for run in runs))

    fast, whole = program.fast, program.whole
    sampled = sum(run["seconds"] for run in fast)
    atomic, detailed = total(fast, "warmup"), total(program.detailed, "warmup")
    start_up = (sampled - atomic - total(fast, "measured")) / len(fast)
    return {
        "instructions": f"{whole['instructions']:,}",
        "whole run": f"{whole['seconds']:.0f} s",
        "regions, for each policy": f"{sampled:.0f} s ({sampled / whole['seconds']:.2f} of whole)",
        "of that, each region's start-up": f"{start_up:.1f} s",
        "warm-ups, atomic and O3": f"{atomic:.1f} and {detailed:.1f} s ({detailed / atomic:.1f}x)",
        "fast pass, once: counting": f"{program.counting['seconds']:.0f} s",
        "fast pass, once: checkpoints": f"{program.checkpointing['seconds']:.0f} s",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", choices=list(PROGRAMS))
    parser.add_argument("--regions", type=int, default=5)
    parser.add_argument("--warmup-insts", type=int, default=800_000)
    parser.add_argument("--max-insts", type=int, default=200_000)
    parser.add_argument("--policy", default="--l3 srrip", help="the scripts' flags (--l3 srrip)")
    flags = parser.parse_args()
    if find_gem5() is None:
        sys.exit(NO_GEM5)
    programs = [Program(name, flags) for name in PROGRAMS if flags.only in (None, name)]
    print(accuracy(programs), end="\n\n")
    columns = [times(each) for each in programs]
    rows = [[key, *(column[key] for column in columns)] for key in columns[0]]
    print(markdown_table(["", *(each.name for each in programs)], rows))


if __name__ == "__main__":
    main()
