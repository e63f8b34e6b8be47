"""The hash of the authors' programs, so that the same PCs share an entry as there."""

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel

POLYNOMIAL = 0xEDB88320  # CRC-32's, reflected


def _remainders(steps: int) -> NDArray[np.int64]:
    """What `steps` steps of the shift register make of each value of that many bits."""
    values = np.arange(1 << steps)
    for _ in range(steps):
        values = values >> 1 ^ (values & 1) * POLYNOMIAL
    return values


_AFTER_3, _AFTER_8 = _remainders(3), _remainders(8)


@kernel
def short_crc(value: int) -> int:
    """Three steps. As in `crc`, the low 32 bits are those of an unsigned register."""
    return value >> 3 ^ _AFTER_3[value & 7]


@kernel
def crc(value: int) -> int:
    for _ in range(4):
        value = value >> 8 ^ _AFTER_8[value & 255]
    return value
