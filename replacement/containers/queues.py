"""Doubly linked queues over numbered nodes, for kernels. A node is in at most one queue."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel
from replacement.containers.array_access import at


class Queues(NamedTuple):
    """Rings. Node `nodes + q` is the anchor of queue q, between its newest and its oldest."""

    older: NDArray[np.int32]
    newer: NDArray[np.int32]
    nodes: int


def new_queues(nodes: int, queues: int) -> Queues:
    ring = np.arange(nodes + queues, dtype=np.int32)
    return Queues(ring, ring.copy(), nodes)


@kernel
def oldest(queues: Queues, queue: int) -> int:
    """The first node to have joined; `queues.nodes` or more if the queue is empty."""
    return queues.newer[at(queues.nodes + queue)]


@kernel
def newest(queues: Queues, queue: int) -> int:
    return queues.older[at(queues.nodes + queue)]


@kernel
def link_after(queues: Queues, before: int, node: int) -> None:
    after = queues.newer[at(before)]
    queues.older[at(node)] = before
    queues.newer[at(node)] = after
    queues.newer[at(before)] = node
    queues.older[at(after)] = node


@kernel
def append(queues: Queues, queue: int, node: int) -> None:
    link_after(queues, newest(queues, queue), node)


@kernel
def unlink(queues: Queues, node: int) -> None:
    before, after = queues.older[at(node)], queues.newer[at(node)]
    queues.newer[at(before)] = after
    queues.older[at(after)] = before
