"""The paper's request processes, and users made from them or from traces."""

from bisect import bisect
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mustache.papers.mass_storage.simulation import User
from mustache_base.errors import InputError
from traces.events import REFERENCE
from traces.trace import Trace

# Seconds, drawn uniformly. Figure 2's reads lie in this range, and a use is "200 or more".
READ_TIMES = (10, 20)
USE_TIMES = (200, 400)

OUT_DEGREE = 3
RETURN_PROBABILITY = 0.8


def random_read_times(random: Generator, segments: int) -> NDArray[np.float64]:
    return random.uniform(*READ_TIMES, segments)


def trained_user(random: Generator, requests: NDArray[np.int64]) -> User:
    """The first half of the requests trains the user's TDAG, and the second is measured."""
    history, measured = np.split(requests, [len(requests) // 2])
    return User(measured, random.uniform(*USE_TIMES, len(measured)), history=history)


def walk(random: Generator, transitions: NDArray[np.float64], length: int) -> NDArray[np.int64]:
    """The states that a Markov chain visits."""
    sums = np.cumsum(transitions, axis=1)
    bounds, state, states = (sums / sums[:, -1:]).tolist(), 0, []
    for draw in random.random(length).tolist():
        state = bisect(bounds[state], draw)
        states.append(state)
    return np.array(states, np.int64)


def automaton_requests(
    random: Generator, segments: int, states_each: int, length: int
) -> NDArray[np.int64]:
    """A random strongly connected automaton, in which state s asks for segment s % `segments`.

    Each state leads to three states of other segments, with random weights.
    """
    states = np.arange(segments * states_each)
    while True:
        weights = np.zeros((len(states), len(states)))
        for state in states:
            others = states[states % segments != state % segments]
            weights[state, random.choice(others, OUT_DEGREE, False)] = random.random(OUT_DEGREE)
        steps = (weights > 0) | np.eye(len(states), dtype=bool)
        if np.linalg.matrix_power(steps, len(states)).all():
            return walk(random, weights, length) % segments


def returning_requests(random: Generator, segments: int, length: int) -> NDArray[np.int64]:
    """The paper's case for LRU: mostly the segment before this one, and otherwise any other."""
    requests = random.choice(segments, 2, replace=False).tolist()
    returns = random.random(length) < RETURN_PROBABILITY
    jumps = random.integers(1, segments, length)
    for goes_back, jump in zip(returns.tolist(), jumps.tolist(), strict=True):
        requests.append(requests[-2] if goes_back else (requests[-1] + jump) % segments)
    return np.array(requests[:length], np.int64)


def trace_requests(trace: Trace, most: int) -> NDArray[np.int64]:
    """The first `most` changes of block, with the blocks renumbered from 0."""
    parts, count = [], 0
    last = np.zeros(0, np.uint64)
    for events in trace.batches():
        blocks = events["block"][events["kind"] == REFERENCE]
        if len(blocks):
            is_new = np.r_[not len(last) or blocks[0] != last[0], blocks[1:] != blocks[:-1]]
            parts.append(blocks[is_new])
            last, count = blocks[-1:], count + len(parts[-1])
        if count >= most:
            break
    if count < 2:
        raise InputError(f"{trace.name} never moves to a second block: give a longer trace")
    return np.unique(np.concatenate(parts)[:most], return_inverse=True)[1].astype(np.int64)


def kept_apart(requests: Sequence[NDArray[np.int64]]) -> list[NDArray[np.int64]]:
    """Renumber each user's segments so that no two users share one."""
    firsts = np.cumsum([0, *(each.max() + 1 for each in requests[:-1])])
    return [each + first for each, first in zip(requests, firsts, strict=True)]
