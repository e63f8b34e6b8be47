"""Makes a real image, boots it once, and runs from its checkpoints."""

import subprocess
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import mustache
from mustache.guest.host_tools import ImageError
from mustache.guest.kernel import debian_source
from tests.forecaster_server.serving import MUSTACHE
from tests.gem5_configs import obvious_tlbs
from tests.gem5_configs.simulating import (
    ALL_LRU,
    DEEP,
    QUICK_FAULTS,
    SMALL,
    needs_gem5,
    prints,
    simulate,
)
from tests.mustache.guest.parsec_stand_in import make_tree, require
from tests.mustache.studies.studying import batch, out_of
from tests.mustache.studies.test_gem5 import runs, study

pytestmark = needs_gem5
SCRIPT = "configs/parsec_mustache.py"


@pytest.fixture(scope="module")
def guest(tmp_path_factory, case):
    require("flex", "bison", "bc")
    try:
        debian_source()
    except ImageError as error:
        pytest.skip(f"{error}. Full-system gem5 is NOT tested")
    root = tmp_path_factory.mktemp("the guest")
    program = make_tree(root / "parsec")
    added = ["--parsec", root / "parsec", "--add", f"{case('mappings')}:/bin/mappings"]
    subprocess.run([*MUSTACHE, "image", root / "image", *added], check=True)
    return root / "image", program


@pytest.fixture
def fs(guest, tmp_path_factory):
    def run(flags, *words):
        machine = f"--cores 2 --dram-size 128MiB {SMALL} {flags}"
        folder = tmp_path_factory.mktemp("run")
        return simulate(folder, SCRIPT, "--image", guest[0], *machine.split(), *words)

    return run


@pytest.mark.parametrize("cpu", ["atomic", "timing", "o3"])
def test_served_lru_equals_stock_gem5(fs, cpu):
    flags = f"--benchmark sweep --cpu {cpu} --warmup-insts 20000 --max-insts 200000"
    served = fs(f"{flags} {ALL_LRU} --record")
    served.assert_equals_stock(fs(flags))
    served.assert_replays()
    assert 200000 <= served.record["instructions"] < 200050
    assert (
        served.total(r"cores0.*dtb\.decisions") > 0 and served.total(r"cores1.*dtb\.decisions") > 0
    )


@pytest.mark.parametrize("cpu", ["atomic", "timing", "o3"])
def test_a_whole_benchmark_prints_what_it_prints_natively(fs, guest, cpu):
    policies = "--itlb random --dtlb mru --l1d clock --l2 fifo --memory lru --memory-frames 100"
    run = fs(f"--benchmark sweep --cpu {cpu} {policies} {QUICK_FAULTS} --record")
    run.assert_replays()
    assert (run.folder / "guest.out").read_text() == prints(guest[1], 600, 2)
    assert (run.record["status"], run.record["ended_by"]) == ("ok", "region end")


@pytest.mark.parametrize(
    ("machine", "served"), [(f"{DEEP} --cpu o3", "--stlb lru --l3 lru"), ("--ruby", ALL_LRU)]
)
def test_served_lru_equals_the_unserved_deeper_machines(fs, machine, served):
    flags = f"--benchmark sweep {machine} --warmup-insts 20000 --max-insts 100000"
    run = fs(f"{flags} {served} --record")
    run.assert_equals_stock(fs(flags))
    run.assert_replays()


@pytest.mark.parametrize("machine", ["--l2-size 16KiB", "--ruby"])
def test_page_walks_are_told_apart(fs, machine):
    run = fs(f"--benchmark sweep {machine} --l1d lru --l2 lru --max-insts 50000 --record")
    assert run.status == 0, run.stderr
    events = pq.read_table(run.folder / "l2.parquet")
    walks = [each for each in events.to_pylist() if each["access"] == mustache.Access.WALK]
    assert len(walks) > 100 and {each["pc"] for each in walks} == {0}
    assert {each["core"] for each in walks} <= {0, 1}
    if "ruby" not in machine:
        gem5s = run.total(r"l2cache\.overallAccesses::processor.*walker")
        assert len(walks) == pytest.approx(gem5s, rel=0.01)


HUGE_PAGES = "echo madvise > /sys/kernel/mm/transparent_hugepage/enabled"


@pytest.mark.parametrize("pages", ["small", "huge"])
def test_no_stale_translation_survives_at_either_level(fs, case, pages):
    flags = f"{DEEP} --stlb-entries 192 --itlb random --dtlb random --stlb random"
    command = f"{HUGE_PAGES}; m5 workbegin; mappings {pages}; m5 workend"
    run = fs(f"{flags} --record", "--command", command)
    run.assert_replays()
    assert (run.folder / "guest.out").read_text() == prints(case("mappings"), pages)
    blocks = [pq.read_table(path).to_pylist() for path in run.folder.glob("stlb?.parquet")]
    large_page = 0x200000000000 >> 21 | 1 << 40
    used = any(each["block"] == large_page and each["kind"] == 0 for b in blocks for each in b)
    assert used == (pages == "huge")


def test_the_tlbs_miss_as_obvious_ones_do_through_flushes(fs):
    flags = f"{DEEP} --stlb-entries 96 --itlb lru --dtlb lru --record --max-insts 600000"
    run = fs(flags, "--command", f"{HUGE_PAGES}; m5 workbegin; mappings small; m5 workend")
    expected = obvious_tlbs.misses(run.folder, (8, 2), (96, 6))
    assert run.total(r"cores0.*stlb\.misses") == expected["stlb"] > 100


