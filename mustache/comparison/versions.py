"""Keeps apart the results of two versions of a policy, or of our own code."""

from collections.abc import Sequence

from mustache.comparison.pairing import grouped
from mustache.comparison.run import Run


def differing_code(run: Run, other: Run) -> str:
    """In words. Empty if both ran the same, or it is not known what one of them ran."""
    if not (run.code and other.code):
        return ""
    names = (name for name in run.code | other.code if run.code.get(name) != other.code.get(name))
    return next((f"{name} ({_short(run, name)} and {_short(other, name)})" for name in names), "")


def _short(run: Run, name: str) -> str:
    return run.code.get(name, "none")[:14]


def label_versions(runs: Sequence[Run]) -> None:
    """Where two versions of a policy ran one benchmark, each after the first gets its own label."""
    known = (run for run in runs if run.code)
    for alike in grouped(known, lambda run: (run.study, run.kind, run.policy)).values():
        versions = list(dict.fromkeys(frozenset(run.code.items()) for run in alike))
        places = {(run.benchmark, run.machine, frozenset(run.code.items())) for run in alike}
        would_join = len({place[:2] for place in places}) < len(places)
        for run in alike:
            if difference := differing_code(alike[0], run):
                outcome = "they are not averaged" if would_join else "a mean mixes them"
                run.warnings.append(
                    f"{alike[0].name} and it ran two versions of {difference}, so {outcome}"
                )
                if would_join:
                    run.policy += f" [version {versions.index(frozenset(run.code.items())) + 1}]"
