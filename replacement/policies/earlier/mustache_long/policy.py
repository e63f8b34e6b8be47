from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from mustache_base.errors import InputError
from replacement.compiled import Hooks, Reference, kernel
from replacement.containers import history, recency
from replacement.learning.experience import Numbers, referenced_blocks
from replacement.learning.learned import LearnedOptions, LearnedPolicy
from replacement.learning.model import Tensors, TrainingRun
from replacement.policies.earlier.mustache_long import thinned
from replacement.policies.earlier.selection import TrainsOnce
from traces.events import Events

CANDIDATES = 64
"""The least recently used of a larger set."""
FEWEST_WINDOWS = 200
STALE = 8
"""How many times longer than a missed block the oldest resident must have idled, to go first."""
BEYOND_THE_HORIZON = np.float32(-4)
"""A nearness at or below this leaves a block out of the forecast."""


class TrainOnceOptions(LearnedOptions):
    thin: float = Field(
        0.25, gt=0, le=1, description="Times the capacity: how long a block is idle before a step."
    )
    reach: float = Field(
        4, gt=0, le=1000, description="Times the capacity: the steps that it forecasts."
    )
    window: int = Field(16, ge=1, le=10_000, description="Past steps that the LSTM reads.")
    hidden: int = Field(32, ge=1, le=4096, description="Width of the LSTM.")
    steps: int = Field(400, ge=1, description="The most training steps.")
    patience: int = Field(6, ge=1, description="Validations without gain that end the training.")
    batch: int = Field(32, ge=1, le=65_536, description="Windows in a training step.")
    rate: float = Field(0.02, gt=0, le=1, description="Adam's learning rate.")


class LongState(NamedTuple):
    recency: recency.Recency
    blocks: Numbers  # by slot
    stream: thinned.Stream
    lstm: thinned.NearnessLstm
    trained: bool


@kernel
def _observe(state: LongState, ref: Reference) -> None:
    if state.trained and ref.demand:
        thinned.observe(state.stream, ref.block)


@kernel
def on_hit(state: LongState, slot: int, ref: Reference) -> None:
    recency.on_hit(state.recency, slot, ref)
    _observe(state, ref)


@kernel
def on_fill(state: LongState, slot: int, ref: Reference) -> None:
    recency.on_fill(state.recency, slot, ref)
    state.blocks[slot] = ref.block
    _observe(state, ref)


@kernel
def on_remove(state: LongState, slot: int, block: int, evicted: bool) -> None:
    recency.on_remove(state.recency, slot, block, evicted)


@kernel
def victim(state: LongState, ref: Reference) -> int:
    slot = best = recency.least_recent(state.recency, ref)
    if not state.trained or state.stream.now[0] < len(state.stream.window):
        return best
    # In a new phase the network may cling to dead blocks, and thrash on what room is left.
    seen, now = state.stream.seen, state.stream.now[0]
    if history.age(seen, state.blocks[slot], now) > STALE * history.age(seen, ref.block, now):
        return best
    thinned.read_window(state.lstm, state.stream)
    order, least = state.recency.order, np.float32(np.inf)
    for _ in range(CANDIDATES):
        if thinned.describe(state.stream, state.blocks[slot], state.lstm.traits):
            nearness = thinned.nearness(state.lstm)
            if nearness <= BEYOND_THE_HORIZON:
                return slot
            if nearness < least:
                best, least = slot, nearness
        slot = order.newer[slot]
        if slot >= order.nodes:
            break
    return best


class TrainOnceLong(LearnedPolicy, TrainsOnce):
    """`mustache-long:online=false`, and what runs a model of version 1."""

    name = "mustache-long"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)
    Options = TrainOnceOptions

    def new_state(self) -> LongState:
        return LongState(
            recency.new_recency(self.structure),
            np.zeros(self.structure.capacity, np.int64),
            thinned.new_stream(self.structure.capacity, self.options.window, 1),
            thinned.unpack(None, self.options.hidden),
            trained=False,
        )

    def fit(self, streams: Sequence[Events], run: TrainingRun) -> Tensors:
        """Events that hardly leave the structure are thinned as for a smaller one."""
        from replacement.policies.earlier.mustache_long.long_network import (
            Thinned,
            fit_long_network,
        )

        options, capacity = self.options, self.structure.capacity
        blocks = [referenced_blocks(events) for events in streams]
        # A trace that samples sets leaves the others unused.
        sets = len(np.unique(np.concatenate(blocks).view(np.uint64) % self.structure.sets))
        scale = capacity = max(sets, 1) * self.structure.ways
        while True:
            thin, horizon = (max(1, round(scale * each)) for each in (options.thin, options.reach))
            needed = options.window + 2 * horizon + FEWEST_WINDOWS
            shortest = min(map(len, blocks))
            if shortest >= needed:
                kept = [Thinned(each, self.structure.capacity, thin) for each in blocks]
                if (shortest := min(each.length for each in kept)) >= needed:
                    break
            if scale == 1:
                raise InputError(
                    f"mustache-long has {shortest:,} steps to train on, and needs {needed:,}: "
                    "lengthen the warm-up"
                )
            scale //= 2
        if scale != capacity:
            self.warnings.append(
                f"mustache-long saw too few steps for {capacity:,} blocks, so it thins and "
                f"forecasts as for {scale:,}. A longer warm-up would suit it better"
            )
        weights = fit_long_network(kept, horizon, options, self.structure.seed, run)
        return weights | {"thin": np.array([thin])}

    def install(self, tensors: Tensors, trained: Any) -> None:
        if (thin := int(tensors["thin"][0])) < 1:
            raise ValueError(f"thin is {thin}")
        stream = self.state.stream._replace(thin=thin)
        blocks = referenced_blocks(self.past_events())
        unwanted = np.empty((0, thinned.TRAITS), np.int64)
        thinned.observe_all(stream, blocks, np.empty_like(blocks), unwanted)
        lstm = thinned.unpack(tensors, trained.hidden)
        self.state = self.state._replace(stream=stream, lstm=lstm, trained=True)
