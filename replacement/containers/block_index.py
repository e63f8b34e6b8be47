"""A hash index from block to position, for kernels. A position holds at most one block."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel
from replacement.containers.array_access import at

ABSENT = -1


class BlockIndex(NamedTuple):
    blocks: NDArray[np.int64]  # by position
    chain: NDArray[np.int32]  # by position: the next position in the same bucket
    buckets: NDArray[np.int32]
    bits: int


def new_index(positions: int) -> BlockIndex:
    # A bucket in use is a mispredicted branch, so a table that fits the host's cache is sparse.
    bits = (max(4 * positions, min(16 * positions, 1 << 14)) - 1).bit_length()
    return BlockIndex(
        np.zeros(positions, np.int64),
        np.zeros(positions, np.int32),
        np.full(1 << bits, ABSENT, np.int32),
        bits,
    )


@kernel
def hashed(value: int, bits: int) -> int:
    """Fibonacci hashing into 0 .. 2**bits - 1, for 1 to 63 bits."""
    product = np.uint64(value) * np.uint64(0x9E3779B97F4A7C15)
    return np.int64(product >> np.uint64(64 - bits))  # type: ignore[return-value]


@kernel
def bucket_of(index: BlockIndex, block: int) -> int:
    return at(hashed(block, index.bits))


@kernel
def find(index: BlockIndex, block: int) -> int:
    position: int = index.buckets[bucket_of(index, block)]
    while position != ABSENT and index.blocks[at(position)] != block:
        position = index.chain[at(position)]
    return position


@kernel
def add(index: BlockIndex, position: int, block: int) -> None:
    bucket = bucket_of(index, block)
    index.blocks[at(position)] = block
    index.chain[at(position)] = index.buckets[bucket]
    index.buckets[bucket] = position


@kernel
def drop(index: BlockIndex, position: int) -> None:
    bucket = bucket_of(index, index.blocks[at(position)])
    before, after = index.buckets[bucket], index.chain[at(position)]
    if before == position:
        index.buckets[bucket] = after
        return
    while index.chain[at(before)] != position:
        before = index.chain[at(before)]
    index.chain[at(before)] = after
