from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mustache_base.errors import InputError
from replacement.abilities import SeesFuture, UsesPython
from replacement.compiled import (
    BYPASS,
    CompiledPolicy,
    Hooks,
    PolicyOptions,
    Reference,
    Results,
    kernel,
)
from replacement.containers import tournament
from replacement.containers.tournament import Tournament
from replacement.policies.opt.next_use import next_uses
from traces.events import TOUCH, Events
from traces.trace import Trace

# Every OPT that is replaying a trace shares one copy of its future.
_futures: WeakValueDictionary[Trace, NDArray[np.uint32]] = WeakValueDictionary()


class OptState(NamedTuple):
    next_use: NDArray[np.uint32]  # by Reference.now
    due: Tournament  # keyed by each block's next use
    overran: NDArray[np.bool_]  # one flag: there are more events than were foreseen


@kernel
def use(state: OptState, slot: int, ref: Reference) -> None:
    if ref.now >= len(state.next_use):
        state.overran[0] = True
    elif ref.kind != TOUCH:
        due: Any = np.int64(state.next_use[ref.now])
        tournament.set_key(state.due, ref.set, slot, due)


@kernel
def victim(state: OptState, ref: Reference) -> int:
    # A declined event takes no time, and so has no next use of its own.
    is_known = ref.kind < TOUCH and ref.now < len(state.next_use)
    if ref.may_bypass and is_known:
        due: Any = np.int64(state.next_use[ref.now])
        if due > tournament.highest(state.due, ref.set):
            return BYPASS
    return tournament.winner(state.due, ref.set)


class OPT(CompiledPolicy, SeesFuture, UsesPython):
    """Belady's optimum: evicts the block whose next use is farthest.

    Belady, "A study of replacement algorithms for a virtual-storage computer", IBM Systems
    Journal, 1966. Of those never used again, the lowest way goes. With --bypass it keeps out a
    block that is needed later than every resident.
    """

    name = "opt"
    hooks = Hooks(use, use, victim=victim)
    needs_future = True

    class Options(PolicyOptions):
        recording: Path | None = Field(
            None,
            description="An earlier run to take the future from, so that it runs in gem5.",
        )

    def new_state(self) -> OptState:
        due = tournament.new_tournament(self.structure)
        return OptState(np.zeros(0, np.uint32), due, np.zeros(1, bool))

    def foresee(self, trace: Trace) -> None:
        future = _futures.get(trace)
        if future is None:
            future = _futures[trace] = next_uses(trace)
        self.state = self.state._replace(next_use=future)

    def observe(self, events: Events, results: Results) -> None:
        if self.state.overran[0]:
            raise InputError("the trace grew after OPT had read it: replay it once it is complete")
