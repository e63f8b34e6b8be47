"""A study's results are those of its inputs, whatever happens to these and whenever."""

import os
import random
import shutil

import pytest

from mustache.studies.results import read_study
from mustache.studies.running.slurm import overriding
from mustache.studies.running.worker import work
from mustache_base.errors import InputError
from tests.mustache.studies.studying import (
    BELADY,
    LATE,
    batch,
    mine,
    out_of,
    plan,
    replayed,
    run_plan,
    starts,
    write_study,
)

EARLY = """
import pathlib, sys, mustache
sys.path.insert(0, str(pathlib.Path(__file__).parents[1]))
from common import PLACE

class Early(mustache.Policy):
    def victim(self, residents, ref):
        return residents[PLACE + {offset}]
"""
LATE_PLACE = "importlib.import_module('far').PLACE + int(open('data/set/w.txt').read())"


def obvious_misses(pages, place):
    residents, misses = [], 0
    for page in pages:
        if page in residents:
            residents.remove(page)
        else:
            misses += 1
            if len(residents) == 3:
                del residents[place]
        residents.append(page)
    return misses


class Inputs:
    """The files of two policies and a trace. Each holds one of two contents, 0 or 1."""

    def __init__(self, home):
        self.home, self.values = home, {}
        self.traces = [BELADY * 3, (1, 2, 3, 1, 4, 2, 1, 5, 3, 4, 4, 2, 1) * 3]
        self.texts = {
            "policies/early.py": lambda value: EARLY.format(offset=value),
            "common.py": "PLACE = {}".format,
            "on path/far.py": "PLACE = {}".format,
            "data/set/w.txt": str,
            "traces/belady.txt": lambda v: "".join(f"{p << 12:#x}\n" for p in self.traces[v]),
        }
        self.study = write_study(home, 'memory = "policies/early.py:Early"\n')
        with self.study.open("a") as study:
            study.write('[policies.late]\nmemory = "policies/late.py:Late"\n')
        for folder in ("policies", "on path", "data", "one", "other"):
            (home / folder).mkdir()
        (home / "policies/late.py").write_text(LATE.format(place=LATE_PLACE))
        (home / "data/set").symlink_to("../one")
        self.restore(dict.fromkeys(self.texts, 0))

    def restore(self, values):
        for name, value in values.items():
            if self.values.get(name) != value:
                self.edit(name, value)

    def edit(self, name, value):
        (self.home / name).write_text(self.texts[name](value))
        os.utime(self.home / name, (0, 0))  # neither its time nor its size gives it away
        self.values[name] = value

    def disturb(self, rng):
        name = rng.choice(list(self.texts))
        path, how = self.home / name, rng.choice(["edit", "edit", "replace", "move", "delete"])
        if how == "replace" and name == "data/set/w.txt":
            other = "../other" if path.parent.readlink().name == "one" else "../one"
            path.parent.unlink()
            path.parent.symlink_to(other)
        elif how == "move" and path.exists():
            path.rename(path.with_suffix(".moved"))
        elif how != "edit":
            path.unlink(missing_ok=True)
        self.values[name] = None
        if how in ("edit", "replace"):
            self.edit(name, rng.randrange(2))

    def expected(self):
        """By policy. None where a fresh run would fail."""
        *places, trace = (self.values[name] for name in self.texts)
        return {
            policy: None if None in (trace, *own) else obvious_misses(self.traces[trace], sum(own))
            for policy, own in (("stock", places[:2]), ("late", places[2:]))
        }

    def done(self):
        """The misses of the jobs that a batch would not run again."""
        try:
            planned = plan(self.study)
        except InputError:
            return {}
        return {
            labels.policy: replayed(step.id)["misses"]
            for labels, step in planned.jobs.items()
            if planned.state_of(step) == "done"
        }


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("PYTHONPATH", str(home / "on path"))
    return Inputs(home)


