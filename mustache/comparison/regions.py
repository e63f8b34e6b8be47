"""Combines the runs of a benchmark's regions into one run, which estimates the whole."""

import json
import os
import re
from collections.abc import Hashable, Sequence
from itertools import accumulate, zip_longest
from pathlib import Path
from statistics import fmean

from mustache.comparison.metrics import METRICS, MISSES, REPLAY_MISSES, add_rates
from mustache.comparison.pairing import differing_settings, grouped, some_of
from mustache.comparison.reading.opt_bound import set_gap, withhold_gap
from mustache.comparison.run import Run, Timeline
from mustache.comparison.versions import differing_code
from mustache_base.errors import InputError

_WEIGHT_TOLERANCE = 1e-3
# Every other figure is a count, or a time.
_NOT_COUNTS = frozenset(
    {"ipc", "capacity", "miss_ratio", *(key for each in METRICS for key in (each.mpki, each.gap))}
)


def combine_regions(runs: Sequence[Run]) -> list[Run]:
    """Other runs stay as they are. Regions that are not all there make one failed run."""
    sets = grouped(runs, _whole_of)
    return [run for parts in sets.values() for run in _combined(parts, runs)]


def label_regions(runs: list[Run]) -> list[Run]:
    """In place of combining them: each region becomes a benchmark."""
    for run in runs:
        if run.region_index:
            run.benchmark = f"{run.benchmark}, region {run.region_index}".lstrip(", ")
    return runs


def _whole_of(run: Run) -> Hashable:
    """Equal for the regions of one whole. In a study, a job that never ran has only its labels."""
    labels = (run.study, run.kind, run.benchmark, run.machine, run.policy, run.seed)
    if run.study:
        return labels
    if not run.region_index:
        return run
    flags = {name: run.settings[name] for name in run.flags.keys() & run.settings.keys()}
    return labels, json.dumps(flags | {"region": None}, sort_keys=True)


def _combined(parts: list[Run], every: Sequence[Run]) -> list[Run]:
    if len(parts) == 1 and not parts[0].region_index:
        return parts
    if len(parts) == 1 and parts[0].kind == "replay" and (region := parts[0].region):
        parts[0].warnings.append(
            f"this is region {region.index} of {region.count} alone. Replay the recordings of all "
            "of them together, to estimate the whole"
        )
        return parts
    if not any(part.region_index for part in parts) and any(part.ok for part in parts):
        return parts
    parts.sort(key=lambda part: part.region_index or 0)
    whole = _labelled(parts)
    if unfinished := [part for part in parts if not part.ok]:
        is_pending = all(part.status == "pending" for part in unfinished)
        whole.fail(_unfinished_cause(unfinished), "pending" if is_pending else "failed")
        return [whole]
    try:
        _check_complete(parts, every)
    except InputError as error:
        whole.fail(str(error))
        return [whole]
    _add_figures(whole)
    _add_gaps(whole)
    _add_notes(whole)
    return [whole]


def _labelled(parts: list[Run]) -> Run:
    first = next((part for part in parts if part.ok), parts[0])
    paths = [part.path.absolute() for part in parts if part.path]
    return Run(
        _joint_name([part.name for part in parts]),
        first.policy,
        first.kind,
        Path(os.path.commonpath(paths)) if paths else None,
        first.study,
        first.benchmark,
        first.machine,
        first.seed,
        dump=first.dump,
        dumps=first.dumps,
        has_fast_forward=any(part.has_fast_forward for part in parts),
        is_atomic=any(part.is_atomic for part in parts),
        has_generated_input=first.has_generated_input,
        flags=first.flags,
        policies=first.policies,
        made_by=first.made_by,
        policy_digests=first.policy_digests,
        settings={key: value for key, value in first.settings.items() if key != "region"},
        parts=parts,
    )


def _joint_name(names: Sequence[str]) -> str:
    """With a star for each number or word in which they differ."""
    pieces = zip_longest(*(re.findall(r"\d+|[^\W\d]+|\W", name) for name in names))
    return "".join(each[0] if len(set(each)) == 1 else "*" for each in pieces)


def _unfinished_cause(unfinished: Sequence[Run]) -> str:
    first, *others = unfinished
    title = f"region {first.region_index}" if first.region_index else "a region"
    ending = "is pending" if first.status == "pending" else "failed"
    more = f". Nor did {some_of([each.name for each in others])} finish" if others else ""
    return f"{title} ({first.name}) {ending}: {first.error}{more}"


def _check_complete(parts: Sequence[Run], every: Sequence[Run]) -> None:
    for part in parts:
        if part.region is None:
            raise InputError(f"{part.name} does not say which region it measured")
        if not part.figures.get("instructions"):
            raise InputError(f"region {part.region.index} ({part.name}) counts no instructions")
        if difference := differing_code(parts[0], part):
            raise InputError(
                f"{parts[0].name} and {part.name} ran two versions of {difference}. Run the older "
                "regions again, or see each alone with --no-combine"
            )
    regions = [part.region for part in parts if part.region]
    plans = [(each.count, each.method, each.roi_instructions) for each in regions]
    for part, plan in zip(parts, plans, strict=True):
        if plan != plans[0]:
            first, other = (
                "{} {} regions of {:,} instructions".format(*p) for p in (plans[0], plan)
            )
            raise InputError(f"{parts[0].name} is among {first}, but {part.name} among {other}")
    by_index = grouped(parts, lambda part: part.region_index)
    for index, same in by_index.items():
        if len(same) > 1:
            raise InputError(f"region {index} is there twice: {same[0].name} and {same[1].name}")
    count = regions[0].count
    if missing := [index for index in range(1, count + 1) if index not in by_index]:
        listed = some_of(list(map(str, missing)))
        which = f"region {listed} of {count} is" if len(missing) == 1 else f"regions {listed} are"
        raise InputError(
            f"{which} missing, and a mean without {'it' if len(missing) == 1 else 'them'} would "
            f"not be the program's. {_remedy(parts[0], missing[0], every)}"
        )
    if abs((total := sum(each.weight for each in regions)) - 1) > _WEIGHT_TOLERANCE:
        raise InputError(f"the weights of its {count} regions add up to {total:.4g}, not 1")


