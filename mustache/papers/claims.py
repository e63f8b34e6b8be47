"""A paper's claim beside our figure, and the one rule by which all five papers are judged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

Cell: TypeAlias = str | int | float | None
Verdict: TypeAlias = Literal["yes", "no", "cannot tell", "not testable here"]
Judge: TypeAlias = Callable[[float | None, float], bool | None]

TOLERANCE = 0.1
"""Relative to the paper's figure. It also gives words such as "similar" and "rarely" a size."""

RULE = (
    f"A figure holds if ours is within {TOLERANCE:.0%} of the paper's, or better for the paper's "
    "method. A ranking holds if ours is the same."
)


def is_near(ours: float, paper: float) -> bool:
    return bool(abs(ours - paper) <= TOLERANCE * abs(paper))


def reaches(ours: float | None, paper: float) -> bool | None:
    """For a gain, of which more is better."""
    return None if ours is None else bool(ours >= paper) or is_near(ours, paper)


def stays_under(ours: float | None, paper: float) -> bool | None:
    """For a cost, of which less is better."""
    return None if ours is None else bool(ours <= paper) or is_near(ours, paper)


@dataclass(frozen=True)
class Claim:
    statement: str
    paper: Cell
    ours: Cell
    holds: bool | None
    """Worked out from this run's figures. None where they cannot tell."""
    needs_their_data: bool = False
    """It is about the authors' own traces, so a stand-in can neither confirm nor refute it."""
    testable: bool = True

    def on_stand_ins(self) -> "Claim":
        return replace(self, holds=None, testable=False) if self.needs_their_data else self

    @property
    def verdict(self) -> Verdict:
        if not self.testable:
            return "not testable here"
        return "cannot tell" if self.holds is None else "yes" if self.holds else "no"


def their_figure(
    statement: str, paper: float, ours: float | None, judge: Judge = reaches, style: str = ""
) -> Claim:
    """A number from the authors' own traces. A `style` such as `{:.0%}` shows both as text."""
    cells = [style.format(each) if style and each is not None else each for each in (paper, ours)]
    return Claim(statement, cells[0], cells[1], judge(ours, paper), needs_their_data=True)


def always(statement: str, verdicts: Sequence[bool | None], paper: str = "every case") -> Claim:
    """It holds if it does in every case. With no cases, it cannot be told."""
    if not verdicts:
        return Claim(statement, paper, None, None)
    return Claim(statement, paper, f"{verdicts.count(True)} of {len(verdicts)}", all(verdicts))
