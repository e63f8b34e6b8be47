"""Runs real gem5 for tests."""

import json
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

import mustache
from gem5_configs.overlay import find_gem5
from tests.forecaster_server.serving import ROOT

GEM5 = find_gem5()
needs_gem5 = [
    pytest.mark.gem5,
    pytest.mark.skipif(not GEM5, reason="no $GEM5 or gem5.opt on the PATH: gem5 is NOT tested"),
]
CASES = ROOT / "tests/gem5_configs/cases"

SMALL = "--itlb-entries 4 --dtlb-entries 10 --l1i-size 2KiB --l1d-size 2KiB --l2-size 16KiB"
DEEP = (
    "--l3-size 32KiB --itlb-entries 8 --itlb-ways 2 --dtlb-entries 8 --dtlb-ways 2 "
    "--stlb-entries 24 --stlb-ways 6 --walk-cache 1KiB"
)
ALL_LRU = "--itlb lru --dtlb lru --l1i lru --l1d lru --l2 lru"
# O3 simulates every cycle of a wait.
QUICK_FAULTS = "--memory-fault-latency 40ns --memory-writeback-latency 60ns"
SERVED_ONLY = r"\.(decisions|nonLruVictims|roundTrips|events|demandFills.*|declinedVictims)$"


@dataclass
class Run:
    folder: Path
    status: int
    stdout: str
    stderr: str

    @property
    def record(self):
        return json.loads((self.folder / "run.json").read_text())

    @property
    def configuration(self):
        return (self.folder / "config.ini").read_text()

    @property
    def stats(self):
        """The simulated statistics of the only dump."""
        assert self.status == 0, self.stderr
        text = (self.folder / "stats.txt").read_text()
        assert text.count("Begin Simulation Statistics") == 1
        return dict(re.findall(r"(?m)^((?!host|-)\S+) +(\S+)", text))

    def total(self, pattern):
        values = [float(value) for name, value in self.stats.items() if re.search(pattern, name)]
        assert values, f"no statistic matches {pattern}"
        return sum(values)

    def assert_failed(self, cause):
        assert self.status != 0 and cause in self.stderr, self.stderr
        assert self.record["status"] == "failed" and cause in self.record["error"]

    def assert_equals_stock(self, stock):
        ours = {k: v for k, v in self.stats.items() if not re.search(SERVED_ONLY, k)}
        assert ours == stock.stats
        assert self.total(r"\.decisions") > 1000 and self.total("nonLruVictims") == 0

    def assert_replays(self):
        """Each recording gives, in replay, gem5's victims and the count that gem5 kept itself."""
        assert self.status == 0, self.stderr
        misses = 0
        for structure in self.record["structures"].values():
            path, policy = structure["recording"], structure["policy"]
            (result,) = mustache.replay(path, policy, check_victims=True)
            assert result.victim_mismatches == 0
            assert (result.misses, result.writebacks) == (
                structure["misses"],
                structure["writebacks"],
            )
            misses += result.misses
        assert misses == self.total("demandFills$") > 0


def gem5_command(folder, script, *words):
    return [GEM5, "--listener-mode=off", "-d", str(folder), str(ROOT / script), *map(str, words)]


def simulate(folder, script, *words):
    done = subprocess.run(gem5_command(folder, script, *words), capture_output=True, text=True)
    return Run(folder, done.returncode, done.stdout, done.stderr)


def compile_workload(path, *flags):
    command = ["gcc", "-O1", "-pthread", ROOT / "tests/gem5_configs/workload.c", *flags, "-o", path]
    subprocess.run(command, check=True)
    return path


def prints(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True).stdout
