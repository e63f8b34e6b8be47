"""One structure's misses in a dump: in all, by their cause, and by core."""

from collections.abc import Iterable, Iterator, Mapping

from mustache.comparison.metrics import CACHE_LEVELS, Metric, Number
from mustache.comparison.reading.stats.cores import Cores, lineage, requestor_path
from mustache.comparison.reading.stats.counters import Counters
from mustache.comparison.reading.stats.levels import Levels
from mustache.comparison.reading.stats.stat_names import is_ruby_bank

NOTABLE_SHARE = 0.1
"""Of a cache's misses. The user is told where prefetches or merged misses make up more."""
_CLASSIC_ROLES = ("classic_cache", "writebacks", "mshr_hits", "mshr_misses")


def total(counts: Iterable[Number | None]) -> Number | None:
    """None if there is none."""
    known = [count for count in counts if count is not None]
    return sum(known) if known else None


def private_owners(levels: Levels, cores: Cores) -> dict[str, int]:
    """The core, by its place among those measured, of each cache and TLB that serves only one."""
    places = {core: place for place, core in enumerate(cores.measured)}
    found: dict[str, int] = {}
    for structure, members in levels.members.items():
        if structure.endswith("tlb"):
            found |= {m: places[core] for m in members if (core := cores.core_of(m)) in places}
        elif structure in ("l1i", "l1d", "l2") and len(members) == len(places):
            found |= {m: place for place, m in enumerate(members) if not is_ruby_bank(m)}
    return places | found


class StructureMisses:
    """Or its fills, if those are the metric."""

    def __init__(self, metric: Metric, members: Mapping[str, Counters], cores: Cores) -> None:
        self._metric, self._members, self._cores = metric, members, cores
        self._is_cache = metric.structure in CACHE_LEVELS
        self._by_owner = {owner: self._misses(owner) for owner in members}
        self._total = sum(self._by_owner.values())
        self._by_requestor = self._requestors() if self._is_cache else None

    def _misses(self, owner: str) -> Number:
        counters = self._members[owner]
        if not self._is_cache:
            return counters.count("page_faults", "tlb_part", "tlb_total") or 0
        count = counters.count("cache_misses") or 0
        if self._metric.is_fills:
            count -= _merged(counters) or 0
        if self._cores.fast_forwarded:
            count -= sum(n for path, n in self._parts(owner) if self._is_fast_forwarding(path))
        return max(count, 0)

    def _parts(self, owner: str) -> Iterator[tuple[str, Number]]:
        counters = self._members[owner]
        merged = counters.parts("mshr_hits") if self._metric.is_fills else {}
        for requestor, count in counters.parts("cache_misses").items():
            yield requestor_path(owner, requestor), count - merged.get(requestor, 0)

    def _is_fast_forwarding(self, requestor: str) -> bool:
        """A cache keeps its first CPU's name, and so its prefetcher does too."""
        core = self._cores.core_of(requestor)
        return core in self._cores.fast_forwarded and not _is_prefetcher(requestor)

    def _requestors(self) -> dict[str, Number] | None:
        """None unless they account for every miss. Ruby does not count by requestor."""
        found: dict[str, Number] = {}
        for owner in self._members:
            for path, count in self._parts(owner):
                if not self._is_fast_forwarding(path):
                    found[path] = found.get(path, 0) + count
        # Around 2011 the parts were bare numbers, which say nothing of who asked.
        is_named = not found or any(map(self._is_own, found)) or any(map(_is_prefetcher, found))
        return found if is_named and sum(found.values()) == self._total else None

    def figures(self) -> dict[str, Number]:
        metric, members = self._metric, self._members.values()
        figures: dict[str, Number | None] = {metric.key: self._total}
        counts = (self._by_requestor or {}).items()
        if self._by_requestor is not None and self._cores.measured:
            figures[metric.own.key] = sum(n for path, n in counts if self._is_own(path))
        if metric.is_fills:  # Ruby does not say which of its misses fetched nothing
            is_classic = any(each.has(*_CLASSIC_ROLES) for each in members) or bool(counts)
            is_damaged = any(each.has("mshr_hits") and _merged(each) is None for each in members)
            figures = figures if is_classic and not is_damaged else {}
        elif metric.structure == "memory":
            figures[metric.writebacks] = total(each.count("page_writebacks") for each in members)
        elif self._is_cache:
            figures[metric.merged] = total(map(_merged, members))
            if metric.writebacks:
                figures[metric.writebacks] = total(map(_writebacks, members))
            if self._by_requestor is not None:
                figures[metric.prefetched] = sum(n for path, n in counts if _is_prefetcher(path))
        return {key: value for key, value in figures.items() if value is not None}

    def _is_own(self, requestor: str) -> bool:
        return bool(self._cores.core_of(requestor)) and not _is_prefetcher(requestor)

    def warnings(self, figures: Mapping[str, Number]) -> list[str]:
        metric, misses, found = self._metric, self._total, []
        locked = total(each.detail("locked_misses") for each in self._members.values())
        if (locked or 0) > 0.01 * misses:
            found.append(
                f"gem5 leaves locked instructions out of the {metric.structure}'s demand misses, "
                "and here they would add over 1%: see them with "
                "--stat '*.LockedRMWReadReq.misses::total'"
            )
        if figures.get(metric.prefetched, 0) > NOTABLE_SHARE * misses:
            found.append(
                f"over {NOTABLE_SHARE:.0%} of {metric.key} are prefetches from the caches above. "
                f"{metric.own.key} has the cores' own"
            )
        if figures.get(metric.merged, 0) > NOTABLE_SHARE * misses:
            found.append(
                f"over {NOTABLE_SHARE:.0%} of {metric.key} are merged misses, which joined one in "
                f"flight and fetched no block of their own. {metric.structure}_fills and the "
                "verdict leave them out"
            )
        return found

    def by_core(self, places: Mapping[str, int]) -> list[Number] | None:
        """`places` is from `private_owners`. A private cache's prefetches are its core's."""
        counts: list[Number] = [0] * len(self._cores.measured)
        if len(counts) < 2:
            return [self._total] if counts else None
        if all(owner in places or not misses for owner, misses in self._by_owner.items()):
            shares = [(places.get(owner), misses) for owner, misses in self._by_owner.items()]
        elif self._by_requestor is not None:
            shares = [
                (next((places[each] for each in lineage(path) if each in places), None), misses)
                for path, misses in self._by_requestor.items()
            ]
        else:
            numbers = {str(place): place for place in range(len(counts))}
            fills = (each.parts("fills_by_core") for each in self._members.values())
            shares = [(numbers.get(core), n) for each in fills for core, n in each.items()]
            if not shares:
                return None
        for place, misses in shares:
            if place is not None:  # else a device's
                counts[place] += misses
        return counts


def _is_prefetcher(requestor: str) -> bool:
    return "prefetcher" in requestor.lower()


def _writebacks(cache: Counters) -> Number | None:
    unprinted = 0 if cache.has("classic_cache") else None
    return cache.count("writebacks") if cache.has("writebacks") else unprinted


def _merged(cache: Counters) -> Number | None:
    unprinted = 0 if cache.has("mshr_misses") else None
    return cache.detail("mshr_hits") if cache.has("mshr_hits") else unprinted
