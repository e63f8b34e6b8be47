import shlex
import subprocess
import sys

import numpy as np
import pytest

from tests.forecaster_server.serving import ROOT
from tests.gem5_configs.simulating import needs_gem5, simulate


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    """On a loop over more pages than the TLB holds, where LRU always misses."""
    trace = tmp_path_factory.mktemp("loop") / "loop.txt"
    pages = np.tile(np.random.default_rng(0).permutation(1000)[:14], 100)
    trace.write_text("".join(f"{page}\n" for page in pages))
    command = [sys.executable, ROOT / "examples/predict_pages.py", trace]
    return subprocess.check_output(command, text=True).splitlines()


@pytest.mark.slow
def test_it_learns_a_loop(printed):
    assert float(printed[0].split()[-1]) > 0.9


class TestInGem5:
    pytestmark = needs_gem5

    def test_its_command_runs(self, printed, workload, tmp_path):
        _, script, *flags, _, _ = shlex.split(printed[-1].replace("1000000", "20000"))
        run = simulate(tmp_path, script, *flags, "--", workload, 300)
        assert run.total("nonLruVictims") > 0
        assert run.record["structures"]["dtlb0"]["model_sha256"]
