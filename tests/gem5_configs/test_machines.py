"""The L3, the second-level TLB, Ruby, RISC-V, bypass, decision latency and paging, in real gem5."""

import pytest

from mustache.commands.doctor.checks import about_gem5
from tests.forecaster_server.serving import policy_file
from tests.gem5_configs import obvious_tlbs
from tests.gem5_configs.simulating import DEEP, QUICK_FAULTS, needs_gem5, prints

pytestmark = needs_gem5
RISCV = "riscv64-linux-gnu-gcc"
TICKS_IN_A_CYCLE = 333


@pytest.fixture
def se(se, server):
    """One server for all these runs saves starting one for each."""
    return lambda flags, *rest, **named: se(f"{flags} --server {server}", *rest, **named)


@pytest.mark.parametrize("cores", [1, 4])
@pytest.mark.parametrize("cpu", ["timing", "o3"])
@pytest.mark.parametrize(
    ("machine", "served"),
    [(DEEP, "--l2 lru --l3 lru --stlb lru --dtlb lru"), ("--ruby", "--l1i lru --l1d lru --l2 lru")],
    ids=["classic", "ruby"],
)
def test_served_lru_equals_the_unserved_machine(se, machine, served, cpu, cores):
    machine, arguments = f"{machine} --cpu {cpu} --cores {cores}", f"{48 // cores} {cores}"
    run = se(f"{machine} {served} --record", arguments)
    run.assert_equals_stock(se(machine, arguments))
    run.assert_replays()


@pytest.mark.parametrize("machine", ["--l3-size 32KiB --l3 lru --cpu o3", "--ruby --cores 2"])
def test_served_lru_equals_stock_gem5_on_risc_v(se, case, workload, machine):
    program, arguments = case("workload", RISCV), "25 2" if "cores" in machine else "50"
    run = se(f"{machine} --l1i lru --l1d lru --l2 lru --record", arguments, program)
    run.assert_equals_stock(se(machine.replace("--l3 lru", ""), arguments, program))
    run.assert_replays()
    assert prints(workload, *arguments.split()) in run.stdout and run.record["isa"] == "RISCV"


def test_the_bus_model_pages_a_risc_v_program(se, case):
    run = se("--memory fifo --memory-frames 12 --record", "50", case("workload", RISCV))
    run.assert_replays()
    assert any("do not rank policies" in warning for warning in run.record["warnings"])


@pytest.mark.parametrize("machine", [f"{DEEP} --l3 random --stlb random", "--ruby"])
@pytest.mark.parametrize("cpu", ["timing", "o3"])
def test_other_policies_leave_the_program_right(se, workload, machine, cpu):
    policies = "--dtlb random --l1i mru --l1d random --l2 hawkeye"
    run = se(f"{machine} --cpu {cpu} --cores 2 {policies} --record", "20 2")
    run.assert_replays()
    assert prints(workload, 20, 2) in run.stdout and run.total("nonLruVictims") > 1000


def test_two_levels_of_tlb_need_no_server(se):
    run = se(DEEP, "50")
    assert run.record["structures"] == {} and "ForecasterLink" not in run.configuration
    assert run.total(r"stlb\.accesses") == run.total(r"tb\.(rd|wr|ex)Misses") > 1000


def test_one_set_with_no_second_level_is_gem5s_own_tlb(se):
    assert se("--dtlb-ways 10 --itlb-ways 4", "50").stats == se("", "50").stats


@pytest.mark.parametrize("cpu", ["atomic", "timing"])
def test_the_tlbs_miss_as_obvious_ones_do(se, cpu):
    run = se(f"{DEEP} --cpu {cpu} --itlb lru --dtlb lru --record", "60")
    expected = obvious_tlbs.misses(run.folder, (8, 2), (24, 6))
    assert run.total(r"dtb\.demandFills") == expected["dtlb"] > expected["stlb"] > 100
    assert run.total(r"stlb\.misses") == expected["stlb"]


def extra_cycles(slow, quick):
    return (slow.total("simTicks") - quick.total("simTicks")) / TICKS_IN_A_CYCLE


def test_a_second_level_lookup_costs_its_latency(se, case):
    ring = ("80 4160 2000", case("chase"), "--dtlb-entries 8 --stlb-entries 96")
    slow, quick = se("--stlb-latency 20", *ring), se("--stlb-latency 0", *ring)
    assert slow.total(r"stlb\.hits") >= 2000
    assert extra_cycles(slow, quick) == pytest.approx(20 * slow.total(r"stlb\.accesses"), rel=0.01)


