from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from replacement.compiled import CompiledPolicy
from replacement.engine.driver import Engine
from replacement.learning.learned import FEWEST_EVICTIONS, LearnedOptions, LearnedPolicy
from replacement.learning.model import Tensors, TrainingRun
from replacement.policies.earlier.pseudo_opt import ranking
from replacement.policies.earlier.pseudo_opt.ranking import Ranking, TrainingSamples
from replacement.policies.earlier.selection import TrainsOnce
from replacement.policies.opt.next_use import next_uses
from replacement.structure import Structure
from traces.events import Events
from traces.trace import TraceInfo, trace_of

CANDIDATES_IN_A_ROUND = 1 << 19  # bounds the memory of a round's samples
LONGEST_WAIT = 1 / 4  # of the training events: the cap on a time to next use. Our reading


class TrainOnceOptions(LearnedOptions):
    candidates: int = Field(
        64, ge=2, le=4096, description="Residents scored: of a larger set, LRU's and a sample."
    )
    hidden: int = Field(32, ge=1, le=1024, description="Width of the network.")
    rounds: int = Field(3, ge=1, le=100, description="Passes over the training events.")
    steps: int = Field(300, ge=1, description="Training steps in each round.")
    batch: int = Field(64, ge=1, le=65_536, description="Evictions in a training step.")
    rate: float = Field(0.005, gt=0, le=1, description="Adam's learning rate.")


class TrainOncePseudoOpt(LearnedPolicy, TrainsOnce):
    """`pseudo-opt:online=false`, and what runs a model of version 1.

    The first round of training learns from LRU's evictions, and later rounds add the network's
    own, since it keeps blocks to ages that LRU never shows it.
    """

    name = "pseudo-opt"
    hooks = ranking.HOOKS
    Options = TrainOnceOptions

    def new_state(self) -> Ranking:
        # No gap shorter than the capacity can be a miss under LRU.
        return ranking.new_ranking(self.structure, self.options, self.structure.capacity)

    def install(self, tensors: Tensors, trained: Any) -> None:
        self.state = self._with(self.state, tensors)

    def _with(self, state: Ranking, tensors: Tensors) -> Ranking:
        return state._replace(
            histories=state.histories._replace(long_gap=int(tensors["long_gap"][0])),
            weights=ranking.unpack_weights(tensors, self.options.hidden),
            trained=True,
        )

    def fit(self, streams: Sequence[Events], run: TrainingRun) -> Tensors:
        from replacement.learning import fitting
        from replacement.policies.earlier.pseudo_opt.ranker import Ranker, fit_ranker

        options, seed = self.options, self.structure.seed
        structure, samples = self.with_enough_evictions(partial(self._first_samples, streams))
        network = fitting.seeded(lambda: Ranker(options.hidden), seed)
        rng = np.random.default_rng(seed)
        for finished in range(options.rounds):
            fit_ranker(network, samples, options, rng, run.progress, finished)
            tensors = fitting.weights_of(network)
            tensors["long_gap"] = np.array([self.structure.capacity])
            if finished + 1 < options.rounds:
                samples += [self._collect(structure, e, tensors, len(streams)) for e in streams]
        return tensors

    def _first_samples(
        self, streams: Sequence[Events], structure: Structure
    ) -> tuple[Structure, list[TrainingSamples]] | None:
        samples = [self._collect(structure, events, None, len(streams)) for events in streams]
        evictions = sum(len(each.targets) for each in samples)
        return (structure, samples) if evictions >= FEWEST_EVICTIONS else None

    def _collect(
        self, structure: Structure, events: Events, tensors: Tensors | None, streams: int
    ) -> TrainingSamples:
        size = CANDIDATES_IN_A_ROUND // min(structure.ways, self.options.candidates) // streams + 1
        state = ranking.new_ranking(structure, self.options, self.structure.capacity, size)
        so_far = CompiledPolicy(structure, self.options)
        so_far.hooks, so_far.state = self.hooks, self._with(state, tensors) if tensors else state
        Engine(so_far).feed(events)

        sample, future = state.sample, next_uses(trace_of(events, TraceInfo()))
        times = sample.times[: min(size, sample.evictions[0])]
        # Near the end every block looks dead, so those evictions are left out.
        rows = np.flatnonzero(times < 0.9 * len(future))
        now = times[rows, None]
        due = np.minimum(future[sample.last_events[rows]], len(future))
        # Capped and log-scaled, or the softmax of the targets would be nearly one-hot.
        targets = np.log1p(np.minimum(due - now, len(future) * LONGEST_WAIT)).astype(np.float32)
        return TrainingSamples(sample.features[rows], sample.pcs[rows], targets)
