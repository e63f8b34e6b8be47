"""Seeded random numbers for kernels (SplitMix64), private to one policy."""

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel


def new_generator(seed: int) -> NDArray[np.uint64]:
    return np.array([seed], np.uint64)


@kernel
def below(generator: NDArray[np.uint64], limit: int) -> int:
    """A number in 0 .. limit - 1."""
    generator[0] += np.uint64(0x9E3779B97F4A7C15)
    z = generator[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) % np.uint64(limit))  # type: ignore[return-value]
