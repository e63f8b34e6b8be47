from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from replacement.compiled import CompiledPolicy, Hooks, PolicyOptions, Reference, kernel
from replacement.containers import counted_queues, ghosts, queues
from replacement.containers.block_index import ABSENT
from replacement.containers.ghosts import Ghosts
from replacement.policies.clocks import clock, sorted_clock
from replacement.policies.clocks.clock import ClockState
from replacement.policies.clocks.sorted_clock import SortedClock
from traces.events import TOUCH

# Positions in MlClockState.weights. The first two are also the columns of `remembered`.
AGE, HITS, BIAS = range(3)


class MlClockState(NamedTuple):
    clean: ClockState  # its reference bits serve the dirty rings too
    dirty: SortedClock  # by set
    is_dirty: NDArray[np.bool_]  # by slot
    last_used: NDArray[np.int64]  # by slot
    hits: NDArray[np.int64]  # by slot
    history: Ghosts  # by set
    remembered: NDArray[np.float64]  # by ghost: its inputs when it was evicted
    weights: NDArray[np.float64]
    outcomes: NDArray[np.int64]  # by label and prediction: how often each was trained on
    victim_time: NDArray[np.int64]  # one number: `now` at the last choice of a victim
    rate: float
    ways: int


@kernel
def _age(state: MlClockState, slot: int, now: int) -> float:
    return (now - state.last_used[slot]) / len(state.last_used)


@kernel
def _predict(state: MlClockState, age: float, hits: float) -> int:
    weights = state.weights
    return 1 if age * weights[AGE] + hits * weights[HITS] + weights[BIAS] >= 0 else 0


@kernel
def _train(state: MlClockState, age: float, hits: float, label: int) -> None:
    predicted = _predict(state, age, hits)
    state.outcomes[label, predicted] += 1
    if predicted != label:
        step = state.rate * (label - predicted)
        state.weights[AGE] += step * age
        state.weights[HITS] += step * hits
        state.weights[BIAS] += step


@kernel
def _retire_ghost(state: MlClockState, ghost: int, label: int) -> None:
    _train(state, state.remembered[ghost, AGE], state.remembered[ghost, HITS], label)
    ghosts.drop(state.history, ghost)


@kernel
def on_hit(state: MlClockState, slot: int, ref: Reference) -> None:
    if ref.demand:
        _train(state, _age(state, slot, ref.now), state.hits[slot], 1)
        state.hits[slot] += 1
    state.last_used[slot] = ref.now
    clock.on_hit(state.clean, slot, ref)
    if ref.write and ref.kind != TOUCH and not state.is_dirty[slot]:
        state.is_dirty[slot] = True
        queues.unlink(state.clean.ring, slot)
        sorted_clock.add(state.dirty, ref.set, slot, ref.block)


@kernel
def on_fill(state: MlClockState, slot: int, ref: Reference) -> None:
    history = state.history
    ghost = ghosts.find(history, ref.block)
    if ghost != ABSENT and ref.demand:
        _retire_ghost(state, ghost, 1)
    elif ghost != ABSENT:
        ghosts.drop(history, ghost)
    if history.order.length[ref.set] > state.ways:
        _retire_ghost(state, counted_queues.oldest(history.order, ref.set), 0)

    state.last_used[slot], state.hits[slot] = ref.now, 0
    state.is_dirty[slot] = ref.write
    if state.is_dirty[slot]:
        state.clean.referenced[slot] = False
        sorted_clock.add(state.dirty, ref.set, slot, ref.block)
    else:
        clock.on_fill(state.clean, slot, ref)


@kernel
def on_remove(state: MlClockState, slot: int, block: int, evicted: bool) -> None:
    in_set = slot // state.ways
    if state.is_dirty[slot]:
        sorted_clock.drop(state.dirty, in_set, slot)
    else:
        queues.unlink(state.clean.ring, slot)
    if evicted:
        ghost = ghosts.add(state.history, in_set, block)
        state.remembered[ghost, AGE] = _age(state, slot, state.victim_time[0])
        state.remembered[ghost, HITS] = state.hits[slot]


@kernel
def victim(state: MlClockState, ref: Reference) -> int:
    state.victim_time[0] = ref.now
    dirty = sorted_clock.sweep(state.dirty, ref.set, state.clean.referenced)
    if queues.oldest(state.clean.ring, ref.set) >= state.clean.ring.nodes:
        return dirty
    clean = clock.victim(state.clean, ref)
    if dirty != ABSENT:
        keeps_clean = _predict(state, _age(state, clean, ref.now), state.hits[clean])
        keeps_dirty = _predict(state, _age(state, dirty, ref.now), state.hits[dirty])
        if keeps_clean and not keeps_dirty:
            return dirty
        state.clean.referenced[dirty] = True
    return clean


class MlClock(CompiledPolicy):
    """A clean and a dirty CLOCK. The clean candidate goes unless a perceptron prefers it.

    Cho and Kang, "ML-CLOCK: efficient page cache algorithm based on perceptron-based neural
    network", Electronics 2021. The dirty ring is sorted by block number. A perceptron over age and
    hit count, trained as the run goes on, says whether each ring's candidate will be used again.
    The dirty one goes only if the answers are yes for the clean one and no for it.
    """

    name = "ml-clock"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)

    class Options(PolicyOptions):
        learning_rate: float = Field(0.05, ge=0, le=1000, description="0 keeps the first weights.")
        age_weight: float = Field(-0.5, ge=-1e9, le=1e9, description="The first weight of age.")
        hits_weight: float = Field(0.5, ge=-1e9, le=1e9, description="The first weight of hits.")
        bias: float = Field(0.5, ge=-1e9, le=1e9, description="The first bias.")

    def new_state(self) -> MlClockState:
        capacity, sets, options = self.structure.capacity, self.structure.sets, self.options
        history = ghosts.new_ghosts(self.structure.ways, sets)
        return MlClockState(
            ClockState(queues.new_queues(capacity, sets), np.zeros(capacity, bool)),
            sorted_clock.new_sorted_clock(capacity, sets),
            np.zeros(capacity, bool),
            np.zeros(capacity, np.int64),
            np.zeros(capacity, np.int64),
            history,
            np.zeros((history.order.links.nodes, 2)),
            np.array([options.age_weight, options.hits_weight, options.bias], float),
            np.zeros((2, 2), np.int64),
            np.zeros(1, np.int64),
            float(options.learning_rate),
            self.structure.ways,
        )

    def end_warmup(self) -> None:
        self.state.outcomes[:] = 0

    def report(self) -> dict[str, Any]:
        """A prediction is scored when its label comes: on a hit, a ghost hit or a ghost's end."""
        outcomes = self.state.outcomes
        total = int(outcomes.sum())
        wrong, rarer = total - int(outcomes.trace()), int(outcomes.sum(axis=1).min())
        return {
            "predictions": total,
            "prediction_error": wrong / total if total else None,
            "constant_prediction_error": rarer / total if total else None,
            "weights": dict(zip(("age", "hits", "bias"), self.state.weights.tolist(), strict=True)),
        }
