import shutil
import subprocess
from functools import cache

import pytest

from tests.forecaster_server.serving import ROOT
from tests.gem5_configs.simulating import CASES, SMALL, simulate


@pytest.fixture
def se(tmp_path_factory, workload):
    """Runs the syscall-emulation script on a machine of small structures."""

    def run(flags, arguments="300", program=workload, machine=SMALL):
        folder = tmp_path_factory.mktemp("a run")
        words = [*f"{machine} {flags} --".split(), program, *arguments.split()]
        return simulate(folder, "configs/se_mustache.py", *words)

    return run


@pytest.fixture(scope="session")
def case(tmp_path_factory):
    """Compiles a program of cases/, or the workload."""
    folder = tmp_path_factory.mktemp("cases")

    @cache
    def compiled(name, compiler="gcc"):
        if not shutil.which(compiler):
            pytest.skip(f"{compiler} is missing, so its ISA is NOT tested")
        source = (CASES.parent if name == "workload" else CASES) / f"{name}.c"
        hooks = [ROOT / "mustache/guest/files/hooks.c"] if name in ("chase", "marked") else []
        program = folder / f"{name}-{compiler}"
        flags = ["-O1", "-static", "-pthread", "-o", program]
        subprocess.run([compiler, source, *hooks, *flags], check=True)
        return program

    return compiled
