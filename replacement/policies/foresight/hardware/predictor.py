"""Five contexts vote on the chance of a use in each span of age, and that gives a priority.

Ages are in units: one reference to a set of 16 ways, and more to a wider set.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from replacement.compiled import kernel
from replacement.containers import random_numbers
from replacement.containers.array_access import at
from replacement.policies.foresight.hardware.features import PREFETCH, Features, hashed

SPAN_LENGTHS = (8, 8, 16, 32, 64, 128)
SPANS = len(SPAN_LENGTHS)

# A weight is a sixteenth of a logit, and a chance is out of SURE.
WEIGHT_BITS = 6
_MOST = (1 << WEIGHT_BITS - 1) - 1
SURE = 256
_PRIOR = -48  # so that each chance is 5% until it is trained
_CHANCES = np.minimum(np.round(SURE / (1 + np.exp(np.arange(256, -256, -1) / 16))), SURE - 1)
_CHANCES = _CHANCES.astype(np.int64)  # by the sum, plus 256
_NEGLIGIBLE = 4  # a chance that counts as none, and is trained no lower
_STEP, _DITHER_BITS = 6, 10  # an error moves a weight by _STEP / 1024 of itself, on average

ROWS = 896  # for the contexts of `rows_of`: what 32 KiB leaves beside priorities and the sampler

COSTS = (724, 512, 362, 256, 181, 128, 91, 64, 45, 32)
"""A block is of level n if it promises a hit in COSTS[n - 1] units, or else of level 0."""
LEVELS = len(COSTS) + 1
FADE_PERIODS = (16, 32, 64)
"""The units in which a block may lose a level. A priority is a level and one of these."""
PERIODS = len(FADE_PERIODS)
PRIORITIES = 1 + len(COSTS) * PERIODS

Weights: TypeAlias = NDArray[np.int8]
"""By row and span."""
Rows: TypeAlias = tuple[int, int, int, int, int]


def new_weights() -> Weights:
    return np.zeros((ROWS, SPANS), np.int8)


@kernel
def rows_of(seen: Features) -> Rows:
    """The code's path; regions of 4 and of 32 blocks a set; the block's last level; a scan."""
    is_unasked = seen.kind >= 2 * PREFETCH
    return (
        hashed(seen.signature << 4 | seen.path, 8),
        256 + hashed(seen.tag >> 2 << 2 | is_unasked << 1 | seen.kind & 1, 8),
        512 + hashed(seen.tag >> 5 << 4 | seen.kind, 7),
        640 + hashed(seen.signature << 4 | seen.level, 7),
        768 + hashed(seen.signature << 1 | seen.is_near, 7),
    )


@kernel
def _chance(weights: Weights, rows: Rows, span: int) -> Any:
    """Of a use within the span, for a block that reaches it unused."""
    total = 256 + _PRIOR
    for row in rows:
        total += weights[at(row), at(span)]
    chance = _CHANCES[at(total)]
    return chance if chance > _NEGLIGIBLE else 0


@kernel
def train(weights: Weights, rows: Rows, span: int, used: bool, generator: Any) -> None:
    error = SURE * used - _chance(weights, rows, span)
    if error:
        step = error * _STEP + random_numbers.below(generator, 1 << _DITHER_BITS) >> _DITHER_BITS
        for row in rows:
            weights[row, span] = min(max(weights[row, span] + step, -_MOST - 1), _MOST)


@kernel
def level_of(priority: int) -> int:
    return (priority + PERIODS - 1) // PERIODS


@kernel
def period_of(priority: int) -> int:
    return FADE_PERIODS[(priority + PERIODS - 1) % PERIODS]


@kernel
def priority_of(weights: Weights, rows: Rows) -> int:
    """The level is that of the block's hits per unit of its stay, if it leaves at the best age.

    The longer that its uses go on at half that rate or more, the more slowly the level fades.
    """
    everyone = SURE * SURE
    unused, twice_stay, level, last = everyone, 0, 0, 0
    for span in range(SPANS):
        chance, length = _chance(weights, rows, span), SPAN_LENGTHS[span]
        before, unused = unused, unused * (SURE - chance) // SURE
        twice_stay += (before + unused) * length
        while level < len(COSTS) and 2 * (everyone - unused) * COSTS[level] >= twice_stay:
            level, last = level + 1, span
        goes_on = level > 0 and last == span - 1
        if goes_on and 4 * chance * COSTS[level - 1] >= (2 * SURE - chance) * length:
            last = span
    return (level - 1) * PERIODS + min(max(last, 1), PERIODS) if level else 0
