"""`mustache compare`: baselines, means, verdicts, warnings and the gap closed."""

import csv
import json
import shutil
from functools import partial

import pytest

import mustache
from tests.forecaster_server.serving import ROOT
from tests.gem5_configs.simulating import SMALL, compile_workload, needs_gem5, simulate
from tests.mustache.comparison.written_runs import (
    CORE,
    L2,
    dump,
    invented_jobs,
    run_mustache,
    write_run,
    write_stats,
    write_study,
)
from traces import events as ev
from traces.io.native import NativeWriter
from traces.trace import Recording, TraceInfo


@pytest.fixture
def compare(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    return partial(run_mustache, monkeypatch, capsys, "compare")


def rows_of(*paths, **keywords):
    return {row["run"].split("/")[-1]: row for row in mustache.compare(paths, **keywords).rows()}


def job(benchmark, policy, l2, seed=0, **more):
    flags = {} if policy == "lru" else {"l2": policy}
    return {"benchmark": benchmark, "policy": policy, "seed": seed, "flags": flags, "l2": l2} | more


def prose(text):
    return " ".join(text.split())


def test_runs_are_measured_against_lru_on_their_own_benchmark(tmp_path):
    write_run(tmp_path / "a", {"l2": "arc"}, l2=800, ticks=8 * 10**8)
    write_run(tmp_path / "b")
    write_run(tmp_path / "c", {"l2": "arc"}, "swaptions", l2=30, ticks=4 * 10**9)
    write_run(tmp_path / "d", {}, "swaptions", l2=20, ticks=2 * 10**9)
    write_run(tmp_path / "e", {"l2": "arc"}, "vips")
    rows = rows_of(tmp_path)
    assert [rows[k]["speedup"] for k in "abcde"] == [1.25, 1, 0.5, 1, None]
    assert [rows[k]["l2_misses_relative"] for k in "ac"] == [0.8, 1.5]
    assert (rows["a"]["ipc"], rows["a"]["l2_mpki"], rows["a"]["l2_writebacks"]) == (0.625, 0.8, 200)
    assert [k for k in "abcde" if rows[k]["warnings"]] == ["c", "e"]
    assert "swaptions carries the mean" in rows["c"]["warnings"][0]
    for baseline in (tmp_path / "a/stats.txt", "l2=arc"):
        turned = rows_of(tmp_path, baseline=baseline)
        assert [turned[k]["speedup"] for k in "bd"] == [0.8, 2]


def test_a_baseline_need_not_be_listed(tmp_path):
    write_stats(tmp_path / "old", dump(ticks=3000))
    write_stats(tmp_path / "new", dump(ticks=2000))
    assert rows_of(tmp_path / "new", baseline=tmp_path / "old")["new"]["speedup"] == 1.5


def test_means_are_geometric_and_over_what_every_policy_finished(compare, tmp_path):
    failure = {"outcome": {"status": "failed", "error": "out of time"}}
    misses = {"a": (100, 25, 200), "b": (1000, 1000, 800), "c": (100, 1, 1)}
    jobs = [
        job(name, policy, l2, **(failure if (name, policy) == ("c", "mru") else {}))
        for name, counts in misses.items()
        for policy, l2 in zip(("lru", "arc", "mru"), counts, strict=True)
    ]
    code, out, err = compare(write_study(tmp_path / "study", jobs))
    assert code == 1 and "8-c-mru-0: failed: out of time" in err
    for said in (
        "The best is arc: 50.0% fewer.",  # the root of 0.25 x 1
        "The worst is mru: 26.5% more.",  # the root of 2 x 0.8
        "The largest single loss is mru on a: 100.0% more.",
        "all compared policies finished: 2 of 3. Left out: c (mru did not finish).",
        "c mru failed - -",
    ):
        assert said in prose(out)


def test_a_study_pairs_by_machine_and_seed(compare, tmp_path):
    jobs = [
        job("a", "lru", 100),
        job("a", "lru", 200, 1),
        job("a", "arc", 90),
        job("a", "arc", 240, 1),
    ]
    jobs += [job("a", "lru", 100, machine="big"), job("a", "arc", 130, machine="big")]
    study = write_study(tmp_path / "study", jobs)
    relative = [row["l2_misses_relative"] for row in rows_of(study).values()]
    assert relative == [1, 1, 0.9, 1.2, 1, 1.3]
    out = prose(compare(study)[1])
    assert "arc is level with lru: 10.0% more (-10.0% to +20.0% over seeds)" in out
    assert "big === L2 misses: arc loses to lru: 30.0% more." in out


@pytest.mark.parametrize(
    ("lru", "arc", "verb"),
    [
        (20, 11, "is level with"),
        (40, 11, "is level with"),
        (41, 11, "beats"),
        (10_000, 9_901, "is level with"),
        (10_000, 9_900, "beats"),
        (10_000, 10_099, "is level with"),
        (10_000, 10_100, "loses to"),
    ],
)
def test_a_difference_of_few_misses_or_little_time_is_level(compare, tmp_path, lru, arc, verb):
    jobs = [job("a", "lru", lru), job("a", "arc", arc, ticks=998 * 10**6)]
    out = prose(compare(write_study(tmp_path / "study", jobs))[1])
    assert f"L2 misses: arc {verb} lru" in out
    assert "Speed-up: arc is level with lru: 0.2% faster." in out and "1.002x (level)" in out
    assert out.count("(level)") == 1 + ("level" in verb)
    assert "under 1%, or of fewer than 30 misses" in out


def test_a_few_misses_on_one_benchmark_win_no_mean(compare, tmp_path):
    misses = {"a": (8, 2), "b": (10_000, 10_500), "c": (0, 9)}
    jobs = [job(b, p, n) for b in misses for p, n in zip(("lru", "arc"), misses[b], strict=True)]
    out = prose(compare(write_study(tmp_path / "study", jobs))[1])
    assert "arc is level with lru on average" in out and "single loss is arc on b" in out


def test_a_stale_job_gives_no_figures_and_a_lost_baseline_no_ratios(tmp_path):
    jobs = [job("a", "lru", 100, outcome={"hash": "older"}), job("a", "arc", 90)]
    stale, other = rows_of(write_study(tmp_path, jobs)).values()
    assert (stale["status"], stale["l2_misses"]) == ("pending", None)
    assert (other["l2_misses"], other["speedup"]) == (90, None)
    assert "did not finish" in other["warnings"][0]


def test_zero_misses_enter_no_mean_and_still_count_as_a_loss(compare, tmp_path):
    misses = {"a": (0, 50), "b": (0, 0), "c": (100, 25)}
    jobs = [job(b, p, n) for b in misses for p, n in zip(("lru", "arc"), misses[b], strict=True)]
    out = prose(compare(write_study(tmp_path / "study", jobs))[1])
    assert "arc beats lru on average: 50.0% fewer" in out
    assert "arc on a: some, where lru has none" in out and "Left out: a (only one" in out


def test_a_studys_replay_jobs_and_a_bound_that_wins_nothing(compare, tmp_path):
    results = mustache.replay([int(c) for c in "70120304230321201701"], ["lru", "fifo", "opt"], 3)
    jobs = [{"benchmark": "t", "policy": r.policy, "replayed": [r.as_dict()]} for r in results]
    out = prose(compare(write_study(tmp_path / "study", jobs))[1])
    assert "fifo loses to lru: 25.0% more. Knowing the future, opt gets 25.0% fewer." in out


def test_a_replay_has_an_mpki_where_its_trace_has_instructions(compare, tmp_path):
    row = mustache.replay([1, 2, 1], "lru", 2)[0].as_dict() | {"instructions": 16}
    study = write_study(
        tmp_path / "study", [{"benchmark": "t", "policy": "lru", "replayed": [row]}]
    )
    assert mustache.compare(study).rows()[0]["mpki"] == 125 and "125.000" in compare(study)[1]


def test_a_sweep_is_split_by_machine(tmp_path):
    for name, size, policy, l2 in (("a", 1, None, 10), ("b", 2, None, 4), ("c", 2, "arc", 5)):
        write_run(tmp_path / name, {"l2_size": size, "l2": policy}, l2=l2)
    write_run(tmp_path / "d", {"l2_size": 1, "l2": "arc"}, l2=5)
    rows = rows_of(tmp_path)
    assert [
        (rows[k]["machine"], rows[k]["l2_misses_relative"], rows[k]["warnings"]) for k in "cd"
    ] == [
        ("l2_size=2", 1.25, []),
        ("l2_size=1", 0.5, []),
    ]


@pytest.mark.parametrize("policy", [None, "arc"])
def test_it_warns_of_another_machine_and_averages_nothing_with_it(tmp_path, policy):
    write_run(tmp_path / "a")
    write_run(tmp_path / "b", {"l2": policy, "l2_size": 4096, "record": True}, seed=1, l2=3000)
    rows = rows_of(tmp_path)
    assert rows["b"]["warnings"] == [
        "differs from its baseline in more than the policy: l2_size is 4096, not 262144"
    ]
    assert rows["b"]["l2_misses_relative"] == 3 and rows["b"]["policy"] != rows["a"]["policy"]


@pytest.mark.parametrize(
    ("later", "difference"),
    [
        ({"l3": "arc", "stlb": "arc", "memory_model": "bus"}, None),
        ({"l3_size": None, "bypass": False, "decision_latency": 0, "memory_model": None}, None),
        ({"l3_size": 4096}, "l3_size is 4096, not None"),
        ({"ruby": True}, "ruby is True, not None"),
        ({"memory_model": "paging"}, "memory_model is paging, not bus"),
    ],
)
def test_a_run_without_the_later_flags_had_their_defaults(tmp_path, later, difference):
    write_run(tmp_path / "a")
    write_run(tmp_path / "b", {"l2": "arc"} | later)
    said = [warning.partition(": ")[2] for warning in rows_of(tmp_path)["b"]["warnings"]]
    assert said == ([difference] if difference else [])


def test_other_work_and_the_atomic_cpu_give_no_speedup(tmp_path):
    write_stats(tmp_path / "bare/a", dump())
    write_stats(tmp_path / "bare/b", dump(3 * 10**9, 2 * 10**6))
    row = rows_of(tmp_path / "bare")["b"]
    assert row["speedup"] is None and "other work" in row["warnings"][0]
    write_run(tmp_path / "atomic/a", {"cpu": "atomic"})
    write_run(tmp_path / "atomic/b", {"cpu": "atomic", "l2": "arc"}, l2=500)
    row = rows_of(tmp_path / "atomic")["b"]
    assert (row["speedup"], row["l2_misses_relative"]) == (None, 0.5)


@pytest.mark.parametrize(
    ("policy", "own", "warns"), [("mustache", 0, 1), ("mustache", 1, 0), ("lru", 0, 0)]
)
def test_it_warns_of_a_policy_that_never_left_lru(compare, tmp_path, policy, own, warns):
    served = {
        f"{L2}.replacement_policy.{k}": n for k, n in (("decisions", 9), ("nonLruVictims", own))
    }
    err = compare(write_run(tmp_path / "a", {"l2": policy}, more=served))[2]
    assert err.count("mustache never left LRU's choice at l2") == err.count("warning") == warns


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ({"status": "failed", "error": "the guest panicked"}, "the guest panicked"),
        ({"ticks": 5}, "not of one run"),
        ({"version": 2}, "Upgrade"),
        ({"flags": 3}, "run.json is damaged"),
    ],
)
def test_run_json_can_fail_a_run_whose_statistics_look_whole(tmp_path, record, cause):
    (row,) = rows_of(write_run(tmp_path, record=record) / "stats.txt").values()
    assert cause in row["error"] and row["l2_misses"] is None


