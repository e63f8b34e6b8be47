"""A stack of unused node numbers, for kernels. Element 0 is its height."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel
from replacement.containers.array_access import at

Spares: TypeAlias = NDArray[np.int32]


def new_spares(nodes: int) -> Spares:
    return np.arange(nodes, -1, -1, dtype=np.int32)


@kernel
def take(spares: Spares) -> int:
    spares[0] -= 1
    return spares[at(spares[0] + 1)]


@kernel
def give_back(spares: Spares, node: int) -> None:
    spares[0] += 1
    spares[at(spares[0])] = node
