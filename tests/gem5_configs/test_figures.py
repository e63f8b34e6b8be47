"""A run's figures against gem5's own counters, and against a replay of its recordings."""

import pytest

import mustache
from mustache.commands.doctor.trial_run import check_simulation
from tests.forecaster_server.serving import ROOT, policy_file
from tests.gem5_configs.simulating import CASES, DEEP, QUICK_FAULTS, needs_gem5, simulate

pytestmark = needs_gem5
THREE_LEVELS = "--l1d-size 2KiB --l2-size 8KiB --l3-size 32KiB --dram-size 64MiB"
CACHES = {"l1d0": "l1dcaches0?", "l1d1": "l1dcaches1", "l2": "l2caches", "l3": "l3cache"}
CACHES |= {"l20": "l2caches0", "l21": "l2caches1"}


@pytest.fixture
def marked(se, server, case):
    def run(flags, arguments, machine=THREE_LEVELS):
        return se(f"{flags} --server {server}", arguments, case("marked"), machine)

    return run


def replayed(run, name):
    structure = run.record["structures"][name]
    return mustache.replay(structure["recording"], structure["policy"])[0]


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--l1d lru --l2 lru --l3 lru", "scan 48 6"),  # written once, and then only read
        ("--l1d fifo --l2 random --l3 srrip --cpu atomic", "mixed 48 1500"),
        ("--l1d random --l2 mru --l3 fifo --cpu o3 --prefetcher stride", "mixed 48 1000"),
        ("--l1d lru --l2 fifo --l3 random --cpu o3 --cores 2", "mixed2 48 700"),
    ],
)
def test_replay_has_the_write_backs_of_classic_caches(marked, flags, arguments):
    run = marked(f"{flags} --record", arguments)
    run.assert_replays()
    for name in run.record["structures"]:
        assert (
            replayed(run, name).writebacks == run.total(rf"{CACHES[name]}\.writebacks::total") > 0
        )


def test_replay_has_the_write_backs_of_a_cache_that_bypasses(marked, tmp_path):
    body = "return __import__('mustache').BYPASS if ref.demand and ref.block % 3 else r[0]"
    policy = policy_file(tmp_path, f"def victim(self, r, ref): {body}")
    run = marked(f"--l2 {policy} --bypass --record", "scan 24 6")
    assert replayed(run, "l2").writebacks == run.total(r"l2caches\.writebacks::total") > 500
    assert run.total("bypasses") > 500


@pytest.mark.parametrize("cores", [1, 2])
def test_replay_has_the_write_backs_of_ruby(marked, cores):
    flags = f"--ruby --cores {cores} --l1d lru --l2 lru --record"
    run = marked(flags, f"mixed{cores} 48 800", "--l1d-size 2KiB --l2-size 16KiB")
    run.assert_replays()
    assert replayed(run, "l2").writebacks == pytest.approx(run.total(r"\.writeReqs$"), abs=1)
    modified = sum(replayed(run, f"l1d{core}").writebacks for core in range(cores))
    assert modified == run.total(r"\.M\.L1_Replacement" + ("::total" if cores > 1 else "$")) > 500


def test_rubys_misses_that_fill_nothing_are_accounted_for(marked):
    run = marked("--ruby --cores 2 --l1d lru", "share 4 1000", "")
    warnings = [each for each in run.record["warnings"] if "found their tag" in each]
    for core, warning in enumerate(warnings):
        misses = int(run.total(rf"l1_controllers{core}\.L1Dcache\.m_demand_misses"))
        fills = run.record["structures"][f"l1d{core}"]["misses"]
        assert f"{misses - fills:,} of Ruby's {misses:,} misses" in warning and misses > 5 * fills
    assert len(warnings) == 2


def test_replay_counts_from_the_programs_mark(marked):
    run = marked("--l3 lru --dtlb lru --record --max-insts 3000", "scan 48 6")
    run.assert_replays()
    assert run.record["structures"]["l3"]["misses"] == run.total("l3cache.*demandFills") < 768


def test_a_second_marked_region_is_not_passed_over_in_silence(marked):
    assert "2 regions of interest were marked" in marked("", "twice 4 1").record["warnings"][-1]
    assert not marked("", "scan 4 1").record["warnings"]