def _remedy(part: Run, missing: int, every: Sequence[Run]) -> str:
    if part.kind == "replay":
        return "Replay the recordings of all its regions"
    for run in every:
        is_alike = (run.benchmark, run.policy, run.seed) == (part.benchmark, part.policy, part.seed)
        keys = [key for key in differing_settings(run, part) if key != "region"]
        if is_alike and run.region_index == missing and keys:
            return f"{run.name} would do, but it differs in {some_of(keys)}"
    return "Run the rest, or see each region alone with --no-combine"


def _scaled(whole: Run, counts: Sequence[float]) -> float:
    """From a count in each region to that in the whole region of interest."""
    rates = [n / part.figures["instructions"] for n, part in zip(counts, whole.parts, strict=True)]
    return fmean(rates, whole.weights) * whole.regions[0].roi_instructions


def _add_figures(whole: Run) -> None:
    parts, figures = whole.parts, whole.figures
    for key in dict.fromkeys(key for part in parts for key in part.figures):
        if key in _NOT_COUNTS:
            continue
        if lacking := [part.name for part in parts if key not in part.figures]:
            whole.warnings.append(f"it has no {key}, for want of that in {some_of(lacking)}")
        else:
            figures[key] = _scaled(whole, [part.figures[key] for part in parts])
    instructions = figures["instructions"] = whole.regions[0].roi_instructions
    for key, first in parts[0].by_core.items():
        shares = [part.by_core.get(key, []) for part in parts]
        if key not in _NOT_COUNTS and all(len(each) == len(first) for each in shares):
            whole.by_core[key] = [_scaled(whole, core) for core in zip(*shares, strict=True)]
    add_rates(figures, whole.by_core)
    if whole.kind == "replay":
        figures["capacity"] = parts[0].figures["capacity"]
        figures["miss_ratio"] = figures["misses"] / figures["accesses"]
        whole.settings["accesses"] = round(figures["accesses"])
    else:
        whole.settings["active cores"] = max(p.settings.get("active cores", 0) for p in parts)
    whole.stats = {name: [part.stats.get(name) for part in parts] for name in parts[0].stats}
    if whole.regions[0].method == "even":  # each then stands for its own stretch of the program

        def running_total(key: str) -> list[float]:
            shares = zip(whole.rates(key), whole.weights, strict=True)
            return list(accumulate(rate * weight * instructions for rate, weight in shares))

        work = running_total("accesses" if whole.kind == "replay" else "instructions")
        keys = [metric.key for metric in METRICS if metric.key in figures]
        whole.timeline = Timeline(work, {key: running_total(key) for key in keys})


def _add_gaps(whole: Run) -> None:
    """From the combined misses of the policy, LRU and OPT, and never from the regions' gaps."""

    def combined(counts: Sequence[dict[str, int] | dict[str, float]]) -> dict[str, float]:
        shared = [key for key in counts[0] if all(key in each for each in counts)]
        return {key: _scaled(whole, [each[key] for each in counts]) for key in shared}

    if "opt_misses" in whole.figures:
        set_gap(whole, REPLAY_MISSES, whole.figures)
    for structure, metric in MISSES.items():
        if served := combined([part.served.get(structure, {}) for part in whole.parts]):
            whole.served[structure] = served
        reasons = [
            f"in region {part.region_index}, {part.gaps_withheld.get(structure, 'it has none')}"
            for part in whole.parts
            if structure not in part.opt_bounds
        ]
        if not reasons:
            bound = combined([part.opt_bounds[structure] for part in whole.parts])
            whole.opt_bounds[structure] = {key: round(count) for key, count in bound.items()}
            set_gap(whole, metric, bound)
        elif any(structure in part.opt_bounds | part.gaps_withheld for part in whole.parts):
            withhold_gap(whole, metric, reasons[0])


def _add_notes(whole: Run) -> None:
    parts = whole.parts
    for warning in dict.fromkeys(warning for part in parts for warning in part.warnings):
        if warning.startswith("no gap closed"):  # the whole has said so itself
            continue
        where = [str(part.region_index) for part in parts if warning in part.warnings]
        place = f"in region{'s' * (len(where) > 1)} {some_of(where)}, "
        whole.warnings.append(warning if len(where) == len(parts) else place + warning)
    whole.provenance = {
        name: text
        for name, text in parts[0].provenance.items()
        if name == "command" or all(part.provenance.get(name) == text for part in parts)
    }
    for part, region in zip(parts, whole.regions, strict=True):
        counts = [f"{part.figures[m.key]:,} {m.noun}" for m in METRICS if m.key in part.figures]
        ipc = [f"IPC {part.figures['ipc']:.3f}"] if "ipc" in part.figures else []
        whole.provenance[f"region {region.index}"] = (
            f"{part.name}: weight {region.weight:.4g}, {part.figures['instructions']:,} "
            f"instructions from {region.start:,}; {', '.join([*ipc, *counts])}"
        )
