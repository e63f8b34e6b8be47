import os
import runpy
import subprocess
import sys

import numpy as np
import pytest
from numba.core import cpu

from mustache_base import compiling
from mustache_base.dispatchers import NOTICE
from mustache_base.errors import InputError


def test_a_numba_without_the_private_option_is_refused_with_the_fix(monkeypatch):
    monkeypatch.setattr(cpu, "CPUTargetOptions", object)
    with pytest.raises(InputError, match="lacks the option _nrt: pip install"):
        runpy.run_path(compiling.__file__)


@compiling.kernel
def twice(number):
    return 2 * number


def test_a_kernel_compiles_once_for_every_signed_integer_and_python_can_call_it():
    def mixed(narrow, wide):
        return twice(narrow[0]) + twice(wide[0]) + twice(3)

    total = compiling.entry_point(mixed, twice=(fresh := compiling.kernel(twice.py_func)))
    total._cache.disable()
    assert total(np.array([2**31 - 1], np.int32), np.array([1])) == 2 * (2**31 + 3)
    assert len(fresh.signatures) == 1
    assert fresh(2.5) == 5


JOB = """
from replacement.engine.driver import Engine
from replacement.registry import parse_policy
from replacement.structure import Structure

engine = Engine(parse_policy("foresight").create(Structure(4, 4)))
print(len(engine.loop.stats.cache_misses))
"""


def test_jobs_that_start_together_compile_once_and_say_why_they_wait(tmp_path):
    def start():
        return subprocess.Popen(
            [sys.executable, "-c", JOB],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "MUSTACHE_COMPILE_QUIETLY": ""},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    outputs = sorted(job.communicate() for job in [start() for _ in range(3)])
    assert [int(compiled) for compiled, _ in outputs] == [0, 0, 1]
    assert outputs[-1][1] == f"{NOTICE}\n"
    assert start().communicate() == ("0\n", "")
