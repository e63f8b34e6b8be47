"""The `residents` that a user's Python policy reads.

Its indexing and its length are kernels in the slots of a CPython type, as a list's are C. A method
in Python would take longer than all the rest of a simple policy. Here an object is its address.
"""

import ctypes
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numba import typeof, types
from numba.core.registry import cpu_target
from numba.extending import intrinsic
from numpy.typing import NDArray

from mustache_base.compiling import c_address, entry_point
from replacement.containers.array_access import at
from replacement.containers.block_index import ABSENT
from replacement.engine import c_api, residents
from replacement.engine.residents import SHORT_WALK, UseOrder
from replacement.structure import Structure

_FEW = 16  # blocks that are quicker to copy at once than in chunks
_NULL = 0
_NUMBERS = (int, np.integer, float)
_joined = chain.from_iterable

# Offsets in bytes. Every object's header ends with its type, and a view's two fields follow.
_TYPE, _SHARED, _SET, _VIEW_BYTES = (object.__basicsize__ + 8 * i for i in range(-1, 3))


class _Shared(NamedTuple):
    order: UseOrder
    bounds: NDArray[np.int64]  # scratch: a slice's start, stop and step
    slice_type: int
    refuse_index: int


def _refuse_index(view: "Residents") -> NoReturn:
    raise IndexError(f"the set has {len(view)} residents")


def _share(order: UseOrder) -> _Shared:
    return _Shared(order, np.zeros(3, np.int64), id(slice), id(_refuse_index))


_LAYOUT = typeof(_share(residents.new_order(Structure(1, 1))))
_LAYOUT_BYTES = (_CPU := cpu_target.target_context).get_abi_sizeof(_CPU.get_value_type(_LAYOUT))


def _reader_of(kind: Any) -> Any:
    def read(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer = context.get_value_type(kind).as_pointer()
            return builder.load(builder.inttoptr(arguments[0], pointer))

        return kind(types.int64), generate

    return intrinsic(read)


def _write(typing: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[1], builder.inttoptr(arguments[0], arguments[1].type.as_pointer()))
        return context.get_dummy_value()

    return types.void(types.int64, value), generate


_word_at, _shared_at = _reader_of(types.int64), _reader_of(_LAYOUT)
_write_at: Any = intrinsic(_write)


@entry_point
def _lay_out(address: int, shared: _Shared) -> None:
    _write_at(address, shared)


def _length(view: int) -> Any:
    return np.int64(_shared_at(_word_at(view + _SHARED)).order.sizes[at(_word_at(view + _SET))])


def _subscript(view: int, index: int) -> int:
    """`view[index]`, or NULL with an exception set."""
    shared, in_set = _shared_at(_word_at(view + _SHARED)), _word_at(view + _SET)
    order, blocks = shared.order, shared.order.index.blocks
    size = np.int64(order.sizes[at(in_set)])
    if _word_at(index + _TYPE) != shared.slice_type:
        place = c_api.as_index(index, _NULL)
        if place == -1 and c_api.has_error():
            return _NULL
        if not -size <= place < size:
            return c_api.call_one(shared.refuse_index, view)
        slot = residents.slot_at(order, in_set, place + size * (place < 0), SHORT_WALK)
        return c_api.new_int(blocks[at(slot)])

    bounds = np.int64(shared.bounds.ctypes.data)
    if c_api.unpack_slice(index, bounds, bounds + 8, bounds + 16):
        return _NULL
    step = shared.bounds[2]
    count = c_api.clip_slice(size, bounds, bounds + 8, step)
    start, slot = shared.bounds[0], ABSENT
    made = c_api.new_list(count)
    for i in range(count if made else 0):
        if i and abs(step) <= SHORT_WALK:
            slot = residents.walk(order, slot, step)
        else:  # a walk that is no longer than the slice at most doubles its cost
            slot = residents.slot_at(order, in_set, start + i * step, SHORT_WALK + count * (i == 0))
        block = c_api.new_int(blocks[at(slot)])
        if block == _NULL:
            c_api.release(made)
            return _NULL
        c_api.set_in_list(made, i, block)
    return made


def _find(view: int, block: int) -> int:
    order = _shared_at(_word_at(view + _SHARED)).order
    return residents.slot_of(order, _word_at(view + _SET), block)


_LENGTH, _SUBSCRIPT, _FIND = (
    c_address(function, types.int64(*[types.int64] * arguments))
    for function, arguments in ((_length, 1), (_subscript, 2), (_find, 2))
)
_slot_in = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.py_object, ctypes.c_uint64)(_FIND)


