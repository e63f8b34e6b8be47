"""The sets that a predictor learns from. Hardware can afford to watch only a few."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mustache_base.errors import InputError
from replacement.compiled import PolicyOptions, kernel
from replacement.containers.block_index import ABSENT

SPAN_IN_WAYS = 8  # the references to a set that its history holds, as in Hawkeye's paper
MAX_BLOCKS = 1 << 24  # in the watched sets: a history takes several entries for each


class SamplingOptions(PolicyOptions):
    sampled: int | None = Field(
        None, ge=1, description="Learn from this many sets, as hardware does. By default from all."
    )


class SampledSets(NamedTuple):
    number: NDArray[np.int32]  # by set: from 0 among the sampled ones, or ABSENT
    used: NDArray[np.bool_]  # by set
    total: int


def new_sampled_sets(sets: int, wanted: int | None) -> SampledSets:
    """The sets whose low bits repeat their high bits, so that no stride meets all or none.

    Where that does not give the number wanted, they are evenly spaced.
    """
    total, every = min(wanted or sets, sets), np.arange(sets)
    chosen = np.flatnonzero(every % (sets // total) == every // total)
    if len(chosen) != total:
        chosen = np.arange(total) * sets // total
    number = np.full(sets, ABSENT, np.int32)
    number[chosen] = np.arange(total)
    return SampledSets(number, np.zeros(sets, bool), total)


def check_size(blocks: int) -> None:
    if blocks > MAX_BLOCKS:
        raise InputError(f"a policy that keeps a history takes at most {MAX_BLOCKS:,} blocks")


@kernel
def visit(sampled: SampledSets, in_set: int) -> int:
    """The set's number, or ABSENT."""
    sampled.used[in_set] = True
    return sampled.number[in_set]


def report(sampled: SampledSets, remedy: str = "leave out sampled=") -> dict[str, Any]:
    """A trace that is itself a sample of the sets can miss those that the predictor watches."""
    watched = int(np.count_nonzero(sampled.used & (sampled.number != ABSENT)))
    if watched >= min(sampled.total, int(sampled.used.sum())) / 4:
        return {}
    warning = (
        f"only {watched} of the {sampled.total} sampled sets were used, so it learned little. "
        f"For a trace that holds a sample of the sets, {remedy}"
    )
    return {"warnings": [warning]}


def in_sampled(sampled: SampledSets, values: NDArray[Any]) -> NDArray[Any]:
    """Of an array by set or by slot, the part that belongs to the sampled sets."""
    return values.reshape(len(sampled.number), -1)[sampled.number != ABSENT]
