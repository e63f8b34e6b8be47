"""Calls a Python policy from Python. `python_calls` makes the same calls, many times as quickly."""

from collections import OrderedDict, defaultdict
from collections.abc import Sequence
from typing import Any

from replacement.compiled import BYPASSED, FILLED, HIT, REPLACED, Results
from replacement.policy import Policy, Reference
from replacement.structure import Structure
from traces import events as ev
from traces.events import Access, Events

ACCESSES = [*Access, *range(len(Access), 256)]


def reference_of(event: Any, may_bypass: bool = False) -> Reference:
    """`event` is a tuple of its fields."""
    block, pc, tick, _, kind, flags, core, access = event
    # gem5 asks for a victim before it declines it, so replay must ask as gem5 did.
    demand = kind == ev.REFERENCE or (kind == ev.DECLINED and access < Access.PREFETCH)
    fields = block, pc, bool(flags & ev.WRITE), tick, demand
    return Reference(*fields, core=core, access=ACCESSES[access], may_bypass=may_bypass)


class PlainCaller:
    """The engine's own loop runs without hooks. It shows each event here before it asks again."""

    loop: Any = None
    state: Any = 0

    def __init__(self, structure: Structure, policy: Policy) -> None:
        self._policy, self._sets = policy, structure.sets
        # By set, in the order of their first events: each block's flags, least recently used first.
        self._residents: dict[int, OrderedDict[int, int]] = defaultdict(OrderedDict)

    def residents(self, in_set: int) -> Sequence[int]:
        return list(self._residents[in_set])

    def observe(self, events: Events, results: Results) -> None:
        for event, (victim, _, outcome, _) in zip(events.tolist(), results.tolist(), strict=True):
            block, _, _, _, kind, flags, _, _ = event
            residents = self._residents[block % self._sets]
            if kind == ev.FLUSH:
                self._flush(spared=~flags & ev.GLOBAL)
            elif kind == ev.INVALIDATE and block in residents:
                self._remove(block, False)
            elif outcome == HIT:
                old_flags = residents.pop(block)
                residents[block] = old_flags if kind == ev.TOUCH else flags
                self._policy.on_hit(reference_of(event))
            elif outcome == BYPASSED:
                self._policy.on_bypass(reference_of(event))
            elif outcome in (FILLED, REPLACED):
                if outcome == REPLACED:
                    self._remove(victim, True)
                residents[block] = flags
                self._policy.on_fill(reference_of(event))

    def _flush(self, spared: int) -> None:
        for residents in self._residents.values():
            for block in [each for each, flags in residents.items() if not flags & spared]:
                self._remove(block, False)

    def _remove(self, block: int, evicted: bool) -> None:
        del self._residents[block % self._sets][block]
        self._policy.on_remove(block, evicted)
