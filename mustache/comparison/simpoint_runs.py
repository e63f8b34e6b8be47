"""Makes regions of other people's SimPoint runs, by the number in each run's path."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from statistics import median

from gem5_configs.checkpointing.simpoints import SimPoint, read_simpoints
from gem5_configs.errors import RunError
from mustache.comparison.pairing import grouped
from mustache.comparison.run import NUMBERINGS, Region, Run
from mustache_base.errors import InputError

# With the word before it, which is no part of the policy's label.
_NUMBER = re.compile(
    r"(?:[-_.]?(?<![a-z])(?:cpt\.)?(?:sim_?(?:point|pt)|sp|c(?:heck)?k?p(?:oin)?t|point|region"
    r"|cluster|interval|phase|run|r)|(?!(?<=m)5out))[-_.]?(\d+)",
    re.I,
)
# What gem5 adds to the name of a SimPoint's checkpoint.
_DETAILS = re.compile(r"_inst_\d+_weight_[-\d.e]+_interval_\d+_warmup_\d+")

_Matching = dict[Run, tuple[str, SimPoint]]
"""Each run's label and point."""


def assign_simpoints(runs: Sequence[Run], simpoints: Path | None, weights: Path | None) -> None:
    try:
        points, warnings = read_simpoints(simpoints, weights)
    except RunError as error:
        raise InputError(str(error)) from None
    if own := next((run for run in runs if run.study or run.region_index), None):
        raise InputError(f"{own.name} is a study's job or a region: leave --simpoints out")
    if len(benchmarks := list(grouped(runs, lambda run: run.benchmark))) > 1:
        raise InputError(
            f"--simpoints is of one program, and here are {benchmarks[0]} and {benchmarks[1]}: "
            "compare one at a time"
        )
    numbering, matching = _only_matching(runs, points)
    # To three digits, since a core overshoots its count by a few instructions.
    counts = [count for run in runs if (count := run.figures.get("instructions"))]
    length = int(float(f"{median(counts or [1]):.3g}"))
    warnings.append(
        f"the number in a path was taken for {NUMBERINGS[numbering]}. SimPoint's files do not give "
        f"the program's length, so counts are for {length:,} instructions of it"
    )
    order = {point: index for index, point in enumerate(sorted(points), 1)}
    for run, (label, point) in matching.items():
        run.policy = label
        run.warnings += warnings
        run.region = Region(
            index=order[point],
            count=len(points),
            weight=point.weight,
            start=point.interval * length,
            instructions=length,
            roi_instructions=length,
            method="simpoint",
        )


def _only_matching(runs: Sequence[Run], points: list[SimPoint]) -> tuple[str, _Matching]:
    found: dict[str, _Matching] = {}
    for numbering, matching in _matchings(runs, points):
        if matching not in found.values():
            found.setdefault(numbering, matching)
    if len(found) > 1:
        found = {name: each for name, each in found.items() if _is_in_order(each)} or found
    if len(found) == 1:
        return found.popitem()
    fields = " or ".join(f"{{{name}}} for {NUMBERINGS[name]}" for name in found or NUMBERINGS)
    if found:
        raise InputError(
            f"the number in {runs[0].name} could name more than one of the points. Say which it "
            f"is with --names, as in '{{policy}}/sp{{{next(iter(found))}}}': {fields}"
        )
    raise InputError(
        f"the runs are not numbered as the {len(points):,} points are, or a point has no run. Give "
        f"a run of each, with one of these numbers in its path: {fields}"
    )


def _matchings(runs: Sequence[Run], points: list[SimPoint]) -> Iterator[tuple[str, _Matching]]:
    """Each way in which the runs' numbers name all the points, and no others."""
    said = runs[0].point
    is_gem5s = all(_DETAILS.search(run.name) for run in runs)
    numberings = [
        ("interval", {point.interval: point for point in points}),
        ("cluster", {point.cluster: point for point in points}),
        *(("line", dict(enumerate(points, first))) for first in (0, 1)),
        *(("region", dict(enumerate(sorted(points), first))) for first in (0, 1)),
    ]
    wanted = [said[0]] if said else ["region"] if is_gem5s else NUMBERINGS
    numbered = [_numbers(run) for run in runs]
    fewest = min(map(len, numbered))
    # A policy's name may hold a number too, on either side of the point's.
    for place in range(-fewest, fewest):
        chosen = dict(zip(runs, (each[place] for each in numbered), strict=True))
        for name, by_number in numberings:
            if name in wanted and {number for _, number in chosen.values()} == by_number.keys():
                yield name, {run: (label, by_number[n]) for run, (label, n) in chosen.items()}


def _numbers(run: Run) -> list[tuple[str, int]]:
    """Each number in its path, after the label that the run has if that is its point's."""
    if run.point:
        return [(run.policy, run.point[1])]
    name, found = _DETAILS.sub("", run.name), []
    for match in _NUMBER.finditer(name):
        parts = (name[: match.start()] + name[match.end() :]).split("/")
        rest = "/" * name.startswith("/") + "/".join(filter(None, (p.strip("-_") for p in parts)))
        found.append((rest or "." if run.policy == run.name else run.policy, int(match[1])))
    return found


def _is_in_order(matching: _Matching) -> bool:
    """Whether the runs began at ticks that grow with their intervals, as restored ones do."""
    for runs in grouped(matching, lambda run: matching[run][0]).values():
        starts = sorted((matching[run][1].interval, run.first_tick or 0) for run in runs if run.ok)
        paces = [tick / interval for interval, tick in starts if interval] or [1]
        if any(a[1] >= b[1] for a, b in pairwise(starts)) or max(paces) > 2 * min(paces):
            return False
    return True
