import signal
import subprocess
import time
from pathlib import Path

import pytest

from gem5_configs.overlay import REBUILD, source_digest
from replacement.registry import built_in_policies
from tests.forecaster_server.serving import MUSTACHE, ROOT, policy_file, running_server, socket_path
from tests.gem5_configs.simulating import (
    ALL_LRU,
    QUICK_FAULTS,
    SMALL,
    Run,
    compile_workload,
    gem5_command,
    needs_gem5,
    prints,
    simulate,
)

pytestmark = needs_gem5
SCRIPT = "configs/se_mustache.py"


def test_the_binary_was_built_from_this_checkout(se):
    assert se("", "1").record["versions"]["overlay_sha256"] == source_digest(), REBUILD


@pytest.mark.parametrize(
    "machine",
    ["--cpu timing", "--cpu o3", "--prefetcher stride", "--cores 2 --cpu o3"],
)
def test_served_lru_equals_stock_gem5(se, machine):
    """Not on the atomic CPU, where stock LRU takes a block filled at tick 0 for an empty way."""
    arguments = "200 2" if "cores" in machine else "300"
    served = se(f"{machine} {ALL_LRU} --record", arguments)
    served.assert_equals_stock(se(machine, arguments))
    served.assert_replays()


@pytest.mark.parametrize("cpu", ["atomic", "timing", "o3"])
def test_other_policies_decide_and_leave_the_program_right(se, workload, cpu):
    policies = "--itlb fifo --dtlb mru --l1d random --l2 clock --memory mru --memory-frames 12"
    run = se(f"--cpu {cpu} --cores 2 {policies} {QUICK_FAULTS} --record", "200 2")
    assert prints(workload, 200, 2) in run.stdout
    for structure in ("itb", "dtb", "l1dcaches", "l2cache", "paged_memory"):
        assert run.total(f"{structure}.*nonLruVictims") > 0
    run.assert_replays()


LEARNED = [
    *(
        f"mustache:forecaster={name},steps=20,window=8,horizon=4"
        for name in ("mlp", "ed-lstm", "transformer")
    ),
    "mustache:forecaster=tdag,fallback=arc",
    "pseudo-opt-paper:steps=20,blocks=50",
    "next-block:steps=20,blocks=50",
]
FIXED = [
    name
    for name, policy in built_in_policies().items()
    if "model" not in policy.Options.model_fields and not getattr(policy, "needs_future", False)
]


@pytest.mark.parametrize(
    "policies",
    [
        LEARNED,
        ["foresight", "foresight", "mustache-long:steps=20", "mru:guard=true", "foresight"],
        *(FIXED[i : i + 6] for i in range(0, len(FIXED), 6)),
    ],
    ids=" ".join,
)
def test_every_policy_runs_in_gem5(se, policies):
    structures = ("dtlb", "l2", "memory", "itlb", "l1d", "l1i")
    flags = " ".join(f"--{each} {p}" for each, p in zip(structures, policies, strict=False))
    frames = "--memory-frames 12" if "--memory" in flags else ""
    se(f"{flags} {frames} --warmup-insts 25000 --max-insts 10000 --record").assert_replays()


def test_a_short_horizon_is_told_once_and_before_the_warm_up_ends(se):
    finished = se("--l2 mustache:forecaster=tdag --max-insts 1000", "1")
    cut_short = se("--l2 mustache --warmup-insts 1000000000", "1")
    assert "within the warm-up" in cut_short.stderr
    assert [run.stderr.count("Use mustache-long") for run in (finished, cut_short)] == [1, 1]
    assert any("mustache-long" in warning for warning in finished.record["warnings"])


def test_replay_counts_what_gem5_itself_counts(se):
    run = se("--dtlb mru --l2 fifo --memory lru --memory-frames 12 --warmup-insts 20000")
    misses = {name: report["misses"] for name, report in run.record["structures"].items()}
    assert misses["l2"] == run.total(r"l2cache\.overallMisses::total")
    assert misses["memory"] == run.total("pageFaults")
    assert run.record["structures"]["memory"]["writebacks"] == run.total("pageWritebacks") > 0
    # gem5 also counts the first try of an access that grows the stack or the heap.
    assert 0 <= run.total(r"dtb\.(rd|wr)Misses") - misses["dtlb0"] < 10


def test_faults_cost_their_latency(se):
    flags = "--memory lru --memory-frames 12 --memory-writeback-latency 0ns --memory-fault-latency"
    free, slow = se(f"{flags} 0ns", "50"), se(f"{flags} 100us", "50")
    assert free.total("waitTicks") == 0
    extra = slow.total("simTicks") - free.total("simTicks")
    assert extra == pytest.approx(slow.total("waitTicks"), rel=0.01)
    assert 0.5 < extra / (slow.total("pageFaults") * 100e6) <= 1.01  # write-backs wait for nothing


def test_learned_policies_beat_lru_on_a_loop_and_repeat_exactly(se, tmp_path):
    window = "--dtlb-entries 24 --warmup-insts 100000 --max-insts 40000 --record"
    quick = "mustache:steps=150,window=16,hidden=32"
    flags = f"--dtlb {quick} --l2 pseudo-opt:steps=50 {window}"
    first, second, lru = se(flags, "900"), se(flags, "900"), se(f"--dtlb lru {window}", "900")
    assert first.stats == second.stats
    assert first.record["instructions"] == first.total(r"commitStats0\.numInsts$") == 40000
    assert first.total("dtb.demandFills") < 0.9 * lru.total("dtb.demandFills")
    assert first.total("l2cache.*nonLruVictims") > 0
    first.assert_replays()

    train = ["train", lru.folder / "dtlb0.parquet", "--policy", quick, "--out", tmp_path / "model"]
    subprocess.run([*MUSTACHE, *train], check=True)
    saved = se(f"--dtlb mustache:model={tmp_path}/model {window}", "900")
    saved.assert_replays()
    hashes = [run.record["structures"]["dtlb0"]["model_sha256"] for run in (first, saved)]
    assert hashes[0] == hashes[1]


