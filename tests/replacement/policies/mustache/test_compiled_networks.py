"""The compiled LSTMs choose the victims that the saved weights choose in plain torch."""

import subprocess
import sys

import numpy as np
import pytest
import torch

import mustache
from replacement.learning import fitting
from replacement.learning.model import TrainingRun, save_model
from replacement.policies.earlier.mustache_long import thinned
from replacement.policies.earlier.mustache_long.long_network import LongNetwork
from replacement.policies.earlier.mustache_long.policy import BEYOND_THE_HORIZON, STALE
from replacement.policies.mustache.forecasters.networks import LSTM
from replacement.policies.mustache.forecasters.vocabulary import Vocabulary, new_stack
from replacement.registry import parse_policy
from replacement.replay.training import train_model
from replacement.structure import Structure
from tests.replacement.obvious.engine import run, simulate
from traces import events as ev
from traces.trace import TraceInfo, trace_of

pytestmark = pytest.mark.slow

STRUCTURE = Structure(8, 8)


def noisy_loop(seed, length):
    """With pauses among resident blocks that outlast a window."""
    rng = np.random.default_rng(seed)
    blocks = np.where(rng.random(length) < 0.15, rng.zipf(1.5, length) % 40, np.arange(length) % 11)
    return np.where(np.arange(length) % 200 < 25, 3, blocks) * 7


def trained(folder, policy):
    trace = trace_of(ev.references(noisy_loop(0, 4000)), TraceInfo())
    model = train_model([trace], parse_policy(policy), STRUCTURE, TrainingRun()).model
    save_model(model, folder)
    return model.tensors


def assert_chooses(policy, blocks, choose):
    events = ev.references(blocks)
    with torch.inference_mode():
        expected = simulate(STRUCTURE, events, choose)
    assert run(policy, STRUCTURE, events) == expected != run("lru", STRUCTURE, events)


@pytest.mark.parametrize("shortcuts", [True, False])
@pytest.mark.parametrize("tokens", ["deltas", "ranks"])
def test_the_papers_lstm(tmp_path, shortcuts, tokens):
    policy = f"mustache:steps=60,window=12,horizon=8,hidden=22,tokens={tokens},{shortcuts=}"
    tensors, blocks = trained(tmp_path, policy), noisy_loop(1, 1200)
    assert np.isinf(tensors["heads.bias"]).any() == shortcuts
    vocabulary = Vocabulary(tensors.pop("deltas"), int(tensors.pop("ranks")[0]))
    network = LSTM(vocabulary.tokens, parse_policy(policy).create(STRUCTURE).options)
    fitting.load_weights(network, tensors)
    start, last = 0, -99

    def choose(residents, now):
        nonlocal start, last
        if now < 11 + shortcuts:
            return residents[0]
        if not shortcuts or now - last > 11:  # or else the window only grows
            start = now - 11
        stack, last = new_stack(vocabulary.recent), now
        window = torch.from_numpy(vocabulary.encode(blocks[: now + 1], stack)[start:])
        coming = vocabulary.decode(stack, network(window[None])[0].argmax(1).numpy()).tolist()
        outside = [block for block in residents if block not in coming]
        return outside[0] if outside else max(residents, key=coming.index)

    for options in ("", ",retrain=100000"):  # the second decides through Python
        last = -99
        assert_chooses(f"mustache:model={tmp_path}{options}", blocks, choose)


def test_the_long_horizon_lstm(tmp_path):
    tensors, blocks = (
        trained(tmp_path, "mustache-long:online=false,steps=60,window=6"),
        noisy_loop(1, 1200),
    )
    thin, network = int(tensors.pop("thin")[0]), LongNetwork(32)
    fitting.load_weights(network, tensors)
    used, gaps, kept, heard = {}, {}, [], 0
    stream = thinned.new_stream(8, 1, thin)

    def age(block):
        return len(kept) - used.get(block, -np.inf)

    def traits(block):
        found = np.zeros(thinned.TRAITS, np.int64)
        level = thinned.level_of(stream, age(block)) if block in used else thinned.LEVELS - 1
        thinned.write_traits(block, level, gaps.get(block, thinned.LEVELS - 1), found)
        return found, level

    def choose(residents, now):
        nonlocal heard
        for block in blocks[heard:now].tolist():
            if age(block) >= thin:
                found, gaps[block] = traits(block)
                kept.append(found)
            used[block] = len(kept)
        heard, idle = now, [block for block in residents if age(block) >= thin]
        if len(kept) < 6 or not idle or age(residents[0]) > STALE * age(blocks[now]):
            return residents[0]
        inputs = (kept[-6:], [traits(block)[0] for block in idle])
        nearness = network(*(torch.from_numpy(np.array([each])) for each in inputs))[0]
        return idle[nearness.clamp(min=float(BEYOND_THE_HORIZON)).argmin()]

    assert_chooses(f"mustache-long:model={tmp_path}", blocks, choose)


def test_the_long_horizon_reaches_where_the_papers_cannot():
    blocks = np.repeat(np.arange(4000) % 80, 40)
    policies = ["mustache-long:online=false,steps=100", "mustache:forecaster=perfect"]
    long, perfect = mustache.replay(blocks, policies, 64, warmup=0.5, gap=True)
    assert long.gap_closed > 0.6 and perfect.gap_closed == 0


def test_a_short_warm_up_is_warned_of_or_refused():
    (result,) = mustache.replay(
        np.arange(1000) % 70, "mustache-long:online=false,steps=20", 64, warmup=0.5
    )
    assert "as for 32" in result.warnings[0]
    with pytest.raises(mustache.InputError, match="lengthen the warm-up"):
        mustache.replay(np.arange(100), "mustache-long:online=false", 64, warmup=0.5)


def test_a_saved_lstm_runs_without_torch(tmp_path):
    trained(tmp_path, "mustache:steps=20,window=12,horizon=8,hidden=8")
    code = (
        "import sys, mustache\n"
        f"mustache.replay(list(range(99)), 'mustache:model={tmp_path}', 8)\n"
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
