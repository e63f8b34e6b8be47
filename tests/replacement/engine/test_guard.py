"""The guard, against three plain caches."""

import numpy as np
import pytest

import mustache
from replacement.abilities import Learns
from replacement.engine.driver import Engine
from replacement.engine.guard import TOLERANCE
from replacement.registry import parse_policy
from replacement.structure import Structure
from tests.forecaster_server.serving import policy_file
from tests.replacement.obvious.engine import mixed_events, run, simulate
from traces import events as ev


def guarded_mru_by_hand(structure, blocks, trusted):
    """Three plain caches, and the rule as docs/explanations/foresight.md gives it."""
    caches = {name: [[] for _ in range(structure.sets)] for name in ("mru", "lru", "real")}
    dropped = {name: [[] for _ in range(structure.sets)] for name in ("mru", "lru")}
    leader, lead, credit, victims = "mru" if trusted else "lru", 0, 0, []
    for block in blocks:
        in_set, missed = block % structure.sets, {}
        real = caches["real"][in_set]
        for name in ("mru", "lru", "real"):
            held = caches[name][in_set]
            missed[name] = block not in held
            if not missed[name]:
                held.remove(block)
            elif len(held) == structure.ways and name == "real":
                victims.append(next(each for each in dropped[leader][in_set] if each in real))
                held.remove(victims[-1])
            elif len(held) == structure.ways:
                dropped[name][in_set].append(held.pop(-1 if name == "mru" else 0))
            held.append(block)
        for sets in dropped.values():
            sets[in_set] = [each for each in sets[in_set] if each != block and each in real]
        if any(missed.values()):
            most = 8 + sum(map(len, caches["real"])) / 8
            lead = min(max(lead + missed["lru"] - missed["mru"], -most), most)
            credit = min(credit + missed["lru"] * (1 + TOLERANCE) - missed["real"], most)
            least_lead, least_credit = (-most / 4, -4 * most) if trusted else (0, -most / 2)
            leader = "mru" if lead > least_lead and credit > least_credit else "lru"
    return victims


PHASES = np.concatenate(
    [
        np.arange(600) % 15 if phase % 2 else 100 * phase + np.arange(600) // 9 + np.arange(600) % 7
        for phase in range(1, 9)
    ]
)
"""Loops that suit MRU, between sliding windows that suit LRU."""


@pytest.mark.parametrize("structure", [Structure(12, 12), Structure(12, 4)])
@pytest.mark.parametrize("trusted", [False, True])
def test_the_guard_follows_its_rule_and_beats_both_where_they_take_turns(
    structure, trusted, monkeypatch
):
    monkeypatch.setattr(Learns, "trusted", trusted)
    events = ev.references(PHASES)
    counts, victims = run("mru:guard=true", structure, events)
    assert victims == guarded_mru_by_hand(structure, PHASES.tolist(), trusted)
    assert counts.misses < 0.7 * min(run(p, structure, events)[0].misses for p in ("lru", "mru"))


def test_the_guard_holds_a_bad_policy_to_lru():
    blocks = np.arange(80_000) // 20 + np.random.default_rng(3).integers(0, 40, 80_000)
    lru, alone, guarded = mustache.replay(blocks, ["lru", "mru", "mru:guard=on"], 64)
    assert alone.misses > 5 * lru.misses and guarded.misses <= 1.02 * lru.misses


def test_a_guarded_python_policy_sees_just_what_it_would_alone(tmp_path):
    """In one batch longer than the guard's own buffer, and with events of every kind."""
    body = "def victim(self, residents, ref): return residents[-1]"
    structure, events = Structure(12, 4), np.tile(mixed_events(9, 1000, 14), 70)
    ours = f"{policy_file(tmp_path, body)}:guard=true"
    assert run(ours, structure, events) == run("mru:guard=true", structure, events)


def test_a_guarded_policy_trains_on_the_warm_up_and_reports_both_shadows():
    structure, policy = Structure(5, 5), "pseudo-opt:online=false,steps=60"
    events = np.insert(ev.references(np.tile([3, 9, 4, 20, 11, 7], 400)), 1200, ev.warmup_end())
    engine = Engine(parse_policy(f"{policy},guard=true").create(structure))
    engine.feed(events)
    report = engine.policy.report()["guard"]
    assert report["unguarded_misses"] == run(policy, structure, events)[0].misses
    assert report["lru_misses"] == simulate(structure, events, lambda held, _: held[0])[0][1]
    assert engine.counts.misses < 0.5 * report["lru_misses"]


@pytest.mark.parametrize(
    ("policy", "cause"), [("opt:guard=true", "takes no guard"), ("lru:guard=2", "true or false")]
)
def test_a_guard_that_cannot_work_is_refused(policy, cause):
    with pytest.raises(mustache.InputError, match=cause):
        parse_policy(policy)
