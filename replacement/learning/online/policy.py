"""The life of an online policy: it starts from a model, and learns from the first eviction on."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from replacement.containers import random_numbers, recency
from replacement.features import thinned_history
from replacement.learning.learned import LearnedOptions, LearnedPolicy, TooFewEvictions
from replacement.learning.model import Tensors, TrainingRun, load_model, serialised
from replacement.learning.online import candidates, layers, perceptron, samples, training
from replacement.learning.online.learner import ACCOUNT, ALLOWANCE, Learner, Network
from replacement.learning.weights import shaped
from replacement.structure import Structure
from traces.events import Events

TRAINING_OPTIONS = frozenset({"history", "rounds", "steps", "batch", "rate", "patience"})
"""Those of `mustache train`. A run that is given one trains on its warm-up in the same way."""


class OnlineOptions(LearnedOptions):
    model: Path | None = Field(
        None, description="A folder from `mustache train`, to start from in place of ours."
    )
    online: bool = Field(
        True, description="False is the earlier form, which trains once and has no guard."
    )
    prior: bool = Field(True, description="Start from the shipped model, or else from nothing.")
    budget: float = Field(
        0.125, ge=0, le=4, description="Past evictions trained on for each new one. 0 learns none."
    )
    online_rate: float = Field(0.005, gt=0, le=1, description="Adam's learning rate in a run.")
    candidates: int = Field(16, ge=2, le=4096, description="The most residents that it scores.")
    thin: float = Field(
        0.125, gt=0, le=1, description="Times the capacity: how long a block is idle before a step."
    )
    reach: float = Field(
        32, gt=0, le=1000, description="Times the capacity: the steps that it looks ahead."
    )
    rounds: int = Field(2, ge=1, le=100, description="In training: passes over the events.")
    steps: int = Field(300, ge=1, description="In training: the most steps in each round.")
    batch: int = Field(32, ge=1, le=65_536, description="In training: evictions in a step.")
    rate: float = Field(0.003, gt=0, le=1, description="In training: Adam's learning rate.")


class OnlinePolicy(LearnedPolicy):
    """A subclass has the kernels that `learner.victim_with` describes, and a network's shape."""

    guard = True
    learns_online = True
    model_version = 2
    suits_any_block = True
    free_options = frozenset({"online", "budget", "online_rate", "candidates"})
    learn: ClassVar[Any]
    shipped_model: ClassVar[Path]

    def __init__(self, structure: Structure, options: Any) -> None:
        super().__init__(structure, options)
        self.needs_warmup = False
        if self._model is None:
            self.install(self._default_weights(), options)
            if not options.model_fields_set & TRAINING_OPTIONS:
                self._untrained, self._experience = False, None

    def layer_shapes(self) -> dict[str, tuple[int, int]]:
        """Inputs and outputs, in the order of `Network.layers`."""
        raise NotImplementedError

    def new_reader(self) -> tuple[Any, tuple[int, int]]:
        """`Network.reader`, and the shape of a list's context."""
        return 0, (0, 0)

    def _default_weights(self) -> Tensors:
        shapes = {
            name: (rows + 1, columns) for name, (rows, columns) in self.layer_shapes().items()
        }
        if self.options.prior:
            shipped = load_model(self.shipped_model).tensors
            if {name: each.shape for name, each in shipped.items()} == shapes:
                return shipped
            self.warnings.append(
                f"the shipped model has another width than hidden={self.options.hidden}, so "
                f"{self.name} starts from nothing. Say prior=false if you mean that"
            )
        rng, weights = np.random.default_rng(self.structure.seed), {}
        for name, shape in shapes.items():
            # With a last layer of zeros all candidates tie, and it starts out as LRU.
            bound = np.sqrt(3 / shape[0]) * (name != "last")
            weights[name] = (bound * (2 * rng.random(shape) - 1)).astype(np.float32)
        return weights

    def _layers_of(self, tensors: Tensors) -> tuple[layers.Layer, ...]:
        return tuple(
            layers.new_layer(shaped(tensors, name, rows + 1, columns))
            for name, (rows, columns) in self.layer_shapes().items()
        )

    def weights_of(self, network: Network) -> Tensors:
        planes = (layer.planes[layers.WEIGHTS].copy() for layer in network.layers)
        return dict(zip(self.layer_shapes(), planes, strict=True))

    def state_for(self, structure: Structure, tensors: Tensors) -> Learner:
        options, (reader, context) = self.options, self.new_reader()
        shortlist = candidates.new_shortlist(structure, options.candidates)
        width, (_, hidden) = len(shortlist.slots), self.layer_shapes()["first"]
        account = np.zeros(1, ACCOUNT)
        account[["budget", "rate"]] = options.budget, options.online_rate
        account["credit"] = options.budget * ALLOWANCE
        return Learner(
            Network(self._layers_of(tensors), perceptron.new_perceptron(hidden, width), reader),
            recency.new_recency(structure),
            thinned_history.new_history(structure, options.thin),
            shortlist,
            samples.new_samples(width, context, options.reach),
            np.zeros(structure.capacity, bool),
            np.zeros(width, np.int64),
            np.zeros(width, np.float32),
            account,
            random_numbers.new_generator(structure.seed),
        )

    def install(self, tensors: Tensors, trained: Any) -> None:
        self.first_weights = tensors
        if not isinstance(self.state, Learner):
            self.state = self.state_for(self.structure, tensors)
            return
        network = self.state.network._replace(layers=self._layers_of(tensors))
        self.state = self.state._replace(network=network)

    def fit(self, streams: Sequence[Events], run: TrainingRun) -> Tensors:
        def attempt(structure: Structure) -> Tensors | None:
            at_size = [training.TrainingStream(structure, events) for events in streams]
            return training.fit(self, at_size, self.first_weights, run)

        return self.with_enough_evictions(attempt)

    def end_warmup(self) -> None:
        try:
            super().end_warmup()
        except TooFewEvictions:
            self._untrained, self._experience = False, None
            self.warnings.append(
                f"the warm-up has too few evictions to train on, so {self.name} learns only as "
                "the program runs"
            )

    def report(self) -> dict[str, Any]:
        account = self.state.account[0]
        return super().report() | {
            "model_sha256": hashlib.sha256(serialised(self.first_weights)).hexdigest(),
            "online": {"evictions": int(account["evictions"]), "trained": int(account["trained"])},
        }
