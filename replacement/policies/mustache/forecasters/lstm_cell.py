"""torch's LSTM step, and the layers around it, as kernels that read the saved weights."""

from typing import Any

import numpy as np

from mustache_base.compiling import kernel, vector_kernel
from replacement.learning.experience import Floats
from replacement.learning.model import Tensors
from replacement.learning.weights import aligned, shaped

HIDDEN, CELL = range(2)
"""The rows of an LSTM's memory."""


def gate_weights(tensors: Tensors, inputs: int, hidden: int) -> tuple[Floats, Floats, Floats]:
    """Of the torch LSTM named `lstm`: a row of gates for each input, each hidden unit, and bias."""
    gates = 4 * hidden
    return (
        aligned(shaped(tensors, "lstm.weight_ih_l0", gates, inputs).T),
        aligned(shaped(tensors, "lstm.weight_hh_l0", gates, hidden).T),
        shaped(tensors, "lstm.bias_ih_l0", gates) + shaped(tensors, "lstm.bias_hh_l0", gates),
    )


@vector_kernel
def assign(target: Floats, source: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@vector_kernel
def add_product(totals: Floats, vector: Floats, matrix: Floats) -> None:
    """totals += vector @ matrix. Four rows at a time, to load and store the totals less often."""
    fours = len(vector) // 4 * 4
    for row in range(0, fours, 4):
        a, b, c, d = vector[row], vector[row + 1], vector[row + 2], vector[row + 3]
        p, q, r, s = matrix[row], matrix[row + 1], matrix[row + 2], matrix[row + 3]
        for i in range(len(totals)):
            totals[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]
    for row in range(fours, len(vector)):
        for i in range(len(totals)):
            totals[i] += vector[row] * matrix[row, i]


@kernel
def tanh(x: Any) -> Any:
    """Within 3e-7, and free of calls, so that a loop over it vectorises.

    Lambert's continued fraction gives tanh(x / 4) as p / q, and the angle is then doubled twice.
    """
    f = np.float32
    y = min(max(x, f(-9)), f(9)) * f(0.25)
    s = y * y
    p = y * (f(1) + s * (f(5 / 39) + s * (f(2 / 715) + s * f(1 / 135135))))
    q = f(1) + s * (f(6 / 13) + s * (f(10 / 429) + s * f(4 / 19305)))
    p, q = f(2) * p * q, p * p + q * q
    return f(2) * p * q / (p * p + q * q)


@kernel
def sigmoid(x: Any) -> Any:
    half = np.float32(0.5)
    return half + half * tanh(half * x)


@vector_kernel
def step(memory: Floats, gates: Floats, recurrent: Floats) -> None:
    """Advance `memory`. `gates` comes with the input's share and the bias, and is used up."""
    hidden, cell, n = memory[HIDDEN], memory[CELL], memory.shape[1]
    add_product(gates, hidden, recurrent)
    admit, keep, news, show = gates[:n], gates[n : 2 * n], gates[2 * n : 3 * n], gates[3 * n :]
    for i in range(n):
        cell[i] = sigmoid(keep[i]) * cell[i] + sigmoid(admit[i]) * tanh(news[i])
    for i in range(n):
        hidden[i] = sigmoid(show[i]) * tanh(cell[i])
