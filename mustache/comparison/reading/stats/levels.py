"""Sorts a dump's caches and TLBs into the structures that a comparison reports."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from mustache.comparison.metrics import CACHE_LEVELS, MISSES
from mustache.comparison.reading.stats.cores import Cores
from mustache.comparison.reading.stats.counters import Counters
from mustache.comparison.reading.stats.stat_names import (
    LAST_LEVEL,
    SHARED_L2,
    UNIFIED_L1,
    in_numeric_order,
    is_side_cache,
    structure_of,
)
from mustache_base.errors import InputError
from replacement.specs import suggest


class Naming(NamedTuple):
    """A user's word that the objects which match a pattern are this structure."""

    structure: str
    pattern: str


def parse_naming(text: str) -> Naming:
    structure, _, pattern = text.partition("=")
    if not pattern:
        raise InputError(f"--structure {text}: write NAME=GLOB, as in l3='system.big_cache*'")
    if structure not in MISSES:
        raise InputError(f"--structure {text}: unknown structure. {suggest(structure, MISSES)}")
    return Naming(structure, pattern)


class Levels:
    def __init__(
        self, owners: Mapping[str, Counters], cores: Cores, namings: Sequence[Naming]
    ) -> None:
        self._owners, self._cores = owners, cores
        self.members: dict[str, list[str]] = defaultdict(list)
        """Each structure's owners."""
        self.warnings: list[str] = []
        self._unplaced: list[str] = []
        rest: list[str] = []
        used: set[Naming] = set()
        for owner, counters in owners.items():
            fitting = [
                each
                for each in namings
                if fnmatchcase(owner, each.pattern) and _can_be(each.structure, counters)
            ]
            used.update(fitting)
            (self.members[fitting[-1].structure] if fitting else rest).append(owner)
        self._place_by_name(rest)
        for structure, members in self.members.items():
            if structure.endswith("tlb"):  # unlike a cache, a TLB is not handed to the next CPU
                members[:] = [m for m in members if cores.core_of(m) not in cores.fast_forwarded]
            members.sort(key=in_numeric_order)
        if unplaced := [owner for owner in self._unplaced if owners[owner].detail("cache_misses")]:
            self.warnings.append(
                f"the level of {unplaced[0]}{' and others' if unplaced[1:] else ''} is not clear "
                f"from the name, so those misses are in no column: give it, as in --structure "
                f"l2={unplaced[0]}"
            )
        for text in ("=".join(each) for each in namings if each not in used):
            self.warnings.append(f"--structure {text} matches nothing that counts such misses")

    def _place_by_name(self, names: list[str]) -> None:
        found = defaultdict(list)
        # MESI_Three_Level counts from zero: its `cache` is the second level, `L2cache` the third.
        last_names = {name.rpartition(".")[2] for name in names}
        shifted = {"cache": "l2", "L2cache": "l3"} if {"Dcache", "cache"} <= last_names else {}
        for owner in names:
            counters = self._owners[owner]
            if _can_be("memory", counters) and (
                counters.has("page_writebacks") or structure_of(owner) == "memory"
            ):
                found["memory"].append(owner)
            elif counters.has(*_CACHE_ROLES, *_TLB_ROLES) and not is_side_cache(owner):
                kind = shifted.get(owner.rpartition(".")[2]) or structure_of(owner)
                is_known = kind and _can_be(kind, counters)
                (found[str(kind)] if is_known else self._unplaced).append(owner)

        unified = found.pop(UNIFIED_L1, [])
        if any(self._owners[owner].detail("cache_misses") for owner in unified):  # else a dummy
            found["l1d"] += unified
            self.warnings.append("one L1 holds instructions and data, and is counted as the L1D")
        last, shared = found.pop(LAST_LEVEL, []), found.pop(SHARED_L2, [])
        if any(map(self._cores.core_of, found["l2"] + shared)):  # any other L2 lies below those
            both = found["l2"] + shared
            found["l2"] = [owner for owner in both if self._cores.core_of(owner)]
            last += [owner for owner in both if not self._cores.core_of(owner)]
        else:
            (last if found["l2"] else found["l2"]).extend(shared)
        for structure, members in found.items():
            self.members[structure] += members
        above = [level for level in CACHE_LEVELS if self.members[level]]
        if above and above[-1] != "l3":
            self.members["l3" if above[-1] == "l2" else "l2"] += last
        else:
            self._unplaced += last


_CACHE_ROLES = ("cache_misses", "classic_cache")
_TLB_ROLES = ("tlb_part", "tlb_total")


def _can_be(structure: str, counters: Counters) -> bool:
    if structure == "memory":
        return counters.has("page_faults")
    return counters.has(*(_TLB_ROLES if structure.endswith("tlb") else _CACHE_ROLES))
