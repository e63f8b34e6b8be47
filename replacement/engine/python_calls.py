"""The engine's loop for a Python policy: its hooks call the policy through CPython's C API.

Leaving compiled code at each decision would cost many times what a simple policy does. Here an
object is its address. Whoever makes a `Calls` keeps alive all the objects that it names.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import entry_point, kernel
from replacement.compiled import ASK, BYPASS, Hooks, Reference
from replacement.containers import queues
from replacement.containers.array_access import at
from replacement.containers.block_index import ABSENT
from replacement.engine import c_api, residents
from replacement.engine import contents as engine
from replacement.engine.contents import Contents, inline_loop
from replacement.engine.residents import UseOrder
from traces import events as ev
from traces.events import Access, Events

_NULL = 0
_PREFETCH = int(Access.PREFETCH)

ATTRIBUTES = ("core", "access", "may_bypass")
"""Those of a reference that are not in its tuple."""
HOOKS = ("on_hit", "on_fill", "on_remove", "on_bypass")
NAMES = (
    *(*HOOKS, "victim"),  # the policy's methods
    *("new_view", "refuse"),  # the owner's
    *ATTRIBUTES,
)
OBJECTS = np.dtype(
    [(name, np.int64) for name in (*NAMES, "policy", "owner", "ref", "ref_class", "ref_holder")]
)
IDLE = np.dtype([(name, np.int64) for name in HOOKS])
STATUS = np.dtype(
    [
        # As `ref` has them.
        *((name, np.int64) for name in ("pc", "write", "tick", "demand", *ATTRIBUTES)),
        ("is_current", np.bool_),  # whether `ref` is this event
        ("sets_seen", np.int64),
        ("decides", np.bool_),  # until then, the least recently used block goes
        ("flushing", np.bool_),
    ],
    align=True,
)


class Calls(NamedTuple):
    order: UseOrder
    objects: NDArray[np.void]  # one OBJECTS
    idle: NDArray[np.void]  # one IDLE: `Policy`'s empty hooks, or NULL for one that is overridden
    status: NDArray[np.void]  # one STATUS
    numbers: NDArray[np.int64]  # the objects for 0 to 255
    accesses: NDArray[np.int64]  # likewise, as an Access
    views: NDArray[np.int64]  # by set: its Residents, once it has had an event
    sets_seen: NDArray[np.int32]  # in the order of their first events
    arguments: NDArray[np.int64]  # scratch
    error: NDArray[np.int64]  # the type, value and traceback of what a call raised


def raise_any_error(calls: Calls) -> None:
    if calls.error[0]:
        error, calls.error[:] = calls.error.tolist(), _NULL
        c_api.restore_error(*error)


@kernel
def _checked(calls: Calls, made: int) -> int:
    if made == _NULL and calls.error[0] == _NULL:
        address: Any = np.int64(calls.error.ctypes.data)
        c_api.fetch_error(address, address + 8, address + 16)
    return made


@kernel
def _call(calls: Calls, target: int, name: int, first: int, second: int) -> int:
    """A method of one argument or two. Returns NULL once any call has failed."""
    if calls.error[0]:
        return _NULL
    calls.arguments[0], calls.arguments[1], calls.arguments[2] = target, first, second
    address = np.int64(calls.arguments.ctypes.data)
    return _checked(calls, c_api.call_method(name, address, 2 + (second != _NULL), _NULL))


@kernel
def _set_on_reference(calls: Calls, name: int, value: int) -> None:
    _checked(
        calls, c_api.set_attribute(calls.objects[0]["ref"], name, value) + 1
    )  # -1 is a failure


@kernel
def _python_reference(calls: Calls, ref: Reference, may_bypass: bool) -> int:
    """The last one is filled in again, as `zip` does with its tuple, unless the policy kept it."""
    objects: Any = calls.objects[0]
    status: Any = calls.status[0]
    # gem5 asks for a victim before it declines it, so replay must ask as gem5 did.
    demand = ref.demand or (ref.kind == ev.DECLINED and ref.access < _PREFETCH)
    if status.is_current and status.may_bypass == may_bypass:
        return objects.ref
    is_new = c_api.set_in_tuple(objects.ref, 0, _checked(calls, c_api.new_int(ref.block))) != 0
    if is_new:  # only a tuple that nothing else holds can be changed
        c_api.clear_error()
        made = _checked(calls, c_api.allocate(objects.ref_class, 5))
        if made == _NULL:
            return _NULL
        c_api.set_in_list(objects.ref_holder, 0, made)
        objects.ref, status.core, status.access, status.may_bypass = made, 0, 0, 0
        c_api.set_in_tuple(made, 0, _checked(calls, c_api.new_int(ref.block)))
    made = objects.ref
    if is_new or status.pc != ref.pc:
        c_api.set_in_tuple(made, 1, _checked(calls, c_api.new_int(ref.pc)))
    if is_new or status.write != ref.write:
        c_api.set_in_tuple(made, 2, c_api.new_bool(ref.write))
    if is_new or status.tick != ref.tick:
        c_api.set_in_tuple(made, 3, _checked(calls, c_api.new_int(ref.tick)))
    if is_new or status.demand != demand:
        c_api.set_in_tuple(made, 4, c_api.new_bool(demand))
    if status.core != ref.core:
        _set_on_reference(calls, objects.core, calls.numbers[at(ref.core)])
    if status.access != ref.access:
        _set_on_reference(calls, objects.access, calls.accesses[at(ref.access)])
    if status.may_bypass != may_bypass:
        flag = c_api.new_bool(may_bypass)
        _set_on_reference(calls, objects.may_bypass, flag)
        c_api.release(flag)
    status.pc, status.write, status.tick, status.demand = ref.pc, ref.write, ref.tick, demand
    status.core, status.access, status.may_bypass = ref.core, ref.access, may_bypass
    status.is_current = True
    return made


@kernel
def _is_heard(calls: Calls, name: int, idle: int) -> bool:
    """False while the hook is still the empty one. A policy may replace it at any time."""
    if idle == _NULL or calls.error[0]:
        return True
    calls.arguments[0] = _NULL
    c_api.find_method(calls.objects[0]["policy"], name, np.int64(calls.arguments.ctypes.data))
    method = _checked(calls, calls.arguments[0])
    c_api.release(method)
    return method != idle


@kernel
def _tell(calls: Calls, name: int, idle: int, ref: Reference) -> None:
    if _is_heard(calls, name, idle):
        told = _python_reference(calls, ref, False)
        c_api.release(_call(calls, calls.objects[0]["policy"], name, told, _NULL))


@kernel
def _on_hit(calls: Calls, slot: int, ref: Reference) -> None:
    residents.refresh(calls.order, ref.set, slot)
    _tell(calls, calls.objects[0]["on_hit"], calls.idle[0]["on_hit"], ref)


@kernel
def _on_fill(calls: Calls, slot: int, ref: Reference) -> None:
    residents.add(calls.order, ref.set, slot, ref.block)
    _tell(calls, calls.objects[0]["on_fill"], calls.idle[0]["on_fill"], ref)


@kernel
def _on_bypass(calls: Calls, ref: Reference) -> None:
    _tell(calls, calls.objects[0]["on_bypass"], calls.idle[0]["on_bypass"], ref)


@kernel
def _on_remove(calls: Calls, slot: int, block: int, evicted: bool) -> None:
    objects: Any = calls.objects[0]
    if calls.status[0]["flushing"]:
        return
    residents.remove(calls.order, slot)
    if _is_heard(calls, objects.on_remove, calls.idle[0]["on_remove"]):
        number, flag = _checked(calls, c_api.new_int(block)), c_api.new_bool(evicted)
        c_api.release(_call(calls, objects.policy, objects.on_remove, number, flag))
        c_api.release(number)
        c_api.release(flag)


@kernel
def _slot_named(calls: Calls, answer: int, ref: Reference) -> int:
    """The resident's slot, BYPASS where that is allowed, or else ABSENT."""
    slot = ABSENT
    number = c_api.as_int(answer)
    if number != _NULL:
        block = c_api.unsigned(number)
        if block != -1 or not c_api.has_error():
            slot = residents.slot_of(calls.order, ref.set, block)
        elif ref.may_bypass:
            c_api.clear_error()
            slot = BYPASS if c_api.signed(number) == BYPASS else ABSENT
        c_api.release(number)
    return slot


