"""`mustache.replay`, and the steps that it puts a trace through."""

import random
import threading
import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import mustache
from mustache import ArrayTrace, InputError
from replacement.abilities import Learns
from replacement.policies.lru import LRU
from replacement.policies.opt.next_use import NEVER, next_uses
from replacement.registry import PolicySpec, parse_policy
from replacement.replay.runner import replay_trace, with_warmup
from replacement.replay.upper_cache import behind_upper
from replacement.structure import Structure
from tests.replacement.obvious.engine import mixed_events, simulate
from traces import events as ev
from traces.trace import Trace, TraceInfo, trace_of

TEXTBOOK = [7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1]


def oldest(residents, _):
    return residents[0]


def skewed(length, seed=0):
    return np.random.default_rng(seed).zipf(1.2, length) % 500


def in_batches(events, size, **info):
    parts = [events[i : i + size] for i in range(0, len(events), size)]
    return Trace("cut", TraceInfo(**info), lambda: iter(parts))


def counts(result):
    return result.accesses, result.misses, result.writebacks


def test_results_come_by_trace_then_capacity_then_policy():
    traces = [TEXTBOOK, ArrayTrace(blocks=[1, 1], name="pair")]
    results = mustache.replay(traces, ["fifo", "lru"], np.array([3, 6]))
    assert [(r.trace, r.capacity, r.policy, r.misses, r.hits) for r in results[:5]] == [
        ("array", 3, "fifo", 15, 5),
        ("array", 3, "lru", 12, 8),
        ("array", 6, "fifo", 6, 14),
        ("array", 6, "lru", 6, 14),
        ("pair", 3, "fifo", 1, 1),
    ]


def test_the_gap_is_given_only_when_opt_runs_and_beats_lru():
    def gaps(policies, capacity=3, **flags):
        return [r.gap_closed for r in mustache.replay(TEXTBOOK, policies, capacity, **flags)]

    assert gaps(["fifo", "lru"]) == [None, None]
    assert gaps(["fifo", "opt"]) == [-1, 1]
    assert gaps(["fifo", "lru", "fifo"], gap=True) == [-1, 0, -1]
    assert gaps(["fifo", "opt"], 6) == [None, None]


def test_many_runs_at_once_equal_each_alone():
    blocks = skewed(3 * ev.BATCH + 5)
    trace = ArrayTrace(blocks=blocks, writes=blocks % 3 == 0)
    together = mustache.replay(trace, ["lru", "random", "opt"], "8,64,256", ways=4, warmup=0.4)
    for result in together:
        (alone,) = mustache.replay(trace, result.policy, result.capacity, ways=4, warmup=0.4)
        assert counts(result) == counts(alone)


def test_reads_once_and_once_more_for_every_opt_together():
    readings = []

    def batches():
        readings.append(None)
        yield ev.references(TEXTBOOK)

    trace, structures = Trace("t", TraceInfo(), batches), [Structure(n, n) for n in (2, 3, 4)]
    replay_trace(trace, [parse_policy("lru"), parse_policy("fifo")], structures)
    assert len(readings) == 1
    replay_trace(trace, [parse_policy("opt")], structures)
    assert len(readings) == 3


@pytest.mark.parametrize("size", [1, 29, 100])
def test_the_warmup_is_the_typed_share_wherever_batches_end(size):
    events = ev.references(skewed(100), writes=np.arange(100) % 2)
    trace = with_warmup(in_batches(events, size), 0.29)
    (result,) = replay_trace(trace, [parse_policy("lru")], [Structure(4, 2)])
    marked = np.concatenate([events[:29], ev.warmup_end(), events[29:]])
    assert counts(result) == simulate(Structure(4, 2), marked, oldest)[0]
    assert result.accesses == 71


