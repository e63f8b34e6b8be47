"""Linear layers, with their backward pass and Adam. An error is the gradient of the loss."""

from typing import NamedTuple

import numpy as np

from mustache_base.compiling import kernel, kernel_with
from replacement.containers.array_access import at
from replacement.containers.lanes import LANES, add_scaled, load, store
from replacement.learning.experience import Floats
from replacement.learning.online.arithmetic import ONE, add_product
from replacement.learning.weights import aligned

WEIGHTS, GRADIENT, _MEAN, _SQUARE = range(4)

_MEAN_RATE, _SQUARE_RATE = np.float32(0.1), np.float32(0.002)  # one less Adam's betas
_EPSILON = np.float32(1e-3)
_NOT_DENORMAL = np.float32(1e-12)  # the moments of an idle weight would decay to slow numbers


class Layer(NamedTuple):
    planes: Floats  # WEIGHTS and the others, each with a row for every input and then the biases
    transposed: Floats  # the weights by output, for the backward pass


def new_layer(weights: Floats) -> Layer:
    planes = aligned(np.zeros((4, *weights.shape)))
    planes[WEIGHTS] = weights
    return Layer(planes, aligned(weights[:-1].T))


@kernel_with()
def forward(layer: Layer, inputs: Floats, outputs: Floats) -> None:
    weights = layer.planes[WEIGHTS]
    for row in range(len(inputs)):
        for i in range(0, weights.shape[1], LANES):
            store(outputs, row, i, load(weights, len(weights) - 1, i))
    add_product(outputs, inputs, weights)


@kernel
def add_rows(totals: Floats, row: int, rows: Floats) -> None:
    for i in range(0, rows.shape[1], LANES):
        total = load(totals, row, i)
        for each in range(len(rows)):
            total = add_scaled(total, ONE, load(rows, each, i))
        store(totals, row, i, total)


@kernel_with()
def add_gradient(layer: Layer, inputs: Floats, errors: Floats) -> None:
    add_product(layer.planes[GRADIENT], inputs.T, errors)
    add_rows(layer.planes[GRADIENT], inputs.shape[1], errors[: len(inputs)])


@kernel_with()
def backward(layer: Layer, errors: Floats, input_errors: Floats) -> None:
    input_errors[: len(errors)] = 0
    add_product(input_errors, errors, layer.transposed)


@kernel_with()
def adam_step(layer: Layer, rate: float, steps: int) -> None:
    """Applies the gradient, and clears it. `steps` counts from 1."""
    square_rate = max(_SQUARE_RATE, np.float32(1 / steps))  # a plain mean needs no correction
    planes = layer.planes
    for i in range(planes[WEIGHTS].size):
        gradient = planes[GRADIENT].flat[at(i)] + _NOT_DENORMAL
        mean, square = planes[_MEAN].flat[at(i)], planes[_SQUARE].flat[at(i)]
        mean += _MEAN_RATE * (gradient - mean)
        square += square_rate * (gradient * gradient - square)
        planes[WEIGHTS].flat[at(i)] -= np.float32(rate) * mean / (np.sqrt(square) + _EPSILON)
        planes[_MEAN].flat[at(i)], planes[_SQUARE].flat[at(i)] = mean, square
        planes[GRADIENT].flat[at(i)] = 0
    for output in range(len(layer.transposed)):
        for i in range(layer.transposed.shape[1]):
            layer.transposed[output, i] = planes[WEIGHTS, i, output]
