"""Synthetic traces of bare block numbers. The same arguments always give the same trace."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import entry_point
from mustache_base.errors import InputError
from traces.events import BATCH, Events
from traces.events import references as references_to
from traces.trace import Trace, TraceInfo

MAX_TABLE = 1 << 26
"""Entries in a generator's table of probabilities."""

_Pattern: TypeAlias = Callable[[np.random.Generator], Callable[[int, int], NDArray[np.int64]]]
"""Starts a pass. Its result gives the blocks from one position up to another."""


def _check(flag: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise InputError(f"{flag} {value:,} is outside {lowest:,} to {highest:,}")


def _trace(name: str, pattern: _Pattern, references: int, writes: float, seed: int) -> Trace:
    _check("--references", references, 1, 2**40)
    _check("--writes", writes, 0, 1)
    _check("--seed", seed, 0, 2**32 - 1)

    def batches() -> Iterator[Events]:
        # Separate streams, so that the share of writes does not change the blocks.
        for_blocks, for_writes = np.random.default_rng(seed).spawn(2)
        blocks = pattern(for_blocks)
        for start in range(0, references, BATCH):
            stop = min(start + BATCH, references)
            yield references_to(blocks(start, stop), 0, for_writes.random(stop - start) < writes)

    return Trace(name, TraceInfo(references=references), batches)


def zipf(
    references: int, blocks: int, exponent: float = 1.0, writes: float = 0, seed: int = 0
) -> Trace:
    """Independent draws: block b, from 0, has a weight of 1 / (b + 1) ** exponent."""
    _check("--blocks", blocks, 1, MAX_TABLE)
    _check("--exponent", exponent, 0, 100)
    bounds = np.cumsum(np.arange(1, blocks + 1, dtype=float) ** -exponent)
    bounds /= bounds[-1]

    def pattern(random: np.random.Generator) -> Callable[[int, int], NDArray[np.int64]]:
        return lambda start, stop: np.searchsorted(bounds, random.random(stop - start), "right")

    return _trace("zipf", pattern, references, writes, seed)


def loop(references: int, blocks: int, writes: float = 0, seed: int = 0) -> Trace:
    """Blocks 0 to `blocks` - 1, over and over."""
    _check("--blocks", blocks, 1, 2**40)
    return _trace("loop", lambda _: lambda a, b: np.arange(a, b) % blocks, references, writes, seed)


def scan(
    references: int, hot_blocks: int = 0, length: int = 1000, writes: float = 0, seed: int = 0
) -> Trace:
    """Blocks in rising order, each used once.

    With hot blocks, `length` uniform draws from those take turns with `length` steps of the scan.
    """
    _check("--hot-blocks", hot_blocks, 0, 2**40)
    _check("--length", length, 1, 2**40)

    def pattern(random: np.random.Generator) -> Callable[[int, int], NDArray[np.int64]]:
        def blocks(start: int, stop: int) -> NDArray[np.int64]:
            if not hot_blocks:
                return np.arange(start, stop)
            turn, step = np.divmod(np.arange(start, stop), length)
            hot = (random.random(stop - start) * hot_blocks).astype(np.int64)
            return np.where(turn % 2, hot_blocks + turn // 2 * length + step, hot)

        return blocks

    return _trace("scan", pattern, references, writes, seed)


@entry_point
def _walk(successors: NDArray[np.int64], steps: NDArray[np.int64], state: int) -> int:
    """Replaces each choice of successor with the block that it leads to."""
    for i in range(len(steps)):
        state = steps[i] = successors[state, steps[i]]
    return state


def markov(
    references: int, blocks: int, successors: int = 4, writes: float = 0, seed: int = 0
) -> Trace:
    """A first-order chain. Each block's next is one of a few, each half as likely as the last.

    The likeliest successors form one cycle through all blocks, so the walk never gets trapped.
    """
    _check("--blocks", blocks, 1, MAX_TABLE)
    _check("--successors", successors, 1, min(32, MAX_TABLE // blocks))
    weights = 0.5 ** np.arange(successors)

    def pattern(random: np.random.Generator) -> Callable[[int, int], NDArray[np.int64]]:
        table = random.integers(blocks, size=(blocks, successors))
        cycle = random.permutation(blocks)
        table[cycle, 0] = np.roll(cycle, -1)
        state = 0

        def walk(start: int, stop: int) -> NDArray[np.int64]:
            nonlocal state
            steps = random.choice(successors, stop - start, p=weights / weights.sum())
            state = _walk(table, steps, state)
            return steps

        return walk

    return _trace("markov", pattern, references, writes, seed)
