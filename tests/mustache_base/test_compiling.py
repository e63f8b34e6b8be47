import numpy as np
from numba import njit
from numba.core import event

from mustache_base.compiling import entry_point, kernel


@kernel
def twice(number):
    return 2 * number


def test_a_kernel_compiles_once_for_every_signed_integer_and_python_can_call_it():
    def mixed(narrow, wide):
        return twice(narrow[0]) + twice(wide[0]) + twice(3)

    assert njit(mixed)(np.array([2**31 - 1], np.int32), np.array([1])) == 2 * (2**31 + 3)
    assert len(twice.signatures) == 1
    assert twice(2.5) == 5


STEP = 1


@kernel
def steps(count):
    return STEP + steps(count - 1) if count else 0


@njit("int64(int8)")
def narrowed(number):
    return number + STEP


def walk(count):
    return steps(count) + narrowed(256)


def test_a_new_entry_point_has_the_values_of_the_moment_all_the_way_down(monkeypatch):
    assert entry_point(walk)(3) == 4
    monkeypatch.setitem(globals(), "STEP", 5)
    assert entry_point(walk)(3) == 20


def test_an_entry_point_that_another_calls_is_not_compiled_again(tmp_path):
    inner = entry_point(lambda number: twice(number) + STEP)
    offset = hash(tmp_path) % 2**40  # so that no cache has the outer one
    assert inner(1) == 3
    with event.install_recorder("numba:compile") as compilations:
        assert entry_point(lambda number: inner(number) + offset)(1) == 3 + offset
    compiled = {each.data["dispatcher"].py_func.__code__ for _, each in compilations.buffer}
    assert compiled and inner.py_func.__code__ not in compiled
