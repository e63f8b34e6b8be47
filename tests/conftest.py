import os
import shutil
import subprocess
from functools import cache

import pytest

from gem5_configs.overlay import TRANSPORTS
from tests.forecaster_server.serving import CLIENT_SOURCES, ROOT, running_server, socket_path
from tests.gem5_configs.simulating import compile_workload

# What a command prints must not depend on which test was the first to need a policy.
os.environ["MUSTACHE_COMPILE_QUIETLY"] = "1"


@pytest.fixture(scope="module")
def workload(tmp_path_factory):
    return compile_workload(tmp_path_factory.mktemp("program") / "workload", "-static")


@pytest.fixture(scope="module")
def server():
    with socket_path() as path, running_server(path):
        yield path


@pytest.fixture(scope="session")
def with_client(tmp_path_factory):
    """Compiles a program of tests/ with the overlay's client, under both sanitizers."""
    if not shutil.which("g++"):
        pytest.skip("g++ is missing, so the C++ client is NOT tested")
    folder, overlay = tmp_path_factory.mktemp("client"), ROOT / "scons_overlay"
    warnings = ["-Wall", "-Wextra", "-Wpedantic", "-Werror"]
    checks = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    compiler = ["g++", "-std=c++17", "-pthread", *warnings, *checks, "-I", overlay]
    subprocess.run([*compiler, "-c", *CLIENT_SOURCES], cwd=folder, check=True)

    @cache
    def compiled(name):
        sources = [ROOT / f"tests/scons_overlay/{name}.cc", *folder.glob("*.o")]
        subprocess.run([*compiler, *sources, "-o", name], cwd=folder, check=True)
        return folder / name

    return compiled


@pytest.fixture(params=TRANSPORTS)
def transport(request):
    return request.param


@pytest.fixture
def driver(with_client, transport):
    program = with_client("client_driver")

    def command(path, policy, capacity=8, ways=4, timeout=60, buffer=100, record="", busy=600):
        words = [program, path, policy, capacity, ways, timeout, buffer, record, busy, transport]
        return list(map(str, words))

    return command


def pytest_collection_modifyitems(items):
    for item in items:
        if "with_client" in item.fixturenames:  # C++ is compiled under two sanitizers
            item.add_marker(pytest.mark.slow)
