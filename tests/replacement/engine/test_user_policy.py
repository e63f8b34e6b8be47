import copy
import itertools
import pickle
import random
import sys

import numpy as np
import pytest

import mustache
from mustache_base.errors import InputError
from replacement.engine import user_policy
from replacement.registry import parse_policy
from replacement.structure import Structure
from tests.forecaster_server.serving import policy_file
from tests.replacement.obvious.engine import mixed_events, run, shared_cache_events, simulate
from tests.replacement.obvious.python_engine import call_in_turn
from traces import events as ev


@pytest.fixture(autouse=True, params=["compiled", "plain"])
def caller(request, monkeypatch):
    if request.param == "plain":
        monkeypatch.setattr(user_policy, "_compiled_caller", lambda: None)


@pytest.mark.parametrize("index", [0, -1, 1])
def test_residents_come_least_recent_first(tmp_path, index):
    policy = policy_file(
        tmp_path,
        "def __init__(self, structure, index=0): self.index = index\n"
        "def victim(self, residents, ref): return residents[self.index]",
    )
    structure, events = Structure(9, 3), mixed_events(1)
    expected = simulate(structure, events, lambda residents, _: residents[index])
    assert run(f"{policy}:index={index}", structure, events, cuts=[100, 101]) == expected


def test_the_callbacks_are_enough_to_follow_the_contents():
    class OwnFifo(mustache.Policy):
        def __init__(self, structure):
            self.queue = []

        def on_fill(self, ref):
            self.queue.append(ref.block)

        def on_remove(self, block, evicted):
            self.queue.remove(block)

        def victim(self, residents, ref):
            assert sorted(residents) == sorted(self.queue)
            return self.queue[0]

    structure, events = Structure(6, 6), mixed_events(2)
    assert run(OwnFifo, structure, events) == run("fifo", structure, events)


@pytest.mark.parametrize(
    ("body", "suffix", "cause"),
    [
        ("pass", "", "has no method victim"),
        ("def victim(self, r, ref): return r[0]", "x", "It has: Mine"),
        ("def victim(self, r, ref): return r[0]", ":depth=2", "unexpected keyword"),
        ("def victim(self, r, ref): return None", "", "chose None"),
        ("def victim(self, r, ref): return r[9]", "", r"(?s)IndexError.*mine.py\", line 3"),
        ("def victim(self, r, ref) return 1", "", "SyntaxError"),
    ],
)
def test_a_faulty_policy_is_named(tmp_path, body, suffix, cause):
    with pytest.raises(InputError, match=cause):
        run(policy_file(tmp_path, body) + suffix, Structure(1, 1), ev.references([1, 2]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("LRU", "Did you mean 'lru'"),
        ("lru:gard=1", "Did you mean .guard"),
        ("mustache:horizon", "key=value"),
        ("mustache:horizon=0", "horizon: Input should be greater"),
        ("mustache:horizon=3,horizon=4", "twice"),
        ("mine.py", "name the class"),
        ("gem5:BRRIPRP", "only in gem5"),
    ],
)
def test_a_faulty_name_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_policy(text)


def test_a_policy_is_told_the_core_and_the_access_of_each_event():
    seen = []

    class Watcher(mustache.Policy):
        def on_fill(self, ref):
            seen.append((self.structure.cores, ref.core, ref.access.name, ref.demand))

        def victim(self, residents, ref):
            return residents[0]

    cores = [0, 2, 1, 0, mustache.NO_CORE]
    trace = mustache.ArrayTrace(blocks=[1, 2, 3, 4, 5], cores=cores, accesses=list(mustache.Access))
    assert mustache.replay(trace, Watcher, 2)[0].accesses == 3
    assert seen == [
        (3, 0, "DATA", True),
        (3, 2, "FETCH", True),
        (3, 1, "WALK", True),
        (3, 0, "PREFETCH", False),
        (3, 255, "WRITEBACK", False),
    ]


def test_a_reference_is_still_built_and_unpacked_as_five_fields():
    plain = mustache.Reference(7, 8, False, 9, True)
    block, pc, write, tick, demand = plain
    assert (block, pc, write, tick, demand) == plain == (7, 8, False, 9, True)
    assert (plain.core, plain.access) == (0, mustache.Access.DATA)
    walk = mustache.Reference(**plain._asdict(), core=2, access=mustache.Access.WALK)
    for each in (walk._replace(pc=1), pickle.loads(pickle.dumps(walk))):
        assert (each.block, each.core, each.access) == (7, 2, mustache.Access.WALK)


def diarist(keeps_references):
    """A policy that notes every call, and chooses by all that it is told."""

    class Diarist(mustache.Policy):
        calls = []  # noqa: RUF012

        def note(self, name, ref, *more):
            self.calls.append((name, ref if keeps_references else ref._replace(), *more))

        def on_hit(self, ref):
            self.note("hit", ref)

        def on_fill(self, ref):
            self.note("fill", ref)

        def on_bypass(self, ref):
            self.note("bypass", ref)

        def on_remove(self, block, evicted):
            self.calls.append(("remove", block, evicted))

        def victim(self, residents, ref):
            self.note("victim", ref, list(residents))
            if ref.may_bypass and ref.pc == 3:
                return mustache.BYPASS
            return np.uint64(residents[ref.pc % len(residents)])

    return Diarist


