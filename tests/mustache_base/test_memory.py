"""Running out of memory is one line that names the limit, from any library or command."""

import resource
import subprocess
import sys

import pytest

from mustache_base.errors import InputError
from mustache_base.memory import memory_refusal
from tests.forecaster_server.serving import ROOT

CASES = ROOT / "tests/traces/cases"
LARGEST = ["--policy=arc", "--capacity=67108864"]
GREEDY = """
from mustache import Policy

class Greedy(Policy):
    def victim(self, residents, ref):
        return bytearray(1 << 40)
"""


def refusal(*words, limit=1 << 30):
    done = subprocess.run(
        [sys.executable, "-m", "mustache", *words],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (limit, limit)),
        env={"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (2, ""), done.stderr
    (line,) = done.stderr.splitlines()
    return line


@pytest.mark.parametrize("command", ["replay", "storage"])
@pytest.mark.slow
def test_a_capacity_that_does_not_fit(command):
    assert "limit of 1.0 GiB set by ulimit -v" in refusal(command, CASES / "tiny.txt", *LARGEST)


def test_a_users_policy_that_runs_out(tmp_path):
    (tmp_path / "greedy.py").write_text(GREEDY)
    flags = [f"--policy={tmp_path}/greedy.py:Greedy", "--capacity=1"]
    assert "ulimit -v" in refusal("replay", CASES / "tiny.txt", *flags)


def test_a_row_that_stands_for_a_billion_references():
    line = refusal("trace", "info", CASES / "wide-request.csv", "--block-size=1")
    assert "line 2" in line and "limit of 16,777,216" in line


def test_pytorch_has_its_own_way_to_say_it():
    import torch

    with pytest.raises(RuntimeError) as raised:
        torch.empty(1 << 58, dtype=torch.uint8)
    assert "out of memory" in memory_refusal(raised.value)


def test_other_errors_are_left_alone():
    assert memory_refusal(RuntimeError("shapes differ")) is None
    assert memory_refusal(InputError("line 3: 'bad_alloc' is no number")) is None
