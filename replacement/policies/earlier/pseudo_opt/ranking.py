"""The kernels: they score a set's residents, and keep a sample of them to train on."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel, vector_kernel
from replacement.compiled import Hooks, Reference
from replacement.containers import random_numbers, recency
from replacement.containers.recency import Recency
from replacement.features import block_history
from replacement.features.block_history import FEATURES, PC_BITS, Histories
from replacement.features.candidates import on_fill, on_hit, on_remove
from replacement.learning.experience import Floats
from replacement.learning.model import Tensors
from replacement.structure import Structure

_MANY_WAYS = 32  # from which the newest quarter of a set is spared


class Weights(NamedTuple):
    first: Floats
    first_bias: Floats
    pcs: Floats
    second: Floats
    second_bias: Floats
    last: Floats
    hidden: Floats  # scratch


class Sample(NamedTuple):
    """An even sample of the evictions so far. The last row is scratch for all the others."""

    features: Floats  # by eviction, candidate and feature
    pcs: NDArray[np.int64]  # by eviction and candidate
    last_events: NDArray[np.int64]  # by eviction and candidate
    times: NDArray[np.int64]  # by eviction
    evictions: NDArray[np.int64]  # one counter


class TrainingSamples(NamedTuple):
    """One row for each eviction, and one column for each of its candidates."""

    features: Floats
    pcs: NDArray[np.int64]
    targets: Floats


class Ranking(NamedTuple):
    recency: Recency
    histories: Histories
    weights: Weights
    sample: Sample
    generator: NDArray[np.uint64]
    ways: int
    goes_by_age: bool  # or else it draws its candidates at random
    trained: bool


def unpack_weights(tensors: Tensors | None, hidden: int) -> Weights:
    """From the names of Ranker's parameters. None gives zeros."""
    shapes = {
        "first.weight": (hidden, FEATURES),
        "first.bias": (hidden,),
        "pcs.weight": (1 << PC_BITS, hidden),
        "second.weight": (hidden, hidden),
        "second.bias": (hidden,),
        "last.weight": (hidden,),
    }
    arrays = [
        np.zeros(shape, np.float32)
        if tensors is None
        else tensors[name].astype(np.float32).reshape(shape)
        for name, shape in shapes.items()
    ]
    return Weights._make([*arrays, np.zeros(hidden, np.float32)])


def new_ranking(structure: Structure, options: Any, long_gap: int, sample_size: int = 0) -> Ranking:
    ways = structure.ways
    candidates = min(ways, options.candidates)
    if _MANY_WAYS <= ways <= options.candidates:
        candidates -= ways // 4  # the newest are seldom dead, and a mistake there is dear
    shape = (sample_size + 1, candidates)
    sample = Sample(
        np.zeros((*shape, FEATURES), np.float32),
        np.zeros(shape, np.int64),
        np.zeros(shape, np.int64),
        np.zeros(sample_size + 1, np.int64),
        np.zeros(1, np.int64),
    )
    return Ranking(
        recency.new_recency(structure),
        block_history.new_histories(structure.capacity, long_gap),
        unpack_weights(None, options.hidden),
        sample,
        random_numbers.new_generator(structure.seed),
        ways,
        ways <= options.candidates,
        trained=False,
    )


@vector_kernel
def score(weights: Weights, features: Floats, pc: int) -> float:
    hidden, zero = weights.hidden, np.float32(0)
    for i in range(len(hidden)):
        total = weights.first_bias[i] + weights.pcs[pc, i]
        for j in range(FEATURES):
            total += weights.first[i, j] * features[j]
        hidden[i] = max(total, zero)
    result: Any = zero
    for i in range(len(hidden)):
        total = weights.second_bias[i]
        for j in range(len(hidden)):
            total += weights.second[i, j] * hidden[j]
        result += weights.last[i] * max(total, zero)
    return result


@kernel
def _sample_row(state: Ranking) -> int:
    """Reservoir sampling."""
    seen, size = state.sample.evictions[0], len(state.sample.times) - 1
    state.sample.evictions[0] += 1
    return seen if seen < size else min(random_numbers.below(state.generator, seen + 1), size)


@kernel
def victim(state: Ranking, ref: Reference) -> int:
    sample = state.sample
    slot = best = recency.least_recent(state.recency, ref)
    if not state.trained and len(sample.times) == 1:
        return best
    # In a new phase the network may cling to dead blocks, and thrash on what room is left.
    if state.trained and block_history.is_stale(state.histories, slot, ref):
        return best
    row, candidates, farthest = _sample_row(state), sample.pcs.shape[1], -np.inf
    sample.times[row] = ref.now
    for i in range(candidates):
        features = sample.features[row, i]
        pc = sample.pcs[row, i] = block_history.describe(state.histories, slot, ref.now, features)
        sample.last_events[row, i] = state.histories.residents[slot]["event"]
        predicted = score(state.weights, features, pc) if state.trained else farthest
        if predicted > farthest:
            best, farthest = slot, predicted
        if state.goes_by_age:
            slot = state.recency.order.newer[slot]
            if slot >= state.recency.order.nodes:  # as a fallback, it may see only part of the set
                break
        else:
            slot = ref.set * state.ways + random_numbers.below(state.generator, state.ways)
    return best


HOOKS = Hooks(on_hit, on_fill, on_remove, victim)
