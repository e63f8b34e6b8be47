"""Which of a dump's cores were measured, what they committed, and in how many cycles."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

from mustache.comparison.metrics import Number
from mustache.comparison.reading.stats.counters import Counters
from mustache.comparison.reading.stats.stat_names import INSTRUCTION_ROLES, in_numeric_order

# The CPUs that gem5's own scripts, and those derived from them, switch to.
_SWITCHED_TO = re.compile(r"\.(?:switch(?:_?cpus?)?|(?:detailed|timing|o3)_?cpus?)[\d_]*\b", re.I)
_CORE_CLOCK = re.compile(r"(?:cpu|core)\w*(?:clk|clock)\w*", re.I)


def lineage(path: str) -> Iterator[str]:
    """The object, then its parent, and so on up."""
    while path:
        yield path
        path = path.rpartition(".")[0]


def requestor_path(owner: str, requestor: str) -> str:
    """gem5 names a requestor without its system."""
    system = owner.partition(".")[0]
    return f"{system}.{requestor.lstrip('.').removeprefix(f'{system}.')}"


class Cores:
    def __init__(self, owners: Mapping[str, Counters]) -> None:
        self._owners = owners
        named = {name for name, each in owners.items() if each.has("cycles", *INSTRUCTION_ROLES)}
        self._all = {
            name
            for name in named
            if owners[name].has(*INSTRUCTION_ROLES)
            and named.isdisjoint(lineage(name.rpartition(".")[0]))  # else it is a stage of a core
        }
        self.committed = {core: owners[core].count(*INSTRUCTION_ROLES) or 0 for core in self._all}
        # Without access to the host's counters, a KVM core that ran counts no instructions.
        ran = {c for c in self._all if self.committed[c] or owners[c].detail("vm_exits")}
        self.fast_forwarded = self._fast_forwarded(ran)
        self.active = {core for core in ran - self.fast_forwarded if self.committed[core]}
        kinds = set(map(self._kind, self.active))
        self.measured = sorted(
            (core for core in self._all - self.fast_forwarded if self._kind(core) in kinds),
            key=in_numeric_order,
        )
        """The active cores and those that slept beside them, but none that was switched out."""

    def core_of(self, path: str) -> str | None:
        """The core that this object is part of."""
        return next((each for each in lineage(path) if each in self._all), None)

    @property
    def has_fast_forward(self) -> bool:
        """gem5's older scripts run an atomic CPU for a moment after a restore, which is none."""
        measured = max((self._owners[c].detail("cycles") or 0 for c in self.active), default=0)
        return any(
            each.has("vm_exits") or (each.detail("cycles") or math.inf) > 0.001 * measured
            for each in map(self._owners.__getitem__, self.fast_forwarded)
        )

    @property
    def seem_atomic(self) -> bool:
        """Whether the measured cores missed, and yet no miss took an MSHR."""
        waits = (each.detail("mshr_misses") for each in self._owners.values())
        return not (any(waits) or self.active.isdisjoint(self._requesting("cache_misses")))

    def _kind(self, core: str) -> tuple[str, bool]:
        return re.sub(r"\d+", "", core), self._owners[core].has("vm_exits")

    def _fast_forwarded(self, ran: set[str]) -> set[str]:
        """KVM and atomic cores, where others took over from them with no reset between."""
        if len(ran) < 2:
            return set()
        timed = self._requesting("mshr_misses") | self._requesting("mshr_hits")
        found = {core for core in ran if self._owners[core].has("vm_exits")}
        if timed:  # an atomic miss takes no MSHR
            found |= ran & self._requesting("cache_misses") - timed
        if any(_SWITCHED_TO.search(core) for core in ran - found):
            first = {core for core in ran - timed if not _SWITCHED_TO.search(core)}
            found |= {core for core in first if not self._owners[core].has("pipeline")}
        return found if any(self.committed[core] for core in ran - found) else set()

    def _requesting(self, role: str) -> set[str]:
        paths = {
            requestor_path(owner, requestor)
            for owner, counters in self._owners.items()
            for requestor, count in counters.parts(role).items()
            if count
        }
        return set(filter(None, map(self.core_of, paths)))

    def elapsed_cycles(self, ticks: Number | None, warnings: list[str]) -> Number | None:
        """How long the measured cores were measured for, in cycles of the fastest.

        A core's `numCycles` stands still while it sleeps. A simple CPU catches up when it wakes,
        even on time from before a reset. So only a lone core's is taken as it is.
        """
        booked = {core: self._owners[core].count("cycles") or 0 for core in self.active}
        if not any(booked.values()):
            return None
        longest: dict[bool, Number] = defaultdict(int)
        for core, cycles in booked.items():
            took_over = bool(_SWITCHED_TO.search(core))
            longest[took_over] = max(longest[took_over], cycles)
        counted = sum(longest.values())
        periods = {
            name: period
            for name, each in self._owners.items()
            if each.has("period") and (period := each.detail("period"))
        }
        domains = [period for name, period in periods.items() if name.endswith("domain")]
        if not ticks or not domains:
            return counted
        own = _period_of(self.active, periods) or min(domains)
        if len(self.measured) == 1 or self.has_fast_forward:
            if counted <= 1.001 * ticks / min(own, *domains) + 2:
                return counted
            warnings.append(
                "a core's numCycles includes time before the reset or restore, so gem5's own ipc "
                "is too low. The cycles here are those of the dump"
            )
        return -(-ticks // own)


def _period_of(cores: Collection[str], periods: Mapping[str, Number]) -> Number | None:
    """The shortest among the cores'. Each has the nearest clock domain above it."""
    within: dict[str, Number] = {}
    for name, period in periods.items():
        parent, _, domain = name.rpartition(".")
        if _CORE_CLOCK.fullmatch(domain):
            within[parent] = period
        elif domain == "clk_domain":
            within.setdefault(parent, period)
    nearest = (next((within[p] for p in lineage(core) if p in within), None) for core in cores)
    return min(filter(None, nearest), default=None)
