"""Matrix products and exponentials that are quick at small sizes, and round alike on any host.

A row is worked on LANES numbers at a time, so its length is a multiple of that. No sum is
reordered, and no maths library is called: every operation is one that IEEE 754 defines exactly.
"""

from typing import Any

import numpy as np

from mustache_base.compiling import kernel, kernel_with
from replacement.containers.array_access import at
from replacement.containers.lanes import LANES, add_scaled, load, store, where_positive
from replacement.learning.experience import Floats

ZERO, HALF, ONE = np.float32(0), np.float32(0.5), np.float32(1)


def padded(width: int) -> int:
    return -(-width // LANES) * LANES


@kernel
def keep_where_positive(values: Floats, gates: Floats) -> None:
    """ReLU if `gates` is `values`, and its backward pass if `gates` is its output."""
    for row in range(len(values)):
        for i in range(0, values.shape[1], LANES):
            store(values, row, i, where_positive(load(gates, row, i), load(values, row, i)))


@kernel_with()
def add_product(totals: Floats, left: Floats, right: Floats) -> None:
    """totals += left @ right, over the rows and columns that `left` has."""
    rows, depth = left.shape
    fours = rows // 4 * 4
    for i in range(0, right.shape[1], LANES):
        for row in range(0, fours, 4):  # four sums at once hide the latency of each
            a, b = load(totals, row, i), load(totals, row + 1, i)
            c, d = load(totals, row + 2, i), load(totals, row + 3, i)
            for k in range(depth):
                lanes = load(right, k, i)
                a = add_scaled(a, left[at(row), k], lanes)
                b = add_scaled(b, left[at(row + 1), k], lanes)
                c = add_scaled(c, left[at(row + 2), k], lanes)
                d = add_scaled(d, left[at(row + 3), k], lanes)
            store(totals, row, i, a)
            store(totals, row + 1, i, b)
            store(totals, row + 2, i, c)
            store(totals, row + 3, i, d)
        for row in range(fours, rows):
            a = load(totals, row, i)
            for k in range(depth):
                a = add_scaled(a, left[at(row), k], load(right, k, i))
            store(totals, row, i, a)


@kernel
def exp(x: Any) -> Any:
    """Within 0.01% from -5 to 5, and constant beyond 20: a cubic at x / 64, squared six times."""
    y = min(max(x, np.float32(-20)), np.float32(20)) * np.float32(1 / 64)
    y = ONE + y * (ONE + y * (HALF + y * np.float32(1 / 6)))
    for _ in range(6):
        y *= y
    return y


@kernel
def sigmoid(x: Any) -> Any:
    return ONE / (ONE + exp(-x))
