"""What serving costs: gem5's host time for the measured region, over stock gem5's.

    python -m benchmarks.gem5_speed [--rounds N] [--instructions N] [-- SCRIPT FLAG...]
    python -m benchmarks.gem5_speed --server-preset [--policies P,P...]

The data TLB and the L2 are both served. By default gzip runs in syscall emulation on the timing
CPU, with structures small enough for some 20 decisions in 1,000 instructions. Each policy runs on
both transports: alone, and then as two simulations on two cores. A round runs every case once, in a
shuffled order, and stock gem5 before and after them. A figure is the median over the rounds of the
time over stock's mean, followed by the quartiles.

With --server-preset, every built-in policy runs on that machine. Its costs are far smaller than a
shared host's changes of speed, so several policies and stock gem5 run at once on a single core,
where those changes reach all alike. A figure is then CPU time, the servers' included.
"""

import argparse
import json
import os
import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from statistics import fmean, median

import numpy as np

from gem5_configs.overlay import TRANSPORTS, find_gem5
from gem5_configs.running.progress import PROGRESS
from gem5_configs.running.run_record import read_record
from mustache.studies.gem5_command import NO_GEM5, gem5_command
from mustache.studies.planning.step_inputs import MUSTACHE
from replacement.abilities import needs_training
from replacement.registry import built_in_policies, parse_policy

POLICIES = ("lru", "foresight", "mustache")
RECORDINGS = {"dtlb": "dtlb0.parquet", "l2": "l2.parquet"}
WARMUP = 600_000
SMALL = "--cpu timing --dtlb-entries 9 --l1d-size 8KiB --l2-size 32KiB"
SERVER = "--preset server --warmup-cpu atomic"
GZIP = ["--stdin", argparse.__file__, "--", "gzip", "-9c"]
AT_ONCE = 10
POLL_SECONDS = 0.1
STOCK, CONTROL = "stock", "stock again"

Cases = dict[str, list[str]]
"""The script's flags, by the case's name."""
Started = tuple[Path, subprocess.Popen[bytes]]


