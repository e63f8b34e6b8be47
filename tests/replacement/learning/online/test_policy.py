import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mustache
from mustache_base.errors import InputError
from replacement.engine.driver import Engine
from replacement.learning.model import TrainingRun, save_model
from replacement.learning.online.learner import ALLOWANCE
from replacement.learning.online.samples import HORIZONS, NEVER
from replacement.registry import parse_policy
from replacement.replay.training import train_model
from replacement.structure import Structure
from tests.replacement.obvious.engine import run
from traces import events as ev
from traces.trace import TraceInfo, trace_of

FIXTURES = Path(__file__).parents[3] / "fixtures"
LOOP = np.arange(6000) % 80


@pytest.fixture(params=["pseudo-opt", "mustache-long"])
def name(request):
    return request.param


def fed(policy, structure, events):
    engine = Engine(parse_policy(policy).create(structure))
    engine.feed(events)
    return engine


def twice_or_never(length, kept_pc, first=0):
    """New blocks from four PCs at random. Only one PC's come back, 160 new blocks later."""
    pcs, rows = np.random.default_rng(first).integers(1, 5, length).tolist(), []
    for i, pc in enumerate(pcs):
        rows.append(((first + i) * 1021, pc))
        if i >= 160 and pcs[i - 160] == kept_pc:
            rows.append(((first + i - 160) * 1021, 9))
    return ev.references(*np.array(rows).T)


def test_samples_hold_the_true_waits_and_only_horizons_that_have_passed(name):
    """No block comes twice running, so at this size every reference is a step."""
    blocks = np.cumsum(np.random.default_rng(0).integers(1, 30, 14_000)) % 31
    policy = f"{name}:guard=false,reach=4,candidates=4"
    ring = fed(policy, Structure(8, 8), ev.references(blocks)).policy.state.samples
    assert ring.cursors[HORIZONS] > len(ring.times)  # it has wrapped
    for row, time in enumerate(ring.times):
        later = blocks[time:].tolist()[:500]
        sampled = ring.links["block"][4 * row : 4 * row + 4]
        waits = [later.index(block) / 8 if block in later else NEVER for block in sampled]
        assert ring.lists.waits[row].tolist() == waits
        assert ring.lists.settled[row] == sum(ring.horizons * 8 < ring.times.max() - time)


@pytest.mark.slow
def test_it_learns_from_pcs_and_again_when_their_meaning_changes(name):
    phases = [twice_or_never(6000, 1), ev.warmup_end(), twice_or_never(20_000, 2, 10**6)]
    events, structure = np.concatenate(phases), Structure(64, 64)
    lru, opt = (run(each, structure, events)[0].misses for each in ("lru", "opt"))
    learning = f"{name}:guard=false,prior=false"
    excess = run(learning, structure, events)[0].misses - opt
    assert excess < 0.2 * (lru - opt)
    assert run(f"{learning},budget=0", structure, events)[0].misses == lru
    events["pc"] = 0
    assert run(learning, structure, events)[0].misses - opt > 0.5 * (lru - opt)


def test_the_shipped_model_is_useful_without_learning(name):
    (result,) = mustache.replay(LOOP, f"{name}:budget=0,guard=false", 64, gap=True)
    assert result.gap_closed > 0.3 and not result.warnings


@pytest.mark.slow
def test_by_default_it_is_guarded_and_needs_neither_warm_up_nor_torch(name):
    code = (
        "import sys, mustache\n"
        f"(result,) = mustache.replay([i % 80 for i in range(6000)], '{name}', 64, gap=True)\n"
        "sys.exit('torch' in sys.modules or result.gap_closed < 0.7)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    policy = parse_policy(name).create(Structure(4, 4))
    assert "guard" in policy.report() and not policy.needs_warmup and not policy.observes


def test_it_spends_its_budget_and_no_more(name):
    events = ev.references(np.arange(50_000) % 9 * np.arange(50_000) % 997)
    spent = fed(f"{name}:guard=false,budget=0.002", Structure(4, 4), events).policy.report()[
        "online"
    ]
    most = 0.002 * (spent["evictions"] + ALLOWANCE)
    assert most - 5 < spent["trained"] <= most


def test_it_is_seeded_and_blind_to_the_future(name):
    events, policy = twice_or_never(2000, 1), f"{name}:guard=false"
    victims = run(policy, Structure(64, 32), events)[1]
    shorter = run(policy, Structure(64, 32), events[:2000], cuts=[3, 900, 1700])[1]
    assert victims[: len(shorter)] == shorter
    assert victims != run(policy, Structure(64, 32, seed=1), events)[1]


def test_times_are_scaled_by_the_sets_in_use(name):
    blocks = np.random.default_rng(0).zipf(1.2, 3000) % 200
    engine = fed(f"{name}:guard=false", Structure(2048, 16), ev.references(blocks * 64))
    assert engine.policy.state.history.clock["scale"] == 2 * 16


@pytest.mark.slow
def test_a_trained_model_starts_a_run_at_another_size_and_block_size(name, tmp_path):
    trace = trace_of(ev.references(LOOP), TraceInfo(block_size=4096))
    spec = parse_policy(f"{name}:prior=false,steps=100,rate=0.01")
    save_model(train_model([trace], spec, Structure(64, 64, 4096), TrainingRun()).model, tmp_path)
    events, structure = ev.references(np.arange(8000) % 320), Structure(256, 16, 64)
    loading = f"{name}:model={tmp_path},guard=false"
    assert run(f"{loading},budget=0", structure, events)[0].misses < 4000  # LRU misses them all
    assert fed(loading, structure, events).policy.report()["online"]["trained"] > 0
    with pytest.raises(InputError, match="format version 2, which is not for this form"):
        run(f"{loading},online=false", structure, events)


def test_a_training_option_trains_on_the_warm_up_but_never_needs_one(name):
    policy = f"{name}:prior=false,budget=0,guard=false,steps=100,rate=0.01"
    (trained,) = mustache.replay(LOOP, policy, 64, warmup=0.5, gap=True)
    (short,) = mustache.replay(LOOP, policy, 64, warmup=0.002)
    assert trained.gap_closed > 0.6 and not trained.warnings
    assert "too few evictions" in short.warnings[0]
    assert mustache.replay(LOOP, policy, 64)[0].misses == len(LOOP)


def test_another_width_says_that_it_cannot_use_the_shipped_model(name):
    policy = parse_policy(f"{name}:hidden=48").create(Structure(4, 4))
    assert "starts from nothing" in policy.report()["warnings"][0]


def test_the_earlier_form_has_no_guard_and_its_models_do_not_go_on_learning(name):
    earlier = f"{name}:model={FIXTURES / 'v1' / name}"
    assert not parse_policy(earlier).guard and not parse_policy(f"{name}:online=false").guard
    assert parse_policy(f"{earlier},guard=true").guard
    with pytest.raises(InputError, match="cannot go on learning"):
        parse_policy(f"{earlier},online=true")


def test_a_model_of_version_2_decides_as_it_did_on_any_host(name):
    folder = FIXTURES / "model-v2"
    policy = f"{name}:model={folder / name},guard=false,budget=0"
    (result,) = mustache.replay(FIXTURES / "v1/run/dtlb0.parquet", policy, 10)
    assert result.misses == json.loads((folder / "expected.json").read_text())[name]
