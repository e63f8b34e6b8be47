"""Whatever is compiled in, and however a kernel reaches it, an edit to it changes the key."""

import sys
from contextlib import contextmanager
from types import ModuleType

import pytest
from numba.core import imputils
from numba.core.typing import templates

from mustache_base.cache_keys import CacheKeys

HELPERS = """
import enum, operator, typing, numba, numpy as np
from numba import extending, types
from mustache_base.compiling import kernel, kernel_with

UNREAD = 0
LIMIT = 7
SCALE = np.float32(2)
TABLE = np.arange(5000)
NESTED = (1, (2, 3))
RECORD = np.dtype([("pc", "i8"), ("block", "i8")])
IN_COMPREHENSION, IN_OVERLOAD, IN_INTRINSIC, IN_JITABLE, IN_METHOD, IN_OPERATOR = 0, 0, 0, 0, 0, 0
outside = types.ExternalFunction("abs", types.intc(types.intc))

class Pair(typing.NamedTuple):
    left: int; right: int

class Kind(enum.IntEnum):
    HOT = 1

def adding(step):
    return kernel(lambda x: x + step)

add = adding(3)

@kernel_with(fastmath={"contract", "reassoc"})
def scaled(x, factor=4):
    return factor * sum([IN_COMPREHENSION for _ in range(x)]) + (scaled(x - 1) if x else 0)

@numba.njit(locals={"y": types.int16})
def foreign(x):
    y = x
    return y

def stub(x): ...

@extending.overload(stub, jit_options={"fastmath": False})
def _(x):
    return lambda x: x + IN_OVERLOAD

@extending.register_jitable
def jitable(x):
    return x + IN_JITABLE

@extending.overload_method(types.Array, "first")
def _(array):
    return lambda array: array[IN_METHOD]

@extending.overload(operator.neg)
def _(pair):
    return lambda pair: IN_OPERATOR

@extending.intrinsic
def built(typing):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, IN_INTRINSIC)
"""

POLICY = """
import helpers
from helpers import *

@kernel
def hook(x):
    values = helpers.LIMIT, SCALE, TABLE, NESTED, RECORD, Pair(1, 2), Kind.HOT, TABLE.first()
    return values, outside(x), add(x), helpers.scaled(x), foreign(x), stub(x), jitable(x), built()
"""


@contextmanager
def extensions_forgotten():
    """So that each load is as in a new process. Nothing compiles meanwhile."""
    registries = templates.builtin_registry, imputils.builtin_registry
    lists = [each for r in registries for each in vars(r).values() if isinstance(each, list)]
    lengths = list(map(len, lists))
    yield
    for each, length in zip(lists, lengths, strict=True):
        del each[length:]


@pytest.fixture
def key_of(monkeypatch):
    import numba.extending  # noqa: F401 - its own overloads must stay registered

    def key_of(source):
        monkeypatch.setitem(sys.modules, "helpers", helpers := ModuleType("helpers"))
        with extensions_forgotten():
            exec(source, vars(helpers))
            exec(POLICY, policy := {"__name__": "policy"})
            return CacheKeys().of(policy["hook"])[0]

    return key_of


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("LIMIT = 7", "LIMIT = 8"),
        ("LIMIT = 7", "LIMIT = 7.0"),
        ("np.float32(2)", "np.float64(2)"),
        ("np.arange(5000)", "np.arange(5000); TABLE[2500] = 0"),
        ("np.arange(5000)", "np.arange(5000, dtype=np.uint64)"),
        ("(2, 3)", "(2, 4)"),
        ('("pc", "i8"), ("block", "i8")', '("block", "i8"), ("pc", "i8")'),
        ("types.intc(types.intc)", "types.int64(types.intc)"),
        ("left: int; right: int", "right: int; left: int"),
        ("HOT = 1", "HOT = 2"),
        ("adding(3)", "adding(4)"),
        ("x + step", "x - step"),
        ("factor=4", "factor=5"),
        ('"contract", "reassoc"', '"contract"'),
        ("types.int16", "types.int8"),
        ('"fastmath": False', '"fastmath": True'),
        *(("= 0, 0, 0, 0, 0, 0", f"= {[int(i == n) for i in range(6)]}") for n in range(6)),
    ],
)
def test_an_edit_in_another_module_changes_the_key(key_of, old, new):
    assert old in HELPERS
    assert key_of(HELPERS.replace(old, new)) != key_of(HELPERS)


def test_an_edit_to_what_is_not_read_does_not(key_of):
    assert key_of(HELPERS.replace("UNREAD = 0", "UNREAD = 1")) == key_of(HELPERS)
