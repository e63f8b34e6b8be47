"""The candidates of past evictions, each waiting to learn when its block is next used.

Returns that come soon are known sooner, so to train on each as it comes would make every block
look near. A list therefore trains only on the horizons that have passed since it was taken: by
then it is known of all its candidates, evicted or not, whether they came back within them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel, kernel_with
from replacement.compiled import Reference
from replacement.containers import random_numbers
from replacement.containers.array_access import at
from replacement.containers.block_index import hashed
from replacement.features.thinned_history import FEATURES, TOKENS, Tokens
from replacement.learning.experience import Floats

HORIZONS = 8
"""Each is twice the one before."""
NEVER = np.float32(1e9)
"""The wait of a block that has not come back."""

MOST_LISTS = 8192  # in the ring, which then takes about 25 MB
_MOST_NUMBERS = 6_000_000  # of 4 bytes, in all the lists
_SLACK = 1.5  # times the last horizon: how long a list stays in the ring
_NONE = -1
_ODDS = 1 << 16

_LINK = np.dtype([("block", np.int64), ("older", np.int64)])


class CandidateLists(NamedTuple):
    """By list, and then by candidate. Times are in capacities of steps."""

    features: Floats
    tokens: Tokens
    waits: Floats
    contexts: Floats  # by list and step: what a network reads beside the candidates
    sizes: NDArray[np.int32]
    settled: NDArray[np.int32]  # the horizons that have passed


class Samples(NamedTuple):
    """A ring of lists, and one more row for evictions that are not kept.

    Candidate c of the nth list ever kept has the serial number n * width + c. Those that still
    wait are chained by the hash of their block, newest first.
    """

    lists: CandidateLists
    times: NDArray[np.int64]  # by row
    links: NDArray[np.void]  # by serial number, around the ring
    buckets: NDArray[np.int64]
    cursors: NDArray[np.int64]  # by horizon, the lists that have passed it; then all that were kept
    horizons: Floats
    bits: int


def new_samples(width: int, context: tuple[int, int], reach: float) -> Samples:
    numbers = width * (FEATURES + TOKENS) + context[0] * context[1]
    length = min(max(_MOST_NUMBERS // numbers, 16), MOST_LISTS)
    lists = CandidateLists(
        np.zeros((length + 1, width, FEATURES), np.float32),
        np.zeros((length + 1, width, TOKENS), np.uint16),
        np.zeros((length + 1, width), np.float32),
        np.zeros((length + 1, *context), np.float32),
        np.full(length + 1, width, np.int32),
        np.zeros(length + 1, np.int32),
    )
    bits = (length * width - 1).bit_length()
    return Samples(
        lists,
        np.zeros(length, np.int64),
        np.zeros(length * width, _LINK),
        np.full(1 << bits, _NONE, np.int64),
        np.zeros(HORIZONS + 1, np.int64),
        np.array([reach / 2**i for i in reversed(range(HORIZONS))], np.float32),
        bits,
    )


@kernel
def spare_row(samples: Samples) -> int:
    return len(samples.times)


@kernel
def next_row(samples: Samples) -> int:
    return samples.cursors[HORIZONS] % len(samples.times)


@kernel
def _oldest(samples: Samples) -> int:
    return max(samples.cursors[HORIZONS] - len(samples.times), 0)


@kernel
def has_room(samples: Samples, now: int, scale: int) -> bool:
    """Whether a list kept now would leave the ring long enough for the last horizon to pass."""
    kept, length = samples.cursors[HORIZONS], len(samples.times)
    span = _SLACK * min(samples.horizons[HORIZONS - 1] * scale, now)
    return kept == 0 or (now - samples.times[(kept - 1) % length]) * length >= span


@kernel_with()
def keep(samples: Samples, blocks: NDArray[np.int64], now: int) -> None:
    """The list that has been written in `next_row`."""
    row, first = next_row(samples), samples.cursors[HORIZONS] * len(blocks)
    samples.times[row], samples.lists.settled[row] = now, 0
    samples.cursors[HORIZONS] += 1
    for i, block in enumerate(blocks):
        link: Any = samples.links[row * len(blocks) + i]
        bucket = at(hashed(block, samples.bits))
        link.block, link.older = block, samples.buckets[bucket]
        samples.buckets[bucket], samples.lists.waits[row, i] = first + i, NEVER


@kernel_with()
def settle(samples: Samples, ref: Reference, clock: Any) -> None:
    """Ends the wait of each sample of the block. One that came unasked need not have been kept."""
    width, bucket = samples.lists.waits.shape[1], at(hashed(ref.block, samples.bits))
    serial, newer, oldest = samples.buckets[bucket], _NONE, _oldest(samples) * width
    while serial >= oldest:
        place = serial % len(samples.links)
        link: Any = samples.links[place]
        serial = link.older
        if link.block != ref.block:
            newer = place
            continue
        if ref.demand:
            row = place // width
            samples.lists.waits[row, place % width] = (clock.now - samples.times[row]) / clock.scale
        if newer == _NONE:
            samples.buckets[bucket] = serial
        else:
            samples.links[newer]["older"] = serial


@kernel_with()
def advance(samples: Samples, now: int, scale: int) -> None:
    length, kept = len(samples.times), samples.cursors[HORIZONS]
    for horizon in range(HORIZONS):
        cursor = max(samples.cursors[horizon], _oldest(samples))
        before = now - samples.horizons[horizon] * np.float64(scale)
        while cursor < kept and samples.times[cursor % length] < before:
            samples.lists.settled[cursor % length] = horizon + 1
            cursor += 1
        samples.cursors[horizon] = cursor


@kernel_with()
def draw(samples: Samples, generator: NDArray[np.uint64]) -> int:
    """A row that has passed a random horizon, most often lately. `spare_row` if there is none."""
    oldest, passed = _oldest(samples), 0
    for horizon in range(HORIZONS):
        passed += samples.cursors[horizon] > oldest
    if not passed:
        return spare_row(samples)
    end = samples.cursors[random_numbers.below(generator, passed)]
    share = random_numbers.below(generator, _ODDS) / _ODDS
    for _ in range(4):  # to the 16th power: programs move on, and the newest lists teach the most
        share *= share
    back = np.int64((end - oldest) * share)
    return (end - 1 - back) % len(samples.times)