@pytest.mark.slow
def test_results_are_those_of_a_fresh_run_however_the_inputs_are_disturbed(inputs):
    rng, timed, checked = random.Random(1), random.Random(2), 0  # the host's speed draws on one
    for turn in range(4):
        at_start = {name: rng.randrange(2) for name in inputs.texts}
        inputs.restore(at_start)

        def meanwhile(at_start=at_start, rate=turn % 2 / 10):
            if timed.random() < rate:
                inputs.disturb(timed) if inputs.values == at_start else inputs.restore(at_start)

        run_plan(plan(inputs.study), meanwhile)
        for _ in range(12):
            inputs.restore(at_start)
            for _ in range(3):
                done = inputs.done()
                assert done.items() <= inputs.expected().items()
                checked += len(done)
                inputs.disturb(rng)

    inputs.restore(at_start)
    kept = {job.policy: replayed(job)["misses"] for job in run_plan(plan(inputs.study))}
    assert checked >= 2 * 12 * 2 and kept == inputs.expected()

    # A copy keeps what is done, and then goes by its own files.
    copy = shutil.copytree(inputs.home, inputs.home.with_name("copy"), symlinks=True)
    assert not plan(copy / "study.toml").to_run()
    (copy / "data/set/w.txt").write_text("2")
    assert len(plan(copy / "study.toml").to_run()) == 1 and not plan(inputs.study).to_run()


@pytest.mark.slow
def test_jobs_run_the_code_that_was_planned_and_late_imports_follow_the_path(inputs, monkeypatch):
    planned, before, expected = plan(inputs.study), dict(inputs.values), inputs.expected()
    inputs.edit("common.py", 1)
    (inputs.home / "policies/early.py").unlink()
    assert {job.policy: replayed(job)["misses"] for job in run_plan(planned)} == expected
    assert planned.changed_input() == str(inputs.home / "common.py")
    inputs.edit("policies/early.py", 0)
    inputs.restore(before)
    assert inputs.done() == expected
    monkeypatch.setenv("PYTHONPATH", str(inputs.home / "other"))
    assert list(inputs.done()) == ["stock"]


@pytest.mark.parametrize("name", ["traces/belady.txt", "table"])
@pytest.mark.slow
def test_a_file_changed_and_changed_back_under_a_job_fails_it(tmp_path, name):
    path = write_study(tmp_path, 'memory = "mine.py:Reads"\n')
    (tmp_path / "table").write_text("1")
    with (tmp_path / "mine.py").open("a") as source:
        source.write("class Reads(Held):\n    def on_fill(self, *_): open('table').close()")

    def meanwhile():
        if starts(path, "Reads") and not (tmp_path / "go").exists():
            content = (tmp_path / name).read_text()
            (tmp_path / name).write_text("0")
            (tmp_path / name).write_text(content)
            (tmp_path / "go").touch()

    (job,) = run_plan(plan(path), meanwhile)
    assert job.status == "failed" and f"{name} has changed since the batch began" in job.error


@pytest.mark.slow
def test_a_full_disk_stops_the_batch_in_one_line_and_loses_nothing(tmp_path):
    path = write_study(tmp_path, mine("Full", "Noted"))
    with (tmp_path / "mine.py").open("a") as source:
        source.write(
            "class Full(Noted):\n    def first(self): open('/dev/full', 'wb', 0).write(b'1')"
        )
    done = batch(path, "-j1")
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert done.stderr.splitlines()[-1].startswith("error: the disk is full, so belady.Full.")
    assert [job.status for job in read_study(out_of(path)).jobs] == ["ok", "pending", "pending"]


def test_only_the_variables_that_would_override_the_study_are_dropped(tmp_path, monkeypatch):
    rest = '[slurm]\naccount = "a"\nmem = "1G"\noptions = { gres = "gpu:1", mem_bind = "local" }\n'
    planned = plan(write_study(tmp_path, rest))
    dropped = {
        f"SBATCH_{name}" for name in ["ACCOUNT", "MEM_PER_CPU", "GRES", "MEM_BIND", "OUTPUT"]
    }
    for name in (*dropped, "SBATCH_PARTITION", "SBATCH_TIMELIMIT", "SBATCH_WCKEY"):
        monkeypatch.setenv(name, "1")
    assert overriding(planned.to_run(), planned.study.slurm).keys() == dropped


def test_a_job_that_an_earlier_release_queued_is_not_run_under_its_hash(tmp_path):
    queued = f'{{"ticket": {{"out": "{tmp_path}", "kind": "replay", "name": "a", "hash": "b"}}}}'
    with pytest.raises(SystemExit, match="submit it again"):
        work(queued)
    assert not list(tmp_path.iterdir())
