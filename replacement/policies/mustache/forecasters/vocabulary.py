"""MUSTACHE's tokens: signed differences between consecutive blocks, and returns to recent ones."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mustache_base.compiling import entry_point, kernel
from replacement.learning.experience import Numbers
from replacement.learning.model import Tensors

UNKNOWN = 0
RANKS = 32  # the last distinct blocks, to which a return is named by its rank
ENOUGH_COVERAGE = 0.9
"""With fewer steps named, an unknown delta ends most forecasts within ten steps."""

NO_BLOCK = -(2**63)


def new_stack(recent: int) -> Numbers:
    """The last distinct blocks, newest first. It always holds the current one."""
    return np.full(max(recent, 1), NO_BLOCK)


class Vocabulary(NamedTuple):
    """After UNKNOWN come a token for each delta, and then one for each rank below `recent`.

    Rank r names the block that was used before r other distinct ones. A loop that moves through
    memory keeps its ranks, while its deltas never stop changing. The paper has deltas alone.
    """

    deltas: Numbers  # sorted
    recent: int = 0

    @classmethod
    def learn(cls, streams: Sequence[Numbers], limit: int, tokens: str = "deltas") -> Self:
        """The commonest deltas of the steps that no rank names, without those seen only once.

        `tokens` is "deltas", "ranks", or "auto" for ranks only where deltas name too few steps.
        """
        ranks = cls(np.zeros(0, np.int64), RANKS if tokens == "ranks" else 0)
        unnamed = np.concatenate([np.diff(b)[ranks.encode(b)[1:] == UNKNOWN] for b in streams])
        deltas, counts = np.unique(unnamed, return_counts=True)
        commonest = np.argsort(-counts, kind="stable")[:limit]
        kept = commonest[counts[commonest] > 1]
        if tokens == "auto" and counts[kept].sum() < ENOUGH_COVERAGE * len(unnamed):
            return cls.learn(streams, limit, "ranks")
        return cls(np.sort(deltas[kept]), ranks.recent)

    @classmethod
    def saved_in(cls, tensors: Tensors) -> Self:
        return cls(tensors["deltas"].astype(np.int64), int(tensors["ranks"][0]))

    @property
    def tokens(self) -> int:
        return 1 + len(self.deltas) + self.recent

    def encode(self, blocks: Numbers, stack: Numbers | None = None) -> Numbers:
        """One token for the step to each block. A `stack` of earlier blocks is kept up to date."""
        tokens = blocks.copy()
        _encode_all(self, new_stack(self.recent) if stack is None else stack, tokens)
        return tokens

    def decode(self, stack: Numbers, tokens: Numbers) -> Numbers:
        """The blocks that follow those of the stack."""
        blocks = tokens.copy()
        _decode_all(self, stack.copy(), blocks)
        return blocks[blocks != NO_BLOCK]


@kernel
def _rank_in(stack: Numbers, block: int) -> int:
    """The length of the stack, for a block that is not in it."""
    rank = 0
    while rank < len(stack) and stack[rank] != block:
        rank += 1
    return rank


@kernel
def _move_to_front(stack: Numbers, rank: int, block: int) -> None:
    """`block` takes the place of whatever has this rank, or else of the oldest, and moves up."""
    for lower in range(min(rank, len(stack) - 1), 0, -1):
        stack[lower] = stack[lower - 1]
    stack[0] = block


@kernel
def token_of(vocabulary: Vocabulary, stack: Numbers, block: int) -> int:
    """Of the step to `block`, which then heads the stack."""
    deltas, delta, rank = vocabulary.deltas, block - stack[0], _rank_in(stack, block)
    _move_to_front(stack, rank, block)
    if rank < vocabulary.recent:
        return 1 + len(deltas) + rank
    low, high = 0, len(deltas)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if deltas[middle] <= delta else (low, middle)
    return low if low > 0 and deltas[low - 1] == delta else UNKNOWN


@kernel
def block_of(vocabulary: Vocabulary, stack: Numbers, token: int) -> int:
    """The block that `token` leads to, which then heads the stack.

    An unknown token leads to NO_BLOCK, and so does any delta from there. So without ranks, it
    ends the forecast.
    """
    rank = token - 1 - len(vocabulary.deltas)
    if rank >= 0:
        block: int = stack[rank]
    elif token == UNKNOWN or stack[0] == NO_BLOCK:
        block, rank = NO_BLOCK, len(stack)
    else:
        block = stack[0] + vocabulary.deltas[token - 1]
        rank = _rank_in(stack, block)
    _move_to_front(stack, rank, block)
    return block


@entry_point
def _encode_all(vocabulary: Vocabulary, stack: Numbers, in_place: Numbers) -> None:
    for i, block in enumerate(in_place):
        in_place[i] = token_of(vocabulary, stack, block)


@entry_point
def _decode_all(vocabulary: Vocabulary, stack: Numbers, in_place: Numbers) -> None:
    for i, token in enumerate(in_place):
        in_place[i] = block_of(vocabulary, stack, token)
