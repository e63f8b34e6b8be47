"""The figures of one dump."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from mustache.comparison.metrics import GEM5_METRICS, Number, add_rates
from mustache.comparison.reading.stats.cores import Cores
from mustache.comparison.reading.stats.counters import Counters, counters_of
from mustache.comparison.reading.stats.dumps import Dump
from mustache.comparison.reading.stats.levels import Levels, Naming
from mustache.comparison.reading.stats.misses import StructureMisses, private_owners, total
from mustache_base.errors import InputError

_SERVED_ROLES = ("decisions", "non_lru_victims", "demand_fills")


@dataclass
class DumpFigures:
    figures: dict[str, Number] = field(default_factory=dict)
    """Summed over cores. Only those that the dump has."""
    by_core: dict[str, list[Number]] = field(default_factory=dict)
    """By the key of the sum."""
    active_cores: set[str] = field(default_factory=set)
    seems_atomic: bool = False
    has_fast_forward: bool = False
    ticks: Number | None = None
    first_tick: Number | None = None
    """When the statistics were last reset."""
    served: dict[str, dict[str, Number]] = field(default_factory=dict)
    """For each served structure, those of `_SERVED_ROLES` that it counts."""
    warnings: list[str] = field(default_factory=list)


def figures_of(dump: Dump, namings: Sequence[Naming]) -> DumpFigures:
    found = DumpFigures()
    _add_time(found, dump)
    owners = counters_of(dump)
    cores = Cores(owners)
    _add_cores(found, dump, cores)
    _add_structures(found, owners, cores, Levels(owners, cores, namings))
    add_rates(found.figures, found.by_core)
    return found


def _either(dump: Dump, *names: str) -> Number | None:
    return next((dump.count(name) for name in names if name in dump.printed), None)


def _add_time(found: DumpFigures, dump: Dump) -> None:
    ticks, frequency = _either(dump, "simTicks", "sim_ticks"), _either(dump, "simFreq", "sim_freq")
    # simSeconds is printed to the microsecond, which is too coarse for a short run's speed-up.
    seconds = (
        ticks / frequency if ticks and frequency else _either(dump, "simSeconds", "sim_seconds")
    )
    if seconds is None:
        raise InputError(f"dump {dump.number} has no simSeconds, so it is not a whole dump")
    if ticks == 0 or (ticks is None and seconds == 0):
        raise InputError(f"dump {dump.number} covers no simulated time")
    found.figures["sim_seconds"], found.ticks = seconds, ticks
    with suppress(InputError):  # it only tells how the dumps follow one another
        final = _either(dump, "finalTick", "final_tick")
        found.first_tick = None if final is None or ticks is None else final - ticks


def _add_cores(found: DumpFigures, dump: Dump, cores: Cores) -> None:
    if not cores.committed:
        if (instructions := _either(dump, "simInsts", "sim_insts")) is not None:
            found.figures["instructions"] = instructions
            found.warnings.append(
                "no core gives its committed instructions, so they are simInsts, "
                "which before gem5 v24.1 includes everything before a reset"
            )
        return
    committed = [cores.committed[core] for core in cores.measured]
    found.figures["instructions"], found.active_cores = sum(committed), cores.active
    found.seems_atomic = cores.seem_atomic
    if committed:
        found.by_core["instructions"] = committed
    if cores.has_fast_forward:
        found.has_fast_forward = True
        found.warnings.append(
            f"the statistics were not reset after {min(cores.fast_forwarded)} fast-forwarded. Its "
            "instructions and cycles are left out, and its misses where gem5 counts them apart. "
            "The seconds and write-backs include it, so no speed-up is given"
        )
    if cycles := cores.elapsed_cycles(found.ticks, found.warnings):
        found.figures["cycles"] = cycles


def _add_structures(
    found: DumpFigures, owners: Mapping[str, Counters], cores: Cores, levels: Levels
) -> None:
    places = private_owners(levels, cores)
    for metric in GEM5_METRICS:
        members = {owner: owners[owner] for owner in levels.members[metric.structure]}
        misses = StructureMisses(metric, members, cores)
        if not (members and (figures := misses.figures())):
            continue
        found.figures |= figures
        if by_core := misses.by_core(places):
            found.by_core[metric.key] = by_core
        if metric.is_fills:
            continue
        found.warnings += misses.warnings(figures)
        counts = {
            role: total(each.detail(role) for each in members.values()) for role in _SERVED_ROLES
        }
        if counts["non_lru_victims"] is not None:
            found.served[metric.structure] = {k: n for k, n in counts.items() if n is not None}
    found.warnings += levels.warnings
