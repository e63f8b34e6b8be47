import numpy as np
import pytest

import mustache
from replacement.structure import Structure
from tests.replacement.obvious.engine import run
from tests.replacement.obvious.workloads import last_level_cache


@pytest.mark.parametrize(
    ("policy", "cores", "bypass", "authors"),
    [
        ("mockingjay:sampled=32", 1, True, 7_707),  # their program as it stands
        ("mockingjay", 1, True, 7_314),
        ("mockingjay", 1, False, 6_995),
        ("mockingjay", 4, True, 7_204),
    ],
)
def test_misses_equal_its_authors_programs(policy, cores, bypass, authors):
    structure = Structure(32_768, 16, cores=cores, bypass=bypass)
    assert run(policy, structure, last_level_cache(cores))[0].misses == authors


def test_it_says_when_a_trace_misses_the_sampled_sets():
    one_set = mustache.ArrayTrace(blocks=np.arange(99) * 512 + 5, pcs=[4] * 99)
    some, every = mustache.replay(one_set, ["mockingjay:sampled=8", "mockingjay"], 8192, ways=16)
    assert "only 0 of the 8 sampled sets" in some.warnings[0] and not every.warnings


def test_the_simplified_variant_cannot_sample():
    with pytest.raises(mustache.InputError, match="simplified takes no sampled"):
        run("mockingjay:variant=simplified,sampled=8", Structure(8, 4), last_level_cache())
