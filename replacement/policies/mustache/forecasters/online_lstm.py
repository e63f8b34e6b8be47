"""The LSTM with which mustache-long reads the thinned stream, and its backward pass.

It carries its memory from one eviction to the next, and reads only the steps between them: the
last `window`, if there were more. A sample keeps the last `window` steps with the memory before
them, and training goes back through those.
"""

from typing import Any, NamedTuple

import numpy as np

from mustache_base.compiling import kernel, kernel_with
from replacement.containers.lanes import add_scaled, load, store
from replacement.features import thinned_history
from replacement.features.thinned_history import STEP_FEATURES, ThinnedHistory, Tokens
from replacement.learning.experience import Floats, Numbers
from replacement.learning.online import layers, perceptron
from replacement.learning.online.arithmetic import ONE, sigmoid
from replacement.learning.online.learner import Network
from replacement.learning.online.perceptron import ERRORS, FIRST, VALUES
from replacement.learning.weights import aligned

GATES, CONTEXT = 3, 4
"""Its places among the network's layers."""

# A step is a row: its features, its two tokens, and the hidden and cell memory before it.
TOKENS = STEP_FEATURES
MEMORY = TOKENS + 2

_TWO = np.float32(2)


class Reader(NamedTuple):
    steps: Floats  # a ring, with one more row for the memory after the newest
    counts: Numbers  # the steps that were written, and those read
    inputs: Floats  # VALUES and ERRORS by step: its embedded features, then the hidden memory
    gates: Floats  # likewise: to admit, to keep, the news, and to show
    cells: Floats  # likewise
    summary: Floats  # likewise, one row: the hidden memory at the end
    tokens: Tokens  # by step


def shapes(hidden: int, width: int) -> dict[str, tuple[int, int]]:
    return {"gates": (STEP_FEATURES + hidden, 4 * hidden), "context": (hidden, width)}


def new_reader(window: int, hidden: int) -> Reader:
    widths = (STEP_FEATURES + hidden, 4 * hidden, hidden)
    inputs, gates, cells = (aligned(np.zeros((2, window + 1, width))) for width in widths)
    return Reader(
        np.zeros((window + 1, MEMORY + 2 * hidden), np.float32),
        np.zeros(2, np.int64),
        inputs,
        gates,
        cells,
        aligned(np.zeros((2, 1, hidden))),
        np.zeros((window, MEMORY - TOKENS), np.uint16),
    )


@kernel_with()
def observe(reader: Reader, history: ThinnedHistory, slot: int, missed: np.bool_) -> None:
    step = reader.steps[reader.counts[0] % (len(reader.steps) - 1)]
    step[TOKENS], step[TOKENS + 1] = thinned_history.describe_step(history, slot, missed, step)
    reader.counts[0] += 1


