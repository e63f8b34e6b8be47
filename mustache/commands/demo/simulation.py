"""The demo's short run in real gem5: gzip, in syscall emulation, under each policy."""

import argparse
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from gem5_configs import RunError
from gem5_configs.overlay import REBUILD, ROOT, find_gem5
from gem5_configs.running.run_record import read_record
from mustache.output.tables import plain_table
from mustache_base.errors import InputError

POLICIES = ("lru", "foresight")
FLAGS = ("--dtlb-entries", "10", "--warmup-insts", "600000", "--max-insts", "400000")
TEXT = argparse.__file__  # 100 KB to compress, which every Python has


def simulate_briefly() -> None:
    try:
        gem5 = find_gem5()
    except RunError as error:
        raise InputError(str(error)) from None
    if gem5 is None:
        print(f"\nNo $GEM5 or gem5.opt on the PATH, so no simulation. {REBUILD}.", file=sys.stderr)
        return
    print(f"\nSimulating gzip in {gem5} ...", file=sys.stderr)
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(lambda policy: _simulate(gem5, policy), POLICIES))
    print("\ngzip in gem5, with a served 10-entry data TLB\n")
    print(plain_table(["policy", "instructions", "misses"], rows))


def _simulate(gem5: str, policy: str) -> list[str | int]:
    script = ROOT / "configs/se_mustache.py"
    with tempfile.TemporaryDirectory(prefix="mustache-demo-") as folder:
        command = [gem5, "--listener-mode=off", "-d", folder, str(script), "--dtlb", policy, *FLAGS]
        done = subprocess.run(
            [*command, "--stdin", TEXT, "--", "gzip", "-c"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
        )
        if done.returncode:
            raise InputError("gem5 failed:\n" + "\n".join(done.stderr.splitlines()[-8:]))
        run = read_record(Path(folder))
    return [policy, run["instructions"], run["structures"]["dtlb0"]["misses"]]
