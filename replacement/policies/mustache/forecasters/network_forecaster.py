"""A network over deltas as a forecaster, and its training."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from replacement.learning import fitting
from replacement.learning.experience import Numbers
from replacement.learning.model import Tensors, TrainingRun
from replacement.policies.mustache.forecasters.networks import NETWORKS
from replacement.policies.mustache.forecasters.vocabulary import Vocabulary, new_stack

VALIDATION_SHARE = 0.1
VALIDATION_WINDOWS = 256
MOST_STRETCHES = 20
PRUNING_WINDOWS = 4096  # a head keeps only the tokens that it picks for one of these


def _new_network(vocabulary: Vocabulary, options: Any, seed: int) -> nn.Module:
    return fitting.seeded(lambda: NETWORKS[options.forecaster](vocabulary.tokens, options), seed)


class NeuralForecaster:
    def __init__(self, tensors: Tensors, trained: Any, horizon: int) -> None:
        """`trained` holds the options of its training."""
        self.vocabulary = Vocabulary.saved_in(tensors)
        self._network = _new_network(self.vocabulary, trained, seed=0).eval()
        fitting.load_weights(
            self._network, {k: v for k, v in tensors.items() if k not in ("deltas", "ranks")}
        )
        self._window, self._horizon = trained.window, horizon
        self._stack, self._tokens = new_stack(self.vocabulary.recent), np.zeros(0, np.int64)

    def _window_after(self, blocks: Numbers, stack: Numbers) -> Numbers:
        tokens = self.vocabulary.encode(blocks, stack)
        return np.concatenate([self._tokens, tokens[-self._window :]])[-self._window :]

    def observe(self, blocks: Numbers) -> None:
        self._tokens = self._window_after(blocks, self._stack)

    def next_tokens(self, windows: Numbers) -> Numbers:
        with torch.inference_mode():
            logits = self._network(torch.from_numpy(windows))
        tokens: Numbers = logits[:, : self._horizon].numpy().argmax(2)
        return tokens

    def forecast(self, missed: Numbers) -> Numbers:
        stack = self._stack.copy()
        window = self._window_after(missed, stack)
        if len(window) < self._window:
            return window[:0]
        return self.vocabulary.decode(stack, self.next_tokens(window[None])[0])


class Series(NamedTuple):
    """A stream of blocks, with the positions at which LRU evicted, and what."""

    blocks: Numbers
    evictions: Numbers
    victims: Numbers

    def part(self, start: int, stop: int) -> "Series":
        return Series(self.blocks[start:stop], self.evictions - start, self.victims)


class _Windows:
    """The training windows of some series, each as a row of its tokens and then its horizon's."""

    def __init__(self, series: Sequence[Series], vocabulary: Vocabulary, options: Any) -> None:
        window, horizon = options.window, options.horizon
        encoded, anywhere, at_evictions, at_mistakes, offset = [], [], [], [], 0
        for blocks, evictions, victims in series:
            usable = (window <= evictions) & (evictions < len(blocks) - horizon)
            evictions, victims = evictions[usable], victims[usable]
            returned = np.zeros(len(evictions), bool)
            for ahead in range(1, horizon + 1):
                returned |= blocks[evictions + ahead] == victims
            # Token i leads from block i to block i + 1, so position p follows token p - 1.
            encoded.append(vocabulary.encode(blocks)[1:])
            anywhere.append(offset + np.arange(window, len(blocks) - horizon))
            at_evictions.append(offset + evictions)
            at_mistakes.append(offset + evictions[returned])
            offset += len(encoded[-1])
        self._tokens, self._anywhere, self._at_evictions, self._at_mistakes = map(
            np.concatenate, (encoded, anywhere, at_evictions, at_mistakes)
        )
        self._span = np.arange(-window, horizon)
        self._is_even = options.sampling == "even"

    def __len__(self) -> int:
        return len(self._anywhere)

    def _rows(self, ends: Numbers) -> Tensor:
        return torch.from_numpy(self._tokens[ends[:, None] + self._span])

    def draw(self, count: int, rng: np.random.Generator) -> Tensor:
        """Evenly, or mostly from where a forecast matters.

        A forecast is used only at an eviction, and saves a miss only where LRU's victim comes back
        within the horizon. Those cases get a quarter of the draws, and evictions at large get half.
        """
        shares = ((self._at_mistakes, count // 4), (self._at_evictions, count // 2))
        ends = [
            rng.choice(places, min(share, len(places)))
            for places, share in (() if self._is_even else shares)
        ]
        ends.append(rng.choice(self._anywhere, count - sum(map(len, ends))))
        return self._rows(np.concatenate(ends))

    def batches(self, size: int, seed: int) -> Callable[[int], Tensor]:
        """By step. Even sampling goes through every window once in each epoch, freshly shuffled."""
        if not self._is_even:
            return lambda step: self.draw(size, np.random.default_rng([seed, step]))

        @lru_cache(maxsize=1)
        def shuffled(epoch: int) -> Numbers:
            return np.random.default_rng([seed, epoch]).permutation(self._anywhere)

        def batch(step: int) -> Tensor:
            places = (divmod(drawn, len(self)) for drawn in range(step * size, (step + 1) * size))
            return self._rows(np.array([shuffled(epoch)[place] for epoch, place in places]))

        return batch


def _prune_heads(network: Any, windows: Tensor) -> None:
    """A head gives up the tokens that it picks for none of these windows, most of its cost."""
    with torch.no_grad():
        picked = torch.cat([network(part).argmax(2) for part in windows.split(256)])
        biases = network.heads.bias.view(network.shape)
        is_kept = torch.zeros_like(biases, dtype=torch.bool).scatter_(1, picked.T, True)
        biases.masked_fill_(~is_kept, -torch.inf)


def _hold_out(series: Sequence[Series], options: Any) -> tuple[list[Series], list[Series]]:
    """Each series is cut into stretches of time, and the end of each tells when to stop.

    One stretch would judge the network on a single phase of the program, and hide the newest.
    """
    window, earlier, later = options.window, [], []
    for each in series:
        length = len(each.blocks)
        stretches = min(max(length // (20 * (window + options.horizon)), 1), MOST_STRETCHES)
        for start, stop in pairwise(np.linspace(0, length, stretches + 1, dtype=int).tolist()):
            cut = stop - max(int((stop - start) * VALIDATION_SHARE), options.horizon + 1)
            earlier.append(each.part(start, cut))
            later.append(each.part(cut - window, stop))
    return earlier, later


def fit_forecaster(series: Sequence[Series], options: Any, seed: int, run: TrainingRun) -> Tensors:
    earlier, later = _hold_out(series, options) if options.patience else (list(series), [])
    vocabulary = Vocabulary.learn(
        [each.blocks for each in earlier], options.vocabulary, options.tokens
    )
    if vocabulary.recent and options.tokens == "auto":
        run.notes.append("deltas name too few of these steps, so recent blocks are named by rank")
    training = _Windows(earlier, vocabulary, options)
    window, device = options.window, fitting.device_for(run)
    network = _new_network(vocabulary, options, seed).to(device)

    def loss_of(rows: Tensor) -> Tensor:
        windows, truth = rows.to(device).split([window, options.horizon], 1)
        return nn.functional.cross_entropy(network(windows, truth).flatten(0, 1), truth.flatten())

    early_stop = None
    if later:
        validation = _Windows(later, vocabulary, options).draw(
            VALIDATION_WINDOWS, np.random.default_rng(seed)
        )
        early_stop = fitting.EarlyStop(lambda: loss_of(validation), options.patience)
    steps = -(-options.epochs * len(training) // options.batch) or options.steps
    batch = training.batches(options.batch, seed)
    fitting.descend(
        network,
        lambda step: loss_of(batch(step)),
        steps,
        options.rate,
        run,
        early_stop,
        decay=options.decay,
    )
    if options.forecaster == "lstm" and options.shortcuts:
        rows = training.draw(PRUNING_WINDOWS, np.random.default_rng(seed))
        _prune_heads(network, rows[:, :window].to(device))
    return fitting.weights_of(network) | {
        "deltas": vocabulary.deltas,
        "ranks": np.array([vocabulary.recent]),
    }
