"""One trace in the prefetching report's experiments, with each of its scores worked out once."""

from pathlib import Path

from mustache.papers.reproduction import Request
from mustache_base.shares import share_of
from replacement.prefetching.next_group import GroupScore, predict_groups
from replacement.prefetching.registry import TooFewFaults, parse_prefetcher
from replacement.prefetching.scores import Scores
from replacement.prefetching.trial import MemoryResult, Trial, usual_share, with_warmup_share
from replacement.registry import parse_policy
from traces.analysis.demands import Grouping, load_demands
from traces.trace import Trace

K = 10
TRAINING = 0.75


class Subject:
    """Its methods give None where the trace is too short to train on."""

    def __init__(self, trace: Trace, request: Request, limit: int | None) -> None:
        self.name = trace.name if request.traces else Path(trace.name).name.split(".")[0]
        self.demands = load_demands(trace, limit)
        self.groupings = self.demands.groupings()
        self.frames = max(1, share_of(self.demands.footprint(), usual_share(self.demands)))
        # A fault trace has no hits to tell LRU about, and FIFO is what its recorder used.
        self.policy = "fifo" if self.demands.are_faults else "lru"
        self._request = request
        self._scores: dict[tuple[str, float], Scores | None] = {}

    def trial(self, warmup: float) -> Trial:
        demands, request = with_warmup_share(self.demands, warmup), self._request
        return Trial(
            demands, parse_policy(self.policy), self.frames, request.seed, request.progress
        )

    def leap(self, grouping: Grouping, history: int = 10, warmup: float = 0) -> Scores:
        scores = self._score(f"leap-always:group={grouping},history={history}", warmup)
        assert scores is not None
        return scores

    def nlinear(self, grouping: Grouping, history: int) -> Scores | None:
        return self._score(f"nlinear:group={grouping},history={history}", TRAINING)

    def _score(self, prefetcher: str, warmup: float) -> Scores | None:
        if (key := (prefetcher, warmup)) not in self._scores:
            try:
                self._scores[key] = self.trial(warmup).scores(parse_prefetcher(prefetcher), K)
            except TooFewFaults:
                self._scores[key] = None
        return self._scores[key]

    def next_groups(self, grouping: Grouping) -> list[GroupScore] | None:
        try:
            return predict_groups(self.trial(TRAINING).faults(grouping), K)
        except TooFewFaults:
            return None

    def in_memory(self, prefetcher: str, warmup: float) -> MemoryResult | None:
        try:
            return self.trial(warmup).in_memory(parse_prefetcher(prefetcher))
        except TooFewFaults:
            return None