@kernel
def _copy(target: Floats, source: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def _quarters(row: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    n = len(row) // 4
    return row[:n], row[n : 2 * n], row[2 * n : 3 * n], row[3 * n :]


@kernel
def _tanh(x: Any) -> Any:
    return _TWO * sigmoid(_TWO * x) - ONE


@kernel
def _recall(reader: Reader, step: Floats) -> None:
    n = reader.cells.shape[2]
    _copy(reader.inputs[VALUES, 0, STEP_FEATURES:], step[MEMORY : MEMORY + n])
    _copy(reader.cells[VALUES, 0], step[MEMORY + n :])


@kernel
def _remember(reader: Reader, time: int, step: Floats) -> None:
    _copy(step[MEMORY:], reader.inputs[VALUES, time, STEP_FEATURES:])
    _copy(step[MEMORY + reader.cells.shape[2] :], reader.cells[VALUES, time])


@kernel_with()
def _advance(network: Network, steps: Floats, row: int, time: int) -> None:
    reader, embeddings = network.reader, network.perceptron.embeddings
    inputs, n = reader.inputs[VALUES], reader.cells.shape[2]
    embedded = load(steps, row, 0)
    for i in range(TOKENS, MEMORY):
        reader.tokens[time, i - TOKENS] = token = np.uint16(steps[row, i])
        embedded = add_scaled(embedded, ONE, load(embeddings, token, 0))
    store(inputs, time, 0, embedded)
    layers.forward(network.layers[GATES], inputs[time : time + 1], reader.gates[VALUES, time:])
    gates, hidden = reader.gates[VALUES, time], inputs[time + 1, STEP_FEATURES:]
    admit, keep, news, show = _quarters(gates)
    before, cell = reader.cells[VALUES, time], reader.cells[VALUES, time + 1]
    for i in range(n):
        news[i] *= _TWO  # so that one loop of sigmoids serves for its tanh too
    for i in range(len(gates)):
        gates[i] = sigmoid(gates[i])
    for i in range(n):
        news[i] = _TWO * news[i] - ONE
        cell[i] = keep[i] * before[i] + admit[i] * news[i]
    for i in range(n):
        hidden[i] = show[i] * _tanh(cell[i])


@kernel
def _sum_up(network: Network, time: int) -> None:
    reader = network.reader
    _copy(reader.summary[VALUES, 0], reader.inputs[VALUES, time, STEP_FEATURES:])
    layers.forward(network.layers[CONTEXT], reader.summary[VALUES], network.perceptron.shift)


@kernel_with()
def catch_up(network: Network) -> None:
    """Reads the new steps, and hands the perceptron what it makes of them."""
    reader = network.reader
    window, written = len(reader.steps) - 1, reader.counts[0]
    count = min(written - reader.counts[1], window)
    _recall(reader, reader.steps[window])
    for time in range(count):
        row = (written - count + time) % window
        _remember(reader, time, reader.steps[row])
        _advance(network, reader.steps, row, time)
    _remember(reader, count, reader.steps[window])
    reader.counts[1] = written
    _sum_up(network, count)


@kernel
def copy_window(reader: Reader, context: Floats) -> None:
    for time in range(len(context)):
        _copy(context[time], reader.steps[(reader.counts[0] + time) % len(context)])


@kernel_with()
def forward(network: Network, context: Floats) -> None:
    _recall(network.reader, context[0])
    for time in range(len(context)):
        _advance(network, context, time, time)
    _sum_up(network, len(context))


@kernel_with()
def backward(network: Network, context: Floats, candidates: int, embeds: bool) -> None:
    """After the perceptron's own backward pass."""
    reader, own, window = network.reader, network.perceptron, len(context)
    errors, n = reader.inputs[ERRORS], reader.cells.shape[2]
    own.shift[:] = 0  # now its error
    layers.add_rows(own.shift, 0, own.hidden[FIRST, ERRORS, :candidates])
    layers.add_gradient(network.layers[CONTEXT], reader.summary[VALUES], own.shift)
    layers.backward(network.layers[CONTEXT], own.shift, reader.summary[ERRORS])
    _copy(errors[window, STEP_FEATURES:], reader.summary[ERRORS, 0])
    carried = reader.cells[ERRORS, 0]
    carried[:] = 0
    for time in range(window - 1, -1, -1):
        gates, out = reader.gates[VALUES, time], reader.gates[ERRORS, time]
        before, cell = reader.cells[VALUES, time], reader.cells[VALUES, time + 1]
        hidden_error = errors[time + 1, STEP_FEATURES:]
        admit, keep, news, show = _quarters(gates)
        to_admit, to_keep, to_news, to_show = _quarters(out)
        for i in range(n):
            shown = _tanh(cell[i])
            carried[i] += hidden_error[i] * show[i] * (ONE - shown * shown)
            to_show[i] = hidden_error[i] * shown * show[i] * (ONE - show[i])
        for i in range(n):
            to_admit[i] = carried[i] * news[i] * admit[i] * (ONE - admit[i])
            to_news[i] = carried[i] * admit[i] * (ONE - news[i] * news[i])
        for i in range(n):
            to_keep[i] = carried[i] * before[i] * keep[i] * (ONE - keep[i])
            carried[i] *= keep[i]
        layers.backward(network.layers[GATES], reader.gates[ERRORS, time : time + 1], errors[time:])
    layers.add_gradient(network.layers[GATES], reader.inputs[VALUES, :window], reader.gates[ERRORS])
    if embeds:
        perceptron.move_embeddings(own, reader.tokens, errors)
