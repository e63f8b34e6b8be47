import numpy as np
from numpy.typing import NDArray

from replacement.abilities import CountsBits, Table
from replacement.compiled import CompiledPolicy, Hooks, Reference, kernel

# The state is by set and node. Node n has the children 2n and 2n + 1, the root is 1, and way w is
# the leaf ways + w. A node holds the lowest bit of the child that it points to.


@kernel
def on_use(trees: NDArray[np.uint8], slot: int, ref: Reference) -> None:
    ways = trees.shape[1]
    node = ways + slot - ref.set * ways
    while node > 1:
        trees[ref.set, node >> 1] = ~node & 1
        node >>= 1


@kernel
def victim(trees: NDArray[np.uint8], ref: Reference) -> int:
    ways, node = trees.shape[1], 1
    while node < ways:
        node = 2 * node + trees[ref.set, node]
    return ref.set * ways + node - ways


class TreePLRU(CompiledPolicy, CountsBits):
    """Pseudo-LRU: a binary tree over the ways, in which each node points away from the last use.

    The victim is found by following the pointers from the root. This is gem5's TreePLRURP. Where
    the ways are not a power of two, the lowest ways lie one level nearer the root, as in gem5.
    """

    name = "tree-plru"
    hooks = Hooks(on_use, on_use, victim=victim)

    def new_state(self) -> NDArray[np.uint8]:
        return np.zeros((self.structure.sets, self.structure.ways), np.uint8)

    def tables(self) -> list[Table]:
        return [Table("tree nodes", self.state[:, 1:], 1)]
