"""Unequal work, the atomic CPU, merged misses, and the ways in which runs lie on disk."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from pytest import approx

import mustache
from mustache.report import charts
from mustache.report.verdict import verdicts
from tests.mustache.comparison.test_meanings import TIME, classic, core
from tests.mustache.comparison.test_opt_bound import gap_of, write
from tests.mustache.comparison.test_regions import region_runs
from tests.mustache.comparison.written_runs import (
    L2,
    dump,
    dump_of,
    run_mustache,
    write_run,
    write_stats,
)

CASES = Path(__file__).with_name("layouts")


def rows_of(*paths, **keywords):
    return {Path(row["run"]).name: row for row in mustache.compare(paths, **keywords).rows()}


def said(comparison):
    return " ".join(s for verdict in verdicts(comparison.groups[0]) for s in verdict.sentences)


def write_cores(folder, ticks, *cores, config=""):
    """Each core is its instructions and its misses."""
    misses = {f"cpu{i}.data": count for i, (_, count) in enumerate(cores)}
    stats = TIME | {"simTicks": ticks, "system.l2.demandMshrMisses::total": sum(misses.values())}
    for i, (instructions, _) in enumerate(cores):
        stats |= core(f"system.cpu{i}", instructions, ticks // 500)
    write_stats(folder, dump_of(stats | classic("system.l2", **misses)))
    (folder / "config.ini").write_text(config)


@pytest.mark.parametrize("names", ["{policy}", "{benchmark}/{policy}"])
def test_every_output_judges_a_mix_core_by_core(tmp_path, monkeypatch, capsys, names):
    page, table = tmp_path / "page.html", tmp_path / "table.csv"
    words = ["compare", CASES / "mix", "--names", names, "--csv", table]
    _, out, err = run_mustache(monkeypatch, capsys, *words, "--html", page)
    assert "the work differs" in err
    for text in (" ".join(out.split()), page.read_text()):
        assert "new beats lru: 19.9% fewer" in text and "new beats lru: 14.0% faster" in text
        assert "core 0 is level; core 1 has 20.0% fewer" in text
        assert "1.000x (level) / 1.300x" in text and "0.100 / 40.000" in text
    row = json.loads(run_mustache(monkeypatch, capsys, *words, "--json")[1])[1]
    assert (row["judged_by"], row["speedup"]) == ("rates", approx(1.3**0.5))
    assert (row["speedup_by_core"], row["l2_mpki_by_core"]) == ([1, approx(1.3)], [0.1, 40])
    assert row["l2_misses_relative_by_core"] == approx([1, 0.8])
    assert row["l2_misses_relative"] == approx(16_100 / 20_100)
    last = list(csv.DictReader(table.read_text().splitlines()))[1]
    assert (float(last["speedup"]), last["l2_mpki_by_core"]) == (row["speedup"], "0.1 40.0")
    (group,) = mustache.compare(CASES / "mix").groups
    ((_, (bar,)),) = charts.bar_rows(group, group.miss_metrics[0])
    assert bar.value == row["l2_misses_relative"]


def test_a_fixed_time_is_judged_by_rates():
    row = rows_of(CASES / "fixed-time")["new"]
    assert (row["speedup"], row["l2_mpki"], row["l2_misses_relative"]) == approx((1.5, 40, 0.8))
    assert "the work differs" in row["warnings"][0] and "in the same time" in row["warnings"][0]


def test_a_core_that_only_runs_faster_has_no_more_misses(tmp_path):
    """The total of instructions is the same, and both its misses and its MPKI rise by half."""
    write_cores(tmp_path / "lru", 10**9, (800_000, 0), (400_000, 20_000), (0, 0))
    write_cores(tmp_path / "new", 10**9, (600_000, 0), (600_000, 30_000), (0, 0))
    shutil.copytree(tmp_path / "lru", tmp_path / "twin")
    row = rows_of(tmp_path)["new"]
    assert (row["l2_misses_relative"], row["speedup_by_core"]) == (1, [0.75, 1.5, None])
    assert "core 0 is 25.0% slower; core 1 is 50.0% faster" in said(mustache.compare(tmp_path))


ONE, TWO = "[p0]\ncmd=a\n", "[p0]\ncmd=a\n[p1]\ncmd=b\n"


@pytest.mark.parametrize(
    ("first", "config", "by_core"),
    [
        (400_003, "", [2, 2.5]),
        (300_000, TWO, [1.5, 2.5]),
        (400_000, f"{ONE}[system.cpu0]\nmax_insts_any_thread=400000\n", [2, 2.5]),
        (400_000, ONE, None),
        (440_000, "", None),
    ],
)
def test_threads_that_ran_to_their_end_are_still_judged_by_time(tmp_path, first, config, by_core):
    write_cores(tmp_path / "x/lru", 10**9, (400_000, 90), (200_000, 900), config=config)
    write_cores(tmp_path / "x/new", 10**9 // 2, (first, 90), (250_000, 900), config=config)
    row = rows_of(tmp_path, names="{benchmark}/{policy}")["new"]
    assert row["speedup_by_core"] == (by_core and approx(by_core, rel=1e-4))
    assert by_core or (row["speedup"], row["judged_by"]) == (2, "counts")


def test_an_equal_time_does_not_make_two_benchmarks_one(tmp_path):
    for name, millions in (("a/lru", 1), ("a/new", 2), ("b/lru", 4), ("b/new", 6)):
        write_stats(tmp_path / name, dump(instructions=millions * 10**6))
    assert [row["speedup"] for row in mustache.compare(tmp_path).rows()] == [1, 2, None, None]
    rows = mustache.compare(tmp_path, names="{benchmark}/{policy}").rows()
    assert [row["speedup"] for row in rows] == [1, 2, 1, 1.5]


@pytest.mark.parametrize("stats", ["", "/stats.txt"])
@pytest.mark.parametrize("has_config", [True, False])
def test_the_atomic_cpu_gives_no_speed_up(tmp_path, has_config, stats):
    ignore = None if has_config else shutil.ignore_patterns("config.ini")
    folder = shutil.copytree(CASES / "atomic", tmp_path / "runs", ignore=ignore)
    comparison = mustache.compare([f"{folder}/{name}{stats}" for name in ("mru", "lru")])
    row = comparison.rows()[0]
    assert (row["speedup"], row["l2_misses_relative"]) == (None, 10)
    assert "atomic" in row["warnings"][0] and "faster" not in said(comparison)


def test_a_switch_from_the_atomic_cpu_keeps_its_speed_up(tmp_path):
    config = "[system]\nmem_mode=atomic\n[system.warm]\ntype=BaseAtomicSimpleCPU\n"
    for name, ticks in (("lru", 3000), ("new", 2000)):
        write_cores(tmp_path / name, ticks, (9, 9), config=f"{config}[system.cpu0]\ntype=BaseO3CPU")
    assert rows_of(tmp_path)["new"]["speedup"] == 1.5


def test_runs_below_a_run_are_found(tmp_path):
    rows = rows_of(CASES / "nested")
    speedups = {name: row["speedup"] for name, row in rows.items()}
    assert speedups == {"brrip": 1.25, "lru": 1, "nested": None}

    top = shutil.copytree(CASES / "nested", tmp_path / "top")
    write_stats(top, "")  # as MultiSim leaves it
    assert set(rows_of(top)) == {"brrip", "lru"}
    write_stats(write_run(top) / "boot", "")  # as the gem5 that takes our checkpoint leaves it
    assert set(rows_of(top)) == {"brrip", "lru", "top"}


@pytest.mark.parametrize("name", ["LRURP.txt", "lru.txt", "stats_LRURP_1MB.txt", "l2-LRURP"])
def test_gem5s_name_for_lru_is_the_baseline(tmp_path, name):
    for each in ("TreePLRURP.txt", "mg-lru", name):
        (tmp_path / each).write_text(dump())
    paths = [tmp_path / each for each in ("TreePLRURP.txt", "mg-lru", name)]
    assert mustache.compare(paths).groups[0].baseline == str(tmp_path / name)


def test_gem5s_lru_as_a_flag_is_the_baseline(tmp_path):
    for name in ("BIPRP", "LRURP"):
        write_run(tmp_path / name, {"l2": f"gem5:{name}"})
    assert mustache.compare(tmp_path).groups[0].baseline == "l2=gem5:LRURP"


def test_a_last_dump_of_no_time_is_passed_over():
    (row,) = rows_of(CASES / "zero-tail.txt").values()
    assert (row["dump"], row["dumps"], row["l2_mpki"]) == (1, 2, 50)
    assert "dumps again at exit" in row["warnings"][0]
    assert "no simulated time" in mustache.compare(CASES / "zero-tail.txt", dump=2).runs[0].error


def merging(misses, merged):
    requestor = "processor.cores.core.data"
    counts = {"demandMisses": misses, "demandMshrHits": merged, "demandMshrMisses": misses - merged}
    return {f"{L2}.{k}::{part}": n for k, n in counts.items() for part in (requestor, "total") if n}


def test_the_headline_counts_fills(tmp_path, monkeypatch, capsys):
    for name, misses, merged in (("lru", 10_000, 0), ("new", 10_220, 5_120)):
        timeline = {"instructions": [5, 10], "l2_misses": [9, misses]}
        timeline["l2_merged_misses"] = [0, merged]
        more, record = merging(misses, merged), {"timeline": timeline}
        write_run(tmp_path / name, {"l2": name}, record=record, more=more)
    out = run_mustache(monkeypatch, capsys, "compare", tmp_path, "--figures", tmp_path / "f")[1]
    assert "L2 fills: l2=new beats l2=lru: 49.0% fewer." in out
    assert "5,100 5.100 -49.0% 10,220 5,120" in " ".join(out.split())
    for name in ("l2_misses", "l2_misses_over_time"):
        assert "L2 fills" in (tmp_path / f"f/{name}.svg").read_text()
    row = rows_of(tmp_path)["new"]
    assert (row["l2_misses"], row["l2_misses_relative"], row["l2_mpki"]) == (10_220, 1.022, 10.22)
    assert (row["l2_fills"], row["l2_fills_relative"], row["l2_fills_pki"]) == (5_100, 0.51, 5.1)
    assert (row["l2_own_fills"], row["l2_fills_by_core"]) == (5_100, [5_100])
    assert mustache.compare(tmp_path / "new").runs[0].timeline.misses["l2_fills"] == [9, 5_100]


def test_regions_and_the_gap_go_by_fills_too(tmp_path):
    for policy, merged in (("lru", 0), ("new", 500)):
        for index, run in enumerate(region_runs(policy, [1000, 1000])):
            write_run(tmp_path / f"regions/{policy}{index}", **run, more=merging(1000, merged))
    assert "50.0% fewer [-50.0%, -50.0%]" in said(mustache.compare(tmp_path / "regions"))

    (folder := tmp_path / "gap").mkdir()
    write(folder / "ours", "l2", "arc", 268, more=merging(468, 200))
    write(folder / "real", "l2", None, 400)
    assert gap_of(folder, "l2") == 0.5


@pytest.mark.parametrize(
    "cache",
    [
        {"system.ruby.l1_cntrl0.L1Dcache.m_demand_misses": 7},
        classic("system.l1d", cpu__data=7) | {"system.l1d.demandMshrHits::total": "nan"},
    ],
)
def test_there_are_no_fills_without_a_count_of_merged_misses(tmp_path, cache):
    stats = TIME | core("system.cpu") | cache
    (row,) = mustache.compare(write_stats(tmp_path, dump_of(stats))).rows()
    assert (row["l1d_misses"], row["l1d_fills"]) == (7, None)