def test_the_upper_cache_passes_on_its_misses():
    blocks = skewed(2000)
    upper, passed = [], []
    for position, block in enumerate(blocks):
        if position == 1000:
            passed.append(ev.warmup_end())
        if block not in upper:
            passed.append(ev.references([block], writes=position % 2))
        upper = [*(b for b in upper if b != block), block][-10:]
    trace = ArrayTrace(blocks=blocks, writes=np.arange(2000) % 2)
    (result,) = mustache.replay(trace, "lru", 30, upper=10, warmup=0.5)
    assert counts(result) == simulate(Structure(30, 30), np.concatenate(passed), oldest)[0]


def test_invalidations_and_flushes_reach_both_levels():
    events = ev.references([1, 1, 1, 1, 0, 1, 2, 1])
    events["kind"][[2, 4, 6, 7]] = ev.INVALIDATE, ev.FLUSH, ev.INSERT, ev.TOUCH
    passed = np.concatenate(list(behind_upper(trace_of(events, TraceInfo()), 4).batches()))
    assert passed.tolist() == events[[0, 2, 3, 4, 5, 6]].tolist()


def test_addresses_and_capacities_in_bytes():
    trace = ArrayTrace(addresses=[0, 63, 64, 128, 0], pcs=[640] * 5)
    (result,) = mustache.replay(trace, "lru", "128 B", block_size=64, keep_victims=True)
    assert (result.capacity, result.misses, result.victim_blocks.tolist()) == (2, 4, [0, 1])
    (result,) = mustache.replay(trace, "lru", "40KiB", stream="pc+data")
    assert (result.capacity, result.accesses, result.misses) == (10, 10, 1)


def test_a_list_keeps_blocks_that_a_float_would_merge():
    assert mustache.replay([1, 2**64 - 1, 2**64 - 2], "lru", 4)[0].misses == 3


class Shuffler(mustache.Policy):
    def __init__(self, structure):
        random.seed(structure.seed)

    def victim(self, residents, ref):
        return random.choice(residents)


def test_user_policies_with_global_state_do_not_disturb_each_other():
    blocks = skewed(3000)
    together = mustache.replay(blocks, [Shuffler, "lru"], [4, 8], seed=3)[::2]
    alone = [mustache.replay(blocks, Shuffler, capacity, seed=3)[0] for capacity in (4, 8)]
    assert [r.policy for r in together] == ["Shuffler"] * 2
    assert list(map(counts, together)) == list(map(counts, alone))


def spec_of(cls):
    return PolicySpec("lru:" + cls.__name__, False, False, lambda structure: cls(structure, None))


def test_training_reports_under_its_own_label_and_warnings_are_printed(capsys):
    class Learner(LRU, Learns):
        needs_warmup = True

        def end_warmup(self):
            self.progress("training", 1, 2)

        def report(self):
            return {"warnings": ["too little to learn from"]}

    trace, heard = trace_of(ev.references(TEXTBOOK), TraceInfo(), "t"), []
    arguments = [spec_of(Learner)], [Structure(3, 3)], lambda *step: heard.append(step)
    with pytest.raises(InputError, match="--warmup"):
        replay_trace(trace, *arguments)
    replay_trace(with_warmup(trace, 0.5), *arguments)
    assert ("t, lru:Learner at 3: training", 1, 2) in heard
    assert capsys.readouterr() == ("", "warning: t, lru:Learner at 3: too little to learn from\n")


