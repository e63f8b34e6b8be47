"""The cache's slots, and the paper's rule for filling them, for kernels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel
from replacement.containers.block_index import ABSENT
from replacement.policies.tdag.policy import MIN_PROBABILITY
from replacement.policies.tdag.predictor import RANKED


class Slots(NamedTuple):
    segments: NDArray[np.int64]  # by slot; ABSENT if it is empty
    slot_of: NDArray[np.int64]  # by segment; ABSENT if it is neither resident nor being read
    locks: NDArray[np.int64]  # by segment: the users who view it or wait for it
    last_request: NDArray[np.int64]  # by segment: the number of that request
    read_times: NDArray[np.float64]  # by segment
    costs: NDArray[np.float64]  # by segment: the expected cost of its absence
    priorities: NDArray[np.float64]  # by user
    predicted: NDArray[np.int64]  # by user and rank: a segment
    probabilities: NDArray[np.float64]  # by user and rank
    predictions: NDArray[np.int64]  # by user: how many ranks are in use


def new_slots(
    count: int, read_times: NDArray[np.float64], priorities: NDArray[np.float64]
) -> Slots:
    segments, users = len(read_times), len(priorities)
    return Slots(
        np.full(count, ABSENT, np.int64),
        np.full(segments, ABSENT, np.int64),
        np.zeros(segments, np.int64),
        np.full(segments, -1, np.int64),
        read_times,
        np.zeros(segments),
        priorities,
        np.zeros((users, RANKED), np.int64),
        np.zeros((users, RANKED)),
        np.zeros(users, np.int64),
    )


@kernel
def clear_costs(slots: Slots) -> None:
    """Call this before predictions change, and `add_costs` afterwards."""
    for user in range(len(slots.predictions)):
        for rank in range(slots.predictions[user]):
            slots.costs[slots.predicted[user, rank]] = 0


@kernel
def add_costs(slots: Slots) -> None:
    """Over all users, probability * read time * priority."""
    for user in range(len(slots.predictions)):
        for rank in range(slots.predictions[user]):
            segment, probability = slots.predicted[user, rank], slots.probabilities[user, rank]
            if probability >= MIN_PROBABILITY:
                cost = probability * slots.read_times[segment] * slots.priorities[user]
                slots.costs[segment] += cost


@kernel
def cheapest_slot(slots: Slots) -> int:
    """An empty slot, or the unlocked one of lowest cost, least recently requested among equals."""
    best, lowest, oldest = ABSENT, np.inf, 0
    for slot in range(len(slots.segments)):
        segment = slots.segments[slot]
        if segment == ABSENT:
            return slot
        cost, last = slots.costs[segment], slots.last_request[segment]
        if not slots.locks[segment] and (cost < lowest or (cost == lowest and last < oldest)):
            best, lowest, oldest = slot, cost, last
    return best


@kernel
def worth_prefetching(slots: Slots) -> int:
    """The dearest absent segment if it is dearer than the cheapest slot's, or else ABSENT."""
    displaced = slots.segments[cheapest_slot(slots)]
    best, highest = ABSENT, 0.0 if displaced == ABSENT else slots.costs[displaced]
    for user in range(len(slots.predictions)):
        for rank in range(slots.predictions[user]):
            segment = slots.predicted[user, rank]
            if slots.slot_of[segment] == ABSENT and slots.costs[segment] > highest:
                best, highest = segment, slots.costs[segment]
    return best


@kernel
def discard(slots: Slots, segment: int) -> None:
    slots.segments[slots.slot_of[segment]] = ABSENT
    slots.slot_of[segment] = ABSENT


@kernel
def place(slots: Slots, segment: int) -> None:
    """Give an absent segment the cheapest slot."""
    slot = cheapest_slot(slots)
    if slots.segments[slot] != ABSENT:
        discard(slots, slots.segments[slot])
    slots.segments[slot], slots.slot_of[segment] = segment, slot
