from copy import deepcopy

import numpy as np
import pytest

import mustache
from replacement.containers import tournament
from replacement.engine.driver import Engine
from replacement.registry import parse_policy
from replacement.structure import Structure
from tests.replacement.obvious.engine import run, shared_cache_events
from tests.replacement.obvious.foresight_hw import ObviousForesightHardware
from tests.replacement.obvious.python_engine import call_in_turn
from tests.replacement.obvious.workloads import last_level_cache
from traces import events as ev


def varied_events(structure):
    """Loops, draws and neighbours, and then every kind of event on addresses of every size."""
    loops = last_level_cache(structure.cores)[:3000]
    loops["block"] = loops["block"] // 2048 * structure.sets + loops["block"] % structure.sets
    events = np.concatenate([loops, shared_cache_events(5, 1000)])
    return events[events["kind"] != ev.TOUCH]


@pytest.mark.parametrize(
    "structure",
    [Structure(32, 16, cores=2, bypass=True), Structure(36, 12, seed=3), Structure(64, 64)],
)
@pytest.mark.slow
def test_victims_equal_the_obvious_versions(structure):
    events, victims = varied_events(structure), []

    class Noting(ObviousForesightHardware):
        def victim(self, residents, ref):
            chosen = super().victim(residents, ref)
            victims.append(ref.block if chosen == mustache.BYPASS else chosen)
            return chosen

    call_in_turn(Noting(structure), structure, events)
    assert len(victims) > 400
    assert run("foresight-hw", structure, events)[1] == victims


def test_a_touch_changes_nothing():
    events = shared_cache_events(2)
    without = events[events["kind"] != ev.TOUCH]
    assert len(without) < len(events)
    structure = Structure(8, 4)
    assert run("foresight-hw", structure, events) == run("foresight-hw", structure, without)


@pytest.mark.parametrize("bypass", [False, True])
def test_unsampled_sets_keep_a_table_from_a_scan(bypass):
    """In each of 64 sets, 12 blocks come back after 36 references, so that LRU never hits."""
    steps, sets = np.divmod(np.arange(64 * 900), 64)
    is_table = steps % 3 == 0
    blocks = np.where(is_table, steps // 3 % 12, 100 + steps) * 64 + sets
    trace = mustache.ArrayTrace(blocks=blocks, pcs=np.where(is_table, 0x400, 0x800))
    policies = ["lru", "foresight-hw:sampled=4"]
    lru, ours = mustache.replay(trace, policies, 1024, ways=16, warmup=0.5, bypass=bypass)
    assert lru.hits == 0
    assert ours.hits > 0.95 * ours.accesses / 3


@pytest.mark.parametrize("bypass", [False, True])
def test_a_set_that_seldom_misses_takes_in_blocks_that_return_late(bypass):
    """Each phase has two busy blocks and eight that return after 800 references. All ten fit."""
    steps = np.arange(80_000)
    is_rare = steps % 100 == 0
    blocks = np.where(is_rare, 2 + steps // 20_000 * 8 + steps // 100 % 8, steps % 2)
    trace = mustache.ArrayTrace(blocks=blocks, pcs=np.where(is_rare, 0x400, 0x800))
    (ours,) = mustache.replay(trace, "foresight-hw", 16, bypass=bypass)
    assert ours.misses < is_rare.sum() / 8


@pytest.mark.parametrize("cores", [1, 16])
def test_a_2_mib_cache_needs_32_kib_at_most(cores):
    tables = parse_policy("foresight-hw").create(Structure(32_768, 16, cores=cores)).tables()
    by_hand = 32_768 * 5 + 2048 * 6 + 896 * 6 * 6 + 32 * (7 + 48 * 33) + cores * (2 * 8 + 8 * 16)
    assert sum(table.bits for table in tables) == by_hand <= 32 * 8192


def test_the_counted_tables_are_all_that_it_needs():
    """A second instance is given them, and the random generator, and must go on alike."""
    structure = Structure(64, 16, cores=2, bypass=True)
    events = varied_events(structure)
    first, second = (Engine(parse_policy("foresight-hw:sampled=2").create(structure)) for _ in "ab")
    first.feed(events[:2000])
    for source, target in zip(first.policy.tables(), second.policy.tables(), strict=True):
        target.values[...] = source.values
    state = second.policy.state
    state.sampler.generator[:] = first.policy.state.sampler.generator
    for slot, priority in enumerate(state.priorities.tolist()):
        tournament.set_key(state.ranks, slot // 16, slot, -priority)
    second.contents = deepcopy(first.contents)
    expected = first.feed(events[2000:])[["slot", "outcome"]].tolist()
    assert second.feed(events[2000:])[["slot", "outcome"]].tolist() == expected


def test_it_says_when_a_trace_misses_the_sampled_sets():
    one_set = mustache.ArrayTrace(blocks=np.arange(99) * 512 + 5, pcs=[4] * 99)
    policies = ["foresight-hw", "foresight-hw:sampled=512"]
    some, every = mustache.replay(one_set, policies, 8192, ways=16)
    assert "give sampled=512" in some.warnings[0] and not every.warnings
