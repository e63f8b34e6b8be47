"""Judges prefetchers on one trace: by their predictions, and in a simulated memory."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mustache_base.errors import InputError
from mustache_base.shares import share_of
from replacement.compiled import HIT, Progress, no_progress
from replacement.engine.driver import Engine
from replacement.prefetching.memory import PrefetchingMemory
from replacement.prefetching.registry import LivePrefetcher, PrefetcherSpec
from replacement.prefetching.scores import Faults, Scores, score
from replacement.registry import PolicySpec
from replacement.replay.runner import start_engine, structure_for
from traces.analysis.demands import Demands, Grouping
from traces.events import BATCH, warmup_end


@dataclass(frozen=True)
class MemoryResult:
    """Counted after the warm-up."""

    baseline_faults: int
    """Those of the same memory with no prefetcher."""
    faults: int
    faults_saved: float | None
    """As a share of the baseline's. Negative where prefetching added faults."""
    prefetches: int
    useful_prefetches: int
    accuracy: float | None
    coverage: float | None


def with_warmup_share(demands: Demands, fraction: float) -> Demands:
    if not 0 <= fraction < 1:
        raise InputError(f"the warm-up is a fraction from 0 up to but not 1, not {fraction}")
    return replace(demands, warmup=share_of(len(demands.events), fraction))


def usual_share(demands: Demands) -> float:
    """Of the trace's pages, to hold in a simulated memory.

    A fault trace lacks the hits of the memory that it was recorded in. In one as small, evicting
    a page in use would seem to cost nothing, so every prefetcher would gain.
    """
    return 0.75 if demands.are_faults else 0.25


class Trial:
    def __init__(
        self,
        demands: Demands,
        policy: PolicySpec,
        capacity: int,
        seed: int = 0,
        progress: Progress = no_progress,
    ) -> None:
        if policy.needs_future:
            raise InputError(
                f"policy {policy.text} reads the trace ahead, and prefetches are not in the "
                "trace: choose a policy that needs no future"
            )
        if demands.warmup == len(demands.events):
            raise InputError(
                f"{demands.trace.name}: no reference comes after the warm-up. Give --warmup"
            )
        self.demands = demands
        self._policy, self._seed, self._progress = policy, seed, progress
        self._structure = structure_for(demands.trace, capacity, None, seed, bypass=False)

    def check(self, spec: PrefetcherSpec) -> None:
        """Refuse what can be refused before the long work."""
        self.demands.groups(spec.options.group)
        if spec.cls.needs_warmup and not self.demands.warmup:
            raise InputError(
                f"prefetcher {spec.text} trains on the warm-up, and {self.demands.trace.name} "
                "has none: give --warmup FRACTION, such as 0.75"
            )

    def _engine(self) -> Engine:
        trace = self.demands.trace.changed(has_warmup=self.demands.warmup > 0)
        return start_engine(trace, self._policy, self._structure, self._progress)

    @cached_property
    def _missed(self) -> NDArray[np.bool_]:
        """By reference, with no prefetcher."""
        engine, events, warmup = self._engine(), self.demands.events, self.demands.warmup
        before = engine.feed(events[:warmup])["outcome"] != HIT
        if warmup:
            engine.feed(warmup_end())
        return np.concatenate([before, engine.feed(events[warmup:])["outcome"] != HIT])

    def faults(self, grouping: Grouping) -> Faults:
        """A fault trace's own, or else those of the memory with no prefetcher."""
        demands = self.demands
        kept = np.ones(len(demands.events), bool) if demands.are_faults else self._missed
        return Faults(
            demands.events["block"][kept].tolist(),
            demands.groups(grouping)[kept].tolist(),
            int(kept[: demands.warmup].sum()),
        )

    def scores(self, spec: PrefetcherSpec, k: int) -> Scores:
        self.check(spec)
        faults = self.faults(spec.options.group)
        return score(faults, spec, k, self._seed, self._progress)

    def in_memory(self, spec: PrefetcherSpec) -> MemoryResult:
        self.check(spec)
        events, warmup = self.demands.events, self.demands.warmup
        groups = self.demands.groups(spec.options.group)
        prefetcher = LivePrefetcher(spec, self._seed, has_stacks=True)
        memory = PrefetchingMemory(self._engine(), prefetcher, self._progress)
        for first, end in ((0, warmup), (warmup, len(events))):
            if first:
                memory.end_warmup()
            for start in range(first, end, BATCH):
                stop = min(start + BATCH, end)
                memory.refer(events[start:stop], groups[start:stop].tolist())
                self._progress(f"simulating {spec.text}", stop, len(events))
        counts, baseline = prefetcher.report(), int(self._missed[warmup:].sum())
        return MemoryResult(
            baseline,
            counts["faults"],
            (baseline - counts["faults"]) / baseline if baseline else None,
            counts["prefetches"],
            counts["useful_prefetches"],
            counts["accuracy"],
            counts["coverage"],
        )
