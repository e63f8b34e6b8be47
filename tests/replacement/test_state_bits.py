"""The bits that a policy says that hardware needs for it."""

import numpy as np
import pytest

from replacement.abilities import CountsBits
from replacement.engine.driver import Engine
from replacement.registry import built_in_policies, parse_policy
from replacement.structure import Structure
from tests.replacement.obvious.engine import mixed_events
from traces import events as ev

COUNTED = [n for n, each in built_in_policies().items() if issubclass(each, CountsBits)]
KIB = 8192


@pytest.mark.parametrize("structure", [Structure(32, 16), Structure(36, 12, cores=2, bypass=True)])
@pytest.mark.parametrize("name", COUNTED)
def test_the_values_fit_their_widths(name, structure):
    events = mixed_events(3, 20_000, 400)
    events["pc"], events["core"] = events["block"] % 50 * 0x9E3779B1, events["block"] % 2
    policy = parse_policy(name).create(structure)
    engine, first = Engine(policy), [table.values.copy() for table in policy.tables()]
    for batch in np.split(events[events["kind"] != ev.FLUSH], range(500, 19_000, 500)):
        engine.feed(batch)
        for table in policy.tables():
            assert int(table.values.max()) - int(table.values.min()) < 2**table.width, table.name
    assert any((a != b.values).any() for a, b in zip(first, policy.tables(), strict=True))


@pytest.mark.parametrize(
    ("policy", "bits"),
    [
        ("nru", 32_768),
        ("tree-plru", 2048 * 15),
        ("srrip", 8 * KIB),
        ("srrip:bits=3", 12 * KIB),
        ("drrip", 8 * KIB + 10),
        ("ship++:sampled=64", 32_768 * 3 + 16_384 * 3 + 64 * 16 * 15),
        ("hawkeye:sampled=32,sampler=2800", pytest.approx(29 * KIB, rel=0.1)),
        ("mockingjay:sampled=32", pytest.approx(32 * KIB, rel=0.01)),
        ("glider:sampled=32,sampler=2800", pytest.approx(61.6 * KIB, rel=0.1)),  # its paper's
    ],
)
def test_a_2_mib_cache(policy, bits):
    tables = parse_policy(policy).create(Structure(32_768, 16)).tables()
    assert sum(table.bits for table in tables) == bits