def test_paging_runs_a_whole_benchmark_on_two_cores(fs, guest):
    paging = f"--memory clock --memory-model paging --memory-frames 30 {QUICK_FAULTS}"
    run = fs(f"--benchmark sweep {DEEP} {paging} --record")
    run.assert_replays()
    assert (run.folder / "guest.out").read_text() == prints(guest[1], 600, 2)
    (row,) = mustache.compare(run.folder).rows()
    assert sum(row["page_faults_by_core"]) == row["page_faults"] and all(row["page_faults_by_core"])
    assert row["stlb_misses"] == run.total(r"stlb\.misses") == sum(row["stlb_misses_by_core"])


def test_a_gap_is_withheld_where_timing_changed_the_events(fs):
    """Slow faults let more timer interrupts in, and shift the cores against each other."""
    flags = "--benchmark sweep --memory-frames 26 --warmup-insts 100000 --max-insts 300000 --record"
    lru, mru = fs(f"{flags} --memory lru"), fs(f"{flags} --memory mru")
    rows = mustache.compare([lru.folder, mru.folder], baseline=lru.folder).rows()
    (row,) = (each for each in rows if "mru" in each["policy"])
    (replayed,) = mustache.replay(mru.folder / "memory.parquet", "lru")
    assert replayed.misses != pytest.approx(lru.total("pageFaults"), rel=0.05)
    assert row["memory_gap_closed"] is None and "LRU" in row["gaps_withheld"]["memory"]


def test_ipc_without_a_warm_up_leaves_out_the_boot(fs):
    run = fs("--benchmark sweep --max-insts 50000")
    (row,) = mustache.compare(run.folder).rows()
    assert row["cycles"] <= 2 * (run.record["ticks"] / 333 + 1) < run.total(r"\.numCycles")


def test_a_command_that_marks_no_region_is_measured_whole(fs):
    run = fs("--dtlb lru --benchmark sweep --cpu atomic", "--command", "echo $WIDTH; ls")
    assert (run.folder / "guest.out").read_text() == "2\ninput.txt\n"
    assert (run.record["roi"], run.record["ended_by"]) == ("start", "program exit")


def test_a_region_of_two_threads_is_warmed_fast_and_measured_on_o3(fs):
    served = f"{DEEP} --cpu o3 --dtlb lru --stlb lru --l3 lru --record"
    sampled = "--regions 2 --region 2 --warmup-cpu atomic --warmup-insts 100000 --max-insts 20000"
    run = fs(f"--benchmark sweep {served} {sampled}")
    run.assert_replays()
    region = run.record["region"]
    assert region["start"] + 10000 == pytest.approx(0.75 * region["roi_instructions"], abs=2)
    assert 20000 <= run.total("simInsts") == run.record["instructions"] < 20050
    assert run.record["structures"]["dtlb0"]["filled_by_warmup"] == 1


def test_a_checkpoint_fits_only_its_own_machine_and_workload(fs):
    checkpoint = fs("--benchmark sweep --max-insts 10").record["checkpoint"]
    assert fs("--max-insts 10 --checkpoint", checkpoint).record["benchmark"] == "sweep"
    fs("--benchmark sweep --cores 1 --checkpoint", checkpoint).assert_failed("cores is 2, not 1")
    fs("--command true --checkpoint", checkpoint).assert_failed("another workload")


@pytest.mark.parametrize(
    ("flags", "command", "cause"),
    [
        ("", "sweep 1 1 7", "exited with status 7"),
        ("--roi marked", "true", "never reached its region of interest"),
        ("--roi marked --roi-limit 0.2", "sleep 100", "in 0.2 simulated seconds"),
        ("", "killall -9 sh; sleep 9", "Attempted to kill init"),
        ("--image nowhere", "true", "mustache image"),
    ],
)
def test_a_failure_in_the_guest_fails_the_run(fs, flags, command, cause):
    fs(f"--cpu atomic {flags}", "--command", command).assert_failed(cause)


def test_a_study_takes_a_checkpoint_once_before_its_jobs(tmp_path, guest):
    rest = """cores = 2
        dram-size = "128MiB"
        [benchmarks.sweep]
        [policies.stock]
        [policies.served]
        dtlb = "lru"
    """
    path = study(tmp_path, rest)
    path.write_text('checkpoints = "kept"' + path.read_text())
    done = batch(path, "--image", guest[0], "--workers=2")
    assert done.returncode == 0, done.stdout + done.stderr
    stock, served = runs(path).values()
    (checkpoint,) = (tmp_path / "kept").glob("sweep-*")
    assert Path(stock.record["checkpoint"]) == Path(served.record["checkpoint"]) == checkpoint
    assert len(list(out_of(path).rglob("fast-forward"))) == 1
    assert not list((out_of(path) / "jobs").rglob("request.json"))
    assert stock.stats["simTicks"] == served.stats["simTicks"]

    assert "2 done, 0 to run" in batch(path, "--image", guest[0], "--dry-run").stdout
    checkpoint.rename(tmp_path / "deleted")
    assert "2 done, 0 to run" in batch(path, "--image", guest[0], "--dry-run").stdout


@pytest.mark.parametrize("name", ["", 'name = "sweep"'])
def test_a_study_warns_of_a_size_that_its_command_would_not_use(tmp_path, guest, name):
    rest = f'[policies.stock]\n[benchmarks.sweep]\nsize = "simdev"\ncommand = "true"\n{name}'
    done = batch(study(tmp_path, rest), "--image", guest[0], "--dry-run")
    assert done.returncode == 0, done.stderr
    assert ("its size has no effect" in done.stderr) == (not name)
