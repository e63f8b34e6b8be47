"""What `mustache reproduce` asks of a paper's module, and what it gets back."""

import importlib
import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import mustache.papers.experiments
from mustache.papers.claims import Cell, Claim
from mustache_base.errors import InputError
from replacement.compiled import Progress, no_progress
from traces.trace import Trace

Scale: TypeAlias = Literal["quick", "full"]


@dataclass(frozen=True)
class Request:
    scale: Scale = "quick"
    traces: Sequence[Trace] = ()
    """The user's, in place of ours. Empty for ours."""
    seed: int = 0
    progress: Progress = no_progress
    extras: bool = True
    """Whether to add experiments of ours to the paper's."""


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Plot:
    name: str
    """The stem of its file."""
    title: str
    x_label: str
    y_label: str
    x: Sequence[float] | Sequence[str]
    """Numbers give lines, and names give groups of bars."""
    series: Mapping[str, Sequence[float | None]]
    log_x: bool = False
    points: bool = False
    """Dots in place of lines, for many values in no order."""


@dataclass
class Reproduction:
    title: str
    data: str
    """What it ran on, and what that stands in for."""
    tables: list[Table] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)

    def add_curves(self, plot: Plot) -> None:
        """The plot, and a table of its values."""
        rows = list(zip(plot.x, *plot.series.values(), strict=True))
        self.tables.append(Table(plot.title, [plot.x_label, *plot.series], rows))
        self.plots.append(plot)


def paper_names() -> list[str]:
    modules = pkgutil.iter_modules(mustache.papers.experiments.__path__)
    return [module.name.replace("_", "-") for module in modules]


def reproduce(paper: str, request: Request) -> Reproduction:
    if paper not in paper_names():
        raise InputError(f"unknown paper '{paper}'. Choose from: {', '.join(paper_names())}")
    module = importlib.import_module(f"mustache.papers.experiments.{paper.replace('-', '_')}")
    reproduction: Reproduction = module.reproduce(request)
    if not request.traces:
        reproduction.claims = [claim.on_stand_ins() for claim in reproduction.claims]
    return reproduction
