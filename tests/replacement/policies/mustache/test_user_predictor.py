"""A user's Predictor as MUSTACHE's forecaster."""

import re
import subprocess
import sys

import numpy as np
import pytest

import mustache
from mustache_base.errors import InputError
from replacement.structure import Structure
from tests.forecaster_server.serving import BLOCKS, MUSTACHE, play, victims_of
from tests.replacement.obvious.engine import mixed_events, run, simulate
from traces import events as ev

AHEAD = "def forecast(self, missed, horizon): return missed[-1] + np.arange(1, horizon + 9)"
LEARNS = """
def fit(self, traces, horizon):
    self.following = np.zeros(64, int)
    for blocks in traces:
        self.following[blocks[:-1]] = blocks[1:]
def save(self): return {"following": self.following}
def load(self, arrays): self.following = arrays["following"]
def forecast(self, missed, horizon):
    blocks = [missed[-1]]
    for _ in range(horizon):
        blocks.append(self.following[blocks[-1]])
    return blocks[1:]
"""
LOOP = np.tile(np.random.default_rng(0).permutation(12), 100)


def predictor_file(folder, body):
    lines = "".join(f"    {line}\n" for line in body.strip("\n").splitlines())
    (folder / "mine.py").write_text(
        f"import sys, numpy as np, mustache\nclass Mine(mustache.Predictor):\n{lines}"
    )
    return f"mustache:forecaster={folder}/mine.py:Mine"


def papers_rule(events, horizon):
    def choose(residents, position):
        forecast = [int(events["block"][position]) + step for step in range(1, horizon + 1)]
        unneeded = [block for block in residents if block not in forecast]
        return unneeded[0] if unneeded else max(residents, key=forecast.index)

    return choose


def test_its_forecast_is_spared_whatever_needs_the_room(tmp_path):
    events = mixed_events(5)
    events["block"] %= 11
    expected = simulate(Structure(4, 4), events, papers_rule(events, 5))
    assert run(predictor_file(tmp_path, AHEAD) + ",horizon=5", Structure(4, 4), events) == expected
    assert expected != run("lru", Structure(4, 4), events)


def test_the_server_runs_it(server, driver, tmp_path):
    events = ev.references(BLOCKS)
    ours = victims_of(play(driver(server, predictor_file(tmp_path, AHEAD) + ",horizon=9")))
    assert ours == simulate(Structure(8, 4), events, papers_rule(events, 9))[1]


@pytest.mark.parametrize("cuts", [[], [1, 2, 5]])
def test_it_sees_the_past_and_no_more_however_the_events_are_cut(tmp_path, monkeypatch, cuts):
    body = """
def __init__(self, a, b): sys.told.append((a, b))
def observe(self, blocks): sys.told.append(blocks.tolist())
def forecast(self, missed, horizon): sys.told.append((*missed, horizon)); return []
"""
    monkeypatch.setattr(sys, "told", [], raising=False)
    policy = predictor_file(tmp_path, body) + ":a=1:b=x,horizon=7"
    run(policy, Structure(2, 2), ev.references([1, 2, 1, 3, 3, 4, 3]), cuts)
    assert sys.told == [(1, "x"), [1, 2, 1], (3, 7), [3, 3], (4, 7)]


def test_one_that_learns_a_loop_equals_the_perfect_forecaster_trained_here_or_loaded(tmp_path):
    policy = predictor_file(tmp_path, LEARNS) + ",horizon=11"
    with pytest.raises(InputError, match="trains on the warm-up"):
        mustache.replay(LOOP, policy, 8)
    (tmp_path / "loop.txt").write_text("".join(f"{block}\n" for block in LOOP))
    words = ["--policy", policy, "--capacity=8", "--warmup=0.5", "--out", tmp_path / "model"]
    said = subprocess.check_output([*MUSTACHE, "train", tmp_path / "loop.txt", *words], text=True)
    assert re.search(r"model +1\.000 +1\.000 +1\.000", said)
    rivals = [policy, said.split()[-1], "mustache:forecaster=perfect,horizon=11", "lru"]
    here, loaded, perfect, lru = mustache.replay(LOOP, rivals, 8, warmup=0.5)
    assert abs(loaded.misses - perfect.misses) <= 4 and abs(here.misses - perfect.misses) <= 4
    assert perfect.misses < lru.misses / 2 and not loaded.warnings
    assert "scored on" in mustache.replay(LOOP, said.split()[-1], 8)[0].warnings[0]

    (tmp_path / "mine.py").write_text("raise SystemExit('a model must not run the file')")
    with pytest.raises(InputError, match="with the predictor Mine, not mustache"):
        mustache.replay(LOOP, f"mustache:model={tmp_path}/model", 8)


def test_it_is_retrained_when_the_loop_changes(tmp_path):
    blocks = np.concatenate([LOOP, np.tile(20 + np.arange(12), 300)])
    policy = predictor_file(tmp_path, LEARNS) + ",horizon=11"
    stale, fresh = mustache.replay(blocks, [policy, policy + ",retrain=120"], 8, warmup=0.1)
    assert fresh.misses < stale.misses / 2


@pytest.mark.parametrize(
    ("body", "suffix", "cause"),
    [
        ("pass", "", "has no method forecast"),
        (AHEAD, "x", r"no subclass of mustache\.Predictor"),
        (AHEAD, ":depth=2", "unexpected keyword"),
        (AHEAD, ",hidden=2", "no option 'hidden'"),
        (AHEAD, ",model=m", "no method fit, so it takes no model"),
        ("def forecast(self, missed, horizon): return None", "", "forecast None"),
        ("def forecast(self, missed, horizon): return [1.5]", "", "whole block numbers"),
        ("def forecast(self, missed, horizon): return missed[3]", "", r"(?s)IndexError.*line 3"),
    ],
)
def test_a_faulty_predictor_is_named(tmp_path, body, suffix, cause):
    with pytest.raises(InputError, match=cause):
        mustache.replay([1, 2, 3], predictor_file(tmp_path, body) + suffix, 2)
