"""The paper's LSTM forecaster as kernels, which compute what `networks.LSTM` does."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import entry_point, kernel
from replacement.learning.experience import Numbers
from replacement.learning.model import Tensors
from replacement.learning.weights import aligned, shaped
from replacement.policies.mustache.forecasters import lstm_cell
from replacement.policies.mustache.forecasters.lstm_cell import HIDDEN, Floats
from replacement.policies.mustache.forecasters.vocabulary import (
    NO_BLOCK,
    Vocabulary,
    block_of,
    new_stack,
    token_of,
)

# Positions in CompiledLstm.counts: tokens so far, and those of them that the LSTM has read.
OBSERVED, READ = range(2)


class Heads(NamedTuple):
    """One column for each token that a step's head can name. Pruned ones have none."""

    weights: Floats
    biases: Floats
    tokens: Numbers
    starts: Numbers  # by step, and one more: its first column
    logits: Floats  # scratch


class CompiledLstm(NamedTuple):
    vocabulary: Vocabulary
    carries: bool
    token_gates: Floats  # by token: its embedding, already through the input weights and bias
    recurrent: Floats
    heads: Heads
    stack: Numbers
    window: Numbers  # a ring of the newest tokens
    counts: NDArray[np.int64]
    memory: Floats
    # Scratch. gem5 may withdraw the miss that a forecast starts from, so that goes into copies.
    gates: Floats
    supposed_memory: Floats
    supposed_stack: Numbers


def _assemble(
    vocabulary: Vocabulary, token_gates: Floats, recurrent: Floats, heads: Heads, options: Any
) -> CompiledLstm:
    memory = np.zeros((2, len(recurrent)))
    return CompiledLstm(
        vocabulary,
        options.shortcuts,
        aligned(token_gates),
        aligned(recurrent),
        heads,
        new_stack(vocabulary.recent),
        np.zeros(options.window, np.int64),
        np.zeros(2, np.int64),
        aligned(memory),
        aligned(np.zeros(recurrent.shape[1])),
        aligned(memory),
        new_stack(vocabulary.recent),
    )


def untrained(options: Any) -> CompiledLstm:
    """Holds the place of a trained one, with the same types, so that the hooks compile once."""
    numbers, row, matrix = np.zeros(0, np.int64), aligned([]), aligned([[]])
    heads = Heads(matrix, row, numbers, numbers, row)
    return _assemble(Vocabulary(numbers), matrix, matrix, heads, options)


def unpack(tensors: Tensors, trained: Any, horizon: int) -> CompiledLstm:
    """From the parameters of networks.LSTM, for its first `horizon` heads."""
    vocabulary = Vocabulary.saved_in(tensors)
    tokens, hidden = vocabulary.tokens, trained.hidden
    width = tensors["embedding.weight"].shape[-1]
    inputs, recurrent, bias = lstm_cell.gate_weights(tensors, width, hidden)
    embedding = shaped(tensors, "embedding.weight", tokens, width)
    token_gates = np.einsum("te,eg->tg", embedding, inputs) + bias

    weights = shaped(tensors, "heads.weight", trained.horizon * tokens, hidden)
    biases = shaped(tensors, "heads.bias", trained.horizon * tokens)
    kept = np.flatnonzero(~np.isneginf(biases[: horizon * tokens]))
    starts = kept.searchsorted(np.arange(horizon + 1) * tokens)
    if not np.diff(starts).all():
        raise ValueError("a head names no token")
    columns = np.resize(kept, -(-len(kept) // 16) * 16)  # whole cache lines
    logits = aligned(np.zeros(len(columns)))
    heads = Heads(
        aligned(weights[columns].T), aligned(biases[columns]), kept % tokens, starts, logits
    )
    return _assemble(vocabulary, token_gates, recurrent, heads, trained)


@kernel
def observe(lstm: CompiledLstm, block: int) -> None:
    """This block was referenced. The network reads it only if a forecast comes to need it."""
    lstm.window[lstm.counts[OBSERVED] % len(lstm.window)] = token_of(
        lstm.vocabulary, lstm.stack, block
    )
    lstm.counts[OBSERVED] += 1


@entry_point
def observe_all(lstm: CompiledLstm, blocks: Numbers) -> None:
    for block in blocks:
        observe(lstm, block)


@kernel
def _read(lstm: CompiledLstm, memory: Floats, token: int) -> None:
    lstm_cell.assign(lstm.gates, lstm.token_gates[token])
    lstm_cell.step(memory, lstm.gates, lstm.recurrent)


@kernel
def _catch_up(lstm: CompiledLstm, has_miss: bool) -> None:
    """Read on from the last forecast if that is within the window, or else read the window."""
    observed, window = lstm.counts[OBSERVED], len(lstm.window)
    first = observed - window + (has_miss or lstm.carries)
    if lstm.carries and lstm.counts[READ] >= first:
        first = lstm.counts[READ]
    else:
        lstm.memory[:] = 0
    for position in range(first, observed):
        _read(lstm, lstm.memory, lstm.window[position % window])
    lstm.counts[READ] = observed


@kernel
def forecast(lstm: CompiledLstm, has_miss: bool, missed: int, blocks: Numbers) -> int:
    """Write the coming blocks, and return how many. `missed` has not been observed yet."""
    if lstm.counts[OBSERVED] + (has_miss and not lstm.carries) < len(lstm.window):
        return 0
    _catch_up(lstm, has_miss)
    memory, stack, heads = lstm.supposed_memory, lstm.supposed_stack, lstm.heads
    for row in range(len(memory)):
        lstm_cell.assign(memory[row], lstm.memory[row])
    for rank in range(len(stack)):
        stack[rank] = lstm.stack[rank]
    if has_miss:
        _read(lstm, memory, token_of(lstm.vocabulary, stack, missed))

    lstm_cell.assign(heads.logits, heads.biases)
    lstm_cell.add_product(heads.logits, memory[HIDDEN], heads.weights)
    count = 0
    for ahead in range(len(heads.starts) - 1):
        best = heads.starts[ahead]
        for column in range(best + 1, heads.starts[ahead + 1]):
            if heads.logits[column] > heads.logits[best]:
                best = column
        blocks[count] = block_of(lstm.vocabulary, stack, heads.tokens[best])
        count += blocks[count] != NO_BLOCK
    return count
