"""Runs users' requests through the cache, in simulated seconds.

One drive reads one segment at a time, and serves faults in order. It prefetches only when idle. A
fault cancels a prefetch at once, though what the prefetch displaced is lost. A request for the
segment that is being prefetched waits for the rest of that read.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mustache.papers.mass_storage import slots as cache
from mustache.papers.mass_storage.slots import Slots
from mustache_base.compiling import entry_point, kernel
from mustache_base.errors import InputError
from replacement.containers.block_index import ABSENT
from replacement.policies.tdag import predictor as tdag

Strategy: TypeAlias = Literal["lru", "evict", "prefetch"]
"""LRU; eviction by TDAG's costs; or that and prefetching, which is the paper's TDAG."""


@dataclass(frozen=True)
class User:
    requests: NDArray[np.int64]
    """Segments, numbered from 0."""
    use_times: NDArray[np.float64]
    """From each segment's arrival to the next request. The cache never sees them."""
    priority: float = 1
    history: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    """Earlier requests, which the user's TDAG learns before the run."""


@dataclass(frozen=True)
class Outcome:
    waits: NDArray[np.float64]
    """For each request in the order of time: seconds waited, times the user's priority."""
    prefetches: int
    """Those that were started, cancelled or not."""
    demand_reads: int

    @property
    def mean_wait(self) -> float:
        return float(self.waits.mean())

    @property
    def faults(self) -> int:
        """Requests that had to wait."""
        return int(np.count_nonzero(self.waits))

    @property
    def transfer_ratio(self) -> float:
        return (self.demand_reads + self.prefetches) / len(self.waits)


class _Users(NamedTuple):
    requests: NDArray[np.int64]  # each user's history and then requests, one user after another
    use_times: NDArray[np.float64]  # beside `requests`
    starts: NDArray[np.int64]  # by user, and one more: where the history starts
    positions: NDArray[np.int64]  # by user: the next request
    viewing: NDArray[np.int64]  # by user: a segment, or ABSENT
    due: NDArray[np.float64]  # by user: the time of the next request


@kernel
def _repredict(slots: Slots, trees: tdag.Tdag, user: int, segment: int) -> None:
    cache.clear_costs(slots)
    tdag.feed(trees, user, segment)
    context = tdag.context(trees, user)
    ranked = tdag.likeliest(trees, context, slots.predicted[user], slots.probabilities[user])
    slots.predictions[user] = ranked
    cache.add_costs(slots)


@entry_point
def _run(
    slots: Slots,
    trees: tdag.Tdag,
    users: _Users,
    arrivals: NDArray[np.float64],
    unclaimed: NDArray[np.bool_],
    waits: NDArray[np.float64],
    predicts: bool,
    prefetches: bool,
) -> tuple[int, int, int]:
    """By segment, `arrivals` is when its read ends, and `unclaimed` if nobody asked for it."""
    for user in range(len(users.due)):
        for position in range(users.starts[user], users.positions[user] if predicts else 0):
            tdag.feed(trees, user, users.requests[position])

    served = started = demanded = 0
    now = idle_from = 0.0
    reading = ABSENT  # the segment of the latest read
    while served < len(waits):
        user = 0
        for other in range(len(users.due)):
            if users.due[other] < users.due[user]:
                user = other
        position = users.positions[user]
        if position == users.starts[user + 1]:
            break

        while prefetches and max(now, idle_from) < users.due[user]:
            segment = cache.worth_prefetching(slots)
            if segment == ABSENT:
                break
            cache.place(slots, segment)
            arrivals[segment] = idle_from = max(now, idle_from) + slots.read_times[segment]
            reading, unclaimed[segment] = segment, True
            started += 1

        now, segment = users.due[user], users.requests[position]
        if users.viewing[user] != ABSENT:
            slots.locks[users.viewing[user]] -= 1
        if predicts:
            _repredict(slots, trees, user, segment)

        if slots.slot_of[segment] == ABSENT:
            if idle_from > now and unclaimed[reading]:
                cache.discard(slots, reading)
                idle_from = now
            cache.place(slots, segment)
            arrivals[segment] = idle_from = max(now, idle_from) + slots.read_times[segment]
            reading = segment
            demanded += 1
        unclaimed[segment] = False
        slots.locks[segment] += 1
        slots.last_request[segment] = served
        arrival = max(now, arrivals[segment])
        waits[served] = (arrival - now) * slots.priorities[user]
        users.viewing[user], users.positions[user] = segment, position + 1
        users.due[user] = arrival + users.use_times[position]
        served += 1
    return served, started, demanded


def simulate(
    slots: int, read_times: NDArray[np.float64], users: Sequence[User], strategy: Strategy
) -> Outcome:
    """The cache starts empty, and every user's first request comes at time 0.

    The run ends when any user has no request left, since the rest would then have more room.
    """
    read_times = np.array(read_times, float)
    _check(slots, read_times, users, strategy)
    starts = np.cumsum([0, *(len(user.history) + len(user.requests) for user in users)])
    laid_out = _Users(
        np.concatenate([np.r_[user.history, user.requests] for user in users], dtype=np.int64),
        np.concatenate([np.r_[np.zeros(len(user.history)), user.use_times] for user in users]),
        starts,
        starts[:-1] + [len(user.history) for user in users],
        np.full(len(users), ABSENT, np.int64),
        np.zeros(len(users)),
    )
    waits = np.zeros(sum(len(user.requests) for user in users))
    served, prefetches, demand_reads = _run(
        cache.new_slots(slots, read_times, np.array([user.priority for user in users], float)),
        tdag.new_tdag(trees=len(users)),
        laid_out,
        np.zeros(len(read_times)),
        np.zeros(len(read_times), bool),
        waits,
        strategy != "lru",
        strategy == "prefetch",
    )
    return Outcome(waits[:served], prefetches, demand_reads)


def _check(
    slots: int, read_times: NDArray[np.float64], users: Sequence[User], strategy: Strategy
) -> None:
    if strategy not in ("lru", "evict", "prefetch"):
        raise InputError(f"the strategy is lru, evict or prefetch, not {strategy!r}")
    if not 0 < len(users) < slots:
        raise InputError(f"each user locks a slot, so {slots} slots take 1 to {slots - 1} users")
    if not np.all(np.isfinite(read_times) & (read_times > 0)):
        raise InputError("every read time must be a number above 0")
    for number, user in enumerate(users, 1):
        segments = np.r_[user.history, user.requests]
        if not len(user.requests) or len(user.use_times) != len(user.requests):
            raise InputError(f"user {number} needs at least one request, and a use time for each")
        if not 0 <= segments.min() <= segments.max() < len(read_times):
            raise InputError(f"user {number} asks for a segment outside 0 to {len(read_times) - 1}")
        if not (np.all(np.isfinite(user.use_times)) and np.min(user.use_times) >= 0):
            raise InputError(f"user {number}'s use times must be numbers from 0 up")
        if not 0 < user.priority < np.inf:
            raise InputError(f"user {number}'s priority must be above 0, not {user.priority}")
