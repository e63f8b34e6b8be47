"""The network that all candidates share: two hidden layers, and an output for each horizon.

A candidate's tokens each name a row of embeddings, which is added to its outputs. Rows start at
zero in every run, and each has a rate of its own (AdaGrad), so a new PC is learned in a few steps.
"""

from typing import Any, NamedTuple

import numpy as np

from mustache_base.compiling import kernel, kernel_with
from replacement.containers.array_access import at
from replacement.containers.lanes import LANES, add_scaled, load, store
from replacement.features.thinned_history import FEATURES, TOKEN_ROWS, Tokens
from replacement.learning.experience import Floats
from replacement.learning.online import layers
from replacement.learning.online.arithmetic import ONE, ZERO, keep_where_positive
from replacement.learning.online.layers import Layer
from replacement.learning.weights import aligned

FIRST, SECOND, LAST = range(3)
"""Its places among a network's layers."""
VALUES, ERRORS = range(2)

_ROW_RATE = np.float32(0.1)
# A row's rate falls as its squared errors add up, but only so far, so that it follows a new phase.
_LEAST_SQUARES, _MOST_SQUARES = np.float32(4), np.float32(200)


class Perceptron(NamedTuple):
    embeddings: Floats  # by token
    squares: Floats  # by token
    shift: Floats  # one row, added to the first hidden layer of every candidate
    hidden: Floats  # by layer, then VALUES and ERRORS, then candidate
    outputs: Floats  # VALUES and ERRORS, by candidate


def shapes(width: int) -> dict[str, tuple[int, int]]:
    """Each layer's inputs and outputs. Outputs beyond the horizons are unused."""
    return {"first": (FEATURES, width), "second": (width, width), "last": (width, LANES)}


def new_perceptron(width: int, candidates: int) -> Perceptron:
    return Perceptron(
        aligned(np.zeros((TOKEN_ROWS, LANES))),
        np.full(TOKEN_ROWS, _LEAST_SQUARES),
        aligned(np.zeros((1, width))),
        aligned(np.zeros((2, 2, candidates, width))),
        aligned(np.zeros((2, candidates, LANES))),
    )


@kernel_with()
def forward(own: Perceptron, stack: tuple[Layer, ...], features: Floats, tokens: Tokens) -> None:
    count, outputs = len(features), own.outputs[VALUES]
    first, second = own.hidden[FIRST, VALUES, :count], own.hidden[SECOND, VALUES, :count]
    layers.forward(stack[FIRST], features, first)
    for row in range(count):
        layers.add_rows(first, row, own.shift)
    keep_where_positive(first, first)
    layers.forward(stack[SECOND], first, second)
    keep_where_positive(second, second)
    layers.forward(stack[LAST], second, outputs)
    for row in range(count):
        total = load(outputs, row, 0)
        for token in tokens[row]:
            total = add_scaled(total, ONE, load(own.embeddings, token, 0))
        store(outputs, row, 0, total)


@kernel_with()
def backward(own: Perceptron, stack: tuple[Layer, ...], features: Floats) -> None:
    """From the outputs' errors, after `forward` on the same candidates."""
    count = len(features)
    errors = own.outputs[ERRORS, :count]
    for layer in range(SECOND, -1, -1):
        values, earlier = own.hidden[layer, VALUES, :count], own.hidden[layer, ERRORS, :count]
        layers.add_gradient(stack[layer + 1], values, errors)
        layers.backward(stack[layer + 1], errors, earlier)
        keep_where_positive(earlier, values)
        errors = earlier
    layers.add_gradient(stack[FIRST], features, errors)


@kernel
def squared_length(errors: Floats, row: int) -> Any:
    total = ZERO
    for i in range(LANES):
        total += errors[row, i] * errors[row, i]
    return total


@kernel_with()
def move_embeddings(own: Perceptron, tokens: Tokens, errors: Floats) -> None:
    """Each row of tokens had its embeddings added where the same row of `errors` begins."""
    for row in range(len(tokens)):
        square = squared_length(errors, row)
        for token in tokens[row]:
            own.squares[at(token)] = total = min(own.squares[at(token)] + square, _MOST_SQUARES)
            rate = -_ROW_RATE / np.sqrt(total)
            moved = add_scaled(load(own.embeddings, token, 0), rate, load(errors, row, 0))
            store(own.embeddings, token, 0, moved)
