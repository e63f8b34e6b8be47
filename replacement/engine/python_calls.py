"""The engine's loop for a Python policy: its hooks call the policy through CPython's C API.

Leaving compiled code at each decision would cost many times what a simple policy does. Here an
object is its address. Whoever makes the state keeps alive all the objects that it names.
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


class PythonPolicyState(NamedTuple):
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


@kernel
def _checked(state: PythonPolicyState, made: int) -> int:
    if made == _NULL and state.error[0] == _NULL:
        address: Any = np.int64(state.error.ctypes.data)
        c_api.fetch_error(address, address + 8, address + 16)
    return made


@kernel
def _call(state: PythonPolicyState, target: int, name: int, first: int, second: int) -> int:
    """A method of one argument or two. Returns NULL once any call has failed."""
    if state.error[0]:
        return _NULL
    state.arguments[0], state.arguments[1], state.arguments[2] = target, first, second
    address = np.int64(state.arguments.ctypes.data)
    return _checked(state, c_api.call_method(name, address, 2 + (second != _NULL), _NULL))


@kernel
def _set_on_reference(state: PythonPolicyState, name: int, value: int) -> None:
    _checked(
        state, c_api.set_attribute(state.objects[0]["ref"], name, value) + 1
    )  # -1 is a failure


@kernel
def _python_reference(state: PythonPolicyState, ref: Reference, may_bypass: bool) -> int:
    """The last one is filled in again, as `zip` does with its tuple, unless the policy kept it."""
    objects: Any = state.objects[0]
    status: Any = state.status[0]
    # gem5 asks for a victim before it declines it, so replay must ask as gem5 did.
    demand = ref.demand or (ref.kind == ev.DECLINED and ref.access < _PREFETCH)
    if status.is_current and status.may_bypass == may_bypass:
        return objects.ref
    is_new = c_api.set_in_tuple(objects.ref, 0, _checked(state, c_api.new_int(ref.block))) != 0
    if is_new:  # only a tuple that nothing else holds can be changed
        c_api.clear_error()
        made = _checked(state, c_api.allocate(objects.ref_class, 5))
        if made == _NULL:
            return _NULL
        c_api.set_in_list(objects.ref_holder, 0, made)
        objects.ref, status.core, status.access, status.may_bypass = made, 0, 0, 0
        c_api.set_in_tuple(made, 0, _checked(state, c_api.new_int(ref.block)))
    made = objects.ref
    if is_new or status.pc != ref.pc:
        c_api.set_in_tuple(made, 1, _checked(state, c_api.new_int(ref.pc)))
    if is_new or status.write != ref.write:
        c_api.set_in_tuple(made, 2, c_api.new_bool(ref.write))
    if is_new or status.tick != ref.tick:
        c_api.set_in_tuple(made, 3, _checked(state, c_api.new_int(ref.tick)))
    if is_new or status.demand != demand:
        c_api.set_in_tuple(made, 4, c_api.new_bool(demand))
    if status.core != ref.core:
        _set_on_reference(state, objects.core, state.numbers[at(ref.core)])
    if status.access != ref.access:
        _set_on_reference(state, objects.access, state.accesses[at(ref.access)])
    if status.may_bypass != may_bypass:
        flag = c_api.new_bool(may_bypass)
        _set_on_reference(state, objects.may_bypass, flag)
        c_api.release(flag)
    status.pc, status.write, status.tick, status.demand = ref.pc, ref.write, ref.tick, demand
    status.core, status.access, status.may_bypass = ref.core, ref.access, may_bypass
    status.is_current = True
    return made


@kernel
def _is_heard(state: PythonPolicyState, name: int, idle: int) -> bool:
    """False while the hook is still the empty one. A policy may replace it at any time."""
    if idle == _NULL or state.error[0]:
        return True
    state.arguments[0] = _NULL
    c_api.find_method(state.objects[0]["policy"], name, np.int64(state.arguments.ctypes.data))
    method = _checked(state, state.arguments[0])
    c_api.release(method)
    return method != idle


@kernel
def _tell(state: PythonPolicyState, name: int, idle: int, ref: Reference) -> None:
    if _is_heard(state, name, idle):
        told = _python_reference(state, ref, False)
        c_api.release(_call(state, state.objects[0]["policy"], name, told, _NULL))


@kernel
def _on_hit(state: PythonPolicyState, slot: int, ref: Reference) -> None:
    residents.refresh(state.order, ref.set, slot)
    _tell(state, state.objects[0]["on_hit"], state.idle[0]["on_hit"], ref)


@kernel
def _on_fill(state: PythonPolicyState, slot: int, ref: Reference) -> None:
    residents.add(state.order, ref.set, slot, ref.block)
    _tell(state, state.objects[0]["on_fill"], state.idle[0]["on_fill"], ref)


@kernel
def _on_bypass(state: PythonPolicyState, ref: Reference) -> None:
    _tell(state, state.objects[0]["on_bypass"], state.idle[0]["on_bypass"], ref)


@kernel
def _on_remove(state: PythonPolicyState, slot: int, block: int, evicted: bool) -> None:
    objects: Any = state.objects[0]
    if state.status[0]["flushing"]:
        return
    residents.remove(state.order, slot)
    if _is_heard(state, objects.on_remove, state.idle[0]["on_remove"]):
        number, flag = _checked(state, c_api.new_int(block)), c_api.new_bool(evicted)
        c_api.release(_call(state, objects.policy, objects.on_remove, number, flag))
        c_api.release(number)
        c_api.release(flag)


@kernel
def _slot_named(state: PythonPolicyState, answer: int, ref: Reference) -> int:
    """The resident's slot, BYPASS where that is allowed, or else ABSENT."""
    slot = ABSENT
    number = c_api.as_int(answer)
    if number != _NULL:
        block = c_api.unsigned(number)
        if block != -1 or not c_api.has_error():
            slot = residents.slot_of(state.order, ref.set, block)
        elif ref.may_bypass:
            c_api.clear_error()
            slot = BYPASS if c_api.signed(number) == BYPASS else ABSENT
        c_api.release(number)
    return slot


