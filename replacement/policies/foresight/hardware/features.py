"""The few bits that describe a reference. The sampler keeps them until its outcome is known."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from replacement.compiled import Reference, kernel
from replacement.containers import block_index
from replacement.learning.signatures import core_of, is_prefetch, is_writeback
from traces.events import Access

LOAD, STORE, FETCH, WALK, PREFETCH, WRITEBACK = range(6)
KINDS = 12  # each of those as a miss and as a hit
PC_BITS, PATH_BITS, BLOCK_BITS = 8, 4, 16
LAST_PCS = 2  # of each core, which make its path
LAST_BLOCKS, NEAR = 8, 2  # a block this near one of its core's last is taken for part of a scan

_FETCH, _WALK = int(Access.FETCH), int(Access.WALK)


class Features(NamedTuple):
    tag: int  # the address above the set, folded so that neighbours still share its high bits
    kind: int  # twice one of the kinds above, plus one for a hit
    signature: int  # of the PC, the kind and the core
    path: int  # of the core's two PCs before
    level: int  # of the block's priority until this hit; 0 for a miss
    is_near: int  # to one of the core's last blocks, as in a scan


class Recent(NamedTuple):
    """By core: its last demands, the newest first."""

    pcs: NDArray[np.uint8]
    blocks: NDArray[np.uint16]


def new_recent(cores: int) -> Recent:
    return Recent(np.zeros((cores, LAST_PCS), np.uint8), np.zeros((cores, LAST_BLOCKS), np.uint16))


@kernel
def hashed(key: Any, bits: int) -> Any:
    return block_index.hashed(key + 1, bits)


@kernel
def tag_of(block: int, sets: int, bits: int) -> Any:
    above_set: Any = np.uint64(block) // np.uint64(sets)
    high = np.int64(above_set >> np.uint64(bits))
    return (np.int64(above_set) ^ hashed(high, bits)) & (1 << bits) - 1


@kernel
def _kind_of(ref: Reference) -> int:
    if is_writeback(ref):
        return WRITEBACK
    if is_prefetch(ref):
        return PREFETCH
    if ref.access == _FETCH:
        return FETCH
    if ref.access == _WALK:
        return WALK
    return STORE if ref.write else LOAD


@kernel
def describe(recent: Recent, ref: Reference, tag: int, is_hit: bool, level: int) -> Features:
    core, kind = core_of(ref, len(recent.pcs)), _kind_of(ref)
    # A fetch's PC is only its address again, and so many of them would crowd the tables.
    pc = 0 if kind in (FETCH, WRITEBACK) else ref.pc ^ core << 48
    kind = 2 * kind + is_hit
    path = hashed(np.int64(recent.pcs[core, 0]) << PC_BITS | recent.pcs[core, 1], PATH_BITS)
    is_near = 0
    for i in range(recent.blocks.shape[1]):
        is_near |= (ref.block - recent.blocks[core, i] + NEAR) & (1 << BLOCK_BITS) - 1 <= 2 * NEAR
    return Features(tag, kind, hashed(pc << 4 | kind, PC_BITS), path, level, is_near)


@kernel
def remember(recent: Recent, ref: Reference) -> None:
    core = core_of(ref, len(recent.pcs))
    recent.pcs[core, 1] = recent.pcs[core, 0]
    recent.pcs[core, 0] = hashed(ref.pc, PC_BITS)
    for i in range(recent.blocks.shape[1] - 1, 0, -1):
        recent.blocks[core, i] = recent.blocks[core, i - 1]
    recent.blocks[core, 0] = ref.block & (1 << BLOCK_BITS) - 1
