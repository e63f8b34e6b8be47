from typing import NamedTuple

import numpy as np
import pytest

from mustache_base.compiling import entry_point, kernel_with
from mustache_base.lowering import passed_whole


class Inner(NamedTuple):
    values: np.ndarray
    is_doubled: bool


@passed_whole
class Outer(NamedTuple):
    inner: Inner
    scale: np.float32
    other: Inner


def drain(state, left):
    """`left` is assigned again, so it needs the stack, and `state` does not."""
    total = 0.0
    while left:
        left -= 1
        inner = state.inner if left % 2 else state.other
        total += inner.values[left] * (2 if inner.is_doubled else 1)
        inner.values[left] = 0
    return total * state.scale


def drain_twice(state, left):
    return drain(state, left) - drain(state, left + 2)


@pytest.mark.parametrize("forceinline", [True, False])
def test_kernels_compute_what_python_does_with_a_state_that_is_passed_whole(forceinline):
    def new_state():
        return Outer(Inner(np.arange(9), True), np.float32(0.5), Inner(np.arange(9) ** 2, False))

    compiled = entry_point(drain_twice, drain=kernel_with(forceinline=forceinline)(drain))
    ours, pythons = new_state(), new_state()
    assert compiled(ours, 5) == drain_twice(pythons, 5) != 0
    np.testing.assert_equal(ours, pythons)
