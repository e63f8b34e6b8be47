"""A count-min sketch for each set, for kernels: how often a block was used lately, or more."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel
from replacement.abilities import width_for
from replacement.containers.block_index import hashed
from replacement.structure import Structure

ROWS = 4  # as in Caffeine's simulator
COLUMNS_PER_WAY = 4
COUNT_MAX = 15


class Sketch(NamedTuple):
    counts: NDArray[np.uint8]  # by set, row and column
    added: NDArray[np.int64]  # by set; halved with the counts
    column_bits: int
    period: int


def new_sketch(structure: Structure, period: int) -> Sketch:
    bits = width_for(COLUMNS_PER_WAY * structure.ways)
    counts = np.zeros((structure.sets, ROWS, 1 << bits), np.uint8)
    return Sketch(counts, np.zeros(structure.sets, np.int64), bits, period)


@kernel
def _column(sketch: Sketch, row: int, block: int) -> int:
    """Hashed twice: after one multiplication, blocks that collide in a row would do so in all."""
    mixed = hashed(block + row, 63)
    return hashed(mixed ^ mixed >> 31, sketch.column_bits)


@kernel
def estimate(sketch: Sketch, in_set: int, block: int) -> int:
    count = COUNT_MAX
    for row in range(ROWS):
        count = min(count, sketch.counts[in_set, row, _column(sketch, row, block)])
    return count


@kernel
def add(sketch: Sketch, in_set: int, block: int) -> None:
    counts = sketch.counts[in_set]
    for row in range(ROWS):
        column = _column(sketch, row, block)
        counts[row, column] = min(counts[row, column] + 1, COUNT_MAX)
    sketch.added[in_set] += 1
    if sketch.added[in_set] >= sketch.period:
        sketch.added[in_set] //= 2
        for row in range(ROWS):
            for column in range(counts.shape[1]):
                counts[row, column] >>= 1