@pytest.mark.parametrize(
    ("served", "ring", "tolerance"),
    [
        ("--l1d fifo", "8 64", 0.001),
        ("--l3-size 1MiB --l2 fifo", "64 64", 0.001),
        ("--l3-size 32KiB --l3 fifo", "256 64", 0.05),  # a longer run meets more DRAM refreshes
        ("--stlb-entries 8 --stlb fifo", "80 4160", 0.001),
    ],
)
def test_a_decision_costs_its_latency(se, case, served, ring, tolerance):
    chase = (f"{ring} 2000", case("chase"))
    free, slow = se(served, *chase), se(f"{served} --decision-latency 100", *chase)
    decisions = slow.total(r"\.decisions")
    assert slow.total("delayedFills") == pytest.approx(decisions, abs=3) and decisions >= 2000
    assert extra_cycles(slow, free) == pytest.approx(100 * decisions, rel=tolerance)


def test_a_decision_latency_of_zero_changes_nothing(se):
    served = f"{DEEP} --l3 fifo --stlb fifo"
    assert se(f"{served} --decision-latency 0", "50").stats == se(served, "50").stats


@pytest.mark.parametrize("cpu", ["timing", "o3"])
def test_bypassing_leaves_the_program_right_and_replays(se, workload, tmp_path, cpu):
    policy = policy_file(
        tmp_path,
        "def victim(self, r, ref): "
        "return __import__('mustache').BYPASS if ref.may_bypass and ref.block % 3 else r[0]",
    )
    served = " ".join(f"--{name} {policy}" for name in ("l1d", "l2", "l3", "stlb"))
    run = se(f"{DEEP} --cpu {cpu} --cores 2 --bypass {served} --record", "15 2")
    run.assert_replays()
    assert prints(workload, 15, 2) in run.stdout
    for structure in ("l1dcaches", "l2caches", "l3cache", "stlb"):
        assert run.total(rf"{structure}.*\.bypasses") > 0


def test_opt_gains_from_bypass_in_gem5(se, case):
    ring, misses = ("40 64 5000", case("chase")), {}
    machine = "--l2-ways 2 --warmup-insts 4000 --record"
    for flag in ("", "--bypass"):
        first = se(f"--l2 lru {machine} {flag}", *ring)
        link = first.folder.parent / f"first{flag}"
        link.symlink_to(first.folder)
        run = se(f"--l2 opt:recording={link} {machine} {flag}", *ring)
        run.assert_replays()
        misses[flag] = run.total("demandFills")
    assert misses["--bypass"] < misses[""] < first.total("demandFills")


@pytest.mark.parametrize("cpu", ["timing", "o3"])
def test_faults_and_write_backs_of_paging_stall_the_core(se, cpu):
    flags = f"--cpu {cpu} --memory lru --memory-model paging --memory-frames 20 --record"
    free = se(f"{flags} --memory-fault-latency 0ns --memory-writeback-latency 0ns", "10")
    slow = se(f"{flags} --memory-fault-latency 1us --memory-writeback-latency 2us", "10")
    slow.assert_replays()
    cost = slow.total("pageFaults") * 1e6 + slow.total("pageWritebacks") * 2e6
    assert slow.total("waitTicks") == cost and slow.total("pageWritebacks") > 100
    extra = slow.total("simTicks") - free.total("simTicks")
    assert extra == pytest.approx(cost, rel=0.01 if cpu == "timing" else 0.1)


def test_paging_sees_uses_that_hit_in_the_caches(se):
    flags = f"--memory lru --memory-model paging --memory-frames 20 {QUICK_FAULTS}"
    small, large = se(flags, "50"), se(flags, "50", machine="--l1d-size 1MiB --l2-size 4MiB")
    for name in ("pageFaults", "pageWritebacks", "paged_memory.accesses"):
        assert small.total(name) == large.total(name) > 500
    assert not any("rank" in warning for warning in small.record["warnings"])


def test_the_presets_loads_take_as_long_as_the_manual_says(se, case):
    for kibibytes, cycles in ((16, 4), (128, 13), (1024, 34)):
        machine = "--preset server --stlb-latency 0 --dtlb-entries 512"
        run = se("", f"{kibibytes} 64 4000", case("chase"), machine)
        assert run.total("simTicks") / TICKS_IN_A_CYCLE / 4000 == pytest.approx(cycles, abs=0.6)


@pytest.mark.parametrize(
    ("elf_machine", "cause"), [(43, "not an x86, RISC-V or Arm"), (183, "without the ARM ISA")]
)
def test_a_program_of_an_isa_that_gem5_lacks_is_refused(se, workload, tmp_path, elf_machine, cause):
    if "ARM" in cause and "Arm" in about_gem5()["parts"]:
        pytest.skip("this gem5 has every ISA that the script takes")
    code = bytearray(workload.read_bytes())
    code[18] = elf_machine
    (program := tmp_path / "foreign").write_bytes(code)
    se("", "1", program).assert_failed(cause)
