"""`mustache batch` on this machine, with replay jobs."""

import json
import os
import signal

import pytest

from mustache.studies.results import is_study, read_outcome, read_study
from mustache.studies.study_folder import begin, check_folder
from mustache_base.errors import InputError
from tests.forecaster_server.serving import eventually
from tests.mustache.studies.studying import (
    batch,
    mine,
    out_of,
    plan,
    replayed,
    running_batch,
    starts,
    statuses,
    working_in,
    write_study,
)

pytestmark = pytest.mark.slow


def test_failures_are_retried_and_reported_and_stop_no_other_job(tmp_path):
    rest = mine("Broken", "Flaky", "Noted") + '[policies."../FIFO, é"]\nmemory = "fifo"\n'
    path = write_study(tmp_path, rest, top="retries = 1")
    done, out = batch(path), out_of(path)
    assert done.returncode == 1, done.stderr
    assert done.stdout.endswith(f"4 ok, 1 failed, 0 pending\nmustache compare {out}\n")
    stock, broken, flaky, noted, fifo = read_study(out).jobs
    assert [replayed(job)["misses"] for job in (stock, flaky, noted, fifo)] == [10, 10, 10, 9]
    assert broken.status == "failed" and "raised KeyError: 'always'" in broken.error
    assert [len(starts(path, name)) for name in ("Broken", "Flaky", "Noted")] == [2, 2, 1]
    assert "not this time" in (flaky.folder / "job.log").read_text()
    assert "[chatter]" in (noted.folder / "job.log").read_text()
    assert (fifo.policy, fifo.folder) == ("../FIFO, é", out / "jobs/belady.FIFO.default.seed0")

    def states():
        planned = plan(path)
        return [planned.state_of(step) for step in planned.jobs.values()]

    assert states() == ["done", "failed", "done", "done", "done"]
    (noted.folder / "replay.json").write_text("[]")
    assert statuses(out)["Noted"] == "pending"

    # A batch that has begun, but not come to a changed job, must not show that job's old result.
    before = path.read_text()
    path.write_text(before.replace('"fifo"', '"mru"'))
    assert states() == ["done", "failed", "done", "changed", "changed"]
    changed = plan(path)
    begin(changed, changed.to_run())
    assert [job.status for job in read_study(out).jobs] == ["ok", "pending", "ok", *["pending"] * 2]
    path.write_text(before)
    assert states()[-1] == "done"


def test_a_study_killed_half_way_leaves_nothing_running_and_repeats_no_finished_job(tmp_path):
    path = write_study(tmp_path)
    path.write_text(path.read_text() + 'memory = "mine.py:Noted"\n' + mine("Held"))
    endings = {signal.SIGKILL: -9, signal.SIGINT: 130, signal.SIGTERM: 143}
    for attempt, (number, status) in enumerate(endings.items(), 1):
        with running_batch(path, "--workers=1") as process:
            eventually(lambda attempt=attempt: len(starts(path, "Held")) == attempt)
            assert working_in(tmp_path)
            if number == signal.SIGTERM:
                second = batch(path)
                assert second.returncode == 2 and f"process {process.pid} on" in second.stderr
            os.killpg(process.pid, number)
            assert process.wait() == status
            if number == signal.SIGKILL:
                eventually(lambda: not working_in(tmp_path))
            assert not working_in(tmp_path)
            assert "Traceback" not in process.stderr.read()
        assert statuses(out_of(path)) == {"stock": "ok", "Held": "pending"}

    (tmp_path / "go").touch()
    assert batch(path).returncode == 0
    assert [replayed(job)["misses"] for job in read_study(out_of(path)).jobs] == [10, 10]
    assert len(starts(path, "Noted")) == 1


def test_a_job_is_stopped_at_its_time_limit_and_not_retried(tmp_path):
    path = write_study(tmp_path, top='time-limit = "0.3s"\nretries = 2')
    path.write_text(path.read_text() + 'memory = "mine.py:Held"\n')
    assert batch(path).returncode == 1
    (job,) = read_study(out_of(path)).jobs
    assert "time limit of 0.3 s" in job.error and read_outcome(job.folder)["attempts"] == 1
    assert not working_in(tmp_path)


def test_an_input_that_changes_under_a_batch_fails_its_jobs(tmp_path):
    path = write_study(tmp_path)
    path.write_text(path.read_text() + 'memory = "mine.py:Held"\n' + mine("Noted"))
    with running_batch(path, "--workers=1") as process:
        eventually(lambda: starts(path, "Held"))
        (tmp_path / "traces/belady.txt").write_text("0x1000\n")
        (tmp_path / "go").touch()
        assert process.wait() == 1
    assert all("belady.txt has changed" in job.error for job in read_study(out_of(path)).jobs)


def test_a_shared_model_is_trained_once_and_never_scored_on_what_it_trained_on(tmp_path):
    loop = [f"{page << 12:#x}\n" for _ in range(100) for page in range(6)]
    (tmp_path / "taught.txt").write_text("".join(loop))
    (tmp_path / "longer.txt").write_text("".join(loop * 2))  # another file, but the same start
    rest = """
        [policies.learned]
        memory = "pseudo-opt:model=loop"
        [benchmarks.longer]
        trace = "longer.txt"
        structure = "memory"
        [models.loop]
        policy = "pseudo-opt"
        traces = ["taught.txt"]
        capacity = 3
        warmup = 1
    """
    path = write_study(tmp_path, rest)
    path.write_text(path.read_text().replace("[policies.stock]", "").replace("learned", "stock"))
    done = batch(path)
    unseen, seen = read_study(out_of(path)).jobs
    assert (unseen.status, seen.status) == ("ok", "failed"), done.stderr
    assert "trained on 600 of the references" in seen.error
    assert (out_of(path) / "models/loop/job.log").read_text().count("== attempt") == 1
    assert [step.id.name for step in plan(path).to_run()] == [seen.name]

    next((out_of(path) / "models/loop/model").glob("weights-*")).write_bytes(b"other weights")
    assert unseen.name in [step.id.name for step in plan(path).to_run()]


def test_a_dry_run_lists_the_jobs_and_writes_nothing(tmp_path):
    rest = '[machines.small]\n[machines."4 frames"]\nmemory-frames = 4\n'
    done = batch(path := write_study(tmp_path, rest, top="seeds = [1, 2]"), "--dry-run")
    assert done.returncode == 0 and not out_of(path).exists()
    assert "belady.stock.4-frames.seed2" in done.stdout
    assert done.stdout.endswith("study: 4 jobs, 0 done, 4 to run\n")


def test_a_folder_that_is_not_this_studys_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a study's folder"):
        check_folder(write_study(tmp_path).parent, "study")
    assert not is_study(tmp_path)
    manifest = tmp_path / "study.json"
    manifest.write_text(json.dumps({"version": 1, "name": "other"}))
    with pytest.raises(InputError, match="holds the study 'other'"):
        check_folder(tmp_path, "study")
    with pytest.raises(InputError, match="is damaged"):
        read_study(tmp_path)
    manifest.write_text(json.dumps({"version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        check_folder(tmp_path, "study")
