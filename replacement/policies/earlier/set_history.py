"""Each set's latest references and who made them, for the simplified Hawkeye and Mockingjay."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from replacement.compiled import Reference, kernel
from replacement.containers import block_index
from replacement.containers.block_index import ABSENT, BlockIndex
from replacement.containers.sampled_sets import SPAN_IN_WAYS, check_size
from replacement.structure import Structure


class SetHistory(NamedTuple):
    """A ring of `span` positions for each set. Only a block's latest reference is kept."""

    by_block: BlockIndex
    signature: NDArray[np.int16]  # by position; ABSENT once its block has been used again
    clock: NDArray[np.int64]  # by set: its references so far
    span: int


class TrainingSample(NamedTuple):
    """What one reference settles about two earlier ones. Either signature may be ABSENT."""

    reused: int  # the signature of the last reference to this block
    distance: int  # in references to the set since then, from 1 to span - 1
    expired: int  # the signature of a reference whose block has not returned in the whole span


def new_set_history(structure: Structure) -> SetHistory:
    check_size(structure.capacity)
    positions = SPAN_IN_WAYS * structure.capacity
    return SetHistory(
        block_index.new_index(positions),
        np.full(positions, ABSENT, np.int16),
        np.zeros(structure.sets, np.int64),
        SPAN_IN_WAYS * structure.ways,
    )


@kernel
def record(history: SetHistory, ref: Reference, signature: int) -> TrainingSample:
    here = ref.set * history.span + history.clock[ref.set] % history.span
    history.clock[ref.set] += 1
    expired: int = history.signature[here]
    if expired != ABSENT:
        block_index.drop(history.by_block, here)

    reused, distance = ABSENT, 0
    last = block_index.find(history.by_block, ref.block)
    if last != ABSENT:
        reused, history.signature[last] = history.signature[last], ABSENT
        distance = here - last if here > last else here - last + history.span
        block_index.drop(history.by_block, last)
    block_index.add(history.by_block, here, ref.block)
    history.signature[here] = signature
    return TrainingSample(reused, distance, expired)