def test_a_marked_region_is_what_is_measured(se, tmp_path):
    marked = compile_workload(
        tmp_path / "marked", "-static", "-DHOOKS", ROOT / "mustache/guest/files/hooks.c"
    )
    short, long = (se("--l2 lru", rounds, marked) for rounds in ("100", "200"))
    # The limit is for reaching the region, which itself goes on for longer.
    assert se("--roi-limit 0.001", "3000", marked).total("^simSeconds") > 0.001
    assert short.record["ended_by"] == "region end" and short.record["exit_status"] == 0
    assert long.record["instructions"] == pytest.approx(2 * short.record["instructions"], rel=0.01)


def test_gem5s_own_policies_are_set(se):
    assert "type=BRRIPRP" in (se("--l2 gem5:BRRIPRP:btp=7", "1").folder / "config.ini").read_text()


def test_the_seed_reaches_gem5s_own_policies(se):
    first, again, other = (se(f"--l2 gem5:RandomRP --seed {seed}", "100") for seed in (1, 1, 2))
    assert first.stats == again.stats != other.stats


def test_a_shared_server_serves_a_users_policy(se, tmp_path):
    policy = policy_file(tmp_path, "def victim(self, residents, ref): return residents[-1]")
    with socket_path() as path, running_server(path):
        runs = [se(f"--dtlb {each} --server {path}") for each in (policy, "mru")]
    assert runs[0].stats == runs[1].stats


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--l2 lur", "--l2: unknown policy 'lur'"),
        ("--dtlb mustache:horizn=3", "no option 'horizn'"),
        ("--dtlb mustache", "--warmup-insts"),
        ("--l2 opt", "only in replay"),
        ("--l2 gem5:Nope", "BRRIPRP"),
        ("--dtlb gem5:LRURP", "caches"),
        ("--ruby --cpu atomic", "Ruby"),
        ("--l2-size 48KiB", "power of two"),
        ("--memory-frames 5", "--memory lru"),
        ("--record", "there is none"),
        ("--l2 lru --server /nowhere/socket", "mustache serve"),
        ("--cores 0", "at least 1"),
        ("--warmup-insts 100000000", "within the warm-up"),
        ("--roi marked", "never reached its region of interest"),
    ],
)
def test_a_bad_run_fails_with_its_cause_and_no_statistics(se, flags, cause):
    run = se(flags, "1")
    run.assert_failed(cause)
    assert not (run.folder / "stats.txt").read_text().strip()


def test_a_program_that_fails_fails_the_run(se):
    run = se("", "1 1 3")
    run.assert_failed("exited with status 3")
    assert run.record["exit_status"] == 3


@pytest.mark.parametrize(
    ("action", "cause"),
    [("1 / 0", "ZeroDivisionError"), ("os.kill(os.getppid(), 9) or time.sleep(9)", "server died")],
)
def test_a_failing_server_stops_gem5(se, tmp_path, action, cause):
    run = se(f"--l2 {policy_file(tmp_path, f'def victim(self, r, ref): return {action}')}")
    run.assert_failed(cause)
    assert not (run.folder / "stats.txt").read_text().strip()


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_gem5_is_a_failed_run_and_leaves_no_server(workload, tmp_path, number):
    started = tmp_path / "started"
    policy = policy_file(tmp_path, f"def victim(s, r, ref): return open('{started}', 'w') and r[0]")
    command = gem5_command(tmp_path, SCRIPT, *SMALL.split(), "--l2", policy, "--", workload, 10**6)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as gem5:
        while not started.exists() and gem5.poll() is None:
            time.sleep(0.1)
        gem5.send_signal(number)
        errors = gem5.communicate(timeout=60)[1]  # the server shares this pipe until it has gone
    assert gem5.returncode != 0 and started.exists(), errors
    assert Run(tmp_path, 1, "", "").record["status"] == "failed"
    socket = (tmp_path / "config.ini").read_text().split("\nsocket=")[1].split("\n")[0]
    assert not Path(socket).parent.exists()


def test_the_manuals_own_script_runs(workload, tmp_path, monkeypatch):
    manual = (ROOT / "docs/guides/gem5-own-script.md").read_text()
    script = tmp_path / "mine.py"
    script.write_text(manual.split("```python\n")[1].split("```")[0])
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    run = simulate(tmp_path, script, workload, 500)
    assert run.total("l1dcaches.*nonLruVictims") > 0 and run.total("l2cache.*decisions") > 0


def test_a_prefetcher_saves_faults_and_gem5_and_the_server_count_alike(se):
    flags = "--memory ml-clock --record"
    plain, ahead = se(flags, "20"), se(f"{flags} --memory-prefetcher readahead", "20")
    assert ahead.total("pageFaults") < plain.total("pageFaults")
    counted = ahead.record["structures"]["memory"]["prefetching"]
    assert counted["prefetches"] == ahead.total(r"paged_memory\.prefetches")
    assert counted["useful_prefetches"] == ahead.total("usefulPrefetches") > 0
    ahead.assert_replays()