def test_a_failure_stops_a_training_that_is_under_way():
    training, steps = threading.Event(), []

    class Endless(LRU, Learns):
        def end_warmup(self):
            training.set()
            for step in range(2000):
                steps.append(self.progress("training", step, 0))
                time.sleep(0.01)

    def batches():
        yield ev.warmup_end()
        training.wait()
        raise InputError("cut off")

    with pytest.raises(InputError, match="cut off"):
        replay_trace(Trace("t", TraceInfo(), batches), [spec_of(Endless)], [Structure(1, 1)])
    assert len(steps) < 2000


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"trace": np.zeros(0, int)}, "no references"),
        ({"trace": []}, "no trace"),
        ({"trace": [1.5, 2.0]}, "must be integers"),
        ({"trace": np.array([1, -2])}, "holds -2"),
        ({"trace": np.ones((2, 2), int)}, "one dimension"),
        ({"trace": ArrayTrace(blocks=[1, 2], pcs=[4])}, "2 references but 1 pcs"),
        ({"trace": ArrayTrace(blocks=[1, 2], writes=[0, 2])}, "True and False"),
        ({"trace": ArrayTrace(blocks=[1, 2], cores=[0, 256])}, "cores holds 256"),
        ({"trace": ArrayTrace(blocks=[1, 2], accesses=[0, 5])}, "values of mustache.Access"),
        ({"trace": ArrayTrace()}, "either blocks or addresses"),
        ({"block_size": 64}, "say what the array holds"),
        ({"policy": []}, "at least one policy"),
        ({"policy": len}, "subclass of mustache.Policy"),
        ({"policy": type("opt", (Shuffler,), {})}, "rename it"),
        ({"capacity": None}, "give --capacity"),
        ({"capacity": 0}, "outside 1 to"),
        ({"capacity": 2**40}, "outside 1 to"),
        ({"capacity": 2.5}, "whole number"),
        ({"capacity": "4k"}, "neither a number of blocks"),
        ({"capacity": "4,096"}, "commas separate capacities"),
        ({"capacity": "4KiB"}, "give --block-size"),
        ({"trace": ArrayTrace(addresses=[1]), "capacity": "6KiB"}, "4096-byte blocks"),
        ({"ways": 0}, "do not divide"),
        ({"ways": 3}, "do not divide"),
        ({"upper": 0}, "--upper"),
        ({"warmup": 1}, "fraction"),
        ({"warmup": float("nan")}, "fraction"),
        ({"stream": "pc"}, "data or pc"),
        ({"trace": [1, 1, 1, 1], "upper": 1, "warmup": 0.5}, "no references"),
        ({"check_victims": True}, "needs a gem5 recording"),
    ],
)
def test_refuses(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        mustache.replay(**{"trace": TEXTBOOK, "policy": "lru", "capacity": 4} | changes)


@pytest.mark.parametrize(("size", "blocks"), [(1, 30), (7, 5000), (500, 300)])
def test_next_uses_equal_a_search_ahead(size, blocks):
    events = mixed_events(size, blocks=blocks)
    rows = [(row[0], row[4], row[5]) for row in events.tolist()]
    times = np.cumsum(events["kind"] <= ev.TOUCH) - 1

    def next_use(position):
        block, kind, flags = rows[position]
        for later in range(position + 1, len(rows) if kind < ev.TOUCH else 0):
            other, kind, flushes = rows[later]
            if kind == ev.FLUSH and (flushes & ev.GLOBAL or not flags & ev.GLOBAL):
                break
            if other == block and kind in (ev.REFERENCE, ev.INSERT, ev.INVALIDATE):
                return times[later] if kind == ev.REFERENCE else NEVER
        return NEVER

    expected = [next_use(i) for i in np.flatnonzero(events["kind"] <= ev.TOUCH)]
    assert next_uses(in_batches(events, size)).tolist() == expected


def test_the_future_keeps_4_bytes_a_reference():
    trace = ArrayTrace(blocks=np.arange(500_000)).open(None)
    next_uses(replace(trace, batches=lambda: iter([ev.references([1])])))  # compiles
    tracemalloc.start()
    future = next_uses(trace)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 4.1 * len(future)


def test_opt_refuses_a_trace_that_grew():
    lengths = iter([10, 20])
    trace = Trace("t", TraceInfo(), lambda: iter([ev.references(TEXTBOOK[: next(lengths)])]))
    with pytest.raises(InputError, match="grew"):
        replay_trace(trace, [parse_policy("opt")], [Structure(3, 3)])
