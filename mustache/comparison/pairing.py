"""Gives each run its baseline, and warns where the two differ in more than the policy."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

from gem5_configs.guest.images import GENERATED
from mustache.comparison.run import Run
from mustache.comparison.work import judge_work

Key = TypeVar("Key", bound=Hashable)

_LISTED_DIFFERENCES = 4


def grouped(runs: Iterable[Run], key: Callable[[Run], Key]) -> dict[Key, list[Run]]:
    """In order of first appearance."""
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return dict(groups)


def some_of(names: Sequence[str]) -> str:
    if len(names) > 3:
        return f"{names[0]}, {names[1]} and {len(names) - 2:,} more"
    return ", ".join(names)


def label_generated_inputs(runs: Iterable[Run]) -> None:
    """So that no table or chart passes them off as PARSEC's. A failed run goes by its peers."""
    for peers in grouped(runs, lambda run: (run.study, run.benchmark)).values():
        if any(run.has_generated_input for run in peers) and GENERATED not in peers[0].benchmark:
            for run in peers:
                run.benchmark += f" ({GENERATED})"


def fill_missing_flags(runs: Iterable[Run]) -> None:
    """A run of an earlier release lacks the later flags, and had what they add switched off."""
    recorded = (run for run in runs if run.flags)
    for alike in grouped(recorded, lambda run: run.settings.get("script")).values():
        names: dict[str, Any] = {
            name: None for run in alike for name in run.flags if name in run.settings
        }
        for run in alike:
            run.settings = names | run.settings


def pair_by_labels(runs: Sequence[Run], baseline: str) -> None:
    """For a study or a replay, where every run's benchmark, machine and seed are known."""
    for peers in grouped(runs, lambda r: (r.kind, r.benchmark, r.machine, r.seed)).values():
        base = next((run for run in peers if run.policy == baseline), None)
        for run in peers:
            _pair(run, base, baseline)


def default_baseline(runs: Sequence[Run]) -> str:
    """The first LRU, or else the first policy that finished."""

    def is_lru(run: Run) -> bool:
        return (
            set(map(run.policy_at, run.policies)) == {"lru"} if run.policies else run.is_named_lru
        )

    return min(runs, key=lambda run: (not is_lru(run), not run.ok)).policy


def pair_loose(runs: Sequence[Run], baseline: str, named: Run | None) -> None:
    """For runs that came one by one. It relabels them where their own labels would collide."""
    known = {run.benchmark for run in runs if run.benchmark}
    unlabelled = {run for run in runs if not run.benchmark}
    if len(known) == 1:
        for run in unlabelled:
            run.benchmark = min(known)

    cases = grouped(runs, lambda run: (run.benchmark, run.machine)).values()
    all_bases = [_bases(peers, baseline, named) for peers in cases]
    swept = sorted(
        {key for bases in all_bases for base in bases for key in differing_settings(base, bases[0])}
    )
    for peers, bases in zip(cases, all_bases, strict=True):
        chosen = {run: _nearest(run, bases) for run in peers}
        for run, base in chosen.items():
            _pair(run, base, baseline, is_guess=not unlabelled.isdisjoint((run, base)))
            if swept:
                values = [f"{key}={(base or run).settings.get(key)}" for key in swept]
                run.machine = ", ".join(filter(None, (run.machine, *values)))
        for alike in grouped(peers, lambda run: (run.machine, run.policy)).values():
            _tell_apart(sorted(alike, key=lambda run: (run not in bases, not run.ok)))


def _bases(peers: Sequence[Run], baseline: str, named: Run | None) -> list[Run]:
    """The baseline's runs: on one machine, or in a sweep on each that another policy ran on."""
    own = [run for run in peers if run.policy == baseline]
    own.sort(
        key=lambda run: (run is not named, not run.ok, len(differing_settings(run, named or run)))
    )
    others = [run for run in peers if run.policy != baseline and run.settings]
    shared = (
        [] if named else [b for b in own if any(not differing_settings(b, run) for run in others)]
    )
    candidates = shared or [run for run in own if not differing_settings(run, own[0])]
    bases: list[Run] = []
    for run in candidates:
        if all(base.seed != run.seed or differing_settings(base, run) for base in bases):
            bases.append(run)
    return bases


def _nearest(run: Run, bases: Sequence[Run]) -> Run | None:
    return min(
        bases, key=lambda b: (len(differing_settings(run, b)), b.seed != run.seed), default=None
    )


def _tell_apart(alike: Sequence[Run]) -> None:
    """Only runs that differ in nothing but the seed may share a label, and so be averaged."""
    seeds = set()
    for run in alike:
        if keys := differing_settings(run, alike[0]):
            run.policy += f" [{', '.join(f'{key}={run.settings[key]}' for key in keys[:2])}]"
        if (run.policy, run.seed) in seeds or len(keys) > 2:
            run.policy += f" [{run.name}]"
        seeds.add((run.policy, run.seed))


def differing_settings(run: Run, other: Run) -> list[str]:
    """The settings that both have, and in which they differ. None, false and 0 all mean off."""
    ours, theirs = run.settings, other.settings
    if ours == theirs:
        return []
    return [
        key for key, value in ours.items() if (theirs.get(key, value) or None) != (value or None)
    ]


def _pair(run: Run, base: Run | None, baseline: str, *, is_guess: bool = False) -> None:
    """With `is_guess`, nothing says that both ran the same benchmark."""
    if not run.ok:
        return
    if base is None:
        run.warnings.append(
            f"no baseline: every run of {baseline} differs in more than the policy, "
            "namely in its benchmark, machine or seed"
        )
    elif not base.ok:
        run.warnings.append(f"no baseline: {base.name} did not finish")
    else:
        if keys := differing_settings(run, base):
            run.warnings.append(
                f"differs from its baseline in more than the policy: {_listed(run, base, keys)}"
            )
        if run.made_by and base.made_by and run.made_by != base.made_by:
            run.warnings.append(f"its baseline, {base.name}, was made by other code of ours")
        if run.regions != base.regions:
            run.warnings.append("its baseline did not measure the same regions: no ratio is given")
        elif judged_by := judge_work(run, base, is_guess=is_guess):
            run.baseline, run.judged_by = base, judged_by
            # A run of our own scripts has said so itself.
            if run is not base and (run.is_atomic or base.is_atomic) and not run.flags:
                run.warnings.append("no speed-up: the atomic CPU charges no time for a miss")
            if run is not base and _may_spin(run):
                run.warnings.append(
                    "it has several threads and a fixed length. A thread that waits can spin, so "
                    "equal instructions may not be equal work: run it to its end to be sure"
                )


def _may_spin(run: Run) -> bool:
    """Cores with no thread of the program still run the kernel, so a known count comes first."""
    threads = run.settings.get("threads") or run.settings.get("active cores") or 1
    is_cut_short = run.parts or run.region or run.settings.get("max_insts")
    return run.kind == "gem5" and threads > 1 and bool(is_cut_short)


def _listed(run: Run, base: Run, keys: Sequence[str]) -> str:
    def short(value: Any) -> str:
        return text if len(text := str(value)) <= 60 else f"{text[:28]}...{text[-28:]}"

    shown = [
        f"{key} is {short(run.settings[key])}, not {short(base.settings[key])}"
        for key in keys[:_LISTED_DIFFERENCES]
    ]
    more = len(keys) - len(shown)
    return "; ".join(shown) + (f"; and {more:,} more" if more else "")
