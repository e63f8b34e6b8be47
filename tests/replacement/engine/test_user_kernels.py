"""A compiled policy from a user's own file."""

import re
import subprocess

import numpy as np
import pytest

import mustache
from mustache_base.dispatchers import HAS_PRIVATE_OPTIONS
from mustache_base.errors import InputError
from replacement.structure import Structure
from tests.forecaster_server.serving import BLOCKS, MUSTACHE, play, victims_of
from tests.replacement.obvious.engine import mixed_events, run
from traces import events as ev

# LRU, by a stamp on each slot.
STAMPS = """
from typing import NamedTuple
import numpy as np
from mustache.compiled import CompiledPolicy, Hooks, PolicyOptions, kernel, queues

class State(NamedTuple):
    stamps: np.ndarray
    ways: int
    sign: int

@kernel
def stamp(state, slot, ref):
    state.stamps[slot] = state.sign * ref.now

@kernel
def victim(state, ref):
    first = ref.set * state.ways
    return first + np.argmin(state.stamps[first : first + state.ways])

class Mine(CompiledPolicy):
    hooks = Hooks(on_hit=stamp, on_fill=stamp, victim=victim)

    class Options(PolicyOptions):
        sign: int = 1

    def new_state(self):
        stamps = np.zeros(self.structure.capacity, np.int64)
        return State(stamps, self.structure.ways, self.options.sign)
"""


def written(folder, old="", new=""):
    assert old in STAMPS
    (folder / "mine.py").write_text(STAMPS.replace(old, new))
    return f"{folder}/mine.py:Mine"


@pytest.fixture(scope="module")
def stamps(tmp_path_factory):
    return written(tmp_path_factory.mktemp("stamps"))


@pytest.mark.parametrize(("options", "twin"), [("", "lru"), (":sign=-1", "mru")])
def test_it_chooses_as_the_built_in_one_does(stamps, options, twin):
    structure, events = Structure(9, 3), mixed_events(1)
    assert run(stamps + options, structure, events) == run(twin, structure, events)


def test_the_server_runs_it(server, driver, stamps):
    ours = victims_of(play(driver(server, f"{stamps}:sign=-1")))
    assert ours == run("mru", Structure(8, 4), ev.references(BLOCKS))[1]


def test_a_class_is_taken_from_python_even_if_it_has_no_file():
    names = {"__name__": __name__}
    exec(compile(STAMPS, "<cell>", "exec"), names)
    ours, lru = mustache.replay(np.array(BLOCKS), [names["Mine"], "lru"], 8)
    assert ours.misses == lru.misses


@pytest.mark.slow
def test_cached_code_is_not_used_once_a_constant_in_another_file_changes(tmp_path):
    policy = written(tmp_path, "state.sign * ref.now", "tuning.SIGN * ref.now")
    (tmp_path / "mine.py").write_text("import tuning\n" + (tmp_path / "mine.py").read_text())
    (tmp_path / "trace.txt").write_text("1\n2\n3\n1\n2\n3\n")
    command = [*MUSTACHE, "replay", tmp_path / "trace.txt", "--capacity=2", "--json"]
    for sign, misses in ("1", 6), ("-1", 4):
        (tmp_path / "tuning.py").write_text(f"SIGN = {sign}")
        printed = subprocess.check_output([*command, "--policy", policy], text=True)
        assert f'"misses": {misses},' in printed


