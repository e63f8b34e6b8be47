"""Studies whose benchmarks are sampled."""

import json
import shutil
import subprocess
from contextlib import nullcontext
from pathlib import Path

import pytest

from mustache.studies.results import read_study
from mustache_base.errors import InputError
from tests.gem5_configs.simulating import Run, needs_gem5, simulate
from tests.mustache.studies.private_slurm import private_slurm
from tests.mustache.studies.studying import batch, out_of, plan, run_plan
from tests.mustache.studies.test_gem5 import study

pytestmark = needs_gem5
MASKED = Path(__file__).parents[2] / "gem5_configs/cases/masked.c"

SAMPLED = """dram-size = "64MiB"
regions = 2
warmup-cpu = "atomic"
[benchmarks.sweep]
program = "./workload 600"
max-insts = 9000
{own}
[policies.stock]
"""


def sampled(folder, rest="", own=""):
    return study(folder, SAMPLED.format(own=own) + rest)


@pytest.mark.parametrize(("flag", "where"), [("-j1", nullcontext), ("--slurm", private_slurm)])
def test_each_region_is_a_job_and_opt_follows_its_own(tmp_path, flag, where):
    path = sampled(tmp_path, '[policies.OPT]\ndtlb = "opt"\n')
    assert [step.id.kind for step in plan(path).to_run()] == 2 * ["checkpoint"] + 4 * ["gem5"]
    with where() as env:
        done = batch(path, flag, env=env)
    assert done.returncode == 0, done.stdout + done.stderr
    runs = [Run(job.folder, 0, "", "") for job in read_study(out_of(path)).jobs]
    assert [run.record["region"]["index"] for run in runs] == [1, 2, 1, 2]
    for stock, opt in zip(runs[:2], runs[2:], strict=True):
        assert stock.record["checkpoint"] == opt.record["checkpoint"]
        assert opt.record["structures"]["dtlb0"]["strayed_events"] == 0
        assert 0 < opt.total(r"dtb\...Misses") < stock.total(r"dtb\...Misses")
        assert "taking" not in (stock.folder / "job.log").read_text()

    assert not plan(path).to_run()
    path.write_text(path.read_text().replace("regions = 2", "regions = 3"))
    assert [step.id.kind for step in plan(path).to_run()] == ["checkpoint"] + 6 * ["gem5"]


READER = """dram-size = "64MiB"
regions = 1
[benchmarks.masked]
program = "./masked"
[policies.stock]
"""


def test_jobs_outlive_their_checkpoints_and_checkpoints_not_their_input(tmp_path):
    path = study(tmp_path, READER)
    subprocess.run(["gcc", "-O1", "-static", MASKED, "-o", tmp_path / "masked"], check=True)

    def misses():
        jobs = run_plan(plan(path))
        assert {job.status for job in jobs} == {"ok"}, jobs
        return [Run(job.folder, 0, "", "").total(r"l1dcaches\.demandMisses::total") for job in jobs]

    (tmp_path / "mask.txt").write_text("65535")
    (wide,) = misses()
    (tmp_path / "mask.txt").write_text("1023")
    assert [step.id.kind for step in plan(path).to_run()] == 2 * ["checkpoint"] + ["gem5"]
    (narrow,) = misses()
    assert narrow < 0.7 * wide

    shutil.rmtree(out_of(path) / "checkpoints")
    assert not plan(path).to_run()
    path.write_text(path.read_text() + "[policies.again]\n")
    assert misses() == [narrow, narrow]
    assert not plan(path).to_run()


def test_a_shared_model_is_refused_only_the_region_that_it_learned_from(tmp_path, monkeypatch):
    rest = """[policies.learned]
        dtlb = "pseudo-opt:model=early"
        [models.early]
        policy = "pseudo-opt:steps=5"
        traces = ["recorded/dtlb0.parquet"]
    """
    path = sampled(tmp_path, rest)
    monkeypatch.chdir(tmp_path)
    flags = "--dtlb lru --dtlb-entries 10 --record --warmup-insts 110000 --max-insts 9"
    simulate(
        tmp_path / "recorded", "configs/se_mustache.py", *flags.split(), "--", "./workload", 600
    )
    assert batch(path, "-j1").returncode == 1
    *stock, first, second = read_study(out_of(path)).jobs
    assert "scored on what it trains on" in first.error
    assert [job.status for job in (*stock, second)] == ["ok"] * 3
    assert "trained_on" not in json.loads((second.folder / "run.json").read_text())["flags"]


def test_a_benchmarks_simpoints_take_the_place_of_even_regions(tmp_path):
    (tmp_path / "p").write_text("3 0\n5 1\n8 2\n")
    (tmp_path / "w").write_text("0.5 0\n0.25 1\n0.25 2\n")
    path = sampled(tmp_path, own='simpoints = "p"\nweights = "w"')
    before = plan(path).jobs
    assert [labels.region for labels in before] == [1, 2, 3]
    (tmp_path / "w").write_text("0.25 0\n0.5 1\n0.25 2\n")
    assert all(step.id != before[labels].id for labels, step in plan(path).jobs.items())
    (tmp_path / "w").write_text("0.5 0\n0.5 1\n")
    with pytest.raises(InputError, match=r"benchmarks\.sweep: the weights do not match"):
        plan(path)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("region = 1", "each region is a job"),
        ('simpoints = "p"', "their benchmark's table"),
        ("regions = 200000", "over the limit"),
        ("regions = 2\ncores = 2", "cannot checkpoint a program's threads"),
        ("ruby = true", "goes around Ruby's caches"),
    ],
)
def test_mistakes_are_found_before_anything_runs(tmp_path, setting, cause):
    path = sampled(tmp_path)
    path.write_text(path.read_text().replace("regions = 2", setting))
    with pytest.raises(InputError, match=cause):
        plan(path)
