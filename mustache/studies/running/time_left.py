"""How long a batch has yet to run, by how long steps like its own have taken."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from pydantic import BaseModel, Field, NonNegativeInt

from mustache.studies.results import read_outcome
from mustache.studies.step import StepId
from mustache_base.bounded_files import read_json
from mustache_base.errors import InputError

_PROGRESS = "progress.json"

_Likeness: TypeAlias = tuple[str, str, str]
"""A kind, a benchmark and a policy. An empty one stands for any."""


class StepProgress(BaseModel):
    """As a running gem5 reports it."""

    phase: str
    done: NonNegativeInt
    total: NonNegativeInt | None
    seconds_left: float | None = Field(ge=0, allow_inf_nan=False)
    is_first_pass: bool = False


class Running(NamedTuple):
    seconds: float
    progress: StepProgress | None

    @property
    def reported_left(self) -> float | None:
        if self.progress is None or (left := self.progress.seconds_left) is None:
            return None
        return left + (self.seconds + left if self.progress.is_first_pass else 0)


def read_progress(step_id: StepId) -> StepProgress | None:
    """None while it reports nothing. OPT's first pass reports in a folder of its own."""
    own = step_id.folder / _PROGRESS
    with suppress(OSError, ValueError, InputError):
        if path := own if own.exists() else next(step_id.folder.glob(f"*/{_PROGRESS}"), None):
            progress = StepProgress.model_validate(read_json(path, 1))
            return progress.model_copy(update={"is_first_pass": path != own})
    return None


def _likeness(step_id: StepId) -> _Likeness:
    """A job's name begins with its benchmark's and its policy's, which hold no dot."""
    benchmark, policy, *_ = *step_id.name.split("."), ""
    return step_id.kind, benchmark, policy


class _Durations:
    def __init__(self) -> None:
        self.totals: dict[_Likeness, tuple[float, int]] = defaultdict(lambda: (0.0, 0))

    def add(self, step_id: StepId, seconds: float) -> None:
        kind, benchmark, policy = _likeness(step_id)
        for key in {(kind, b, p) for b in (benchmark, "") for p in (policy, "")}:
            total, count = self.totals[key]
            self.totals[key] = total + seconds, count + 1

    def expected(self, kind: str, benchmark: str, policy: str) -> float | None:
        """Failing one just like it, the benchmark's mean times the policy's slowness."""
        own, of_benchmark, of_policy, of_all = (
            self._mean((kind, b, p))
            for b, p in ((benchmark, policy), (benchmark, ""), ("", policy), ("", ""))
        )
        if own is not None or not of_all:
            return of_all if own is None else own
        return (of_benchmark or of_all) * (of_policy or of_all) / of_all

    def _mean(self, key: _Likeness) -> float | None:
        total, count = self.totals.get(key, (0.0, 0))
        return total / count if count else None


class TimeLeft:
    def __init__(self, step_ids: Iterable[StepId], done_before: Iterable[StepId] = ()) -> None:
        self._unended = Counter(map(_likeness, step_ids))
        self._durations = _Durations()
        self._most_at_once = 1
        for step_id in done_before:
            self._learn_from(step_id)

    def ended(self, step_id: StepId) -> None:
        self._unended[_likeness(step_id)] -= 1
        self._learn_from(step_id)

    def _learn_from(self, step_id: StepId) -> None:
        """A failure says nothing of how long a success takes."""
        outcome = read_outcome(step_id.folder)
        if outcome.get("status") == "ok" and isinstance(outcome.get("seconds"), int | float):
            self._durations.add(step_id, outcome["seconds"])

    def seconds(self, running: Mapping[StepId, Running]) -> float | None:
        """None while nothing is known of some kind of step that is still to come."""
        self._most_at_once = max(self._most_at_once, len(running))
        foretold = _Durations()
        for step_id, state in running.items():
            if state.reported_left is not None:
                foretold.add(step_id, state.seconds + state.reported_left)

        def expected(likeness: _Likeness) -> float | None:
            known = self._durations.expected(*likeness)
            return foretold.expected(*likeness) if known is None else known

        work = longest = 0.0
        for likeness, count in (self._unended - Counter(map(_likeness, running))).items():
            if (each := expected(likeness)) is None:
                return None
            work, longest = work + count * each, max(longest, each)
        for step_id, state in running.items():
            if (each := expected(_likeness(step_id))) is None:
                return None
            # A run may report only its present phase, so its report is the least that is left.
            left = max(each - state.seconds, state.reported_left or 0)
            work, longest = work + left, max(longest, left)
        if running and not work:  # the last ones have outlasted what was expected of them
            return None
        return max(longest, work / self._most_at_once)