def test_a_constant_that_a_notebook_changes_reaches_the_kernels_that_a_hook_calls():
    source = STAMPS.replace("state.sign * ref.now", "signed(ref.now)")
    source += "@kernel\ndef signed(number): return SIGN * number"
    exec(compile(source, "<cell>", "exec"), names := {"__name__": __name__})
    for names["SIGN"], misses in (1, 6), (-1, 4):
        assert mustache.replay([1, 2, 3] * 2, names["Mine"], 2)[0].misses == misses


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("state.sign *", "state.sing *", r"on_hit.*'sing' of State.*spelling\n.*line 13\n.*sing"),
        ("state.sign *", "written() *", r"'written' is not defined.*\n.*\n.*def stamp"),
        ("state.sign *", "NamedTuple() *", r"'NamedTuple'.*add @kernel\n.*line 13"),
        pytest.param(
            *("state.sign *", "np.zeros(3).size *", r"on_hit.*cannot make an array"),
            marks=pytest.mark.skipif(not HAS_PRIVATE_OPTIONS, reason="plain Numba can allocate"),
        ),
        ("= state.sign * ref.now", "= ref", r"on_hit.*setitem.*\n.*line 13"),
        ("return first +", "return first / 1 +", r"victim must return a slot.*float64"),
        ("return first +", "first +", r"victim must return a slot.*none"),
        ("stamp(state, slot, ref)", "stamp(state, ref)", r"on_hit takes \(state, slot, ref\)"),
        ("@kernel\ndef victim", "def victim", "victim is not marked @kernel"),
        (", victim=victim", "", "has no victim"),
        ("State(stamps,", "State({},", r"state\.stamps is a dict"),
        ("self.options.sign", "self.options.sing", r"AttributeError.*\n.*line 28"),
        ("return first +", "return 5 + first +", "not offered. Return a slot"),
    ],
)
@pytest.mark.slow
def test_a_mistake_is_told_in_a_few_lines(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause) as raised:
        run(written(tmp_path, old, new), Structure(2, 2), ev.references([1, 2, 3]))
    assert "policy Mine" in str(raised.value) and len(str(raised.value)) < 600


def test_an_unknown_option_is_refused(stamps):
    with pytest.raises(InputError, match="Did you mean 'debug'"):
        mustache.replay([1], f"{stamps}:debg=true", 1)


@pytest.mark.slow
def test_debug_names_the_line_with_a_bad_index_in_replay_and_in_the_server(
    tmp_path, server, driver
):
    policy = written(tmp_path, "stamps[slot]", "stamps[slot + 1]") + ":debug=true"
    cause = r"IndexError.*out of bounds\n.*mine.py\", line 13\n.*slot \+ 1"
    with pytest.raises(InputError, match=cause):
        run(policy, Structure(2, 2), ev.references([1, 2, 3]))
    assert re.search(cause, play(driver(server, policy)).stderr)


def test_debug_checks_the_containers_too(tmp_path):
    new = "queues.unlink(queues.Queues(state.stamps, state.stamps, 0), 99)"
    policy = written(tmp_path, "first = ref.set * state.ways", f"first = 0; {new}")
    with pytest.raises(InputError, match=r"out of bounds\n.*line 17\n.*unlink"):
        run(policy + ":debug=true", Structure(2, 2), ev.references([1, 2, 3]))


# Belady's rule, decided in Python, through the members that CompiledPolicy had in 0.2.0.
EVERY_MEMBER = """
import numpy as np
from mustache.compiled import CompiledPolicy

class Mine(CompiledPolicy):
    needs_future = needs_warmup = learns_online = trusted = True
    early_warnings = ("it is slow",)

    def foresee(self, trace):
        self.future = [b for e in trace.batches() for b in e["block"][e["kind"] == 0].tolist()]

    def observe(self, events, results):
        super().observe(events, results)
        del self.future[: np.count_nonzero(events["kind"] == 0)]

    def decide(self, blocks, event):
        coming = self.future + blocks.tolist()
        return int(np.argmax([coming.index(block) for block in blocks]))

    def end_warmup(self):
        super().end_warmup()
        self.progress("training", 1, 1)

    def explain(self, error):
        return super().explain(error)

    def report(self):
        assert self.observes and self.runs_python and self.unguarded is self
        assert self.loop is self.shipped_model is None and super().tables() == []
        assert not (self.guard or self.knows_future or self.needs_pcs or self.needs_training())
        assert self.variant({}) is type(self) and not self.options.sees_future
        return super().report() | {"warnings": [f"{self.name} has {self.structure.ways} ways"]}
"""


def test_a_subclass_may_use_every_member_of_the_last_release(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(EVERY_MEMBER)
    policy, heard = f"{tmp_path}/mine.py:Mine", []
    blocks = np.random.default_rng(0).integers(12, size=300)
    with pytest.raises(InputError, match="trains on the warm-up"):
        mustache.replay(blocks, policy, 4)
    ours, opt, lru = mustache.replay(
        blocks, [policy, "opt", "lru"], 4, warmup=0.1, progress=lambda *step: heard.append(step[0])
    )
    assert ours.misses == opt.misses < lru.misses and ours.warnings == ("Mine has 4 ways",)
    assert "it is slow" in capsys.readouterr().err and any("training" in each for each in heard)