class Bench:
    def __init__(self, home: Path, workload: list[str], measured: int) -> None:
        self._home, self._workload, self._measured, self._count = home, workload, measured, 0

    def start(self, *flags: str, times: int = 1) -> Started:
        self._count += 1
        folder, (script, *words) = self._home / f"run{self._count}", self._workload
        window = [f"--warmup-insts={WARMUP}", f"--max-insts={times * self._measured}"]
        with folder.with_suffix(".log").open("w") as log:
            command = gem5_command(folder, script, [*window, *flags, *words])
            return folder, subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log)

    def finish(self, folder: Path, gem5: subprocess.Popen[bytes]) -> Path:
        if gem5.wait():
            sys.exit(folder.with_suffix(".log").read_text())
        return folder

    def seconds(self, flags: list[str], together: int) -> float:
        folders = [self.finish(*run) for run in [self.start(*flags) for _ in range(together)]]
        records = [read_record(folder) for folder in folders]
        for record in records:
            for report in record["structures"].values():
                if report["transport"] != record["flags"]["transport"]:
                    sys.exit(f"a run fell back on the {report['transport']}")
        return fmean(record["host_seconds"]["measured"] for record in records)

    def policy_flags(self, policies: Sequence[str]) -> Cases:
        """Models train beforehand, so that two simulations are in their regions together."""
        recorded = self.finish(*self.start("--dtlb=lru", "--l2=lru", "--record"))
        stats = (recorded / "stats.txt").read_text()
        decisions = sum(map(int, re.findall(r"\.decisions +(\d+)", stats)))
        rate = 1000 * decisions / self._measured
        print(f"{self._measured:,} instructions, with {rate:.2f} decisions in 1,000 under LRU.\n")

        def flag(policy: str, structure: str) -> str:
            if parse_policy(policy).needs_future:
                return f"--{structure}={policy}:recording={recorded}"
            if not needs_training(built_in_policies()[policy]):
                return f"--{structure}={policy}"
            model, trace = self._home / f"{policy}.{structure}", recorded / RECORDINGS[structure]
            train = [*MUSTACHE, "train", str(trace), f"--policy={policy}", f"--out={model}"]
            if not model.exists() and subprocess.run(train, stdout=subprocess.DEVNULL).returncode:
                sys.exit(f"the training of {policy} failed")
            return f"--{structure}={policy}:model={model}"

        with ThreadPoolExecutor(len(RECORDINGS)) as pool:
            return {each: list(pool.map(flag, [each] * 2, RECORDINGS)) for each in policies}

    def ratios(self, cases: Cases, together: int, rounds: int) -> dict[str, list[float]]:
        """By round. STOCK has instructions a second, and CONTROL its second run over its first."""
        found: dict[str, list[float]] = {name: [] for name in (STOCK, CONTROL, *cases)}
        draw = random.Random(0)
        with self.server() as (socket, _):
            after = self.seconds([], together)
            for _ in range(rounds):
                before, order = after, draw.sample(list(cases), len(cases))
                served = [self.seconds([*cases[n], f"--server={socket}"], together) for n in order]
                after = self.seconds([], together)
                stock = fmean([before, after])
                found[STOCK].append(self._measured / stock)
                found[CONTROL].append(after / before)
                for name, seconds in zip(order, served, strict=True):
                    found[name].append(seconds / stock)
        return found

    def cpu_seconds_on_one_core(self, cases: Cases) -> dict[str, float]:
        """Of each case's measured region, in gem5 and its servers. They all run at once."""
        cores = os.sched_getaffinity(0)
        os.sched_setaffinity(0, [min(cores)])
        runs = {name: self.start(*flags) for name, flags in cases.items()}
        os.sched_setaffinity(0, cores)
        began = self._hold_at_measurement(runs)
        readings: dict[str, list[tuple[float, float]]] = {name: [] for name in cases}
        for _, gem5 in runs.values():
            gem5.send_signal(signal.SIGCONT)
        while any(gem5.poll() is None for _, gem5 in runs.values()):
            for name, (_, gem5) in runs.items():
                with suppress(OSError):  # it has ended
                    servers = sum(map(_cpu_seconds, _descendants(gem5.pid)))
                    readings[name].append((time.monotonic() - began[name], servers))
            time.sleep(POLL_SECONDS)
        found = {}
        for name, run in runs.items():
            record = read_record(self.finish(*run))
            within = [cpu for at, cpu in readings[name] if at <= record["host_seconds"]["measured"]]
            found[name] = record["cpu_seconds"]["measured"] + max(within) - within[0]
        return found

    def _hold_at_measurement(self, runs: dict[str, Started]) -> dict[str, float]:
        """Stops each until the others have warmed up too. Returns when each began to measure."""
        began: dict[str, float] = {}
        while len(began) < len(runs):
            for name in runs.keys() - began.keys():
                folder, gem5 = runs[name]
                if gem5.poll() is not None:
                    for _, other in runs.values():
                        other.kill()
                    sys.exit(folder.with_suffix(".log").read_text())
                with suppress(OSError):  # it has not begun
                    if json.loads((folder / PROGRESS).read_text())["phase"] == "measuring":
                        gem5.send_signal(signal.SIGSTOP)
                        began[name] = time.monotonic()
            time.sleep(POLL_SECONDS)
        return began

    @contextmanager
    def server(self) -> Iterator[tuple[Path, int]]:
        socket = self._home / "socket"
        command = [*MUSTACHE, "serve", f"--socket={socket}"]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as server:
            assert server.stderr is not None
            server.stderr.readline()
            try:
                yield socket, server.pid
            finally:
                server.terminate()

    def megabytes(self, times: int) -> float:
        """The peak of the server and its sessions together, with shared pages counted once."""
        with self.server() as (socket, pid):
            flags = ["--dtlb=foresight", "--l2=foresight", f"--server={socket}"]
            (folder, gem5), peak = self.start(*flags, times=times), 0
            while gem5.poll() is None:
                with suppress(OSError, IndexError):  # a session has just ended
                    peak = max(peak, sum(map(_proportional_kib, [pid, *_descendants(pid)])))
                time.sleep(0.5)
        record = read_record(self.finish(folder, gem5))
        if record["instructions"] < (measured := times * self._measured):
            sys.exit(f"the workload ended before {measured:,} instructions")
        return peak * 1024 / 1e6


def _descendants(pid: int) -> Iterator[int]:
    for child in map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()):
        yield child
        yield from _descendants(child)


