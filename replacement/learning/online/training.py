"""Trains an online policy's layers on whole traces, for a model from which runs can start."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mustache_base.compiling import entry_point
from replacement.compiled import CompiledPolicy
from replacement.engine.driver import Engine
from replacement.learning.experience import Floats, Numbers
from replacement.learning.learned import FEWEST_EVICTIONS
from replacement.learning.model import Tensors, TrainingRun
from replacement.learning.online import learner, perceptron, samples
from replacement.learning.online.layers import GRADIENT
from replacement.learning.online.learner import Network
from replacement.learning.online.perceptron import ERRORS
from replacement.learning.online.samples import HORIZONS, CandidateLists
from replacement.structure import Structure
from traces.events import BATCH, Events

LISTS_IN_A_ROUND = 1 << 16  # bounds the memory of a round's samples
CHECKS = 20
_STRETCH = 500  # lists, of which the last tenth is kept out to tell when to stop


class TrainingStream(NamedTuple):
    structure: Structure
    events: Events


# `_compile_batch` binds this name to a policy's own kernel.
learn: Any = None


def _batch(
    network: Network, lists: CandidateLists, rows: Numbers, horizons: Floats, rate: float, step: int
) -> float:
    """One step. At a rate of 0 it returns the squared error, and leaves the gradient uncleared."""
    error = 0.0
    for row in rows:
        learn(network, lists, row, horizons, np.bool_(False))
        for i in range(0 if rate else lists.sizes[row]):
            error += perceptron.squared_length(network.perceptron.outputs[ERRORS], i)
    if rate:
        learner.update(network, rate, step)
    return error


@cache
def _compile_batch(learn: Callable[..., Any]) -> Any:
    return entry_point(_batch, learn=learn)


def collect(
    policy: Any, stream: TrainingStream, weights: Tensors, count: int, run: TrainingRun
) -> CandidateLists:
    """About `count` lists, evenly through the events, from evictions that these weights decide."""
    runner = CompiledPolicy(stream.structure, policy.options)
    runner.hooks, runner.state = policy.hooks, policy.state_for(stream.structure, weights)
    ring, clock, engine = runner.state.samples, runner.state.history.clock[0], Engine(runner)
    runner.state.account["stride"] = len(stream.events) // min(count, len(ring.times)) + 1
    for start in range(0, len(stream.events), BATCH):
        run.progress("sampling", start, len(stream.events))
        engine.feed(stream.events[start : start + BATCH])
    run.progress("sampling", len(stream.events), len(stream.events))
    _advance(ring, clock["now"], clock["scale"])
    rows = np.flatnonzero(ring.lists.settled[: ring.cursors[HORIZONS]])
    return CandidateLists._make(column[rows] for column in ring.lists)


_advance = entry_point(samples.advance)


def joined(parts: Sequence[CandidateLists]) -> CandidateLists:
    """The lists of smaller sets are padded."""
    width = max(part.waits.shape[1] for part in parts)

    def widened(column: Any) -> Any:
        return np.pad(column, [(0, 0), (0, width - column.shape[1]), (0, 0)][: column.ndim])

    wide = [(*map(widened, part[:3]), *part[3:]) for part in parts]
    return CandidateLists._make(map(np.concatenate, zip(*wide, strict=True)))


def descend(
    policy: Any, lists: CandidateLists, weights: Tensors, seed: Any, run: TrainingRun
) -> Tensors:
    """Adam, at a rate that falls in a straight line over the second half."""
    options, rng, width = policy.options, np.random.default_rng(seed), lists.waits.shape[1]
    state = policy.state_for(Structure(width, width), weights)
    network, horizons, batch = state.network, state.samples.horizons, _compile_batch(policy.learn)
    rows, patience = np.arange(len(lists.waits)), getattr(options, "patience", None)
    is_held = (rows % _STRETCH >= 0.9 * _STRETCH) & (patience is not None)
    held, rows = rng.permutation(rows[is_held])[:4096], rows[~is_held]
    errors: list[float] = []
    for step in range(options.steps):
        rate = options.rate * min(1, 2 * (1 - step / options.steps))
        batch(network, lists, rng.choice(rows, options.batch), horizons, rate, step + 1)
        run.progress("training", step + 1, options.steps)
        if len(held) and (options.steps - 1 - step) % max(options.steps // CHECKS, 1) == 0:
            errors.append(batch(network, lists, held, horizons, 0.0, 0))
            for layer in network.layers:
                layer.planes[GRADIENT] = 0
            since_best = len(errors) - 1 - int(np.argmin(errors))
            if since_best == 0:
                weights = policy.weights_of(network)
            elif since_best == patience:
                run.notes.append(f"stopped early, after step {step + 1:,} of {options.steps:,}")
                run.progress("training", options.steps, options.steps)
                break
    return weights if errors else policy.weights_of(network)


def fit(
    policy: Any, streams: Sequence[TrainingStream], weights: Tensors, run: TrainingRun
) -> Tensors | None:
    """None if the events settle too few lists.

    Each round adds the evictions of the weights so far, since a network keeps blocks to ages that
    an earlier one never showed it. Embeddings stay at zero: they would suit one program only.
    """
    parts, count = [], LISTS_IN_A_ROUND // len(streams) + 1
    for finished in range(policy.options.rounds):
        parts += [collect(policy, stream, weights, count, run) for stream in streams]
        lists = joined(parts)
        if len(lists.waits) < FEWEST_EVICTIONS:
            return None
        weights = descend(policy, lists, weights, [policy.structure.seed, finished], run)
    return weights
