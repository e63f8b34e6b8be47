"""The two reproductions that train networks, on traces and sizes cut down to seconds."""

import numpy as np
import pytest

import mustache
from mustache.papers.experiments import mustache as mustache_paper
from mustache.papers.reproduction import Request, reproduce
from replacement.registry import parse_policy
from replacement.replay.runner import replay_trace, structure_for, with_warmup
from replacement.replay.upper_cache import behind_upper
from traces import events as ev
from traces.generators import zipf
from traces.trace import TraceInfo, trace_of

pytestmark = pytest.mark.slow


def test_mustache_tables_hold_the_counts_of_a_plain_replay(monkeypatch):
    tiny = mustache_paper.SIZES["quick"]._replace(
        options="steps=40,hidden=16,batch=8", windows=(5, 100), capacities=(10, 16)
    )
    monkeypatch.setitem(mustache_paper.SIZES, "quick", tiny)
    blocks = np.tile(np.arange(11), 300)
    result = reproduce("mustache", Request(traces=[trace_of(ev.references(blocks), TraceInfo())]))
    reads = {row[0]: row[2] for row in result.tables[1].rows}
    for plain in mustache.replay(blocks[-330:], ["lru", "fifo", "opt"], 10):
        assert reads[plain.policy] == plain.misses
    assert reads["opt"] == reads["mustache, perfect"] <= reads["mustache"] < reads["lru"]
    (gap,) = [claim for claim in result.claims if claim.statement == "Gap closed"]
    assert gap.paper == pytest.approx(0.45, abs=0.005)
    assert gap.verdict == "yes"  # a user's traces may be the paper's


def test_pseudo_opt_keeps_a_fifth_of_hits_where_lru_keeps_few():
    trace = behind_upper(with_warmup(zipf(120_000, 500, 1.1, seed=5), 0.5), 250)
    specs = [parse_policy(name) for name in ("lru", "pseudo-opt")]
    lru, ours = replay_trace(trace, specs, [structure_for(trace, 100, None, 0)])
    assert lru.hits / lru.accesses < 0.1 and ours.hits / ours.accesses >= 0.2
