"""What holds for every built-in policy that needs no training, whatever the events."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replacement.abilities import needs_training
from replacement.compiled import FILLED, REPLACED
from replacement.engine.contents import WANTED
from replacement.engine.driver import Engine
from replacement.registry import built_in_policies, parse_policy
from replacement.structure import Structure
from tests.replacement.obvious.engine import mixed_events, run, simulate
from traces import events as ev

FIXED = [name for name, policy in built_in_policies().items() if not needs_training(policy)]
EXTREMES = [
    "2q:small=0,ghosts=0.01",
    "2q:small=0.99,ghosts=8",
    "s3-fifo:small=0.99,promote=1,prefill=false",
    "mq:queues=1,ghosts=0.01,lifetime=1",
    "lirs:hir=0.5,stack=1",
    "lirs:hir=0.99,stack=8",
    "clock-pro:min_cold=0.99,ghosts=0.01",
    "w-tinylfu:window=0.99,protected=0,sample=2",
    "mglru:channel=file",
    "srrip:bits=1",
    "hawkeye:sampled=2,sampler=8",
    "mockingjay:sampled=2",
    "foresight:guard=false",
    "foresight:variant=simplified",
    "pseudo-opt:guard=false,candidates=4",
    "mustache-long:guard=false,candidates=2,window=1",
    "mru:guard=true",
    "drrip:bits=8,shadows=true",
]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)


@st.composite
def cases(draw):
    sets, ways = draw(st.sampled_from([1, 2, 3, 128])), draw(st.integers(1, 9))
    blocks = sets * ways * draw(st.integers(1, 5)) + 1
    events = mixed_events(draw(st.integers(0, 2**32)), 400 + 10 * sets, blocks)
    if draw(st.booleans()):
        events = events[events["kind"] != ev.FLUSH]
    return Structure(sets * ways, ways), events


@pytest.mark.parametrize("policy", FIXED + EXTREMES)
@seeded
@given(cases(), st.lists(st.integers(0, 400), max_size=30))
def test_victims_are_residents_opt_is_best_and_batches_do_not_matter(policy, case, cuts):
    structure, events = case
    counts, victims = run(policy, structure, events)
    chosen = iter(victims)

    def resident_victim(residents, _):
        victim = next(chosen)
        assert victim in residents
        return victim

    assert simulate(structure, events, resident_victim) == (counts, victims)
    assert counts.misses >= run("opt", structure, events)[0].misses
    assert run(policy, structure, events, cuts) == (counts, victims)


@pytest.mark.parametrize(
    "policy", [name for name in FIXED if not parse_policy(name).needs_future] + ["mru:guard=true"]
)
def test_gem5_gets_the_victims_that_replay_chooses(policy):
    """gem5 asks before it knows whether it will decline, so a victim must not depend on that."""
    structure, events = Structure(8, 4), mixed_events(7)
    replayed = Engine(parse_policy(policy).create(structure)).feed(events)
    live = Engine(parse_policy(policy).create(structure), live=True)
    held, declined = {}, 0  # the block last put in each slot
    for event, (_, slot, outcome, _) in zip(np.split(events, len(events)), replayed, strict=True):
        block, kind = event["block"][0], event["kind"][0]
        kept = kind == ev.DECLINED and slot >= 0 and held[slot] != block
        if kept or outcome == REPLACED:
            request = event.copy()
            request["slot"], request["kind"] = WANTED, ev.REFERENCE
            live.feed(request)
            assert live.chosen == slot
            declined += kept
        if outcome in (FILLED, REPLACED):
            held[slot] = block
        event["slot"] = slot
        live.feed(event)
    assert declined


@pytest.mark.parametrize("policy", FIXED)
def test_dirtiness_changes_write_backs_and_no_victim(policy):
    structure, events = Structure(8, 4), mixed_events(5, 1500)
    events = events[events["kind"] != ev.DECLINED]
    changes = mixed_events(5, 1500)[::3].copy()
    changes["kind"], changes["flags"] = ev.DIRTINESS, changes["flags"] & ev.WRITE
    both = np.insert(events, np.linspace(0, len(events), len(changes), dtype=int), changes)
    (plain, victims), (counts, same) = run(policy, structure, events), run(policy, structure, both)
    chosen = iter(victims)
    assert same == victims and counts.writebacks != plain.writebacks
    assert counts == simulate(structure, both, lambda *_: next(chosen))[0]