def spelt_out(calls):
    def whole(each):
        is_reference = isinstance(each, mustache.Reference)
        return (*each, each.core, each.access, each.may_bypass) if is_reference else each

    return repr([tuple(map(whole, call)) for call in calls])  # True is not 1 here


@pytest.mark.parametrize("keeps_references", [False, True])
@pytest.mark.parametrize("bypass", [False, True])
def test_the_calls_are_those_of_a_plain_python_engine(keeps_references, bypass):
    structure = Structure(12, 3, cores=2, bypass=bypass)
    events = np.concatenate([mixed_events(3, 2000, 40), shared_cache_events(4)])
    ours, plain = diarist(keeps_references), diarist(True)
    run(ours, structure, events, cuts=[7, 8, 900])
    call_in_turn(plain(structure), structure, events)
    assert spelt_out(ours.calls) == spelt_out(plain.calls)
    assert {call[0] for call in ours.calls} >= {"hit", "fill", "remove", "victim"}


@pytest.mark.parametrize("ways", [1, 7, 100])
def test_residents_read_as_a_list_does(ways):
    ends = [None, 0, 1, 3, 9, ways // 2, ways, ways + 5, -1, -4, -ways - 5]

    class Reader(mustache.Policy):
        def victim(self, residents, ref):
            listed = [2**64 - 1 - 2 * block for block in range(ways)]
            assert list(residents) == listed and list(reversed(residents)) == listed[::-1]
            assert [residents[i] for i in range(-ways, ways)] == listed * 2
            for part in itertools.starmap(
                slice, itertools.product(ends, ends, [None, 2, -1, -3, 40])
            ):
                assert residents[part] == listed[part]
            assert all(block in residents for block in listed)
            assert not any(each in residents for each in (ref.block, 0, -1, 2**64, None, "a"))
            assert residents.index(listed[-1]) == ways - 1
            assert residents[np.int8(-1)] == listed[-1] and copy.deepcopy(residents) == listed
            for index in (ways, -ways - 1, 2**70, "a", 0.5, slice("a"), slice(0, 1, 0)):
                with pytest.raises((IndexError, TypeError, ValueError)) as as_a_list:
                    listed[index]
                with pytest.raises(as_a_list.type):
                    residents[index]
            return residents[0]

    blocks = [0, *(2**64 - 1 - 2 * block for block in range(ways + 1))]  # 0 is in the other set
    assert run(Reader, Structure(2 * ways, ways), ev.references(blocks))[1] == [2**64 - 1]


@pytest.mark.parametrize("structure", [Structure(200, 100), Structure(128, 128)])
def test_any_place_is_found_as_the_set_changes(structure):
    class Sampler(mustache.Policy):
        rng = random.Random(0)

        def victim(self, residents, ref):
            return self.rng.choice(residents)

    rng = np.random.default_rng(0)
    events = ev.references(rng.integers(0, 300, 6000))
    events["kind"][rng.random(6000) < 0.03] = ev.INVALIDATE
    events["kind"][3000] = ev.FLUSH
    plain = random.Random(0)
    expected = simulate(structure, events, lambda residents, _: plain.choice(residents))
    assert run(Sampler, structure, events) == expected and len(expected[1]) > 1000


def test_a_hook_can_be_replaced_while_it_runs():
    class Fickle(mustache.Policy):
        def victim(self, residents, ref):
            self.victim = lambda residents, ref: residents[-1]
            return residents[0]

    assert run(Fickle, Structure(2, 2), ev.references([1, 2, 3, 4]))[1] == [1, 3]


@pytest.mark.parametrize("holder", [lambda policy: policy, type])
def test_a_hook_that_is_added_while_it_runs_is_called(holder):
    heard = []

    class Late(mustache.Policy):
        def victim(self, residents, ref):
            if ref.block == 3:
                holder(self).on_remove = lambda *told: heard.append(told[-2])
                holder(self).on_fill = lambda *told: heard.append(told[-1].block)
            return residents[0]

    run(Late, Structure(1, 1), ev.references([1, 2, 3, 4]))
    assert heard == [2, 3, 3, 4]


def test_no_object_is_leaked():
    events = ev.references(np.arange(20_000) + 2**40, pcs=np.arange(20_000) + 2**40)

    class Forgetful(mustache.Policy):
        def victim(self, residents, ref):
            self.last = ref, residents[1:], residents[-1], list(residents)
            return residents[0]

    run(Forgetful, Structure(4, 4), events)
    before = sys.getallocatedblocks()
    run(Forgetful, Structure(4, 4), events)
    assert sys.getallocatedblocks() - before < 2000


@pytest.mark.parametrize("raised", [KeyboardInterrupt, KeyError])
def test_nothing_is_called_after_an_exception(raised):
    class Failing(diarist(False)):
        def on_remove(self, block, evicted):
            raise raised

    with pytest.raises(InputError if raised is KeyError else raised):
        run(Failing, Structure(1, 1), ev.references([1, 2, 3]))
    assert [call[0] for call in Failing.calls] == ["fill", "victim"]