@pytest.mark.parametrize("cpu", ["timing", "o3"])
def test_served_lru_pays_no_decision_latency(marked, cpu):
    machine = f"{THREE_LEVELS} {DEEP} --cpu {cpu}"
    run = marked("--l1d lru --l3 lru --stlb lru --decision-latency 50", "mixed 192 500", machine)
    run.assert_equals_stock(marked("", "mixed 192 500", machine))


def test_a_prefetched_block_waits_for_its_decision(marked):
    run = marked("--prefetcher stride --l1d fifo --decision-latency 2000", "scan 24 4")
    decisions = run.total(r"\.decisions")
    assert run.total("delayedFills") == decisions > 1000
    assert run.total(r"l1dcaches\.prefetcher\.pfUseful$") > 0.9 * decisions
    # The prefetcher runs four blocks ahead of the one being read, so five waits can overlap.
    assert run.total("numCycles") > 2000 * decisions / 5


def test_write_backs_do_not_wait_for_a_decision(marked):
    """More misses overlap than the write buffer has entries, and each evicts a block."""
    run = marked("--cpu o3 --l2 fifo --decision-latency 2000", "scan 24 2")
    assert run.total("delayedFills") > 500
    assert run.total(r"l2caches\.blockedCycles::no_wbuffers") == 0


def test_a_mispredicted_path_does_not_fault(marked):
    flags = f"--memory lru --memory-model paging --memory-frames 16 {QUICK_FAULTS} --cpu o3"
    run = marked(f"{flags} --record", "mispredicted 256 600")
    run.assert_replays()
    in_order = marked(f"{flags} --cpu timing", "mispredicted 256 600")
    assert run.total(r"dtb\.rdMisses") > 20  # the cold pages were asked for
    assert run.total("pageFaults") == in_order.total("pageFaults") < 5


@pytest.mark.parametrize("policy", ["lru", "fifo"])
def test_o3_faults_just_as_an_in_order_core_does(se, server, policy):
    flags = f"--memory {policy} --memory-model paging --memory-frames 20 {QUICK_FAULTS} --record"
    o3, timing = (se(f"{flags} --server {server} --cpu {cpu}", "20") for cpu in ("o3", "timing"))
    for name in ("pageFaults", "pageWritebacks"):
        assert o3.total(name) == timing.total(name) > 200
    assert replayed(o3, "memory").writebacks == o3.total("pageWritebacks")


def test_a_rival_of_gem5s_on_other_terms_is_reported(marked):
    run = marked("--l1d gem5:BRRIPRP --l2 gem5:LRURP --l3 gem5:BRRIPRP", "scan 4 1")
    (warning,) = mustache.compare([run.folder]).warnings
    assert "l3: gem5's BRRIPRP takes each write-back and notice" in warning


@pytest.fixture
def by_hand(tmp_path_factory, case, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    return lambda *words: simulate(
        tmp_path_factory.mktemp("system"), CASES / "by_hand.py", *words, case("strided")
    )


@pytest.mark.parametrize("mode", ["mix", "smt", "long-lines", "tagged", "atomic"])
def test_a_hand_built_system_is_served(by_hand, mode):
    run = by_hand(mode, "lru")
    if mode != "atomic":  # there gem5's LRU takes a block of tick 0 for an empty way
        run.assert_equals_stock(by_hand(mode, "stock"))
    run.assert_replays()


@pytest.mark.parametrize(
    ("mode", "cause"),
    [("ways", "partitioned"), ("capacity-later", "partitioned"), ("sector", "BaseSetAssoc")],
)
def test_a_cache_that_cannot_be_served_is_refused_before_the_run(by_hand, mode, cause):
    run = by_hand(mode, "lru")
    assert run.status != 0 and cause in run.stderr and "Entering event queue" not in run.stderr


def test_a_reset_without_the_end_of_the_warm_up_is_reported(by_hand):
    assert "Call end_warmup() just where" in by_hand("no-end-of-warmup", "lru").stderr


def test_the_doctors_trial_serves_every_kind_of_structure():
    assert check_simulation(["X86"]).endswith("serving itlb0, stlb0, memory, l1i0, l2")
