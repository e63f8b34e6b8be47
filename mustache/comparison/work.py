"""Whether a run did its baseline's work, and so whether counts or rates can be compared."""

import math
from typing import Literal

from mustache.comparison.run import Run

NOTABLE_DIFFERENCE, OTHER_WORK = 0.01, 0.10
"""Shares of the baseline's instructions."""


def judge_work(run: Run, base: Run, *, is_guess: bool) -> Literal["counts", "rates"] | None:
    """None if neither can. With `is_guess`, no label says that both ran one benchmark."""
    key = "instructions" if run.kind == "gem5" else "accesses"
    ours, theirs = run.figures.get(key), base.figures.get(key)
    if ours is None or theirs is None:
        if ours != theirs:
            run.warnings.append(f"only one of it and its baseline counts {key}: no ratio is given")
        return "counts" if ours == theirs else None

    is_ours = run.kind == "replay" or bool(run.parts or (run.flags and base.flags))
    is_guess = is_guess and not _programs(run) == _programs(base) != []
    cut = None if is_ours or (is_guess and not _are_peers(run, base)) else _cut_short(run, base)
    if not cut and abs(ours - theirs) <= NOTABLE_DIFFERENCE * theirs:
        return "counts"

    differs = f"differs from its baseline in more than the policy: {ours:,.0f} {key}, not "
    differs += f"{theirs:,.0f}"
    has_limit = run.kind == "replay" or any(each.settings.get("max_insts") for each in (run, base))
    is_other = not cut and (is_guess or has_limit) and abs(ours - theirs) > OTHER_WORK * theirs
    if is_other or not (ours and theirs):
        run.warnings.append(f"{differs}. That is other work, so no ratio is given")
        return None
    # Threads that wait by spinning do one piece of work in more instructions or fewer.
    is_whole = not has_limit if is_ours else run.settings.get("active cores", 1) > 1
    if run.kind == "replay" or (is_whole and not cut):
        whole = ". Nothing shows that either was cut short, so both are judged as whole runs"
        run.warnings.append(differs + whole * is_whole)
        return "counts"
    run.warnings.append(
        f"the work differs: {ours:,.0f} instructions to its baseline's {theirs:,.0f}{cut or ''}. "
        "So it is judged by rates, and not by counts"
        + ". If they ran different programs, pair them with --names"
        * is_guess
    )
    return "rates"


def _cut_short(run: Run, base: Run) -> str | None:
    """How both were stopped, if that left them with different amounts of work done."""
    ours, theirs = (r.by_core.get("instructions", [r.figures["instructions"]]) for r in (run, base))
    cores = list(zip(ours, theirs, strict=True)) if len(ours) == len(theirs) else []
    if all(_is_equal(*pair) for pair in cores):
        return None
    if math.isclose(run.figures["sim_seconds"], base.figures["sim_seconds"], rel_tol=1e-4):
        return ", in the same time"
    idle = NOTABLE_DIFFERENCE * sum(theirs)
    if all(abs(a - b) <= NOTABLE_DIFFERENCE * max(b, idle) for a, b in cores):
        return None
    if len(_programs(run)) > 1:
        return ", in a mix of programs"
    limits = (value for name, value in run.settings.items() if ".max_insts_" in name)
    # In a mix, the first core to reach a count ends the run. It need not be the same core.
    ends = [*cores, (max(ours), max(theirs))] if not _programs(run) else []
    if any(each != "0" for each in limits) or any(_is_equal(a, b) and b > idle for a, b in ends):
        return ", when one core had reached its count"
    return None


def _is_equal(ours: float, theirs: float) -> bool:
    """A wide core commits a few instructions past its limit."""
    return math.isclose(ours, theirs, rel_tol=1e-4, abs_tol=8)


def _programs(run: Run) -> list[str]:
    """The command of each process in config.ini. Full system has none."""
    return [value for name, value in run.settings.items() if name.endswith(".cmd")]


def _are_peers(run: Run, base: Run) -> bool:
    """Whether their paths differ in one name, which can then be the policy's."""
    ours, theirs = (each.path.absolute().parts if each.path else () for each in (run, base))
    differing = sum(a != b for a, b in zip(ours, theirs, strict=False))
    are_both_lru = run.is_named_lru and base.is_named_lru
    return len(ours) == len(theirs) and differing == 1 and not are_both_lru
