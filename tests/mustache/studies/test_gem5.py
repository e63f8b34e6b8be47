"""Studies in real gem5."""

import os
import signal
from functools import partial

import pytest

from mustache.studies.results import read_study
from mustache_base.errors import InputError
from tests.forecaster_server.serving import eventually
from tests.gem5_configs.simulating import Run, compile_workload, needs_gem5, simulate
from tests.mustache.studies.studying import (
    LATE,
    POLICIES,
    batch,
    out_of,
    plan,
    run_plan,
    running_batch,
    starts,
    statuses,
    working_in,
)

pytestmark = needs_gem5

HEAD = """
version = 1
baseline = "stock"
[settings]
dtlb-entries = 10
l1d-size = "2KiB"
l2-size = "16KiB"
warmup-insts = 20000
max-insts = 50000
"""
SWEEP = '[benchmarks.sweep]\nprogram = "./workload 400"\n'


def study(folder, rest):
    compile_workload(folder / "workload", "-static")
    (folder / "mine.py").write_text(POLICIES)
    path = folder / "study.toml"
    path.write_text(f"{HEAD}{rest}")
    return path


def runs(path):
    return {job.policy: Run(job.folder, 0, "", "") for job in read_study(out_of(path)).jobs}


def test_jobs_are_ordinary_runs_and_opt_makes_both_passes(tmp_path, monkeypatch):
    rest = """record = true
        [policies.stock]
        [policies."L2 BRRIP"]
        l2 = "gem5:BRRIPRP"
        [policies.OPT]
        dtlb = "opt"
    """
    path = study(tmp_path, rest + SWEEP)
    done = batch(path)
    assert done.returncode == 0, done.stdout + done.stderr
    stock, brrip, opt = runs(path).values()
    monkeypatch.chdir(tmp_path)
    flags = "--dtlb-entries 10 --l1d-size 2KiB --l2-size 16KiB --warmup-insts 20000"
    words = f"{flags} --max-insts 50000 -- ./workload 400".split()
    assert stock.stats == simulate(tmp_path / "by hand", "configs/se_mustache.py", *words).stats
    assert brrip.record["flags"]["l2"] == "gem5:BRRIPRP" and brrip.stats != stock.stats
    first = Run(opt.folder / "lru-pass", 0, "", "")
    assert first.record["flags"]["dtlb"] == "lru"
    assert 0 < opt.total("demandFills") < first.total("demandFills")

    assert not plan(path).to_run()
    path.write_text(path.read_text().replace("16KiB", "16kB"))
    assert not plan(path).to_run()
    compile_workload(tmp_path / "workload", "-static", "-O2")
    assert len(plan(path).to_run()) == 3


OPT_THEN_BASELINE = """record = true
{setting}
[policies.OPT]
dtlb = "opt"
[policies.stock]
{baseline}
"""
LRU_AT_BOTH = 'dtlb = "lru"\nl2 = "lru"'


def test_opt_follows_the_baselines_recording_and_gets_the_same_result(tmp_path):
    path = study(tmp_path, OPT_THEN_BASELINE.format(setting="", baseline="") + SWEEP)
    assert batch(path).returncode == 0
    two_passes = runs(path)["OPT"].stats

    path.write_text(HEAD + OPT_THEN_BASELINE.format(setting="", baseline=LRU_AT_BOTH) + SWEEP)
    assert [step.id.name.split(".")[1] for step in plan(path).to_run()] == ["stock", "OPT"]
    assert batch(path).returncode == 0
    assert list(runs(path)) == ["OPT", "stock"]
    opt = runs(path)["OPT"]
    assert not (opt.folder / "lru-pass").exists()
    assert opt.stats == two_passes


@pytest.mark.parametrize(
    ("setting", "baseline"),
    [
        ("", 'l2 = "lru"'),
        ("", 'dtlb = "lru"\nl2 = "srrip"'),
        ("", 'dtlb = "lru"\nmemory = "lru"'),
        ("decision-latency = 5", LRU_AT_BOTH),
    ],
)
def test_opt_makes_its_own_first_pass_if_the_baseline_differs(tmp_path, setting, baseline):
    path = study(tmp_path, OPT_THEN_BASELINE.format(setting=setting, baseline=baseline) + SWEEP)
    opt, _ = plan(path).jobs.values()
    assert len(opt.commands) == 2


def test_a_job_that_has_lost_a_file_runs_again(tmp_path):
    path = study(tmp_path, 'record = true\n[policies.stock]\ndtlb = "lru"\n' + SWEEP)
    assert batch(path).returncode == 0
    run = runs(path)["stock"]
    for name, status in (("dtlb0.parquet", "ok"), ("stats.txt", "pending")):
        whole = (file := run.folder / name).read_bytes()
        for damage in (file.unlink, partial(file.write_bytes, whole[:-99])):
            damage()
            assert len(plan(path).to_run()) == 1
            assert statuses(out_of(path)) == {"stock": status}  # its figures need no recording
        file.write_bytes(whole)
        assert not plan(path).to_run()


def test_a_served_policy_runs_as_planned_and_its_job_keeps_what_it_read(tmp_path):
    path = study(tmp_path, SWEEP + '[policies.stock]\ndtlb = "late.py:Late"\n')
    (tmp_path / "late.py").write_text(LATE.format(place="int(open('place').read())"))
    (tmp_path / "place").write_text("0")
    planned = plan(path)
    (tmp_path / "late.py").write_text(LATE.format(place="-1"))
    run_plan(planned)
    (tmp_path / "late.py").write_text(LATE.format(place="int(open('place').read())"))
    assert not plan(path).to_run()
    first = runs(path)["stock"].record["structures"]["dtlb0"]

    (tmp_path / "place").write_text("-1")
    run_plan(plan(path))
    second = runs(path)["stock"].record["structures"]["dtlb0"]
    assert first["misses"] != second["misses"]
    assert first["loaded_sha256"] != second["loaded_sha256"]
    assert first["source_sha256"] == second["source_sha256"]


def test_a_policy_that_gem5_lacks_is_refused_before_anything_runs(tmp_path):
    with pytest.raises(
        InputError, match=r"policies\.stock\.l2: gem5 has no policy 'BRIP'.*BRRIPRP"
    ):
        plan(study(tmp_path, SWEEP + '[policies.stock]\nl2 = "gem5:BRIP"\n'))


def test_a_failed_run_gives_its_own_cause(tmp_path):
    path = study(tmp_path, SWEEP + '[policies.stock]\ndtlb = "mine.py:Broken"\n')
    assert batch(path).returncode == 1
    (job,) = read_study(out_of(path)).jobs
    assert job.status == "failed" and "raised KeyError: 'always'" in job.error


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_killed_batch_leaves_no_gem5_or_server(tmp_path, number):
    path = study(tmp_path, SWEEP + '[policies.stock]\ndtlb = "mine.py:Held"\n')
    with running_batch(path) as process:
        eventually(lambda: starts(path, "Held"))
        assert len(working_in(tmp_path)) >= 3  # gem5, its server and a session
        os.killpg(process.pid, number)
        process.wait()
    eventually(lambda: not working_in(tmp_path), 30)
    assert statuses(out_of(path)) == {"stock": "pending"}
