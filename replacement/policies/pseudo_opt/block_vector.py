"""The two networks of the pseudo-OPT paper: an LSTM from a vector over blocks to another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mustache_base.errors import InputError
from replacement.compiled import Hooks, Results
from replacement.containers import recency
from replacement.learning.experience import Floats, Numbers, referenced_blocks
from replacement.learning.learned import LearnedOptions, LearnedPolicy
from replacement.learning.model import Tensors, TrainingRun
from traces.events import REFERENCE, Events

LONG_AGO = -(1 << 30)
MOST_CELLS = 1 << 26  # references x blocks, in training


class VectorOptions(LearnedOptions):
    history: int = Field(40_000, ge=100, description="The most events to train on: the newest.")
    blocks: int = Field(
        500, ge=1, le=8192, description="The commonest blocks, which the vectors cover."
    )
    window: int = Field(4, ge=1, le=256, description="References whose vectors the LSTM reads.")
    hidden: int = Field(100, ge=1, le=4096, description="Width of the LSTM.")
    steps: int = Field(400, ge=1, description="Training steps.")
    batch: int = Field(32, ge=1, le=4096, description="Windows in a training step.")
    rate: float = Field(0.003, gt=0, le=1, description="Adam's learning rate.")


def last_uses(entries: Numbers, width: int, start: int = 0) -> NDArray[np.int64]:
    """Row t: when each entry was last used, up to time `start + t`. Entry -1 is not covered."""
    table = np.full((len(entries), width + 1), LONG_AGO)
    table[np.arange(len(entries)), entries] = start + np.arange(len(entries))
    return np.maximum.accumulate(table[:, :width], 0, out=table[:, :width])


class VectorPolicy(LearnedPolicy):
    """A resident that the vectors do not cover is evicted first, the least recent of them."""

    hooks = Hooks(recency.on_hit, recency.on_fill, recency.on_remove)
    Options = VectorOptions

    _network: Any = None

    def inputs(self, ages: Numbers) -> Floats:
        """From the time since each block's last use, which is 0 for the one just used."""
        raise NotImplementedError

    def loss(self, outputs: Any, distances: Numbers) -> Any:
        """`distances` holds the time until each block's next use, which is 1 for the very next."""
        raise NotImplementedError

    def evictability(self, outputs: Floats) -> Floats:
        raise NotImplementedError

    def new_state(self) -> recency.Recency:
        return recency.new_recency(self.structure)

    def _entries(self, blocks: Numbers) -> Numbers:
        places = self._covered.searchsorted(blocks, side="right") - 1
        return np.where(self._covered[places] == blocks, places, -1)

    def fit(self, streams: Sequence[Events], run: TrainingRun) -> Tensors:
        import torch

        from replacement.learning import fitting
        from replacement.policies.pseudo_opt.networks import VectorLSTM

        options, seed = self.options, self.structure.seed
        series = [referenced_blocks(events) for events in streams]
        if (shortest := min(map(len, series))) < 50 + 2 * options.window:
            raise InputError(
                f"{self.name} has only {shortest} references to train on: lengthen the warm-up"
            )
        blocks, counts = np.unique(np.concatenate(series), return_counts=True)
        self._covered = np.sort(blocks[np.argsort(-counts, kind="stable")[: options.blocks]])
        width = len(self._covered)
        if sum(map(len, series)) * width > MOST_CELLS:
            raise InputError(f"history x blocks x traces is over {MOST_CELLS:,}: lower history")
        tables = [
            (last_uses(entries, width), len(entries) - 1 - last_uses(entries[::-1], width)[::-1])
            for entries in map(self._entries, series)
        ]
        network = fitting.seeded(lambda: VectorLSTM(width, options.hidden), seed)

        def batch_loss(step: int) -> Any:
            last, coming = tables[step % len(tables)]
            # The last quarter gives only the targets' future, so that they are not cut short.
            rng = np.random.default_rng([seed, step])
            ends = rng.integers(options.window - 1, len(last) * 3 // 4, options.batch)
            times = ends[:, None] + np.arange(1 - options.window, 1)
            outputs = network(torch.from_numpy(self.inputs(times[..., None] - last[times])))
            return self.loss(outputs, np.minimum(coming[ends + 1] - ends[:, None], len(last) // 4))

        fitting.descend(network, batch_loss, options.steps, options.rate, run)
        return fitting.weights_of(network) | {"blocks": self._covered}

    def install(self, tensors: Tensors, trained: Any) -> None:
        from replacement.learning import fitting
        from replacement.policies.pseudo_opt.networks import VectorLSTM

        self._covered = tensors["blocks"]
        width = len(self._covered)
        self._network = fitting.seeded(lambda: VectorLSTM(width, trained.hidden), 0)
        fitting.load_weights(self._network, {k: v for k, v in tensors.items() if k != "blocks"})
        # The newest references are kept apart, since the LSTM reads the vector after each.
        self._newest = np.zeros(0, np.int64)
        self._before, self._start = np.full(width + 1, LONG_AGO), 0
        self._follow(self.past_events())

    def _follow(self, events: Events) -> None:
        entries = np.concatenate([self._newest, self._entries(referenced_blocks(events))])
        older, self._newest = np.split(entries, [max(0, len(entries) - self.options.window)])
        np.maximum.at(self._before, older, self._start + np.arange(len(older)))
        self._start += len(older)

    def observe(self, events: Events, results: Results) -> None:
        super().observe(events, results)
        if self._network is not None:
            self._follow(events)

    def decide(self, blocks: Numbers, event: np.void) -> int:
        order, block = self.state.order, event["block"]
        in_set = int(block) % self.structure.sets
        slot = int(order.newer[order.nodes + in_set])
        if self._network is None:
            return slot
        first = in_set * self.structure.ways
        entries = self._entries(blocks[first : first + self.structure.ways])
        if entries.min() < 0:
            while entries[slot - first] >= 0:
                slot = int(order.newer[slot])
            return slot

        missed = np.array([block] if event["kind"] == REFERENCE else [], np.uint64).view(np.int64)
        newest = np.concatenate([self._newest, self._entries(missed)])
        if not len(newest):
            return slot
        last = np.maximum(last_uses(newest, len(self._covered), self._start), self._before[:-1])
        ages = self._start + np.arange(len(newest))[:, None] - last
        outputs = self._network.predict(self.inputs(ages[-self.options.window :]))
        return first + int(self.evictability(outputs)[entries].argmax())
