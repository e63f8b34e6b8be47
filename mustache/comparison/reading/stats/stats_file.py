"""Fills in a run from its stats.txt."""

import fnmatch
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from mustache.comparison.metrics import GEM5_METRICS, Number
from mustache.comparison.reading.stats.dump_figures import DumpFigures, figures_of
from mustache.comparison.reading.stats.dumps import Dump, read_dumps
from mustache.comparison.reading.stats.levels import Naming
from mustache.comparison.run import Run, Timeline
from mustache_base.errors import InputError

MOST_DUMPS_DRAWN = 10_000
"""A file of more has no misses over time, which would take minutes to gather."""


@dataclass(frozen=True)
class Selection:
    """What to take from each run."""

    dump: int | None
    """From 1, or back from -1. By default the last that covers any time."""
    stats: Sequence[str]
    gap: bool
    namings: Sequence[Naming]


class _Point(NamedTuple):
    """What is kept of every dump, for the misses over time."""

    first_tick: Number | None
    figures: dict[str, Number]


def _point(found: DumpFigures) -> _Point:
    keys = () if found.has_fast_forward else ("instructions", *(m.key for m in GEM5_METRICS))
    return _Point(found.first_tick, {k: found.figures[k] for k in keys if k in found.figures})


def read_stats(run: Run, path: Path, selection: Selection) -> DumpFigures:
    wanted, patterns, namings = selection.dump, selection.stats, selection.namings
    run.dumps, last_timed, dumps = read_dumps(path)
    place = wanted or last_timed
    if abs(place) > run.dumps:
        raise InputError(f"--dump {place} is not there: {path.name} has {run.dumps}")
    number = place if place > 0 else run.dumps + 1 + place
    every: list[_Point | None] = []
    for last in dumps:
        every.append(None)
        if last.number == number:
            if not last.whole:
                earlier = f"; --dump {number - 1} reads the one before" if any(every) else ""
                raise InputError(f"{path.name} is cut off within dump {number}{earlier}")
            dump, found = last, figures_of(last, namings)
            every[-1] = _point(found)
        elif last.whole and (run.dumps <= MOST_DUMPS_DRAWN or last.number == number - 1):
            with suppress(InputError):  # it matters only in the chosen dump
                every[-1] = _point(figures_of(last, namings))

    run.dump, run.figures = dump.number, dict(found.figures)
    run.by_core, run.has_fast_forward = found.by_core, found.has_fast_forward
    run.served, run.first_tick = found.served, found.first_tick
    run.warnings += found.warnings
    if found.active_cores:
        run.settings["active cores"] = len(found.active_cores)
    if patterns:
        matches = _matcher(tuple(patterns))
        run.stats = {name: dump.value_or_buckets(name) for name in dump.printed if matches(name)}

    which = _which(dump, found, every)
    run.provenance["statistics"] = f"{path}, {which}"
    if not last.whole:
        run.warnings.append(
            f"{path.name} is cut off within dump {last.number}: gem5 did not finish"
        )
    if run.dumps > 1 and wanted is None:
        if number < run.dumps:
            which += ", since no later one covers any time (gem5 dumps again at exit)"
        run.warnings.append(f"used {which}; --dump N picks another")
    run.timeline = _timeline(every[:last_timed]) if last_timed > 1 else None
    return found


@cache
def _matcher(patterns: tuple[str, ...]) -> Callable[[str], bool]:
    """Names repeat from file to file, so each is matched once."""
    pattern = re.compile("|".join(map(fnmatch.translate, patterns)))
    return cache(lambda name: bool(pattern.match(name)))


def _which(dump: Dump, found: DumpFigures, every: Sequence[_Point | None]) -> str:
    text = f"dump {dump.number} of {len(every)}" + (f" ('{dump.label}')" if dump.label else "")
    before = every[dump.number - 2] if dump.number > 1 else None
    if before is None or found.first_tick is None:
        return text
    if before.first_tick == found.first_tick:
        return f"{text}, which includes the one before"
    return f"{text}, which starts at a reset and leaves out those before"


def _timeline(every: Sequence[_Point | None]) -> Timeline | None:
    """Over all dumps. One that starts where the last one started includes it; others add to it."""
    dumps = [each for each in every if each and each.first_tick is not None]
    if len(dumps) < len(every) or not all("instructions" in each.figures for each in dumps):
        return None

    def cumulative(key: str) -> list[Number]:
        counts: list[Number] = []
        at_reset: Number = 0
        for before, each in zip([None, *dumps], dumps, strict=False):
            if before and before.first_tick != each.first_tick:
                at_reset = counts[-1]
            counts.append(at_reset + each.figures[key])
        return counts

    keys = [m.key for m in GEM5_METRICS if all(m.key in each.figures for each in dumps)]
    return Timeline(cumulative("instructions"), {key: cumulative(key) for key in keys})
