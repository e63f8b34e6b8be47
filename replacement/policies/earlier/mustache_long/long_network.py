"""The long-horizon LSTM in torch, and its training. thinned.py runs what this saves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from replacement.learning import fitting
from replacement.learning.experience import Numbers
from replacement.learning.model import Tensors, TrainingRun
from replacement.policies.earlier.mustache_long import thinned
from replacement.policies.earlier.mustache_long.thinned import LEVELS, NAME_BITS, TOKENS, WIDTH

CANDIDATES = 64
"""Blocks drawn for each window."""
VALIDATION_WINDOWS = 256
STRETCHES = 10
DECAY = 2e-4


class LongNetwork(nn.Module):
    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.inputs, self.outputs = nn.Embedding(TOKENS, WIDTH), nn.Embedding(TOKENS, WIDTH)
        for embedding in (self.inputs, self.outputs):  # so that a name never seen has no effect
            nn.init.zeros_(embedding.weight)
            nn.init.normal_(embedding.weight[2 << NAME_BITS :], std=0.1)
        self.lstm = nn.LSTM(WIDTH, hidden, batch_first=True)
        self.context = nn.Linear(hidden, WIDTH, bias=False)
        biases = torch.zeros(TOKENS)
        biases[2 << NAME_BITS :][:LEVELS] = -0.25 * torch.arange(LEVELS)  # it starts out as LRU
        self.biases = nn.Parameter(biases)

    def forward(self, windows: Tensor, candidates: Tensor) -> Tensor:
        """Both end in a block's traits. Returns each candidate's nearness."""
        context = self.context(self.lstm(self.inputs(windows).sum(2))[0][:, -1])
        matches = (self.outputs(candidates).sum(2) * context[:, None]).sum(2)
        return matches + self.biases[candidates].sum(2)


class Thinned:
    """One trace's kept references, each with its block's last use before the next such one."""

    def __init__(self, blocks: Numbers, capacity: int, thin: int) -> None:
        self._stream = thinned.new_stream(capacity, 1, thin)
        times, traits = np.empty_like(blocks), np.empty((len(blocks), thinned.TRAITS), int)
        thinned.observe_all(self._stream, blocks, times, traits)
        self.length = int(self._stream.now[0])
        self.traits = traits[: self.length].copy()
        is_kept = np.diff(times, prepend=0) > 0
        self._blocks = blocks[is_kept]
        self._last_use, self._next_use = np.empty((2, self.length), np.int64)

        order = np.argsort(blocks, kind="stable")
        starts = np.flatnonzero(is_kept[order])
        ends = np.append(starts[1:], len(order)) - 1
        began, name = times[order[starts]], blocks[order[starts]]
        returns = np.append(name[1:] == name[:-1], False)
        self._last_use[began - 1] = times[order[ends]]
        self._next_use[began - 1] = np.where(returns, np.roll(began, -1), 2**62)
        self._by_last_use = np.argsort(self._last_use, kind="stable")

    def draw(
        self, times: Numbers, window: int, horizon: int, rng: np.random.Generator
    ) -> tuple[Any, ...]:
        """Windows that end at these times, blocks idle by then, their targets and their weights."""
        now, thin = times[:, None], self._stream.thin
        # Ages spread evenly in their logarithm, since old blocks are few among the residents.
        oldest = np.minimum(np.maximum(now, thin + 1), 4 * horizon + thin)
        ages = thin * (oldest / thin) ** rng.random((len(times), CANDIDATES))
        places = self._last_use[self._by_last_use].searchsorted(now - ages, side="right")
        drawn = self._by_last_use[np.maximum(places - 1 - rng.integers(0, 4, ages.shape), 0)]
        ages, distance = now - self._last_use[drawn], self._next_use[drawn] - now
        is_idle = (ages >= thin) & (distance > 0)

        candidates = np.empty((*drawn.shape, thinned.TRAITS), np.int64)
        gap_levels = self.traits[drawn, 2] - (2 << NAME_BITS)
        blocks, ages = self._blocks[drawn].ravel(), ages.clip(0).ravel()
        flat = candidates.reshape(-1, thinned.TRAITS)
        thinned.describe_all(self._stream, blocks, ages, gap_levels.ravel(), flat)
        targets = (1 - distance / horizon).clip(0, 1).astype(np.float32)
        windows = self.traits[now + np.arange(-window, 0)]
        return windows, candidates, targets, is_idle.astype(np.float32)


def fit_long_network(
    streams: Sequence[Thinned], horizon: int, options: Any, seed: int, run: TrainingRun
) -> Tensors:
    """The last tenth of each stretch of time tells when to stop."""
    device = fitting.device_for(run)
    network = fitting.seeded(lambda: LongNetwork(options.hidden), seed).to(device)
    times = [np.arange(options.window, each.length - horizon) for each in streams]
    is_later = [np.arange(len(each)) * 10 * STRETCHES // len(each) % 10 == 9 for each in times]

    def draw(count: int, later: bool, rng: np.random.Generator) -> list[Tensor]:
        share = -(-count // len(streams))
        parts = [
            stream.draw(rng.choice(each[held == later], share), options.window, horizon, rng)
            for stream, each, held in zip(streams, times, is_later, strict=True)
        ]
        return [
            torch.from_numpy(np.concatenate(part)).to(device) for part in zip(*parts, strict=True)
        ]

    def loss_of(windows: Tensor, candidates: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        nearness = network(windows, candidates)
        return nn.functional.binary_cross_entropy_with_logits(nearness, targets, weights)

    def batch_loss(step: int) -> Tensor:
        size = network.outputs.weight.square().sum() + network.inputs.weight.square().sum()
        return (
            loss_of(*draw(options.batch, False, np.random.default_rng([seed, step]))) + DECAY * size
        )

    validation = draw(VALIDATION_WINDOWS, True, np.random.default_rng(seed))
    early_stop = fitting.EarlyStop(lambda: loss_of(*validation), options.patience)
    fitting.descend(network, batch_loss, options.steps, options.rate, run, early_stop)
    return fitting.weights_of(network)
