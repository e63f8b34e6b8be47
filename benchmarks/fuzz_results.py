"""Damages stats files, run records and studies at random, and checks each answer or refusal.

    python -m benchmarks.fuzz_results [--cases N] [--seed N] [--only TEXT]

A case fails if it raises anything but InputError, if a failed run has figures, if a row is not
valid JSON or cannot be shown, or if damage under a checksum, or to a statistic that is not used,
changes a figure. Studies are checked and planned, and never run; without a gem5, every plan ends in
a refusal.
"""

import contextlib
import gzip
import io
import json
import random
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.fuzz_readers import PACKERS, damaged, parse_arguments, run_cases
from gem5_configs.overlay import ROOT
from mustache.comparison.comparing import compare
from mustache.comparison.metrics import GEM5_FIGURES
from mustache.report.table import cores_table, results_table, stats_table
from mustache.report.verdict import mean_notes, verdicts
from mustache.studies.digests import Digests
from mustache.studies.planning.plan import plan_study
from mustache.studies.study_file import load_study
from mustache_base.errors import InputError

RELEASED = ROOT / "tests/fixtures/v1"
ODD_COUNTS = ("0", "-1", "0.5", "nan", "inf", "no_value", "|", "1e308", "1e-320", "9" * 5000, "²")
ODD_JSON: tuple[Any, ...] = (None, True, 0, -1, 1e308, 10**400, "", "\0", "x" * 5000, [], [0], {})
ODD_TOML = (
    *("0", "-1", "1e308", "nan", "true", "9" * 19, "1979-05-27", "[]", "[[1]]", "{}", "{a = 1}"),
    *('""', '"\\u0000"', '"~nobody-here"', '"\'"', '"lru:"', '"--help"', f'"{"9" * 5000}s"'),
)
UNUSED = re.compile(rb"(?m)^(\S*(?:Rate|Latency|[aA]vg|occupanc|power_state)\S* +)\S+")
STUDY = b"""version = 1
baseline = "stock"
seeds = [0, 1]
time-limit = "2h"
[settings]
warmup-insts = 1000
dtlb-entries = 10
[machines.small]
l2-size = "64KiB"
l2-ways = 8
record = true
[benchmarks.recorded]
trace = "run/dtlb0.parquet"
warmup = 0.5
[benchmarks.true]
program = "true 1"
stdin = "run/run.json"
max-insts = 5e6
[policies.stock]
[policies."two levels"]
dtlb = "fifo"
l2 = "srrip"
[slurm]
partition = "short"
"""


def with_odd_value(value: Any, chance: random.Random) -> Any:
    """A copy of some JSON in which one value, at any depth, is replaced or left out."""
    if not isinstance(value, dict | list) or not value or chance.random() < 0.1:
        return chance.choice(ODD_JSON)
    copy: Any = value.copy()
    key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
    copy[key] = with_odd_value(copy[key], chance)
    if chance.random() < 0.1:
        del copy[key]
    return copy


def with_odd_match(
    pattern: bytes, odd: tuple[str, ...], data: bytes, chance: random.Random
) -> bytes:
    """Replaces what follows the pattern's first group, in one of its matches."""
    match = chance.choice(list(re.finditer(pattern, data)))
    return data[: match.end(1)] + chance.choice(odd).encode() + data[match.end() :]