@kernel
def _victim(calls: Calls, ref: Reference) -> int:
    objects: Any = calls.objects[0]
    if not calls.status[0]["decides"]:
        return queues.oldest(calls.order.slots, ref.set)
    asked = _python_reference(calls, ref, ref.may_bypass)
    answer = _call(calls, objects.policy, objects.victim, calls.views[at(ref.set)], asked)
    if answer == _NULL:
        return ASK
    slot = _slot_named(calls, answer, ref)
    if slot == ABSENT:
        c_api.clear_error()
        c_api.release(_call(calls, objects.owner, objects.refuse, answer, asked))
    c_api.release(answer)
    return ASK if slot == ABSENT else slot


@kernel
def _see_set(calls: Calls, in_set: int) -> None:
    objects: Any = calls.objects[0]
    status: Any = calls.status[0]
    number = _checked(calls, c_api.new_int(in_set))
    calls.views[in_set] = _call(calls, objects.owner, objects.new_view, number, _NULL)
    c_api.release(calls.views[in_set])  # the owner holds it
    c_api.release(number)
    calls.sets_seen[status.sets_seen] = in_set
    status.sets_seen += 1


@kernel
def _flush(contents: Contents, calls: Calls, spared: int) -> None:
    """A Python policy loses each set's blocks oldest first, where a kernel loses them by slot."""
    slots = calls.order.slots
    for in_set in calls.sets_seen[: calls.status[0]["sets_seen"]]:
        slot = queues.oldest(slots, in_set)
        while slot < slots.nodes:
            following = slots.newer[slot]
            if not contents.flags[slot] & spared:
                _on_remove(calls, slot, contents.residents.blocks[slot], False)
            slot = following


_apply = inline_loop(Hooks(_on_hit, _on_fill, _on_remove, _victim, _on_bypass))


@entry_point
def loop(
    contents: Contents, calls: Calls, events: Events, results: Any, start: int, live: bool
) -> tuple[int, int]:
    """The engine's, with the interpreter's lock held. It pauses at a call that fails."""
    status: Any = calls.status[0]
    lock, reason, i = c_api.take_lock(), engine.DONE, start
    while i < len(events):
        event = events[at(i)]
        in_set = engine.read_event(contents, event, 0).set
        if calls.views[at(in_set)] == _NULL and event.kind != ev.WARMUP_END:
            _see_set(calls, in_set)
        if event.kind == ev.FLUSH:
            _flush(contents, calls, ~event.flags & ev.GLOBAL)
            status.flushing = True
        one, result = events[i : i + 1], results[i : i + 1]
        reason, applied = _apply(contents, calls, one, result, np.int64(0), live)
        status.flushing = status.is_current = False
        if calls.error[0]:
            reason = engine.PAUSED
        if calls.error[0] or not applied:
            break
        i += 1
    c_api.release_lock(lock)
    return reason, i
