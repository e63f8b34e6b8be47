"""Trains a learned policy on the first part of traces, and tests a forecaster on the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mustache_base.errors import InputError
from replacement.learning.experience import Experience, Numbers, referenced_blocks
from replacement.learning.learned import LearnedPolicy
from replacement.learning.model import Model, TrainingRun
from replacement.policies.mustache.forecasters import accuracy
from replacement.policies.mustache.forecasters.vocabulary import UNKNOWN
from replacement.policies.mustache.policy import Mustache
from replacement.policies.mustache.user_predictor import MustacheWithPredictor
from replacement.registry import PolicySpec, built_in_policies
from replacement.replay.runner import Run, warn
from replacement.structure import Structure
from traces.events import WARMUP_END
from traces.trace import Trace

MOST_HELD_OUT = 1 << 22
"""References after the warm-up that are read for the test."""
PERIOD_WINDOW = 100
"""The deltas in which the last period is sought, beside a user's predictor. As in the paper."""


@dataclass(frozen=True)
class Accuracy:
    """On one trace after its warm-up. Element k - 1 of each array is Accuracy@k.

    Both predict the model's tokens, and an unknown one is wrong for both. A user's predictor has
    no tokens, so there both are judged on deltas.
    """

    trace: str
    forecaster: NDArray[np.float64]
    last_period: NDArray[np.float64]


@dataclass(frozen=True)
class Trained:
    model: Model
    warnings: list[str]
    accuracies: list[Accuracy]
    """For MUSTACHE, and only for traces with enough references after the warm-up."""


def trainable(spec: PolicySpec, structure: Structure) -> LearnedPolicy:
    policy = replace(spec, guard=False).create(structure)
    if not (isinstance(policy, LearnedPolicy) and policy.options.trains):
        known = built_in_policies()
        learned = [name for name, cls in known.items() if issubclass(cls, LearnedPolicy)]
        raise InputError(
            f"{spec.text} has no model to train. These do: {', '.join(learned)}, a "
            "mustache.TrainablePolicy, and a mustache.Predictor that has fit"
        )
    if policy.options.model is not None:
        raise InputError("training starts from nothing: leave model= out")
    policy.check_saves()
    return policy


def train_model(
    traces: Sequence[Trace], spec: PolicySpec, structure: Structure, run: TrainingRun
) -> Trained:
    """Learns from each trace up to the end of its warm-up, or from all of one that has none."""
    policy = trainable(spec, structure)
    for trace in traces:
        if (trace.info.block_size, trace.info.stream) != (structure.block_size, structure.stream):
            raise InputError(
                f"one model takes one block size and stream, and {trace.name} differs from "
                f"{traces[0].name}"
            )
    warn(traces[0], Run(spec, structure), policy.early_warnings)
    parts = [_split(trace, policy.options.history) for trace in traces]
    model = policy.train([experience for experience, _ in parts], run)
    accuracies = []
    if isinstance(policy, MustacheWithPredictor):
        accuracies = _test_predictor(model, policy, parts)
    elif isinstance(policy, Mustache):
        accuracies = _test(model, policy, parts)
    return Trained(model, policy.warnings, accuracies)


def _split(trace: Trace, limit: int) -> tuple[Experience, Numbers]:
    experience, later, warm = Experience(trace.name, limit), [np.zeros(0, np.int64)], False
    for events in trace.batches():
        if not warm:
            ends = np.flatnonzero(events["kind"] == WARMUP_END)
            warm, cut = len(ends) > 0, ends[0] if len(ends) else len(events)
            experience.add(events[:cut])
            events = events[cut:]
        later.append(referenced_blocks(events))
        if sum(map(len, later)) >= MOST_HELD_OUT:
            break
    return experience, np.concatenate(later)[:MOST_HELD_OUT]


def _test(
    model: Model, policy: LearnedPolicy, parts: Sequence[tuple[Experience, Numbers]]
) -> list[Accuracy]:
    from replacement.policies.mustache.forecasters.network_forecaster import NeuralForecaster

    window, horizon = policy.options.window, policy.options.horizon
    forecaster = NeuralForecaster(model.tensors, policy.options, horizon)

    def judge(past: Numbers, truth: Numbers) -> NDArray[np.bool_]:
        return (forecaster.next_tokens(past) == truth) & (truth != UNKNOWN)

    def trivial(past: Numbers, truth: Numbers) -> NDArray[np.bool_]:
        return accuracy.last_period(past, truth) & (truth != UNKNOWN)

    found = []
    for experience, blocks in parts:
        tokens = forecaster.vocabulary.encode(blocks)[1:]
        if len(rows := accuracy.sample_rows(tokens, window, horizon)):
            scores = (accuracy.accuracy_by_step(rows, window, each) for each in (judge, trivial))
            found.append(Accuracy(experience.name, *scores))
    return found


def _test_predictor(
    model: Model, policy: MustacheWithPredictor, parts: Sequence[tuple[Experience, Numbers]]
) -> list[Accuracy]:
    window, horizon, found = PERIOD_WINDOW, policy.options.horizon, []
    for experience, blocks in parts:
        # A row holds the positions of a window, the miss and its horizon.
        rows = accuracy.sample_rows(np.arange(len(blocks)), window + 1, horizon)
        if not len(rows):
            continue
        rows = rows[np.argsort(rows[:, 0])]
        deltas, forecaster = np.diff(blocks[rows]), policy.trained_forecaster(model.tensors)
        forecaster.observe(referenced_blocks(experience.events()))
        right, observed = np.zeros((len(rows), horizon), bool), 0
        for row, miss in enumerate(rows[:, window].tolist()):
            forecaster.observe(blocks[observed:miss])
            forecast, observed = forecaster.forecast(blocks[miss : miss + 1].copy()), miss
            steps = np.diff(forecast, prepend=blocks[miss])
            right[row, : len(steps)] = steps == deltas[row, window : window + len(steps)]
        trivial = accuracy.accuracy_by_step(deltas, window, accuracy.last_period)
        found.append(Accuracy(experience.name, accuracy.running_share(right), trivial))
    return found