def _c_struct(*members: Any) -> Any:
    fields = [(f"member_{i}", member) for i, member in enumerate(members)]
    return type("Struct", (ctypes.Structure,), {"_fields_": fields})


def _compiled_base() -> Any:
    """The structs and the numbers are those of CPython's stable ABI."""
    text, number, pointer = ctypes.c_char_p, ctypes.c_int, ctypes.c_void_p
    member_def = _c_struct(text, number, ctypes.c_ssize_t, number, text)
    type_slot = _c_struct(number, pointer)
    type_spec = _c_struct(text, number, number, ctypes.c_uint, pointer)
    mp_length, mp_subscript, sq_length, tp_members = 4, 5, 45, 72
    long_long, is_base_type = 17, 1 << 10

    # Each array ends with an element of zeros.
    members = (member_def * 3)((b"_shared", long_long, _SHARED), (b"_set", long_long, _SET))
    slots = (type_slot * 5)(
        (mp_length, _LENGTH),
        (sq_length, _LENGTH),
        (mp_subscript, _SUBSCRIPT),
        (tp_members, ctypes.addressof(members)),
    )
    spec = type_spec(b"mustache.View", _VIEW_BYTES, 0, is_base_type, ctypes.addressof(slots))
    from_spec = ctypes.PYFUNCTYPE(ctypes.py_object, pointer)(("PyType_FromSpec", ctypes.pythonapi))
    base = from_spec(ctypes.addressof(spec))
    base._names = spec, members  # the type points into their strings
    return base


class OrderReader:
    """What the views of one structure's sets share. It keeps alive all that they point to."""

    def __init__(self, order: UseOrder) -> None:
        self._shared = _share(order)
        self._memory = np.zeros(_LAYOUT_BYTES, np.uint8)
        self.address = self._memory.ctypes.data
        _lay_out(self.address, self._shared)
        # Chunks grow, so that a loop that ends early pays little, and a whole one few steps.
        edges = [0, *(4**n for n in range(1, order.ways.bit_length() // 2 + 2))]
        self.forwards = [slice(first, stop) for first, stop in pairwise(edges)]
        self.backwards = [slice(~first, ~stop, -1) for first, stop in pairwise(edges)]

    def view(self, in_set: int) -> "Residents":
        return Residents(self, in_set)


class Residents(_compiled_base(), Sequence[int]):  # type: ignore[misc]
    """A read-only view of one set. Reading it costs only what is read."""

    __slots__ = ("_reader",)

    def __init__(self, reader: OrderReader, in_set: int) -> None:
        self._reader, self._shared, self._set = reader, reader.address, in_set

    def __iter__(self) -> Iterator[int]:
        if len(self) <= _FEW:
            return iter(self[:])
        return _joined(map(self.__getitem__, self._reader.forwards))

    def __reversed__(self) -> Iterator[int]:
        if len(self) <= _FEW:
            return iter(self[::-1])
        return _joined(map(self.__getitem__, self._reader.backwards))

    def __contains__(self, block: Any) -> bool:
        is_block = isinstance(block, _NUMBERS) and 0 <= block < 1 << 64 and not block % 1
        return bool(is_block and _slot_in(self, int(block)) != ABSENT)

    def __repr__(self) -> str:
        return f"Residents({self[:]})"

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is a list, since it must hold no address."""
        return list, (self[:],)

    def index(self, *block_and_range: Any) -> int:
        return self[:].index(*block_and_range)
