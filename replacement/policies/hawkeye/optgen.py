"""OPTgen: whether OPT, free to bypass, would have kept a block since its last use.

Hawkeye's paper adds one to an occupancy vector over the block's interval, if no element has
reached the ways. The same answer comes from giving each way the time at which it fell free, and
each interval the way that fell free last before it began. A union-find over a ring of times finds
that way, in amortised logarithmic time where the vector takes linear.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel
from replacement.structure import Structure


class OptGen(NamedTuple):
    # By set and time modulo the span: 0 if a way fell free then, or else how far back to look.
    back: NDArray[np.int32]
    long_free: NDArray[np.int32]  # by set: ways that fell free before the span
    span: int


def new_optgen(structure: Structure, span: int) -> OptGen:
    long_free = np.full(structure.sets, structure.ways, np.int32)
    return OptGen(np.ones((structure.sets, span), np.int32), long_free, span)


@kernel
def would_hit(optgen: OptGen, in_set: int, now: int, distance: int) -> bool:
    """Call it for each of a set's references. `distance` is 0 if the span has no earlier use."""
    back, span = optgen.back[in_set], optgen.span
    here = now % span
    optgen.long_free[in_set] += back[here] == 0
    back[here] = 1
    if distance == 0:
        return False

    # `here - distance` may be negative, and then indexes the ring from its end.
    while distance < span and back[here - distance]:
        further = distance + back[here - distance]
        if further < span:
            back[here - distance] += back[here - further]  # halves the path
        distance += back[here - distance]
    if distance < span:
        back[here - distance] = 1
    elif optgen.long_free[in_set]:
        optgen.long_free[in_set] -= 1
    else:
        return False
    back[here] = 0
    return True
