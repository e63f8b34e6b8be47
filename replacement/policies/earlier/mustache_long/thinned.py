"""The long-horizon LSTM's view of the references, and its forecast, as kernels.

The thinned stream keeps a reference only if its block has gone unused for `thin` kept ones. Time
counts the kept references, so that a few steps reach as far as thousands of the paper's.
"""

from typing import Any, NamedTuple

import numpy as np

from mustache_base.compiling import entry_point, kernel, vector_kernel
from replacement.containers import history
from replacement.containers.block_index import hashed
from replacement.containers.history import History
from replacement.learning.experience import Numbers
from replacement.learning.model import Tensors
from replacement.learning.weights import aligned, shaped
from replacement.policies.mustache.forecasters import lstm_cell
from replacement.policies.mustache.forecasters.lstm_cell import HIDDEN, Floats

WIDTH = 16
"""Of an embedding."""
LEVELS = 32
"""Of an age or a gap. The last stands for a block that is not remembered."""
NAME_BITS = 12
TRAITS = 4
"""A block is described by its name, its region's name, its age, and its age with its last gap."""
TOKENS = 2 * (1 << NAME_BITS) + LEVELS + LEVELS * LEVELS // 4

_REGION_BITS = 4
_SEEN = np.dtype([("block", np.int64), ("used", np.int64), ("gap_level", np.int64)])


class Stream(NamedTuple):
    seen: History
    window: Numbers  # a ring of the newest kept references' traits
    now: Numbers  # one counter
    thin: int


class NearnessLstm(NamedTuple):
    """The parameters of long_network.LongNetwork, and scratch."""

    inputs: Floats  # by token
    outputs: Floats  # by token
    biases: Floats  # by token
    input_weights: Floats
    recurrent: Floats
    gate_bias: Floats
    context_weights: Floats
    traits: Numbers
    embedded: Floats
    gates: Floats
    memory: Floats
    context: Floats


def new_stream(capacity: int, window: int, thin: int) -> Stream:
    bits = min(max((32 * capacity).bit_length(), 16), 21)
    ring = np.zeros((window, TRAITS), np.int64)
    return Stream(history.new_history(_SEEN, bits), ring, np.zeros(1, np.int64), thin)


def unpack(tensors: Tensors | None, hidden: int) -> NearnessLstm:
    """None gives one that only holds the place."""
    if tensors is None:
        row, matrix = aligned([]), aligned([[]])
        weights = [matrix, matrix, row, matrix, matrix, row, matrix]
    else:
        weights = [
            aligned(shaped(tensors, "inputs.weight", TOKENS, WIDTH)),
            aligned(shaped(tensors, "outputs.weight", TOKENS, WIDTH)),
            shaped(tensors, "biases", TOKENS),
            *lstm_cell.gate_weights(tensors, WIDTH, hidden),
            aligned(shaped(tensors, "context.weight", WIDTH, hidden).T),
        ]
    scratch = (aligned(np.zeros(shape)) for shape in (WIDTH, 4 * hidden, (2, hidden), WIDTH))
    return NearnessLstm._make([*weights, np.zeros(TRAITS, np.int64), *scratch])


@kernel
def level_of(stream: Stream, time: int) -> int:
    """Two levels for each doubling, read from a float's bits."""
    steps: Any = np.float32(1 + 2 * time / stream.thin).view(np.int32)
    return min((steps >> 22) - 2 * 127, LEVELS - 2)


@kernel
def write_traits(block: int, age_level: int, gap_level: int, traits: Numbers) -> None:
    names = 1 << NAME_BITS
    traits[0] = hashed(block, NAME_BITS)
    traits[1] = names + hashed(block >> _REGION_BITS, NAME_BITS)
    traits[2] = 2 * names + age_level
    traits[3] = 2 * names + LEVELS + age_level // 2 * (LEVELS // 2) + gap_level // 2


@kernel
def describe(stream: Stream, block: int, traits: Numbers) -> bool:
    """Returns False, and writes nothing, for a block so recent that its use would not be kept."""
    seen = history.row_of(stream.seen, block)
    if seen.block != block:
        write_traits(block, LEVELS - 1, LEVELS - 1, traits)
    elif stream.now[0] - seen.used >= stream.thin:
        write_traits(block, level_of(stream, stream.now[0] - seen.used), seen.gap_level, traits)
    else:
        return False
    return True


@kernel
def observe(stream: Stream, block: int) -> bool:
    """Returns whether the reference is kept."""
    seen = history.row_of(stream.seen, block)
    traits = stream.window[stream.now[0] % len(stream.window)]
    is_kept = describe(stream, block, traits)
    if is_kept:
        seen.block, seen.gap_level = block, traits[2] - (2 << NAME_BITS)
        stream.now[0] += 1
    seen.used = stream.now[0]
    return is_kept


@entry_point
def observe_all(stream: Stream, blocks: Numbers, times: Numbers, traits: Numbers) -> None:
    """Writes the time after each reference, and the traits of those that are kept."""
    for i, block in enumerate(blocks):
        now = stream.now[0]
        if observe(stream, block) and now < len(traits):
            for trait in range(TRAITS):
                traits[now, trait] = stream.window[now % len(stream.window), trait]
        times[i] = stream.now[0]


@entry_point
def describe_all(
    stream: Stream, blocks: Numbers, ages: Numbers, gap_levels: Numbers, traits: Numbers
) -> None:
    for i, block in enumerate(blocks):
        write_traits(block, level_of(stream, ages[i]), gap_levels[i], traits[i])


@vector_kernel
def _add_row(total: Floats, row: Floats) -> None:
    for i in range(len(total)):
        total[i] += row[i]


@kernel
def read_window(lstm: NearnessLstm, stream: Stream) -> None:
    """Sums the newest kept references up in `context`."""
    lstm.memory[:] = 0
    for position in range(stream.now[0] - len(stream.window), stream.now[0]):
        lstm.embedded[:] = 0
        for token in stream.window[position % len(stream.window)]:
            _add_row(lstm.embedded, lstm.inputs[token])
        lstm_cell.assign(lstm.gates, lstm.gate_bias)
        lstm_cell.add_product(lstm.gates, lstm.embedded, lstm.input_weights)
        lstm_cell.step(lstm.memory, lstm.gates, lstm.recurrent)
    lstm.context[:] = 0
    lstm_cell.add_product(lstm.context, lstm.memory[HIDDEN], lstm.context_weights)


@vector_kernel
def nearness(lstm: NearnessLstm) -> Any:
    """Of the block in `traits`: the logit of the share of the horizon that follows its next use."""
    total = np.float32(0)
    for token in lstm.traits:
        total += lstm.biases[token]
        for i in range(WIDTH):
            total += lstm.outputs[token, i] * lstm.context[i]
    return total
