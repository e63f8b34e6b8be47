"""The slot with the highest key in each set, in time logarithmic in the ways, for kernels.

Among equal keys the lowest way wins, as it does when hardware searches a set.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel
from replacement.structure import Structure

LOWEST = -(2**62)


class Tournament(NamedTuple):
    trees: NDArray[np.int64]  # by set: node n is the higher of 2n and 2n + 1; the root is 1
    leaves: int  # a power of two, and also the node of way 0
    ways: int


def new_tournament(structure: Structure) -> Tournament:
    leaves = 1 << (structure.ways - 1).bit_length()
    trees = np.full((structure.sets, 2 * leaves), LOWEST, np.int64)
    return Tournament(trees, leaves, structure.ways)


def keys(tournament: Tournament) -> NDArray[np.int64]:
    """By set and way. LOWEST where none has been set."""
    return tournament.trees[:, tournament.leaves : tournament.leaves + tournament.ways]


@kernel
def set_key(tournament: Tournament, in_set: int, slot: int, key: int) -> None:
    trees = tournament.trees
    node = slot - in_set * tournament.ways + tournament.leaves
    while node and trees[in_set, node] != key:
        trees[in_set, node] = key
        key = max(key, trees[in_set, node ^ 1])
        node >>= 1


@kernel
def highest(tournament: Tournament, in_set: int) -> int:
    return tournament.trees[in_set, 1]


@kernel
def winner(tournament: Tournament, in_set: int) -> int:
    key, node = highest(tournament, in_set), 1
    while node < tournament.leaves:
        node = 2 * node + (tournament.trees[in_set, 2 * node] != key)
    return in_set * tournament.ways + node - tournament.leaves
