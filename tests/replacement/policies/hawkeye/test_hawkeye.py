import pytest

import mustache
from replacement.structure import Structure
from tests.replacement.obvious.engine import run
from tests.replacement.obvious.workloads import last_level_cache


@pytest.mark.parametrize(
    ("policy", "authors"),
    [
        ("hawkeye:sampled=32,sampler=2800", 6_867),  # their program as it stands
        ("hawkeye:sampler=2800", 7_021),
    ],
)
def test_misses_equal_its_authors_programs(policy, authors):
    assert run(policy, Structure(32_768, 16), last_level_cache())[0].misses == authors


def test_the_simplified_variant_has_no_sampler():
    with pytest.raises(mustache.InputError, match="simplified takes no sampler"):
        run("hawkeye:variant=simplified,sampler=8", Structure(8, 4), last_level_cache())
