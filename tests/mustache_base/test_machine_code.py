"""The cache on disk, as one process after another meets it."""

import os
import subprocess
import sys

import pytest

from mustache_base.machine_code import NOTICE

pytestmark = pytest.mark.slow

LAYOUT = """
from typing import NamedTuple

SCALE = 10

class Pair(NamedTuple):
    left: int; right: int
"""

JOB = """
import os, numba.core.event
from layout import SCALE, Pair
from mustache_base import dispatchers
from mustache_base.compiling import entry_point, kernel

dispatchers._MANY_KERNELS = 2
exec(os.environ.get("MEANWHILE", ""))

@kernel
def scaled(number):
    return SCALE * number

@entry_point
def total(pair):
    return scaled(pair.left) + pair.right

with numba.core.event.install_recorder("numba:compile") as compilations:
    print(total(Pair(left=1, right=2)), "compiled" if compilations.buffer else "loaded")
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "layout.py").write_text(LAYOUT)
    (tmp_path / "job.py").write_text(JOB)
    usual = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "MUSTACHE_COMPILE_QUIETLY": ""}

    def start(**variables):
        return subprocess.Popen(
            [sys.executable, "-B", tmp_path / "job.py"],
            env=os.environ | usual | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start


def test_jobs_that_start_together_compile_once_and_say_why_they_wait(start):
    outputs = sorted(job.communicate() for job in [start() for _ in range(3)])
    assert [printed for printed, _ in outputs] == ["12 compiled\n", "12 loaded\n", "12 loaded\n"]
    assert outputs[0][1] == f"{NOTICE}\n"
    assert start().communicate() == ("12 loaded\n", "")


def test_an_edit_is_compiled_even_if_it_was_saved_while_the_old_code_ran(start, tmp_path):
    file = tmp_path / "layout.py"
    saving = f"open({str(file)!r}, 'w').write({LAYOUT.replace('10', '30')!r})"
    assert start(MEANWHILE=saving).communicate()[0] == "12 compiled\n"
    assert start().communicate()[0] == "32 compiled\n"
    file.write_text(LAYOUT.replace("left: int; right: int", "right: int; left: int"))
    assert start().communicate()[0] == "12 compiled\n"


def test_a_damaged_file_is_compiled_again_with_a_notice(start, tmp_path):
    start().communicate()
    for pattern, damage in ("*.nbi", lambda x: x[:40]), ("*.nbc", lambda x: x.swapcase()):
        (file,) = (tmp_path / "cache").rglob(pattern)
        file.write_bytes(damage(file.read_bytes()))
        printed, said = start().communicate()
        assert printed == "12 compiled\n"
        assert said.count("\n") == 1 and f"{file.parent} was damaged" in said


def test_it_works_with_no_folder_to_write_to(start, tmp_path):
    (file := tmp_path / "__pycache__").touch()  # permissions would not stop root
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(file))
    printed, said = start(**nowhere).communicate()
    assert printed == "12 compiled\n"
    assert said.count("\n") == 1 and "cannot be kept" in said and "Set NUMBA_CACHE_DIR" in said


def test_it_works_when_a_write_fails_as_on_a_full_disk(start):
    limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (3000, 3000))"
    printed, said = start(MEANWHILE=limit, MUSTACHE_COMPILE_QUIETLY="1").communicate()
    assert printed == "12 compiled\n"
    assert said.count("\n") == 1 and "File too large" in said and "Set NUMBA_CACHE_DIR" in said
    assert start().communicate() == ("12 compiled\n", f"{NOTICE}\n")
