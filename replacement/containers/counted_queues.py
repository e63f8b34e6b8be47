"""Queues that know their lengths, and which of them holds each node, for kernels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel
from replacement.containers import queues
from replacement.containers.array_access import at
from replacement.containers.queues import Queues


class CountedQueues(NamedTuple):
    links: Queues
    length: NDArray[np.int32]  # by queue
    holder: NDArray[np.int32]  # by node: the queue that it last joined


def new_counted_queues(nodes: int, count: int) -> CountedQueues:
    return CountedQueues(
        queues.new_queues(nodes, count), np.zeros(count, np.int32), np.zeros(nodes, np.int32)
    )


@kernel
def oldest(counted: CountedQueues, queue: int) -> int:
    return queues.oldest(counted.links, queue)


@kernel
def join(counted: CountedQueues, queue: int, node: int) -> None:
    queues.append(counted.links, queue, node)
    counted.length[at(queue)] += 1
    counted.holder[at(node)] = queue


@kernel
def leave(counted: CountedQueues, node: int) -> None:
    queues.unlink(counted.links, node)
    counted.length[at(counted.holder[at(node)])] -= 1


@kernel
def move(counted: CountedQueues, queue: int, node: int) -> None:
    """To the new end of `queue`, which may be the one that it is in."""
    leave(counted, node)
    join(counted, queue, node)