def test_names_label_anyones_files(tmp_path):
    for name, l2 in (("x/srrip-1", 50), ("x/lru-1", 100), ("y/lru-1", 10), ("y/srrip-1", 80)):
        write_stats(tmp_path / name, dump(l2=l2))
    (group,) = mustache.compare(tmp_path, names="{benchmark}/{policy}-{seed}").groups
    means = {metric.key: each.by_policy["srrip"].value for metric, each in group.means.items()}
    assert means["l2_misses"] == pytest.approx(2)


@pytest.fixture
def recorded(tmp_path):
    """Two cores under FIFO. On the textbook's string it misses 15 times, LRU 12 and OPT 9; on
    Belady's it misses 9 times, LRU 10 and OPT 7."""
    folder, structures = tmp_path / "moved", {}
    folder.mkdir()
    for name, pages, misses in (
        ("dtlb0", "70120304230321201701", 15),
        ("dtlb1", "123412512345", 9),
    ):
        shape = Recording(name=name, kind="tlb", capacity=3, ways=3, policy="fifo", seed=0)
        with NativeWriter(folder / f"{name}.parquet", TraceInfo(recording=shape)) as writer:
            writer.write(ev.references([int(page) for page in pages]))
        structures[name] = {"policy": "fifo", "accesses": len(pages), "misses": misses}
        structures[name]["recording"] = f"/where/it/ran/{name}.parquet"

    def write(fills=24):
        served = {f"{CORE}.mmu.dtb.demandFills": fills, f"{CORE}.mmu.dtb.nonLruVictims": 4}
        return write_run(folder, {"dtlb": "fifo"}, record={"structures": structures}, more=served)

    return write


