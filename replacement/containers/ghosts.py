"""Queues of ghosts, for kernels. A ghost is the memory of a block that was evicted."""

from typing import NamedTuple

from mustache_base.compiling import kernel
from mustache_base.errors import InputError
from replacement.containers import block_index, counted_queues, queues, spares
from replacement.containers.block_index import ABSENT, BlockIndex
from replacement.containers.counted_queues import CountedQueues
from replacement.containers.spares import Spares

MAX_GHOSTS = 1 << 27


class Ghosts(NamedTuple):
    by_block: BlockIndex
    order: CountedQueues
    unused: Spares
    limit: int  # for each set


def new_ghosts(limit: int, sets: int, queues_each: int = 1) -> Ghosts:
    """With room for `limit` in each set, and one more: a victim joins before any trimming."""
    most = limit * sets
    if most > MAX_GHOSTS:
        raise InputError(
            f"the policy would remember {most:,} evicted blocks, and the limit is {MAX_GHOSTS:,}: "
            "lower the capacity, or the option that sets how many"
        )
    return Ghosts(
        block_index.new_index(most + 1),
        counted_queues.new_counted_queues(most + 1, queues_each * sets),
        spares.new_spares(most + 1),
        limit,
    )


@kernel
def find(ghosts: Ghosts, block: int) -> int:
    return block_index.find(ghosts.by_block, block)


@kernel
def add(ghosts: Ghosts, queue: int, block: int) -> int:
    ghost = spares.take(ghosts.unused)
    block_index.add(ghosts.by_block, ghost, block)
    counted_queues.join(ghosts.order, queue, ghost)
    return ghost


@kernel
def drop(ghosts: Ghosts, ghost: int) -> None:
    block_index.drop(ghosts.by_block, ghost)
    counted_queues.leave(ghosts.order, ghost)
    spares.give_back(ghosts.unused, ghost)


@kernel
def replace_oldest(ghosts: Ghosts, queue: int, block: int) -> None:
    """`add`, and then `drop` the oldest, in the one node and so with far fewer stores."""
    links = ghosts.order.links
    ghost = queues.oldest(links, queue)
    if ghost < links.nodes:
        block_index.drop(ghosts.by_block, ghost)
        block_index.add(ghosts.by_block, ghost, block)
        queues.unlink(links, ghost)
        queues.append(links, queue, ghost)


@kernel
def recall(ghosts: Ghosts, queue: int, block: int) -> int:
    """End a miss: take the block's ghost, or ABSENT, out of its queue, and then trim that queue.

    In this order the miss's own victim cannot push out the ghost that is being looked for.
    """
    ghost = find(ghosts, block)
    if ghost != ABSENT:
        drop(ghosts, ghost)
    while ghosts.order.length[queue] > ghosts.limit:
        drop(ghosts, counted_queues.oldest(ghosts.order, queue))
    return ghost
