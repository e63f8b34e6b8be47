"""The RRPVs of Hawkeye and Glider: the highest marks an averse block, and the rest are ages."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from replacement.abilities import Table, width_for
from replacement.compiled import kernel
from replacement.containers import tournament
from replacement.containers.tournament import LOWEST, Tournament
from replacement.structure import Structure


class Ages(NamedTuple):
    """A friendly block's age counts from `raised`, so one addition ages the whole set."""

    friendly: Tournament  # keyed by age and then way; LOWEST for any other slot
    averse: Tournament  # keyed by whether the block is averse
    raised: NDArray[np.int64]  # by set
    oldest: int


def new_ages(structure: Structure) -> Ages:
    """Three bits for up to 16 ways. A larger set has as many ages for each way."""
    return Ages(
        tournament.new_tournament(structure),
        tournament.new_tournament(structure),
        np.zeros(structure.sets, np.int64),
        max(6, structure.ways // 2 - 2),
    )


def table(ages: Ages) -> Table:
    keys = tournament.keys(ages.friendly)
    age = keys // ages.friendly.ways + ages.raised[:, None]
    values = np.where(keys == LOWEST, ages.oldest + 1, age)
    return Table("RRPVs", values, width_for(ages.oldest + 2))


@kernel
def is_friendly(ages: Ages, in_set: int, slot: int) -> bool:
    friendly = ages.friendly
    return friendly.trees[in_set, friendly.leaves + slot - in_set * friendly.ways] != LOWEST


@kernel
def make_averse(ages: Ages, in_set: int, slot: int) -> None:
    tournament.set_key(ages.friendly, in_set, slot, LOWEST)
    tournament.set_key(ages.averse, in_set, slot, 1)


@kernel
def make_friendly(ages: Ages, in_set: int, slot: int, age: int, is_new: bool) -> None:
    """A new block ages the others, unless one of them is as old as can be."""
    ways = ages.friendly.ways
    if is_new:
        tournament.set_key(ages.friendly, in_set, slot, LOWEST)
        highest = tournament.highest(ages.friendly, in_set)
        ages.raised[in_set] += highest // ways + ages.raised[in_set] < ages.oldest
    key = (age - ages.raised[in_set]) * ways + slot - in_set * ways
    tournament.set_key(ages.friendly, in_set, slot, key)
    tournament.set_key(ages.averse, in_set, slot, 0)


@kernel
def victim(ages: Ages, in_set: int) -> int:
    """The averse block in the lowest way, or else the oldest block in the highest way."""
    if tournament.highest(ages.averse, in_set):
        return tournament.winner(ages.averse, in_set)
    return tournament.winner(ages.friendly, in_set)
