"""`mustache.compare`, which is also what the command of that name runs."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

from gem5_configs.release import own_versions
from mustache.comparison.intervals import Interval
from mustache.comparison.lru_check import check_gaps
from mustache.comparison.metrics import (
    CACHE_LEVELS,
    FIGURES_BY_CORE,
    GEM5_FIGURES,
    GEM5_METRICS,
    REPLAY_FIGURES,
    REPLAY_MISSES,
    SPEEDUP,
    Metric,
)
from mustache.comparison.pairing import (
    default_baseline,
    fill_missing_flags,
    grouped,
    label_generated_inputs,
    pair_by_labels,
    pair_loose,
    some_of,
)
from mustache.comparison.reading.finding import find_runs, identity, label_by_name, name_pattern
from mustache.comparison.reading.gem5_runs import read_gem5_run
from mustache.comparison.reading.opt_bound import explain_gaps
from mustache.comparison.reading.stats.levels import parse_naming
from mustache.comparison.reading.stats.stats_file import Selection
from mustache.comparison.reading.study_runs import job_runs
from mustache.comparison.regions import combine_regions, label_regions
from mustache.comparison.run import Run
from mustache.comparison.simpoint_runs import assign_simpoints
from mustache.comparison.summary import Cell, Group
from mustache.comparison.versions import label_versions
from mustache.studies.results import is_study, read_study
from mustache_base.errors import InputError, check_switches
from replacement.specs import suggest

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Comparison:
    title: str
    runs: list[Run]
    groups: list[Group]

    @property
    def unfinished(self) -> list[Run]:
        return [run for run in self.runs if not run.ok]

    @property
    def warnings(self) -> list[str]:
        """Each once, after the runs that it concerns."""
        names = defaultdict(list)
        for run in self.runs:
            for warning in dict.fromkeys(run.warnings):
                names[warning].append(run.name)
        return [f"{some_of(each)}: {warning}" for warning, each in names.items()]

    def rows(self) -> list[dict[str, Any]]:
        """What `mustache compare --json` prints: one for each run, all with the same keys."""
        has_replays = any(run.kind == "replay" for run in self.runs)
        keys = GEM5_FIGURES + (REPLAY_FIGURES if has_replays else ())
        own = [metric.own for metric in GEM5_METRICS if metric.structure in CACHE_LEVELS]
        replayed = [REPLAY_MISSES] if has_replays else []
        relative = [metric.key for metric in (*GEM5_METRICS, *own, *replayed)]
        sampled = [*GEM5_METRICS, *replayed]
        has_regions = any(run.parts for run in self.runs)
        stats = list(dict.fromkeys(name for run in self.runs for name in run.stats))
        return [
            {
                "run": run.name,
                "kind": run.kind,
                "status": run.status,
                "error": run.error,
                "benchmark": run.benchmark or None,
                "machine": run.machine or None,
                "policy": run.policy,
                "seed": run.seed,
                "dump": run.dump,
                "dumps": run.dumps,
                **{key: run.figures.get(key) for key in keys},
                "baseline": run.baseline and run.baseline.name,
                SPEEDUP.key: run.relative(SPEEDUP.key),
                **{f"{key}_relative": run.relative(key) for key in relative},
                **{f"{key}_by_core": run.by_core.get(key) for key in FIGURES_BY_CORE},
                "judged_by": run.judged_by,
                "speedup_by_core": _relative_by_core(run, SPEEDUP.key),
                **{
                    f"{m.key}_relative_by_core": _relative_by_core(run, m.key) for m in GEM5_METRICS
                },
                **(_sampling_keys(run, sampled) if has_regions else {}),
                **{metric.mpki: run.figures.get(metric.mpki) for metric in replayed},
                "made_by": run.made_by or None,
                "versions": own_versions(),
                "opt_bounds": run.opt_bounds,
                "gaps_withheld": run.gaps_withheld,
                "stats": {name: run.stats.get(name) for name in stats},
                "warnings": list(dict.fromkeys(run.warnings)),
            }
            for run in self.runs
        ]


def _relative_by_core(run: Run, key: str) -> list[float | None] | None:
    ratios = [run.relative(key, core) for core in range(len(run.by_core.get("instructions", ())))]
    return ratios if any(each is not None for each in ratios) else None


def _sampling_keys(run: Run, metrics: Sequence[Metric]) -> dict[str, Any]:
    def ends(interval: Interval | None) -> list[float | None] | None:
        """JSON has no infinity."""
        return [end if math.isfinite(end) else None for end in interval] if interval else None

    def relative(key: str) -> list[float | None] | None:
        ratio = Cell([run]).ratio(key)
        return ends(ratio.interval) if ratio else None

    def difference(name: str, key: str, per: int) -> dict[str, Any]:
        found = run.difference(key, per)
        return {
            f"{name}_difference": found.value if found else None,
            f"{name}_difference_interval": ends(found.interval()) if found else None,
        }

    is_sampled = run.ok and bool(run.parts)
    keys = {
        "regions": len(run.parts) if is_sampled else None,
        "region_method": run.regions[0].method if is_sampled else None,
        "measured_instructions": run.measured("instructions") if is_sampled else None,
        "ipc_interval": ends(run.interval("ipc")),
        "speedup_interval": relative(SPEEDUP.key),
        **difference("cpi", "cycles", 1),
    }
    for metric in metrics:
        keys |= {
            metric.mpki: run.figures.get(metric.mpki),
            f"{metric.key}_interval": ends(run.interval(metric.key)),
            f"{metric.mpki}_interval": ends(run.interval(metric.key, 1000)),
            f"{metric.key}_relative_interval": relative(metric.key),
            **difference(metric.mpki, metric.key, 1000),
        }
    return keys


def compare(
    runs: PathLike | Iterable[PathLike],
    *,
    baseline: PathLike | None = None,
    dump: int | None = None,
    stat: str | Iterable[str] = (),
    structure: str | Iterable[str] = (),
    names: str | None = None,
    gap: bool = True,
    combine: bool = True,
    simpoints: PathLike | None = None,
    weights: PathLike | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Comparison:
    """Compare run folders, study folders and stats files. The keywords are the command's flags.

    A run that cannot be read is a failed run in the result. `InputError` is for a path that does
    not exist, or a wrong argument.
    """
    check_switches(gap=gap, combine=combine)
    if dump == 0:
        raise InputError("--dump counts from 1, or back from -1")
    selection = Selection(dump, _listed(stat), gap, list(map(parse_naming, _listed(structure))))
    pattern = None if names is None else name_pattern(names)
    paths = [Path(each) for each in ([runs] if isinstance(runs, str | os.PathLike) else runs)]
    found = find_runs(paths)
    studies = {path: read_study(path) for path in found if is_study(path)}
    loose_paths = [path for path in found if path not in studies]
    jobs = [(path, study.release, job) for path, study in studies.items() for job in study.jobs]

    loose = ([read_gem5_run(str(path), path, selection)] for path in loose_paths)
    of_jobs = (job_runs(*job, selection, alone=len(found) == 1) for job in jobs)
    every: list[Run] = []
    for done, read in enumerate(chain(loose, of_jobs), 1):
        every += read
        if progress:
            progress("reading runs", done, len(loose_paths) + len(jobs))
    if not every:
        raise InputError(f"{found[0]} has no jobs")

    def assembled(read: list[Run]) -> list[Run]:
        for run in read:
            if pattern and not run.study:
                label_by_name(run, pattern)
        if simpoints or weights:
            assign_simpoints(read, *(Path(each) if each else None for each in (simpoints, weights)))
        elif any(run.point for run in read):
            raise InputError(f"--names {names} numbers SimPoints: give --simpoints and --weights")
        return combine_regions(read) if combine else label_regions(read)

    every = assembled(every)
    wanted = None if baseline is None else os.fspath(baseline)
    named = _named_run(every, wanted) if wanted is not None else None
    if wanted is not None and named is None and wanted not in {run.policy for run in every}:
        named, *others = assembled(_outside_baseline(every, wanted, selection))
        if others:
            raise InputError(f"--baseline {wanted} holds several runs: name one, or a policy")
        every.insert(0, named)
    _check_patterns(every, selection.stats)
    fill_missing_flags(every)
    label_generated_inputs(every)
    label_versions(every)

    label = named.policy if named else wanted
    paired = []
    for key, members in grouped(every, lambda run: run.study).items():
        own = studies[Path(key)].baseline if key else default_baseline(members)
        base = label if label in {run.policy for run in members} else own
        assert base is not None
        if label not in (None, base):
            members[0].warnings.append(f"no run here is {label}, so the baseline is {base}")
        if key:
            pair_by_labels(members, base)
        else:
            pair_loose(members, base, named if named in members else None)
        paired.append((members, base, key if len({run.study for run in every}) > 1 else ""))
    check_gaps(every)
    groups = [group for each in paired for group in _groups(*each)]
    title = ", ".join(study.name for study in studies.values()) or "Policies compared in gem5"
    return Comparison(title, every, groups)


def compare_replays(title: str, runs: list[Run]) -> Comparison:
    runs = combine_regions(runs)
    label_generated_inputs(runs)
    baseline = default_baseline(runs)
    pair_by_labels(runs, baseline)
    return Comparison(title, runs, _groups(runs, baseline, ""))


def _listed(words: str | Iterable[str]) -> list[str]:
    return [words] if isinstance(words, str) else list(words)


def _groups(runs: Sequence[Run], baseline: str, study: str) -> list[Group]:
    for run in runs:
        explain_gaps(run)
    parts = grouped(runs, lambda run: (run.kind, run.machine))
    has_both_kinds = len({kind for kind, _ in parts}) > 1
    groups = []
    for (kind, machine), members in parts.items():
        words = (study, kind if has_both_kinds else "", machine if len(parts) > 1 else "")
        groups.append(Group(", ".join(filter(None, words)), members, baseline))
        _warn_of_carriers(groups[-1])
    return groups


def _warn_of_carriers(group: Group) -> None:
    for metric, means in group.means.items():
        for policy in (each for each in group.rivals_at(metric) if each not in group.bounds):
            if carrier := group.carrier(policy, metric):
                benchmark, without = carrier
                for run in group.cells[benchmark, policy].runs:
                    run.warnings.append(
                        f"{benchmark} carries the mean of {policy}'s {metric.noun}, which is "
                        f"{means.by_policy[policy].value - 1:+.1%} with it and {without - 1:+.1%} "
                        "without"
                    )


def _named_run(runs: Sequence[Run], wanted: str) -> Run | None:
    """A region stands for the run that it is part of."""
    place = identity(Path(wanted))
    known = [(each, run) for run in runs for each in (run, *run.parts)]
    by_path = (run for each, run in known if each.path and identity(each.path) == place)
    return next((run for each, run in known if each.name == wanted), None) or next(by_path, None)


def _outside_baseline(runs: Sequence[Run], wanted: str, selection: Selection) -> list[Run]:
    """A baseline need not be listed among the runs too. It may be a folder of regions."""
    if not Path(wanted).exists():
        labels = list(dict.fromkeys(run.policy for run in runs))
        raise InputError(f"--baseline {wanted} is no run or policy. {suggest(wanted, labels[:20])}")
    found = find_runs([Path(wanted)])
    if any(map(is_study, found)):
        raise InputError(f"--baseline {wanted} holds several runs: name one, or a policy")
    if all(run.study for run in runs):
        raise InputError(f"--baseline {wanted} is outside the study: name one of its policies")
    return [read_gem5_run(str(path), path, selection) for path in found]


def _check_patterns(runs: Sequence[Run], patterns: Sequence[str]) -> None:
    names = {name for run in runs for name in run.stats}
    for pattern in patterns if any(run.ok for run in runs) else ():
        if not any(fnmatchcase(name, pattern) for name in names):
            raise InputError(
                f"--stat {pattern} matches no statistic. A pattern covers the whole name, as in "
                "'*.dtb.rdMisses'"
            )
