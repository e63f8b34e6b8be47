"""Any policy as MUSTACHE's fallback: it sees every event, and picks among the unprotected.

A compiled policy can only be asked for its victim in a whole set. If that one is protected, a copy
of the policy is told that the block was used, as the forecast says it will be, and is asked again.
"""

import copy
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import entry_point
from mustache_base.errors import InputError
from replacement.abilities import Learns, ability, decides_in_python
from replacement.compiled import Hooks, Progress, Results
from replacement.containers.block_index import ABSENT
from replacement.engine.contents import CHOSEN, NOW, WANTED, Contents, read_event
from replacement.engine.driver import Engine
from replacement.engine.user_policy import UserPolicy
from replacement.registry import parse_policy
from replacement.structure import Structure
from traces.events import REFERENCE, Access, Events, warmup_end

# `_compile_search` binds these names to the fallback's own hooks.
on_hit, on_fill, on_remove, victim, on_bypass = Hooks()


def _search(contents: Contents, state: Any, events: Events, protected: Any, offers: Any) -> int:
    """The first choice that is not protected, or ABSENT. `events` is the miss, and then a use."""
    ref = read_event(contents, events[0], contents.counters[NOW])
    slot: int = contents.counters[CHOSEN]
    for _ in range(64 * contents.ways):  # a policy that draws at random may repeat itself
        way = slot - ref.set * contents.ways
        if not 0 <= way < contents.ways:
            break
        if not protected[slot]:
            return slot
        events[1]["block"] = block = contents.residents.blocks[slot]
        if offers[way] == 0:
            on_hit(state, slot, read_event(contents, events[1], ref.now))
        elif offers[way] == 1:  # a use did not save it
            on_remove(state, slot, block, False)
        offers[way] += 1
        slot = victim(state, ref)
    return ABSENT


@cache
def _compile_search(hooks: Hooks) -> Any:
    return entry_point(_search, **hooks._asdict())


class Fallback:
    def __init__(self, text: str, structure: Structure, progress: Progress) -> None:
        spec = parse_policy(text)
        if spec.needs_future:
            raise InputError(f"{text} sees the future, so it cannot be a fallback")
        self.policy = replace(spec, guard=False).create(replace(structure, bypass=False))
        if decides_in_python(self.policy) and not isinstance(self.policy, UserPolicy):
            raise InputError(f"{text} cannot choose among part of a set, so it is no fallback")
        self._engine = Engine(self.policy, progress, live=True)
        self.needs_warmup = ability(self.policy, Learns).needs_warmup
        self.without_offer = 0

    def observe(self, events: Events, results: Results) -> None:
        placed = events.copy()
        placed["slot"] = results["slot"]
        self._engine.feed(placed)

    def end_warmup(self) -> None:
        self._engine.feed(warmup_end())

    def choose(self, event: np.void, protected: NDArray[np.bool_], otherwise: int) -> int:
        """The victim. `otherwise` is protected only if the whole set is."""
        slot = otherwise if protected[otherwise] else self._offer(event, protected)
        self.without_offer += slot == ABSENT
        self._engine.contents.counters[CHOSEN] = slot = otherwise if slot == ABSENT else slot
        return slot

    def _offer(self, event: np.void, protected: NDArray[np.bool_]) -> int:
        contents = self._engine.contents
        if isinstance(self.policy, UserPolicy):
            return self.policy.decide(contents.residents.blocks, event, protected)
        events = np.array([event, event])
        events["slot"] = WANTED
        events[["kind", "flags", "access"]][1] = REFERENCE, 0, Access.DATA
        self._engine.feed(events[:1])
        if not protected[self._engine.chosen]:
            return self._engine.chosen
        state, offers = copy.deepcopy(self.policy.state), np.zeros(contents.ways, np.int64)
        return _compile_search(self.policy.hooks)(contents, state, events, protected, offers)
