"""What MUSTACHE asks of a forecaster, and the two that need no training."""

from typing import Protocol

import numpy as np

from mustache_base.compiling import entry_point
from replacement.learning.experience import Numbers, referenced_blocks
from replacement.policies.tdag import predictor as tdag
from traces.trace import Trace


class BlockForecaster(Protocol):
    def observe(self, blocks: Numbers) -> None:
        """These blocks were referenced, in this order."""

    def forecast(self, missed: Numbers) -> Numbers:
        """The next blocks, up to the horizon, or none if it cannot tell.

        `missed` holds the reference that needs a victim, which has not been observed yet. It is
        empty where a write-back or a prefetch needs one.
        """


class PerfectForecaster:
    """Reads the future from the trace: the most that any forecaster could know at this horizon."""

    def __init__(self, trace: Trace, horizon: int) -> None:
        self._blocks = np.concatenate(
            [np.zeros(0, np.int64), *map(referenced_blocks, trace.batches())]
        )
        self._horizon = horizon
        self._now = 0

    def observe(self, blocks: Numbers) -> None:
        self._now += len(blocks)

    def forecast(self, missed: Numbers) -> Numbers:
        start = self._now + len(missed)
        return self._blocks[start : start + self._horizon]


@entry_point
def _forecast_after(state: tdag.Tdag, missed: Numbers, blocks: Numbers) -> int:
    tree = tdag.suppose(state, 0, missed[0]) if len(missed) else 0
    return tdag.forecast(state, tree, blocks)


class TdagForecaster:
    """Follows TDAG's likeliest block again and again. It learns as it goes, with no training.

    Its symbols are blocks, not deltas, so one wrong step does not spoil the later ones.
    """

    def __init__(self, horizon: int) -> None:
        self._predictor = tdag.Predictor()
        self._horizon = horizon

    def observe(self, blocks: Numbers) -> None:
        self._predictor.feed(blocks)

    def forecast(self, missed: Numbers) -> Numbers:
        blocks = np.zeros(self._horizon, np.int64)
        return blocks[: _forecast_after(self._predictor.state, missed, blocks)]
