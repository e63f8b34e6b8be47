"""A study's progress and time left."""

import json
import sys

import pytest
from pytest import approx

from mustache.output import batch_view
from mustache.studies.running.local import run_locally
from mustache.studies.running.time_left import Running, TimeLeft, read_progress
from mustache.studies.step import PlannedStep, StepId

MEASURING = {"phase": "measuring", "done": 1, "total": 4, "seconds_left": 300}


@pytest.fixture
def job(tmp_path):
    def make(name, seconds=None, status="ok", progress=None, within=""):
        step_id = StepId(str(tmp_path), "gem5", name, "hash")
        (step_id.folder / within).mkdir(parents=True)
        if seconds is not None:
            outcome = {"status": status, "seconds": seconds}
            (step_id.folder / "job.json").write_text(json.dumps(outcome))
        if progress is not None:
            (step_id.folder / within / "progress.json").write_text(json.dumps(progress))
        return step_id

    return make


def running(*step_ids, seconds=100):
    return {step_id: Running(seconds, read_progress(step_id)) for step_id in step_ids}


def test_a_slow_policy_is_expected_to_be_slow_on_a_long_benchmark(job):
    done = [job("a.lru.1", 100), job("a.slow.1", 300), job("b.lru.1", 1000), job("b.slow.1", 3000)]
    assert TimeLeft([job("a.slow.2"), job("b.lru.2")], done).seconds({}) == approx(1300)
    assert TimeLeft([job("b.new.1")], done).seconds({}) == approx(2000)
    assert TimeLeft([job("c.slow.1")], done).seconds({}) == approx(1650)


def test_jobs_share_the_workers_but_the_longest_cannot_be_split(job):
    done = [job("a.lru.0", 400), job("b.lru.0", 5000)]
    jobs = [job(f"a.lru.{region}") for region in range(1, 7)]
    assert TimeLeft(jobs, done).seconds(running(*jobs[:2])) == (2 * 300 + 4 * 400) / 2
    jobs[0] = job("b.lru.1")
    assert TimeLeft(jobs, done).seconds(running(*jobs[:2])) == 4900


def test_before_any_job_has_finished_the_running_ones_tell(job):
    failed, first, second = (
        job("a.lru.0", 1, "failed"),
        job("a.lru.1", progress=MEASURING),
        job("b.lru"),
    )
    time_left = TimeLeft([failed, first, second])
    time_left.ended(failed)
    assert time_left.seconds({}) is None
    assert time_left.seconds(running(first)) == 300 + 400


def test_the_time_left_is_unknown_once_the_last_job_has_outlasted_the_others(job):
    last = job("long.lru")
    time_left = TimeLeft([last], [job("short.lru", 300)])
    assert time_left.seconds(running(last, seconds=299)) == 1
    assert time_left.seconds(running(last, seconds=900)) is None


def test_opts_first_pass_is_half_of_its_job(job):
    opt = job("a.opt", progress=MEASURING, within="lru-pass")
    assert TimeLeft([opt]).seconds(running(opt)) == 300 + 400


@pytest.mark.parametrize("progress", [[], {"phase": "x"}, MEASURING | {"seconds_left": -1}])
def test_a_damaged_report_is_no_report(job, progress):
    assert read_progress(job("a.lru", progress=progress)) is None


def test_a_log_is_told_the_progress_of_a_running_batch(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(batch_view, "LOOK_SECONDS", 0)
    monkeypatch.setattr(batch_view, "LOG_SECONDS", 0)
    step_id = StepId(str(tmp_path), "model", "slow", "hash")
    path = step_id.folder / "progress.json"
    script = (
        f"import time; open({str(path)!r}, 'w').write({json.dumps(MEASURING)!r}); time.sleep(1)"
    )
    step = PlannedStep(step_id, [[sys.executable, "-c", script]], str(tmp_path), None, 0)
    with batch_view.batch_view([step_id]) as view:
        run_locally(tmp_path, [step], 1, view)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "0 of 1 ended, 0 failed, 1 running, time left not known yet"
    assert "0 of 1 ended, 0 failed, 1 running, about 5 min left" in lines
    assert "  model slow: measuring 25%, 5 min left" in lines