def test_the_gap_is_of_demand_fills_and_not_of_gem5s_larger_count(recorded):
    row = rows_of(recorded())["moved"]
    assert row["opt_bounds"] == {"dtlb": {"misses": 24, "lru_misses": 22, "opt_misses": 16}}
    assert (row["dtlb_misses"], row["dtlb_gap_closed"]) == (500, pytest.approx(-1 / 3))
    assert rows_of(recorded(), gap=False)["moved"]["dtlb_gap_closed"] is None


def test_a_recording_that_is_not_the_dumps_gives_no_gap(recorded):
    def refusal():
        row = rows_of(folder)["moved"]
        assert (row["status"], row["dtlb_gap_closed"]) == ("ok", None)
        return row["warnings"][0]

    folder = recorded(fills=20)
    assert "different stretches" in refusal()
    (recorded() / "dtlb1.parquet").replace(folder / "dtlb0.parquet")
    assert "another run's" in refusal()
    (folder / "dtlb0.parquet").unlink()
    assert "not in the run's folder" in refusal()


def test_csv_keeps_the_first_releases_columns_in_their_places(compare, tmp_path):
    run = shutil.copytree(ROOT / "tests/fixtures/v1/run", tmp_path / "run")
    columns = compare(run.name, "--csv", "-")[1].splitlines()[0].split(",")
    places = {"itlb_misses": 14, "page_faults": 20, "l2_gap_closed": 36, "warnings": 47}
    assert {name: columns.index(name) for name in places} == places


