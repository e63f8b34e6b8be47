"""Studies on a real Slurm."""

import json
import re
import signal
import subprocess

import pytest

from mustache.studies.results import read_study
from tests.forecaster_server.serving import eventually
from tests.mustache.studies.private_slurm import private_slurm
from tests.mustache.studies.studying import (
    batch,
    mine,
    out_of,
    replayed,
    running_batch,
    starts,
    statuses,
    working_in,
    write_study,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def slurm():
    with private_slurm() as env:
        yield env


def ask(slurm, *command):
    return subprocess.run(command, env=slurm, capture_output=True, text=True, check=True).stdout


def test_a_study_submitted_and_collected_later_gives_the_local_results(slurm, tmp_path):
    (home := tmp_path / "with space").mkdir()
    rest = '[policies.random]\nmemory = "random"\n' + mine("Held")
    path = write_study(home, rest, top='time-limit = "10m"\nseeds = [5]')
    path.write_text(path.read_text() + '[slurm]\npartition = "main"\n')
    others = {"SBATCH_PARTITION": "nowhere", "SBATCH_TIMELIMIT": "1"}
    submitted = batch(path, "--slurm", "--detach", env=slurm | others)
    assert submitted.returncode == 0, submitted.stderr
    assert all(f"${name} is ignored" in submitted.stderr for name in others)
    eventually(lambda: starts(path, "Held"))
    assert re.search(r"(?m)^\d+_2 15:00$", ask(slurm, "squeue", "--array", "--format=%i %l"))
    assert set(re.findall(r"Requeue=(\d)", ask(slurm, "scontrol", "show", "job"))) == {"0"}
    assert statuses(out_of(path))["Held"] == "pending"
    local = batch(path, env=slurm)
    assert local.returncode == 2 and "still has jobs on Slurm" in local.stderr

    (home / "go").touch()
    collected = batch(path, "--collect", env=slurm)
    assert collected.returncode == 0 and "3 ok, 0 failed" in collected.stdout, collected.stderr
    assert len(starts(path, "Held")) == 1 and not (out_of(path) / "slurm.json").exists()
    assert batch(path, "--out", tmp_path / "local").returncode == 0
    there, here = (read_study(out).jobs for out in (out_of(path), tmp_path / "local"))
    assert list(map(replayed, there)) == list(map(replayed, here))
    assert replayed(there[0])["misses"] == 10


def test_ctrl_c_cancels_and_a_job_that_slurm_ends_has_failed(slurm, tmp_path):
    path = write_study(tmp_path)
    path.write_text(path.read_text() + 'memory = "mine.py:Held"\n')
    with running_batch(path, "--slurm", env=slurm) as process:
        eventually(lambda: starts(path, "Held"))
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    assert not ask(slurm, "squeue", "--noheader") and not working_in(tmp_path)
    assert statuses(out_of(path)) == {"stock": "pending"}

    with running_batch(path, "--slurm", env=slurm) as process:
        eventually(lambda: len(starts(path, "Held")) == 2)
        (job_id,) = json.loads((out_of(path) / "slurm.json").read_text())["tasks"]
        ask(slurm, "scancel", job_id)
        assert process.wait() == 1
    (job,) = read_study(out_of(path)).jobs
    assert job.status == "failed" and f"job {job_id} ended without a result" in job.error


def test_what_slurm_refuses_is_reported(slurm, tmp_path):
    path = write_study(tmp_path, '[slurm]\npartition = "nowhere"\n')
    refused = batch(path, "--slurm", env=slurm)
    assert refused.returncode == 2 and "Slurm refused the jobs" in refused.stderr
    assert "nowhere" in refused.stderr and not (out_of(path) / "slurm.json").exists()
