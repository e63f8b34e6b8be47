"""Each trick gives way where it does not fit, with a notice, and the results stand."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

JOB = """
import sys
import mustache
from mustache_base.compiling import entry_point, kernel

class Newest(mustache.Policy):
    def victim(self, residents, ref):
        return residents[-1]

twice = kernel(lambda number: 2 * number)
print(entry_point(lambda number: twice(number))(21))
print(*(row.misses for row in mustache.replay([1, 2, 3] * 2, ["lru", Newest], 2)))
print("_nrt" in twice.targetoptions, "replacement.engine.python_calls" in sys.modules)
"""

OPTION_GONE = """
from unittest.mock import patch
with patch("numba.core.cpu.CPUTargetOptions", object):
    import mustache_base.compiling
"""

OTHERS_CHANGED = """
import ctypes, numba.core.codegen
numba.core.codegen.JITCodeLibrary = object

class Api(ctypes.PyDLL):
    def __getitem__(self, name):
        return super().__getitem__(name.replace("PyObject_Vectorcall", "Gone"))

ctypes.pythonapi = Api(None)
"""


@pytest.mark.parametrize(
    ("no_tricks", "change", "in_use", "notices"),
    [
        ("1", "", "False False", []),
        ("", OPTION_GONE, "False False", ["policies run more slowly with Numba"]),
        ("", OTHERS_CHANGED, "True False", ["compiling takes longer", "Python policies run more"]),
    ],
    ids=["switched off", "an option is gone", "the compiler and the C API have changed"],
)
def test_the_plain_way_is_taken(tmp_path, no_tricks, change, in_use, notices):
    (tmp_path / "job.py").write_text(change + JOB)
    job = subprocess.run(
        [sys.executable, tmp_path / "job.py"],
        env=os.environ | {"MUSTACHE_NO_TRICKS": no_tricks},
        capture_output=True,
        text=True,
    )
    assert job.stdout.splitlines() == ["42", "6 4", in_use], job.stderr
    for line, start in zip(job.stderr.splitlines(), notices, strict=True):
        assert line.startswith(start) and "For full speed, " in line
