"""The figures by which policies are judged, and what each is called."""

from typing import NamedTuple

Number = int | float


class Metric(NamedTuple):
    key: str
    """In a run's figures."""
    title: str
    structure: str = ""
    """As the config scripts' flags name it."""
    short: str = ""
    writebacks: str = ""

    @property
    def noun(self) -> str:
        """The title, within a sentence."""
        return self.title.lower() if self.title[1].islower() else self.title

    @property
    def is_fills(self) -> bool:
        return self.key.endswith("_fills")

    @property
    def mpki(self) -> str:
        """The key of its count in 1,000 instructions."""
        if self.is_fills:
            return f"{self.key}_pki"
        return f"{self.structure}_mpki" if self.structure else "mpki"

    @property
    def mpki_title(self) -> str:
        return f"{self.title} PKI" if self.is_fills else f"{self.short} MPKI".strip()

    @property
    def gap(self) -> str:
        return f"{self.structure}_gap_closed" if self.structure else "gap_closed"

    @property
    def own(self) -> "Metric":
        """A cache's, by the cores' own loads, stores, fetches and page walks."""
        key, title = self.key.replace("_", "_own_"), self.title.replace(" ", " own ")
        return Metric(key, title, self.structure, self.short)

    @property
    def prefetched(self) -> str:
        """A cache's misses by the prefetchers of the caches above it."""
        return f"{self.structure}_prefetch_misses"

    @property
    def merged(self) -> str:
        """A cache's misses that joined one in flight."""
        return f"{self.structure}_merged_misses"


SPEEDUP = Metric("speedup", "Speed-up")
REPLAY_MISSES = Metric("misses", "Misses", writebacks="writebacks")
MISSES = {
    metric.structure: metric
    for metric in (
        Metric("itlb_misses", "iTLB misses", "itlb", "iTLB"),
        Metric("dtlb_misses", "dTLB misses", "dtlb", "dTLB"),
        Metric("stlb_misses", "sTLB misses", "stlb", "sTLB"),
        Metric("l1i_misses", "L1I misses", "l1i", "L1I"),
        Metric("l1d_misses", "L1D misses", "l1d", "L1D", "l1d_writebacks"),
        Metric("l2_misses", "L2 misses", "l2", "L2", "l2_writebacks"),
        Metric("l3_misses", "L3 misses", "l3", "L3", "l3_writebacks"),
        Metric("page_faults", "Page faults", "memory", "page", "page_writebacks"),
    )
}
CACHE_LEVELS = ("l1i", "l1d", "l2", "l3")
CACHE_MISSES = [MISSES[level] for level in CACHE_LEVELS]
FILLS = {
    each.structure: each._replace(key=f"{each.structure}_fills", title=f"{each.short} fills")
    for each in CACHE_MISSES
}
"""A classic cache's misses, less those that joined one in flight. How many join depends on timing,
so gem5's count can rise where a policy fetches half as many blocks."""
GEM5_METRICS = (*MISSES.values(), *FILLS.values())
METRICS = (*GEM5_METRICS, REPLAY_MISSES)

GEM5_FIGURES = (
    "sim_seconds",
    "instructions",
    "cycles",
    "ipc",
    *(metric.key for metric in MISSES.values()),
    *(metric.mpki for metric in MISSES.values()),
    *(metric.writebacks for metric in MISSES.values() if metric.writebacks),
    *(metric.gap for metric in MISSES.values()),
    *(key for each in CACHE_MISSES for key in (each.own.key, each.prefetched, each.merged)),
    *(key for each in FILLS.values() for key in (each.key, each.mpki, each.own.key)),
)
FIGURES_BY_CORE = ("instructions", "ipc", *(k for m in GEM5_METRICS for k in (m.key, m.mpki)))
REPLAY_FIGURES = ("capacity", "accesses", "misses", "miss_ratio", "writebacks", "gap_closed")


def add_rates(figures: dict[str, float], by_core: dict[str, list[float]]) -> None:
    """IPC and MPKI, from the counts. A core that committed nothing has rates of 0."""
    instructions, committed = figures.get("instructions", 0), by_core.get("instructions", [])
    if cycles := figures.get("cycles"):
        figures["ipc"] = instructions / cycles
        if committed:
            by_core["ipc"] = [count / cycles for count in committed]
    for metric in (each for each in METRICS if instructions and each.key in figures):
        figures[metric.mpki] = 1000 * figures[metric.key] / instructions
        if pairs := list(zip(by_core.get(metric.key, []), committed, strict=False)):
            by_core[metric.mpki] = [work and 1000 * count / work for count, work in pairs]
