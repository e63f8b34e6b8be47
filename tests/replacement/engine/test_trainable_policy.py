"""A user's policy that learns: on the warm-up, in `mustache train`, and from a saved model."""

import subprocess

import numpy as np
import pytest

import mustache
from mustache_base.errors import InputError
from replacement.structure import Structure
from tests.forecaster_server.serving import BLOCKS, MUSTACHE, play, policy_file
from tests.replacement.obvious.engine import run, simulate
from traces import events as ev

pytestmark = pytest.mark.slow

POPULAR = """
import numpy as np, mustache

class Popular(mustache.TrainablePolicy):
    def __init__(self, structure, size=64):
        self.counts = np.zeros(size, int)

    def fit(self, traces):
        for trace in traces:
            np.add.at(self.counts, trace.block[trace.demand] % len(self.counts), 1)

    def save(self):
        return {"counts": self.counts}

    def load(self, arrays):
        self.counts = arrays["counts"]

    def victim(self, residents, ref):
        return min(residents, key=lambda block: self.counts[block % len(self.counts)])
"""
HALF = len(BLOCKS) // 2
COUNTS = np.bincount(BLOCKS[:HALF], minlength=40)


def written(folder, old="", new=""):
    assert old in POPULAR
    (folder / "popular.py").write_text(POPULAR.replace(old, new))
    return f"{folder}/popular.py:Popular"


def least_popular(residents, position):
    return min(residents, key=lambda block: COUNTS[block])


def train(folder, policy):
    (folder / "trace.txt").write_text("".join(f"{block}\n" for block in BLOCKS))
    words = ["--policy", policy, "--capacity=8", "--warmup=0.5", "--out", folder / "model"]
    command = [*MUSTACHE, "train", folder / "trace.txt", *words]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The text that the command says to use."""
    folder = tmp_path_factory.mktemp("trained")
    done = train(folder, written(folder) + ":size=50")
    assert done.returncode == 0, done.stderr
    assert {path.suffix for path in (folder / "model").iterdir()} == {".json", ".safetensors"}
    return done.stdout.split()[-1]


def test_it_is_lru_through_the_warm_up_and_learns_from_that_alone(tmp_path):
    events = ev.references(BLOCKS)
    events = np.concatenate([events[:HALF], ev.warmup_end(), events[HALF:]])
    expected = simulate(
        Structure(8, 8), events, lambda r, now: r[0] if now < HALF else least_popular(r, now)
    )
    assert run(written(tmp_path), Structure(8, 8), events, cuts=[10]) == expected
    with pytest.raises(InputError, match="trains on the warm-up"):
        mustache.replay(BLOCKS, written(tmp_path), 8)


def test_a_saved_model_decides_from_the_start_in_replay_and_in_the_server(trained, server, driver):
    _, victims = simulate(Structure(8, 4), ev.references(BLOCKS), least_popular)
    assert run(trained, Structure(8, 4), ev.references(BLOCKS))[1] == victims
    other_blocks = play(driver(server, trained))
    assert "block size None, not" in other_blocks.stderr


def test_scoring_it_on_what_it_trained_on_is_noticed(trained):
    (seen,) = mustache.replay(BLOCKS, trained, 8, warmup=0.25)
    assert "trained on 750 of the references that it is scored on" in seen.warnings[0]
    assert not mustache.replay(BLOCKS, trained, 8, warmup=0.5)[0].warnings


def test_a_model_keeps_its_options_and_its_class(trained, tmp_path):
    assert mustache.replay(BLOCKS, f"{trained},size=50", 8)[0].misses
    with pytest.raises(InputError, match="trained with size=50: leave size out"):
        mustache.replay(BLOCKS, f"{trained},size=51", 8)
    other = written(tmp_path, "Popular", "Other").replace(":Popular", ":Other")
    with pytest.raises(InputError, match="trained for policy Popular, not Other"):
        mustache.replay(BLOCKS, f"{other}:{trained.partition(':Popular:')[2]}", 8)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("def fit", "def fitt", "has no method fit"),
        ("size=64", "size=64, history=3", "has the option history"),
        ('{"counts": self.counts}', "self.counts", "must return a dict"),
        ('{"counts": self.counts}', '{"counts": {1: 2}}', "a dict for 'counts'.*no pickle"),
        ('arrays["counts"]', 'arrays["count"]', r"(?s)KeyError.*popular.py\", line 16"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        mustache.replay(BLOCKS, written(tmp_path, old, new), 8, warmup=0.5)


def test_one_that_cannot_be_saved_is_refused_before_it_trains(tmp_path):
    done = train(tmp_path, written(tmp_path, "def load", "def unload"))
    assert done.returncode and "needs both save and load" in done.stderr


def test_a_plain_policy_keeps_its_own_fit_and_model(tmp_path):
    body = """
def __init__(self, structure, model): self.index = model
def fit(self): raise AssertionError
def victim(self, residents, ref): return residents[self.index]
"""
    ours, mru = mustache.replay(BLOCKS, [f"{policy_file(tmp_path, body)}:model=-1", "mru"], 8)
    assert ours.misses == mru.misses


def test_a_feature_policy_can_be_trainable():
    class Newest(mustache.FeaturePolicy, mustache.TrainablePolicy):
        def fit(self, traces):
            self.index = len(traces[0]) - 2

        def choose(self, candidates):
            return self.index

    events = np.concatenate([ev.references([1, 2, 3]), ev.warmup_end(), ev.references([4])])
    assert run(Newest, Structure(2, 2), events)[1] == [1, 3]
