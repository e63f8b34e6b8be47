"""The TDAG predictor and the `tdag` policy."""

import numpy as np
import pytest

from mustache_base.compiling import entry_point
from mustache_base.errors import InputError
from replacement.engine.driver import Engine
from replacement.policies.tdag import predictor as tdag
from replacement.policies.tdag.predictor import RANKED, RESTARTS, USED
from replacement.registry import parse_policy
from replacement.structure import Structure
from tests.replacement.obvious.clocks import drive
from tests.replacement.obvious.engine import mixed_events, run
from tests.replacement.obvious.tdag import ObviousTdag, ObviousTdagPolicy
from traces.events import references, warmup_end

context, likeliest = entry_point(tdag.context), entry_point(tdag.likeliest)


class Predictor(tdag.Predictor):
    """With a view of the tree."""

    def predict(self):
        symbols, probabilities = np.zeros(RANKED, np.int64), np.zeros(RANKED)
        count = likeliest(self.state, context(self.state, 0), symbols, probabilities)
        return dict(zip(symbols[:count].tolist(), probabilities[:count].tolist(), strict=True))

    def entries(self) -> dict[tuple[int, ...], int]:
        """How often each context in the tree has been entered."""
        paths: list[tuple[int, ...]] = [()]
        nodes = self.state.nodes[1 : self.state.counters[USED]]
        for parent, symbol in nodes[["parent", "symbol"]].tolist():
            paths.append((*paths[parent], symbol))
        return dict(zip(paths[1:], nodes["entries"].tolist(), strict=True))


def test_ababac():
    a, b, c = 1, 2, 3
    predictor = Predictor(height=2, extendibility=0, projection=0)
    predictor.feed([a, b, a, b, a, c])
    assert predictor.entries() == {(a,): 3, (b,): 2, (c,): 1, (a, b): 2, (b, a): 2, (a, c): 1}
    predictor.feed(a)
    assert predictor.predict() == {b: 2 / 3, c: 1 / 3}
    assert predictor.forecast(4).tolist() == [b, a, b, a]


@pytest.mark.parametrize(
    ("alphabet", "settings"),
    [
        (3, (11, 20, 50, 1 << 18)),
        (2, (5, 0, 0, 1000)),
        (4, (4, 3, 5, 60)),
        (90, (1, 0, 10, 1000)),
        (60, (3, 2, 4, 500)),
    ],
)
def test_predictor_matches_the_obvious_one(alphabet, settings):
    rng = np.random.default_rng(alphabet)
    pool = rng.integers(-(2**63), 2**63, alphabet)
    fast, slow = Predictor(*settings), ObviousTdag(*settings)
    for symbol in pool[rng.zipf(1.3, 1500) % alphabet].tolist():
        fast.feed(symbol)
        slow.feed(symbol)
        assert fast.forecast(6).tolist() == slow.forecast(6)
        assert list(fast.predict().items()) == list(slow.predict().items())[:RANKED]
    assert fast.entries() == slow.entries


def test_a_full_tree_starts_again_and_learns_the_new_pattern():
    predictor = Predictor(height=3, extendibility=2, projection=3, nodes=100)
    predictor.feed(range(1000, 2000))
    assert len(predictor.entries()) <= 100
    assert predictor.state.counters[RESTARTS] == 10
    predictor.feed([1, 2, 3] * 20)
    assert predictor.forecast(4).tolist() == [1, 2, 3, 1]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"height": 0}, "height"), ({"nodes": 10}, "nodes"), ({"projection": -1}, "projection")],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        Predictor(**settings)


@pytest.mark.parametrize("structure", [Structure(1, 1), Structure(3, 3), Structure(12, 4)])
@pytest.mark.parametrize(("nodes", "floor"), [(64, 0.2), (5000, 0.01)])
def test_policy_matches_the_obvious_one(structure, nodes, floor):
    events = mixed_events(nodes, 3000, 3 * structure.capacity)
    policy = f"tdag:height=4,extendibility=3,projection=5,nodes={nodes},min_probability={floor}"
    slow = ObviousTdagPolicy(structure, ObviousTdag(4, 3, 5, nodes), floor)
    assert run(policy, structure, events)[1] == drive(slow, structure, events)


def test_policy_is_lru_until_it_can_predict_and_then_breaks_a_loop():
    structure, events = Structure(3, 3), references(np.arange(4000) % 4)
    assert run("tdag", structure, events[:50]) == run("lru", structure, events[:50])
    # LRU always misses. Sparing the next block saves every other miss.
    warmed = np.insert(events, 1000, warmup_end())
    assert run("tdag", structure, warmed)[0].misses == 1500


def test_policy_warns_when_its_tree_starts_again():
    engine = Engine(parse_policy("tdag:nodes=100").create(Structure(4, 4)))
    engine.feed(references(range(50)))
    assert engine.policy.report() == {"restarts": 0}
    engine.feed(references(range(50, 100)))
    assert "raise nodes=" in engine.policy.report()["warnings"][0]
