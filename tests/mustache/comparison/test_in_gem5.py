"""Figures that real runs once gave wrongly."""

import os
import subprocess
from pathlib import Path

import pytest

import mustache
from tests.forecaster_server.serving import ROOT
from tests.gem5_configs.simulating import CASES, GEM5, Run, needs_gem5, simulate

pytestmark = needs_gem5

STRIDED = "--l1d-size 4KiB --l1i-size 4KiB --l2-size 32KiB --warmup-insts 100000 --max-insts 200000"


@pytest.fixture
def run(tmp_path):
    def simulated(name, flags, case, *arguments):
        program, source = tmp_path / case, ROOT / f"tests/gem5_configs/cases/{case}.c"
        if not program.exists():
            subprocess.run(["gcc", "-O1", "-static", "-pthread", source, "-o", program], check=True)
        words = [*flags.split(), "--", program, *arguments]
        done = simulate(tmp_path / name, "configs/se_mustache.py", *words)
        assert done.status == 0, done.stderr
        return done

    return simulated


def rows_of(*runs):
    return mustache.compare([each.folder for each in runs]).rows()


def test_a_prefetcher_gives_no_gap_and_its_misses_are_not_the_cores(run):
    flags = f"{STRIDED} --record --prefetcher stride --l2"
    runs = [run(policy, f"{flags} {policy}", "strided", 100, 40) for policy in ("lru", "foresight")]
    lru, foresight = rows = rows_of(*runs)
    for real, row in zip(runs, rows, strict=True):
        assert row["l2_gap_closed"] is None and "prefetcher" in row["gaps_withheld"]["l2"]
        own = [int(n) for name, n in real.stats.items() if "l2cache.demandMisses::proc" in name]
        assert row["l2_own_misses"] == sum(own)  # gem5 prints no count of zero
        assert row["l2_prefetch_misses"] == row["l2_misses"] - row["l2_own_misses"]
        assert row["l2_prefetch_misses"] > 0.75 * row["l2_misses"]
    assert foresight["l2_own_misses"] < lru["l2_own_misses"]
    assert foresight["l2_own_misses_relative"] != foresight["l2_misses_relative"]


def test_without_a_prefetcher_the_replayed_lru_is_the_real_one(run):
    stock = run("stock", STRIDED, "strided", 100, 40)
    lru, ours = rows_of(stock, run("ours", f"{STRIDED} --record --l2 random", "strided", 100, 40))
    assert ours["opt_bounds"]["l2"]["lru_misses"] == pytest.approx(lru["l2_misses"], rel=0.002)
    assert ours["l2_gap_closed"] > 0 and ours["l2_misses"] < lru["l2_misses"]


def test_merged_misses_are_counted_apart_and_remarked(run):
    real = run("o3", "--cpu o3 --l1d lru --warmup-insts 20000 --max-insts 20000", "two-loads")
    (row,) = rows_of(real)
    fills = real.total("demandFills$")
    assert row["l1d_misses"] == pytest.approx(2 * fills, rel=0.01)
    assert row["l1d_misses"] - row["l1d_merged_misses"] == pytest.approx(fills, rel=0.01)
    assert row["l1d_fills"] == real.total(r"l1dcaches\.demandMshrMisses::total")
    (read,) = mustache.compare(real.folder).runs
    assert read.timeline.misses["l1d_fills"][-1] == row["l1d_fills"]
    assert any("l1d_misses are merged misses" in warning for warning in row["warnings"])


def test_a_mix_under_multisim_is_judged_by_each_cores_own_figures(tmp_path):
    program, out = tmp_path / "strided", tmp_path / "out"
    subprocess.run(["gcc", "-O1", "-static", CASES / "strided.c", "-o", program], check=True)
    # MultiSim hands Python's flags to the gem5s that it starts, and -B means another thing there.
    env = os.environ | {"PROGRAM": str(program), "PYTHONDONTWRITEBYTECODE": ""}
    script = Path(__file__).with_name("multisim_mix.py")
    command = [GEM5, "--listener-mode=off", "-d", out, "-m", "gem5.utils.multisim", script]
    subprocess.run(command, env=env, stdin=subprocess.DEVNULL, check=True)

    row, base = mustache.compare(out).rows()
    assert (row["baseline"], row["judged_by"]) == (base["run"], "rates")
    ours, lru = (Run(out / name, 0, "", "") for name in ("BRRIPRP", "LRURP"))
    for core in (0, 1):
        work, theirs = (
            r.total(rf"cores{core}\.core\.commitStats0\.numInsts$") for r in (ours, lru)
        )
        assert row["speedup_by_core"][core] == pytest.approx(work / theirs)
        fills = ours.total(rf"l2cache\.demandMshrMisses::.*(cores|caches){core}")
        assert row["l2_fills_pki_by_core"][core] == pytest.approx(1000 * fills / work)


def test_ipc_is_the_same_before_and_after_a_sleeping_core_wakes(run):
    flags = "--cores 2 --warmup-insts 1000 --max-insts"
    ipcs = []
    for length in (240_000, 270_000):
        real = run(str(length), f"{flags} {length}", "sleeper")
        (row,) = rows_of(real)
        elapsed = real.record["ticks"] / real.total(r"^board\.clk_domain\.clock")
        assert row["ipc"] == pytest.approx(real.record["instructions"] / elapsed, rel=1e-4)
        assert sum(row["l2_misses_by_core"]) == row["l2_misses"] and all(row["ipc_by_core"])
        ipcs.append(row["ipc"])
    assert ipcs == pytest.approx([0.443, 0.448], abs=0.01)
