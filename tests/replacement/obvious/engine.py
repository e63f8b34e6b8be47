"""Slow, plain versions of the engine and the simple policies, to test the kernels against."""

import numpy as np

from replacement.compiled import REPLACED
from replacement.engine.driver import Engine
from replacement.registry import parse_policy
from traces import events as ev
from traces.trace import TraceInfo, trace_of


def run(policy, structure, events, cuts=()):
    """Feed events to the real engine, cut into batches at `cuts`. Returns (counts, victims)."""
    spec = parse_policy(policy)
    made = spec.create(structure)
    if spec.needs_future:
        made.foresee(trace_of(events, TraceInfo()))
    engine, victims = Engine(made), []
    for batch in np.split(events, sorted(cuts)):
        results = engine.feed(batch)
        victims += results["victim"][results["outcome"] >= REPLACED].tolist()
    return engine.counts, victims


def simulate(structure, events, choose, *, refresh=True):
    """Each set is a list, oldest first. `choose(residents, position)` names the victim.

    To bypass, it names the incoming block.
    """
    sets = [[] for _ in range(structure.sets)]
    dirty, is_global, victims = set(), {}, []
    accesses = misses = writebacks = 0
    for position, (block, _, _, _, kind, flags, *_) in enumerate(events.tolist()):
        residents = sets[block % structure.sets]
        if kind == ev.WARMUP_END:
            accesses = misses = writebacks = 0
        elif kind == ev.FLUSH:
            for each in sets:
                each[:] = [b for b in each if is_global[b] and not flags & ev.GLOBAL]
        elif kind == ev.INVALIDATE and block in residents:
            residents.remove(block)
        elif kind == ev.DIRTINESS and block in residents:
            (dirty.add if flags & ev.WRITE else dirty.discard)(block)
        elif kind == ev.DIRTINESS:
            writebacks += bool(flags & ev.WRITE)
        if kind > ev.TOUCH or (kind == ev.TOUCH and block not in residents):
            continue
        accesses += kind == ev.REFERENCE
        if block not in residents:
            misses += kind == ev.REFERENCE
            if len(residents) == structure.ways:
                victims.append(choose(residents, position))
                if victims[-1] == block:
                    assert structure.bypass and not flags & ev.MUST_ADMIT
                    writebacks += bool(flags & ev.WRITE)
                    continue
                residents.remove(victims[-1])
                writebacks += victims[-1] in dirty
            dirty.discard(block)
            residents.append(block)
        elif refresh:
            residents.remove(block)
            residents.append(block)
        if kind != ev.TOUCH:
            is_global[block] = bool(flags & ev.GLOBAL)
            if flags & ev.WRITE:
                dirty.add(block)
    return (accesses, misses, writebacks), victims


def mixed_events(seed, length=600, blocks=24):
    """Events of every kind, over blocks that include the top of the address space."""
    rng = np.random.default_rng(seed)
    numbers = rng.zipf(1.2, length) % blocks
    pool = rng.integers(0, 2**64 - 1, blocks, dtype=np.uint64)
    events = ev.references(pool[numbers], rng.integers(1, 9, length), rng.random(length) < 0.3)
    events["kind"] = rng.choice(6, length, p=[0.8, 0.07, 0.05, 0.02, 0.05, 0.01])
    flushes = events["kind"] == ev.FLUSH
    events["flags"][np.where(flushes, rng.random(length) < 0.3, numbers % 3 == 0)] |= ev.GLOBAL
    events["tick"] = np.arange(length)
    inserts = events["kind"] == ev.INSERT
    events["access"][inserts] = rng.choice([0, ev.Access.PREFETCH, ev.Access.WRITEBACK], length)[
        inserts
    ]
    events["flags"][(events["kind"] <= ev.INSERT) & (rng.random(length) < 0.1)] |= ev.MUST_ADMIT
    return events


def shared_cache_events(seed, length=600):
    """Of two cores, with every kind of access and no declined victim."""
    events, rng = mixed_events(seed, length), np.random.default_rng(seed)
    events["core"] = np.where(events["access"] == ev.Access.WRITEBACK, ev.NO_CORE, events["pc"] % 2)
    demands = events["kind"] == ev.REFERENCE
    events["access"][demands] = rng.integers(0, 3, demands.sum())
    return events[events["kind"] != ev.DECLINED]