def test_csv_holds_the_json_and_keeps_names_as_text(compare, tmp_path):
    write_stats(tmp_path / "=1+1", dump())
    write_stats(tmp_path / 'a,"b"', dump(dtlb=50))
    code, out, _ = compare(".", "--json", "--csv", "out.csv", "--stat", "*.wrMisses")
    first, second = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (code, first["run"], second["run"]) == (0, "'=1+1", 'a,"b"')
    name = f"{CORE}.mmu.dtb.wrMisses"
    assert (second[name], json.loads(out)[1]["stats"]) == ("10", {name: 10})


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("absent", "absent: no such file"),
        ("empty", "holds no stats.txt"),
        ("a --baseline stok", "Did you mean 'stock'"),
        ("a --dump 0", "counts from 1"),
        ("a --stat wrMisses", "matches no statistic"),
        ("a --names {seed}", "needs {policy}"),
        ("a --names {policy}-{seed}", "does not fit"),
        ("a --csv a/stats.txt", "would be overwritten"),
        ("a --csv x --html x", "another output"),
        ("a --html absent/x.html", "cannot write"),
        ("a --figures a/stats.txt", "cannot write in"),
    ],
)
def test_refuses_without_printing_results(compare, tmp_path, words, complaint):
    write_run(tmp_path / "a")
    (tmp_path / "empty").mkdir()
    code, out, err = compare(*words.split())
    assert (code, out) == (2, "") and complaint in err


class TestInGem5:
    pytestmark = needs_gem5

    def test_figures_are_those_of_the_real_runs(self, tmp_path):
        program = compile_workload(tmp_path / "workload", "-static")

        def run(name, flags):
            words = f"{SMALL} --warmup-insts 20000 --max-insts 60000 {flags} --".split()
            return simulate(tmp_path / name, "configs/se_mustache.py", *words, program, 300)

        stock = run("stock", "")
        served = run("served", "--dtlb lru --l2 fifo --record")
        paged = run("paged", "--memory lru --memory-frames 8")
        rows = rows_of(stock.folder, served.folder, paged.folder)
        for real in (stock, served, paged):
            row = rows[real.folder.name]
            assert row["instructions"] == real.record["instructions"]
            assert row["ipc"] == pytest.approx(real.total(r"core\.ipc$"), abs=1e-6)
            assert row["dtlb_misses"] == real.total(r"\.dtb\.\w\wMisses$") > 0
            assert row["l1d_misses"] == real.total(r"l1dcaches\.demandMisses::total") > 0
            assert row["l2_misses"] == real.total(r"l2cache\.demandMisses::total") > 0
            assert row["speedup"] == pytest.approx(stock.record["ticks"] / real.record["ticks"])
        assert rows["paged"]["page_faults"] == paged.total("pageFaults") > 0
        assert any("memory_frames is 8" in warning for warning in rows["paged"]["warnings"])
        assert not any("differs" in warning for warning in rows["served"]["warnings"])

        fifo, _ = mustache.replay(served.folder / "l2.parquet", ["fifo", "opt"])
        assert rows["served"]["opt_bounds"]["l2"]["misses"] == served.total(r"l2cache.*demandFills")
        assert rows["served"]["l2_gap_closed"] == fifo.gap_closed is not None
        assert rows["served"]["dtlb_gap_closed"] == 0


def test_only_an_oracle_is_set_apart_as_a_bound(tmp_path):
    policies = {"lru": {}, "ours": {"l2": "foresight"}, "best": {"l2": "opt"}}
    study = write_study(tmp_path, list(invented_jobs(["canneal"], policies)))
    assert mustache.compare(study).groups[0].bounds == {"best"}
