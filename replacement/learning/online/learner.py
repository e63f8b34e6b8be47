"""What the online policies do alike: follow the blocks, keep samples, and spend a budget on them.

A policy adds two kernels of its own, to `predict` and to `learn`: see `victim_with`.
A flag is passed as `np.bool_`, since Numba would compile a kernel again for each literal.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel, kernel_with, with_kernels
from replacement.compiled import Reference
from replacement.containers import recency
from replacement.containers.array_access import at
from replacement.containers.recency import Recency
from replacement.features import thinned_history
from replacement.features.thinned_history import ThinnedHistory
from replacement.learning.experience import Floats
from replacement.learning.online import candidates, layers, samples
from replacement.learning.online.candidates import Shortlist
from replacement.learning.online.layers import Layer
from replacement.learning.online.perceptron import Perceptron
from replacement.learning.online.samples import Samples
from traces.events import TOUCH

FEWEST_REPLAYS, MOST_REPLAYS = 2, 8
"""Lists trained on for each that is kept. A large structure keeps few, so it replays more."""
LISTS_IN_A_STEP = 4  # of Adam, which goes over every weight
ALLOWANCE = 250_000
"""Evictions whose budget may be spent ahead, at the start of a run."""

ACCOUNT = np.dtype(
    [
        ("budget", np.float64),  # lists to train on, for each eviction
        ("credit", np.float64),
        ("saved", np.float64),  # the part of it that came since a list was last kept
        ("rate", np.float64),
        ("trained", np.int64),  # lists
        ("evictions", np.int64),
        ("stride", np.int64),  # if set, a list is kept once in so many events, for later training
        ("due", np.int64),  # the event from which the next of those is kept
    ]
)


class Network(NamedTuple):
    layers: tuple[Layer, ...]  # the perceptron's, and then the reader's
    perceptron: Perceptron
    reader: Any  # of the stream, if the policy has one


class Learner(NamedTuple):
    network: Network
    recency: Recency
    history: ThinnedHistory
    shortlist: Shortlist
    samples: Samples
    is_awaited: NDArray[np.bool_]  # by slot: whether a sample may wait for its block
    blocks: NDArray[np.int64]  # by candidate
    distances: Floats  # by candidate
    account: NDArray[np.void]
    generator: NDArray[np.uint64]


@kernel
def on_hit(state: Learner, slot: int, ref: Reference) -> Any:
    """Returns whether the event is a step of the thinned stream, as does `on_fill`."""
    recency.on_hit(state.recency, slot, ref)
    if ref.kind == TOUCH:
        return False
    if state.is_awaited[at(slot)]:
        state.is_awaited[at(slot)] = False
        samples.settle(state.samples, ref, state.history.clock[0])
    return thinned_history.use(state.history, slot, ref, np.bool_(False))


@kernel
def on_fill(state: Learner, slot: int, ref: Reference) -> Any:
    recency.on_fill(state.recency, slot, ref)
    candidates.on_fill(state.shortlist, slot, ref)
    thinned_history.arrive(state.history, slot, ref)
    state.is_awaited[at(slot)] = False
    samples.settle(state.samples, ref, state.history.clock[0])
    return thinned_history.use(state.history, slot, ref, np.bool_(True))


@kernel
def on_remove(state: Learner, slot: int, block: int, evicted: bool) -> None:
    recency.on_remove(state.recency, slot, block, evicted)
    state.shortlist.is_resident[at(slot)] = False
    thinned_history.depart(state.history, slot)


@kernel
def update(network: Network, rate: float, steps: int) -> None:
    for layer in network.layers:
        layers.adam_step(layer, rate, steps)


@kernel
def _wants_sample(account: Any, ring: Samples, clock: Any, event: int) -> bool:
    account.evictions += 1
    if account.stride:
        is_due: bool = event >= account.due
        account.due += account.stride * is_due
        return is_due
    account.credit = min(account.credit + account.budget, account.budget * ALLOWANCE)
    account.saved += account.budget
    return account.credit >= FEWEST_REPLAYS and samples.has_room(ring, clock.now, clock.scale)


# `victim_with` binds these names to a policy's own kernels.
predict: Any = None
learn: Any = None


def _victim(state: Learner, ref: Reference) -> int:
    if recency.least_recent(state.recency, ref) >= state.recency.order.nodes:
        return recency.least_recent(state.recency, ref)  # a fallback may be left with no block
    ring, slots, lists = state.samples, state.shortlist.slots, state.samples.lists
    account: Any = state.account[0]
    clock: Any = state.history.clock[0]
    is_kept = _wants_sample(account, ring, clock, ref.now)
    row = samples.next_row(ring) if is_kept else samples.spare_row(ring)
    candidates.draw_up(state.shortlist, state.recency, ref)
    for i, slot in enumerate(slots):
        features, tokens = lists.features[row, i], lists.tokens[row, i]
        thinned_history.describe(state.history, slot, ref, features, tokens)
    predict(state.network, lists, row, ring.horizons, state.distances)
    chosen = candidates.choose(state.shortlist, state.distances, ref)
    if not is_kept:
        return chosen

    for i, slot in enumerate(slots):
        state.blocks[i], state.is_awaited[slot] = state.history.residents[slot]["block"], True
    samples.keep(ring, state.blocks, clock.now)
    samples.advance(ring, clock.now, clock.scale)
    replays, account.saved = min(max(account.saved, FEWEST_REPLAYS), MOST_REPLAYS), 0
    for _ in range(0 if account.stride else int(replays)):
        row = samples.draw(ring, state.generator)
        if row != samples.spare_row(ring):
            learn(state.network, lists, row, ring.horizons, np.bool_(True))
            account.credit -= 1
            account.trained += 1
            if account.trained % LISTS_IN_A_STEP == 0:
                update(state.network, account.rate, account.trained // LISTS_IN_A_STEP)
    return chosen


def victim_with(predict: Callable[..., None], learn: Callable[..., None]) -> Any:
    """The victim hook of a policy with these two kernels.

    `predict(network, lists, row, horizons, distances)` writes a list's context and distances.
    `learn(network, lists, row, horizons, embeds)` adds a list's gradient to the layers, and moves
    its embeddings if `embeds`.
    """
    return kernel_with()(with_kernels(_victim, predict=predict, learn=learn))
