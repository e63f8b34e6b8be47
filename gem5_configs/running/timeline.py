"""Misses over time: gem5's own counters, read at points along the measured region."""

from __future__ import annotations

from typing import Any, Iterable

from gem5_configs.geometry import CACHES, TLBS
from gem5_configs.machine import cpus_of
from gem5_configs.serving.hierarchy import caches_of

MAX_POINTS = 64
FIRST_STEP = 10_000  # instructions, where the region's length is not known

# Each structure has some of these. Other ISAs' TLBs, and the second level, have the last.
_TLB_MISSES = ("rdMisses", "wrMisses", "exMisses", "misses")
_CACHE_MISSES = ("demandMisses", "m_demand_misses")


class Timeline:
    """Make it after instantiating. `step` is the instructions until the next point is wanted."""

    def __init__(self, board: Any, length: int | None) -> None:
        self.step = FIRST_STEP if length is None else -(-length // (MAX_POINTS - 1))
        self._counters: dict[str, list[Any]] = {}
        for name, attribute in TLBS.items():
            tlbs = [getattr(cpu.mmu, attribute, None) for cpu in cpus_of(board)]
            if tlbs[0] is not None:
                self._watch(f"{name}_misses", tlbs, *_TLB_MISSES)
        for level in CACHES:
            self._watch(f"{level}_misses", caches_of(board, level), *_CACHE_MISSES)
            self._watch(f"{level}_merged_misses", caches_of(board, level), "demandMshrHits")
        if hasattr(board, "paged_memory"):
            self._watch("page_faults", [board.paged_memory], "pageFaults")
        self.series: dict[str, list[int]] = {key: [] for key in ("instructions", *self._counters)}

    def _watch(self, key: str, owners: Iterable[Any], *names: str) -> None:
        counters = [stat for owner in owners for stat in owner.getStats() if stat.name in names]
        if counters:
            self._counters[key] = counters

    def add_point(self, instructions: int) -> None:
        if len(self.series["instructions"]) == MAX_POINTS:
            self.series = {key: values[1::2] for key, values in self.series.items()}
            self.step *= 2
        self.series["instructions"].append(instructions)
        for key, counters in self._counters.items():
            self.series[key].append(round(sum(counter.total for counter in counters)))
