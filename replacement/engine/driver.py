"""Drives one policy over one structure. Replay and the server both feed events through here."""

from typing import NamedTuple

import numpy as np

from mustache_base.errors import InputError
from mustache_base.memory import require_headroom
from replacement import compiled
from replacement.abilities import Learns, UsesPython, ability
from replacement.compiled import RESULT, CompiledPolicy, Progress, Results, no_progress
from replacement.engine import contents
from replacement.engine.contents import ACCESSES, CHOSEN, MISSES, WRITEBACKS, compile_loop
from traces.events import BATCH, EVENT, KIND_NAMES, Events


class Counts(NamedTuple):
    accesses: int
    misses: int
    writebacks: int


class Engine:
    def __init__(
        self, policy: CompiledPolicy, progress: Progress = no_progress, *, live: bool = False
    ) -> None:
        """With `live`, the events are gem5's: their slots are checked, and may ask for victims."""
        self.policy = policy
        self.learning, self.python = ability(policy, Learns), ability(policy, UsesPython)
        self.learning.progress = progress
        self._live, self._warm = live, False
        self.contents = contents.new_contents(policy.structure)
        require_headroom()
        self.loop = self.python.loop or compile_loop(policy.hooks)
        self.results = np.zeros(BATCH, RESULT)
        self.feed(np.zeros(0, EVENT))  # compiles now, so that no timed batch pays for it

    def feed(self, events: Events, begun: tuple[int, int] | None = None) -> Results:
        """Apply events. Returns the result of each but a request for a victim, until next fed.

        `begun` is what `loop` returned, if the caller has already run it on them, into `results`.
        """
        try:
            return self._apply(events, begun)
        except Exception as error:
            if (explained := self.python.explain(error)) is error:
                raise
            raise explained from error

    def _apply(self, events: Events, begun: tuple[int, int] | None) -> Results:
        if len(self.results) < len(events):
            self.results = np.zeros(len(events), RESULT)
        policy, results, start = self.policy, self.results, 0
        while True:
            reason, stop = begun or self.loop(
                self.contents, policy.state, events, results, start, self._live
            )
            begun = None
            self.python.observe(events[start:stop], results[start:stop])
            start = stop
            if reason == contents.DONE:
                return results[:stop]
            if reason == contents.NEEDS_DECISION:
                slot = self.python.decide(self.contents.residents.blocks, events[stop])
                if slot != compiled.ASK:
                    self.contents.counters[CHOSEN] = slot
            elif reason == contents.AT_WARMUP_END:
                self._end_warmup()
                results[stop] = (0, -1, compiled.NOTHING, False)
                start += 1
            elif reason == contents.BAD_VICTIM:
                raise InputError(
                    f"policy {policy.name} chose a victim that it was not offered. Return a slot "
                    "of the full set, `ref.set * ways + way`, or BYPASS if `ref.may_bypass`"
                )
            elif reason == contents.DISAGREES:
                event = events[stop]
                raise InputError(
                    f"gem5 and the server disagree on where block {event['block']:#x} is "
                    f"({KIND_NAMES[event['kind']]} at tick {event['tick']}, slot {event['slot']})"
                )

    def _end_warmup(self) -> None:
        if self._warm:
            raise InputError("the warm-up has ended already")
        self._warm = True
        self.policy.end_warmup()
        self.contents.counters[[ACCESSES, MISSES, WRITEBACKS, contents.BYPASSES]] = 0

    @property
    def chosen(self) -> int:
        """The slot that answers the last request for a victim, BYPASS, or -1."""
        return int(self.contents.counters[CHOSEN])

    @property
    def counts(self) -> Counts:
        """Since the warm-up ended, or since the start."""
        return Counts(*self.contents.counters[[ACCESSES, MISSES, WRITEBACKS]].tolist())

    @property
    def bypasses(self) -> int | None:
        """Counted likewise, write-backs and prefetches included. None where none is allowed."""
        return int(self.contents.counters[contents.BYPASSES]) if self.contents.bypass else None