@kernel
def _victim(state: PythonPolicyState, ref: Reference) -> int:
    objects: Any = state.objects[0]
    if not state.status[0]["decides"]:
        return queues.oldest(state.order.slots, ref.set)
    asked = _python_reference(state, ref, ref.may_bypass)
    answer = _call(state, objects.policy, objects.victim, state.views[at(ref.set)], asked)
    if answer == _NULL:
        return ASK
    slot = _slot_named(state, answer, ref)
    if slot == ABSENT:
        c_api.clear_error()
        c_api.release(_call(state, objects.owner, objects.refuse, answer, asked))
    c_api.release(answer)
    return ASK if slot == ABSENT else slot


@kernel
def _see_set(state: PythonPolicyState, in_set: int) -> None:
    objects: Any = state.objects[0]
    status: Any = state.status[0]
    number = _checked(state, c_api.new_int(in_set))
    state.views[in_set] = _call(state, objects.owner, objects.new_view, number, _NULL)
    c_api.release(state.views[in_set])  # the owner holds it
    c_api.release(number)
    state.sets_seen[status.sets_seen] = in_set
    status.sets_seen += 1


@kernel
def _flush(contents: Contents, state: PythonPolicyState, spared: int) -> None:
    """A Python policy loses each set's blocks oldest first, where a kernel loses them by slot."""
    slots = state.order.slots
    for in_set in state.sets_seen[: state.status[0]["sets_seen"]]:
        slot = queues.oldest(slots, in_set)
        while slot < slots.nodes:
            following = slots.newer[slot]
            if not contents.flags[slot] & spared:
                _on_remove(state, slot, contents.residents.blocks[slot], False)
            slot = following


_apply = inline_loop(Hooks(_on_hit, _on_fill, _on_remove, _victim, _on_bypass))


@entry_point
def loop(
    contents: Contents,
    state: PythonPolicyState,
    events: Events,
    results: Any,
    start: int,
    live: bool,
) -> tuple[int, int]:
    """The engine's, with the interpreter's lock held. It pauses at a call that fails."""
    status: Any = state.status[0]
    lock, reason, i = c_api.take_lock(), engine.DONE, start
    while i < len(events):
        event = events[at(i)]
        in_set = engine.read_event(contents, event, 0).set
        if state.views[at(in_set)] == _NULL and event.kind != ev.WARMUP_END:
            _see_set(state, in_set)
        if event.kind == ev.FLUSH:
            _flush(contents, state, ~event.flags & ev.GLOBAL)
            status.flushing = True
        one, result = events[i : i + 1], results[i : i + 1]
        reason, applied = _apply(contents, state, one, result, np.int64(0), live)
        status.flushing = status.is_current = False
        if state.error[0]:
            reason = engine.PAUSED
        if state.error[0] or not applied:
            break
        i += 1
    c_api.release_lock(lock)
    return reason, i
