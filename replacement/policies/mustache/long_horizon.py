from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from mustache_base.compiling import kernel, kernel_with
from replacement.compiled import Hooks, Reference
from replacement.features.thinned_history import AGE
from replacement.learning.experience import Floats
from replacement.learning.online import learner, perceptron
from replacement.learning.online.arithmetic import HALF, ONE, ZERO, padded, sigmoid
from replacement.learning.online.learner import Learner, Network
from replacement.learning.online.perceptron import ERRORS, VALUES
from replacement.learning.online.policy import OnlineOptions, OnlinePolicy
from replacement.learning.online.samples import HORIZONS, CandidateLists
from replacement.policies.mustache.forecasters import online_lstm

WIDTH = 32
"""Of the layers that turn the LSTM's summary and a block's past into its forecast."""
OUTSIDE = np.float32(16)
"""Times the last horizon: the wait from which a block is not in the forecast."""
_ABOVE_ANY_AGE = np.float32(16)  # an age is a logarithm, and may be negative


class LongOptions(OnlineOptions):
    window: int = Field(4, ge=1, le=10_000, description="The most steps that it reads at once.")
    hidden: int = Field(16, ge=1, le=4096, description="Width of the LSTM, rounded up to 16s.")
    patience: int = Field(6, ge=1, description="In training: checks without gain that end a round.")


@kernel
def on_hit(state: Learner, slot: int, ref: Reference) -> None:
    if learner.on_hit(state, slot, ref):
        online_lstm.observe(state.network.reader, state.history, slot, np.bool_(False))


@kernel
def on_fill(state: Learner, slot: int, ref: Reference) -> None:
    if learner.on_fill(state, slot, ref):
        online_lstm.observe(state.network.reader, state.history, slot, np.bool_(True))


@kernel
def _to_chances(outputs: Floats) -> None:
    """Output h becomes the chance of a use by horizon h, given none by the horizon before."""
    for i in range(outputs.size):
        outputs.flat[i] = sigmoid(outputs.flat[i])


@kernel
def forecast_wait(chances: Floats, horizons: Floats) -> Any:
    """The steps that a block is held for each hit, if it is given up at the best horizon."""
    unused, held, start, best = ONE, ZERO, ZERO, ZERO
    for i in range(HORIZONS):
        before, unused = unused, unused * (ONE - chances[i])
        held += (before + unused) * HALF * (horizons[i] - start)
        best, start = max(best, (ONE - unused) / held), horizons[i]
    return ONE / best


@kernel
def predict(
    network: Network, lists: CandidateLists, row: int, horizons: Floats, distances: Floats
) -> None:
    """Blocks outside the forecast come before all others, from the least recently used."""
    online_lstm.catch_up(network)
    if row < len(lists.sizes) - 1:  # the list is kept
        online_lstm.copy_window(network.reader, lists.contexts[row])
    perceptron.forward(network.perceptron, network.layers, lists.features[row], lists.tokens[row])
    chances, outside = network.perceptron.outputs[VALUES], OUTSIDE * horizons[HORIZONS - 1]
    _to_chances(chances)
    for i in range(len(distances)):
        wait, age = forecast_wait(chances[i], horizons), lists.features[row, i, AGE]
        distances[i] = wait if wait < outside else outside * (_ABOVE_ANY_AGE + age)


@kernel_with()
def learn(
    network: Network, lists: CandidateLists, row: int, horizons: Floats, embeds: bool
) -> None:
    """The loss is the cross-entropy at each horizon that a block had to wait for."""
    own, size = network.perceptron, lists.sizes[row]
    features, tokens = lists.features[row, :size], lists.tokens[row, :size]
    online_lstm.forward(network, lists.contexts[row])
    perceptron.forward(own, network.layers, features, tokens)
    chances, errors = own.outputs[VALUES, :size], own.outputs[ERRORS]
    _to_chances(chances)
    errors[:] = 0
    for i in range(size):
        for horizon in range(lists.settled[row]):
            appears = lists.waits[row, i] <= horizons[horizon]
            errors[i, horizon] = chances[i, horizon] - np.float32(appears)
            if appears:
                break
    perceptron.backward(own, network.layers, features)
    online_lstm.backward(network, lists.contexts[row], size, embeds)
    if embeds:
        perceptron.move_embeddings(own, tokens, errors)


class MustacheLong(OnlinePolicy):
    """MUSTACHE with a horizon long enough for real TLBs and caches.

    An LSTM reads a thinned stream of the references, and forecasts how soon each resident appears
    in it. The victim is the least recently used block beyond the horizon or, if there is none,
    the one that is needed last. It starts from a shipped model, goes on learning as the program
    runs, and is behind the guard unless guard=false. See docs/explanations/online.md.
    """

    name = "mustache-long"
    hooks = Hooks(on_hit, on_fill, learner.on_remove, learner.victim_with(predict, learn))
    Options = LongOptions
    learn = staticmethod(learn)
    shipped_model = Path(__file__).with_name("long_prior")

    def layer_shapes(self) -> dict[str, tuple[int, int]]:
        return perceptron.shapes(WIDTH) | online_lstm.shapes(padded(self.options.hidden), WIDTH)

    def new_reader(self) -> tuple[Any, tuple[int, int]]:
        reader = online_lstm.new_reader(self.options.window, padded(self.options.hidden))
        return reader, (self.options.window, reader.steps.shape[1])
