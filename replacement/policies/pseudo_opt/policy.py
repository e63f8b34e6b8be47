from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from mustache_base.compiling import kernel, kernel_with
from replacement.compiled import Hooks
from replacement.learning.experience import Floats
from replacement.learning.online import learner, perceptron
from replacement.learning.online.arithmetic import ONE, ZERO, exp, padded
from replacement.learning.online.learner import Network
from replacement.learning.online.perceptron import ERRORS, VALUES
from replacement.learning.online.policy import OnlineOptions, OnlinePolicy
from replacement.learning.online.samples import HORIZONS, CandidateLists

ANCHOR = np.float32(0.5)
"""Times the candidates: the nearness of a list's fixed entry."""
_LOG_2 = np.float32(0.6931472)  # of the ratio between horizons


class PseudoOptOptions(OnlineOptions):
    hidden: int = Field(32, ge=1, le=1024, description="Width of the network, rounded up to 16s.")


@kernel
def predict(
    network: Network, lists: CandidateLists, row: int, horizons: Floats, distances: Floats
) -> None:
    """A block is worth its nearness for each step, at the horizon where that is the most."""
    perceptron.forward(network.perceptron, network.layers, lists.features[row], lists.tokens[row])
    for i in range(len(distances)):
        worth = -np.float32(np.inf)
        for horizon in range(HORIZONS):
            score = network.perceptron.outputs[VALUES, i, horizon]
            worth = max(worth, score - _LOG_2 * np.float32(horizon))
        distances[i] = -worth


@kernel
def listnet_errors(scores: Floats, waits: Floats, horizon: Any, errors: Floats) -> None:
    """The gradient of the top-one loss, times the total nearness in the list.

    A block's target is the logarithm of its nearness: the share of the horizon that follows its
    next use. One more entry has a fixed score, equal to its target. Without it the scores of each
    horizon could drift by a constant, and could not be compared.
    """
    predicted = actual = ANCHOR * np.float32(len(waits))
    for i in range(len(waits)):
        errors[i] = exp(scores[i])
        predicted += errors[i]
        actual += max(ONE - waits[i] / horizon, ZERO)
    for i in range(len(waits)):
        errors[i] = errors[i] * (actual / predicted) - max(ONE - waits[i] / horizon, ZERO)


@kernel_with()
def learn(
    network: Network, lists: CandidateLists, row: int, horizons: Floats, embeds: bool
) -> None:
    own, size = network.perceptron, lists.sizes[row]
    features, tokens = lists.features[row, :size], lists.tokens[row, :size]
    perceptron.forward(own, network.layers, features, tokens)
    scores, errors = own.outputs[VALUES], own.outputs[ERRORS]
    errors[:] = 0
    for i in range(lists.settled[row]):
        listnet_errors(scores[:, i], lists.waits[row, :size], horizons[i], errors[:, i])
    perceptron.backward(own, network.layers, features)
    if embeds:
        perceptron.move_embeddings(own, tokens, errors)


class PseudoOpt(OnlinePolicy):
    """Ranks the residents by their next use with a small network, and evicts the farthest.

    After Miura, Kourai and Yamaguchi's LSTM imitation of OPT, and trained with its ListNet loss.
    Theirs reads a vector over all blocks; here one network is shared by the residents, so that any
    address space fits. It starts from a shipped model, goes on learning as the program runs, and
    is behind the guard unless guard=false. See docs/explanations/online.md.
    """

    name = "pseudo-opt"
    hooks = Hooks(
        learner.on_hit, learner.on_fill, learner.on_remove, learner.victim_with(predict, learn)
    )
    Options = PseudoOptOptions
    learn = staticmethod(learn)
    shipped_model = Path(__file__).with_name("prior")

    def layer_shapes(self) -> dict[str, tuple[int, int]]:
        return perceptron.shapes(padded(self.options.hidden))
