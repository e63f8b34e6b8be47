"""What each trick is worth: the CPU time that doing without it takes, over the time with all.

    python -m benchmarks.numba_tricks [--rounds N]

Each run is a new process with an empty cache. A ratio is taken within each round.
"""

import argparse
import os
import subprocess
import sys
import tempfile

import numpy as np

from benchmarks.page_sections import markdown_table

# Statements that turn each off, for the policy that it helps most.
WITHOUT = {
    "'foresight'": {
        "machine code for entry points only": "quick.ForKernels = quick.ForEntryPoints",
        "states passed whole": "lowering.passed_whole = lambda cls: cls",
        "one kernel for all signed integers": "del dispatchers.Kernel.get_call_template",
        "arguments off the stack": "del quick._LeanLower.init, quick._LeanLower.delvar",
        "no garbage collection": "machine_code._no_collecting = contextlib.nullcontext",
        "no reference counts, and so no quick compilers": (
            "del dispatchers._FOR_KERNELS['_nrt'], dispatchers._FOR_ENTRY_POINTS['_nrt']\n"
            "dispatchers._quick_compilers = lambda: None"
        ),
    },
    "Oldest": {
        "calls through the C API": (
            "from replacement.engine import user_policy\n"
            "user_policy._compiled_caller = lambda: None"
        ),
        "empty hooks skipped": "from replacement.engine import c_api\nc_api.FINDS_METHODS = False",
        "`residents` indexed in C": (
            "from replacement.engine.residents_view import Residents as view\n"
            "view.__getitem__ = lambda self, i, inner=view.__getitem__: inner(self, i)"
        ),
    },
}

JOB = """
import contextlib, time, numpy as np, mustache
from mustache_base import dispatchers, lowering, machine_code, quick_compilers as quick
{change}
from replacement.engine import driver
from replacement.registry import parse_policy
from replacement.structure import Structure
from traces.events import references

class Oldest(mustache.Policy):
    def victim(self, residents, ref):
        return residents[0]

spec, events = parse_policy({policy}), references(np.random.default_rng(0).zipf(1.05, 200_000))
began = time.process_time()
engine = driver.Engine(spec.create(Structure(1024, 16)))
compiled = time.process_time()
engine.feed(events)
print(compiled - began, time.process_time() - compiled, engine.counts.misses)
"""


def measure(policy: str, change: str) -> list[float]:
    """Seconds to compile, seconds to run, and the misses."""
    with tempfile.TemporaryDirectory() as cache:
        printed = subprocess.check_output(
            [sys.executable, "-c", JOB.format(policy=policy, change=change)],
            env=os.environ | {"NUMBA_CACHE_DIR": cache, "MUSTACHE_COMPILE_QUIETLY": "1"},
        )
    return list(map(float, printed.split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds, rows = parser.parse_args().rounds, []
    for policy, changes in WITHOUT.items():
        runs = np.array(
            [[measure(policy, each) for each in ("", *changes.values())] for _ in range(rounds)]
        )
        assert len(np.unique(runs[..., 2])) == 1, "a trick changes the misses"
        for trick, ratios in zip(changes, np.median(runs[:, 1:] / runs[:, :1], 0), strict=True):
            rows.append([trick, policy.strip("'"), f"{ratios[0]:.2f}", f"{ratios[1]:.2f}"])
    print(markdown_table(["without", "policy", "compiling", "running"], rows))


if __name__ == "__main__":
    main()
