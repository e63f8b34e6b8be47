"""Writes study files, and runs real batches of them."""

import json
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

from mustache.studies.digests import Digests
from mustache.studies.planning.plan import plan_study
from mustache.studies.results import read_study
from mustache.studies.running.local import run_locally
from mustache.studies.study_file import load_study
from mustache.studies.study_folder import begin, held
from tests.forecaster_server.serving import MUSTACHE

# Three frames miss 10 of these 12 under LRU, 9 under FIFO and 7 under OPT; four, 8, 10 and 6.
BELADY = (1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5)

HEAD = """
version = 1
baseline = "stock"
{top}
[settings]
{settings}
[benchmarks.belady]
trace = "traces/belady.txt"
structure = "memory"
[policies.stock]
"""

# Each acts as LRU, and notes its process in NAME.starts when a job first asks it for a victim.
POLICIES = """
import os, pathlib, time, mustache

class Noted(mustache.Policy):
    asked = False

    def victim(self, residents, ref):
        if not self.asked:
            self.asked = True
            with open(f"{type(self).__name__}.starts", "a") as starts:
                starts.write(f"{os.getpid()}\\n")
            self.first()
        return residents[0]

    def first(self):
        print("[chatter]")

class Held(Noted):
    def first(self):
        while not os.path.exists("go"):
            time.sleep(0.05)

class Flaky(Noted):
    def first(self):
        if len(pathlib.Path("Flaky.starts").read_text().split()) == 1:
            raise OSError("not this time")

class Broken(Noted):
    def first(self):
        raise KeyError("always")
"""


# It finds its victim's place only as it runs, so planning cannot see how.
LATE = """
import importlib, os, mustache

class Late(mustache.Policy):
    def victim(self, residents, ref):
        return residents[{place}]
"""


def write_study(folder, rest="", top="", settings="memory-frames = 3"):
    (folder / "traces").mkdir(exist_ok=True)  # also the name of one of our packages
    (folder / "traces/belady.txt").write_text("".join(f"{page << 12:#x}\n" for page in BELADY))
    (folder / "mine.py").write_text(POLICIES)
    path = folder / "study.toml"
    path.write_text(HEAD.format(top=top, settings=settings) + rest)
    return path


def mine(*classes):
    return "".join(f'[policies.{name}]\nmemory = "mine.py:{name}"\n' for name in classes)


def out_of(path):
    return path.with_name("study-results")


def plan(path):
    return plan_study(load_study(path), path, out_of(path), Digests())


def run_plan(planned, meanwhile=lambda: None):
    """As `mustache batch` would, but in this process. `meanwhile` is called as the jobs run."""
    steps = planned.to_run()
    watcher = SimpleNamespace(started=id, ended=lambda *_: None, waited=meanwhile)
    with held(planned.out):
        begin(planned, steps)
        run_locally(planned.out, steps, 2, watcher)
    return read_study(planned.out).jobs


def batch(path, *words, env=None):
    command = [*MUSTACHE, "batch", path, *words]
    return subprocess.run(command, capture_output=True, text=True, env=env)


@contextmanager
def running_batch(path, *words, env=None):
    """In a process group of its own, and with Ctrl-C working, as under a shell."""
    with subprocess.Popen(
        [*MUSTACHE, "batch", path, *words],
        stderr=subprocess.PIPE,
        text=True,
        env=env,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def starts(path, name):
    """The processes in which this policy has run."""
    noted = path.with_name(f"{name}.starts")
    return list(map(int, noted.read_text().split())) if noted.exists() else []


def working_in(folder):
    """Every live process whose working directory this is, as it is for jobs and their servers."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "cwd").samefile(folder):
                found.append(int(process.name))
    return found


def statuses(out):
    return {job.policy: job.status for job in read_study(out).jobs}


def replayed(job):
    (row,) = json.loads((job.folder / "replay.json").read_text())
    return {key: value for key, value in row.items() if "seconds" not in key}