def _cpu_seconds(pid: int) -> float:
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(each.read_text().split()[0]) for each in threads) / 1e9


def _proportional_kib(pid: int) -> int:
    return int(re.findall(r"Pss: +(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text())[0])


def _figure(ratios: list[float]) -> str:
    low, middle, high = np.percentile(ratios, [25, 50, 75])
    return f"{middle:.2f} ({low:.2f} to {high:.2f})"


def _stock(found: dict[str, list[float]]) -> str:
    return (
        f"stock runs {round(median(found[STOCK]), -4):,.0f} instructions a second, and over "
        f"itself it scores {_figure(found[CONTROL])}"
    )


def compare_transports(bench: Bench, policies: Sequence[str], rounds: Sequence[int]) -> None:
    cases = {
        f"{policy} {transport}": [*flags, f"--transport={transport}"]
        for policy, flags in bench.policy_flags(policies).items()
        for transport in TRANSPORTS
    }
    titles, notes = " | ".join(f"`{name}`" for name in policies), []
    print(f"| simulations on two cores | transport | {titles} |")
    print("|--:|---|" + "--:|" * len(policies))
    for together, count in enumerate(rounds, 1):
        found = bench.ratios(cases, together, count)
        for transport in TRANSPORTS:
            cells = " | ".join(_figure(found[f"{name} {transport}"]) for name in policies)
            print(f"| {together} | {transport} | {cells} |", flush=True)
        notes.append(f"With {together} at a time, in {count} rounds, {_stock(found)}.")
    print("", *notes, sep="\n", flush=True)
    short, long = bench.megabytes(1), bench.megabytes(10)
    print(
        f"\nWith `foresight` at both structures, the server and its sessions hold {short:.0f} MB, "
        f"and {long:.0f} MB over a run ten times as long."
    )


def compare_policies(bench: Bench, policies: Sequence[str], rounds: int) -> None:
    """A few at a time, since each holds a gem5 and its servers in memory."""
    cases = bench.policy_flags(policies)
    ratios: dict[str, list[float]] = {name: [] for name in (*policies, CONTROL)}
    for _, start in product(range(rounds), range(0, len(policies), AT_ONCE)):
        group = {name: cases[name] for name in policies[start : start + AT_ONCE]}
        seconds = bench.cpu_seconds_on_one_core({STOCK: [], **group, CONTROL: []})
        ratios[CONTROL].append(seconds[CONTROL] / seconds[STOCK])
        for name in group:
            ratios[name].append(seconds[name] / fmean([seconds[STOCK], seconds[CONTROL]]))
    by_figure: dict[str, list[str]] = defaultdict(list)
    for name in policies:
        by_figure[f"{median(ratios[name]):.2f}"].append(f"`{name}`")
    print("| over stock | policies |\n|--:|---|")
    for figure in sorted(by_figure, key=float):
        print(f"| {figure} | {', '.join(by_figure[figure])} |")
    print(f"\nStock over itself scores {min(ratios[CONTROL]):.3f} to {max(ratios[CONTROL]):.3f}.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--rounds", type=int, default=7, help="of one simulation")
    add("--busy-rounds", type=int, help="of two simulations; by default as many")
    add("--instructions", type=int, default=1_500_000, help="measured in a run")
    add("--server-preset", action="store_true", help="time every built-in policy on that machine")
    add("--policies", type=lambda text: text.split(","), help="only these built-in ones")
    add("--keep", type=Path, metavar="DIR", help="keep the runs there, and reuse its models")
    add("workload", nargs="*")
    arguments = parser.parse_args()
    if find_gem5() is None:
        sys.exit(NO_GEM5)
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    machine = SERVER if arguments.server_preset else SMALL
    workload = arguments.workload or ["se_mustache.py", *machine.split(), *GZIP]
    with tempfile.TemporaryDirectory() as temporary:
        home = (arguments.keep or Path(temporary)).resolve()
        home.mkdir(parents=True, exist_ok=True)
        bench = Bench(home, workload, arguments.instructions)
        if arguments.server_preset:
            policies = arguments.policies or sorted(built_in_policies())
            compare_policies(bench, policies, arguments.rounds)
        else:
            rounds = arguments.rounds, arguments.busy_rounds or arguments.rounds
            compare_transports(bench, arguments.policies or POLICIES, rounds)


if __name__ == "__main__":
    main()