class Fuzzer:
    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / "case"
        self.digests = Digests()  # shared, since the gem5 binary is among a study's inputs
        for name in ("run", "study-results"):
            shutil.copytree(RELEASED / name, folder / name)

    def figures(self, *paths: Path, **keywords: Any) -> list[Any] | None:
        """Of the last run. None for a clean refusal."""
        try:
            comparison = compare(paths, **keywords)
        except InputError:
            return None
        rows = comparison.rows()
        json.dumps(rows, allow_nan=False)
        for group in comparison.groups:
            for show in (verdicts, mean_notes, results_table, cores_table, stats_table):
                show(group)
        figures = [rows[-1][key] for key in GEM5_FIGURES]
        if rows[-1]["status"] == "ok":
            return figures
        assert set(figures) == {None}, "a failed run has figures"
        return None

    def read(self, data: bytes, **keywords: Any) -> list[Any] | None:
        self.path.write_bytes(data)
        return self.figures(self.path, **keywords)

    def any_damage(self, data: bytes, chance: random.Random) -> bool:
        data *= chance.choice((1, 1, 3))
        for _ in range(chance.choice((0, 1, 3))):
            data = with_odd_match(rb"(?m)^([a-z]\S+ +)\S+", ODD_COUNTS, data, chance)
        for _ in range(chance.choice((0, 1, 1, 5))):
            data = damaged(data, chance)
        dump, stat = chance.choice((None, None, 1, -2)), chance.choice(((), (), "*"))
        return self.read(data, dump=dump, stat=stat) is not None

    def unused(self, data: bytes, expected: list[Any] | None, chance: random.Random) -> bool:
        data = UNUSED.sub(lambda match: match[1] + chance.choice(ODD_COUNTS[:9]).encode(), data)
        assert self.read(data) == expected, "a statistic that is not used changed the run"
        return True

    def checksummed(self, data: bytes, expected: list[Any] | None, chance: random.Random) -> bool:
        figures = self.read(damaged(data, chance))
        assert figures in (None, expected), "damage changed the figures"
        return figures is not None

    def record(self, name: str, chance: random.Random) -> bool:
        """Beside the released copy, so that the two are paired."""
        data = (RELEASED / name).read_bytes()
        odd = json.dumps(with_odd_value(json.loads(data), chance)).encode()
        self.path.write_bytes(damaged(data, chance) if chance.random() < 0.3 else odd)
        shutil.copy(self.path, self.folder / name)
        try:
            top = Path(name).parts[0]
            return self.figures(RELEASED / top, self.folder / top) is not None
        finally:
            (self.folder / name).write_bytes(data)

    def study(self, data: bytes, chance: random.Random, *, plans: bool) -> bool:
        for _ in range(chance.choice((0, 1, 1, 2))):
            data = with_odd_match(rb"(?m)^([\w-]+ = ).*", ODD_TOML, data, chance)
        self.path.write_bytes(damaged(data, chance) if chance.random() < 0.5 else data)
        try:
            study = load_study(self.path)
            if plans:
                with contextlib.redirect_stderr(io.StringIO()):
                    plan_study(study, self.path, self.folder / "out", self.digests)
        except InputError as error:
            assert str(self.path) in str(error), error
            assert max(map(len, str(error).splitlines())) < 1500, "the refusal is too long to read"
            return False
        return True

    def targets(self) -> dict[str, Callable[[random.Random], bool]]:
        """Each runs one case, and says whether the file was read."""
        stats = gzip.decompress((RELEASED / "run/stats.txt.gz").read_bytes())
        expected = self.read(stats)
        assert expected is not None, "the undamaged file is refused"
        counts = re.compile(rb"^-|^sim|Tick |Miss|Mshr|Insts|Cycles|clock|writebacks|Fills")
        brief = b"".join(filter(counts.search, stats.splitlines(keepends=True)))
        targets: dict[str, Callable[[random.Random], bool]] = {
            "stats": partial(self.any_damage, brief),
            "stats, unused": partial(self.unused, stats, expected),
        }
        for case in sorted((ROOT / "tests/mustache/comparison/cases").iterdir()):
            targets[f"stats, {case.stem}"] = partial(self.any_damage, case.read_bytes())
        for name, pack in PACKERS.items():
            targets[f"stats, {name}"] = partial(self.checksummed, pack(brief), self.read(brief))
        job = "study-results/jobs/sweep.stock.small.seed1/job.json"
        for name in ("run/run.json", "study-results/study.json", job):
            targets[Path(name).name] = partial(self.record, name)
        example = (ROOT / "examples/parsec.toml").read_bytes()
        targets["study, read"] = partial(self.study, example, plans=False)
        targets["study, planned"] = partial(self.study, STUDY, plans=True)
        return targets


def main() -> int:
    arguments = parse_arguments(__doc__)
    fuzzer = Fuzzer(Path(tempfile.mkdtemp(prefix="fuzz_results_")))
    return run_cases(fuzzer.targets(), fuzzer.path, arguments)


if __name__ == "__main__":
    sys.exit(main())
