"""A row of facts about each recent block, for kernels. Direct-mapped, so memory stays flat."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel
from replacement.containers.array_access import at
from replacement.containers.block_index import hashed


class History(NamedTuple):
    rows: NDArray[np.void]  # each has its `block`, and the time that it was last `used`
    bits: int


def new_history(row: np.dtype, bits: int) -> History:
    rows = np.zeros(1 << bits, row)
    rows[0]["block"] = 1  # block 0 hashes here, and must not pass for remembered
    return History(rows, bits)


def new_departed(row: np.dtype, capacity: int) -> History:
    """For evicted blocks: 32 for each resident, as far as a learner looks, within fixed bounds."""
    return new_history(row, (max(min(32 * capacity, 1 << 19), 1 << 15, capacity) - 1).bit_length())


@kernel
def row_of(history: History, block: int) -> Any:
    """The block is remembered only if the row names it."""
    return history.rows[at(hashed(block, history.bits))]


@kernel
def store(history: History, row: Any) -> None:
    history.rows[at(hashed(row.block, history.bits))] = row


@kernel
def age(history: History, block: int, now: int) -> float:
    row = row_of(history, block)
    return now - row.used if row.block == block else np.inf
