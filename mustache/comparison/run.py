"""One run, as a comparison sees it, whether gem5 or replay made it."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from statistics import geometric_mean
from typing import Any, Literal, NamedTuple, Self

from pydantic import BaseModel, Field, NonNegativeInt, PositiveInt, model_validator

from mustache.comparison.intervals import Estimate, Interval, paired_difference, weighted_mean
from mustache.comparison.metrics import SPEEDUP, Number
from mustache_base.errors import InputError
from replacement.specs import SpecText, parse_text

STOCK = "stock"
"""The label of a run that names no policy, and so has gem5's own LRU throughout."""
MOST_REGIONS = 100_000
VERSION_KEYS = {"gem5_mustache": "gem5-mustache", "code_sha256": "gem5-mustache's code"}
POLICY_FILES = "the files of its policy"
_IDLE_SHARE = 0.001  # of all instructions: such a core only takes interrupts
NUMBERINGS = {
    "interval": "a point's interval",
    "cluster": "a point's cluster",
    "line": "a point's line in SimPoint's files",
    "region": "a point's place in the program's order",
}
"""The ways in which people number their SimPoint runs."""
# LRURP, gem5's name, is taken as a word anywhere. Too many other policies have LRU in their names.
_LRU_NAME = re.compile(
    rf"(lru|{STOCK})(\.stats|\.txt|\.[gx]z|\.zst|\.bz2)*|(.*[^a-z])?lrurp([^a-z].*)?"
)


class Timeline(NamedTuple):
    """Cumulative counts, from an implied zero."""

    work: list[Number]
    """Instructions, or in replay references."""
    misses: dict[str, list[Number]]
    """By a metric's key."""


class Region(BaseModel, frozen=True):
    """A stretch of the region of interest, which stands for a share of it."""

    index: PositiveInt
    count: int = Field(ge=1, le=MOST_REGIONS)
    weight: float = Field(ge=0, le=1)
    start: NonNegativeInt
    instructions: PositiveInt
    """As asked for."""
    roi_instructions: PositiveInt
    method: Literal["even", "simpoint"]

    @model_validator(mode="after")
    def _is_among_them(self) -> Self:
        if self.index > self.count:
            raise ValueError(f"there is no region {self.index} of {self.count}")
        return self


@dataclass(eq=False)
class Run:
    name: str
    policy: str
    """A label. The run's name, where nothing says what its policy was."""
    kind: Literal["gem5", "replay"] = "gem5"
    path: Path | None = None
    study: str = ""
    benchmark: str = ""
    machine: str = ""
    seed: int | None = None
    status: str = "ok"
    """Or `failed`, or `pending` for a study's job that has not ended."""
    error: str | None = None
    figures: dict[str, Number] = field(default_factory=dict)
    by_core: dict[str, list[Number]] = field(default_factory=dict)
    """By the key of the figure that they are shares of."""
    has_fast_forward: bool = False
    """Whether its time includes some that was not measured."""
    is_atomic: bool = False
    stats: dict[str, Any] = field(default_factory=dict)
    """Those that `--stat` asked for."""
    dump: int | None = None
    dumps: int | None = None
    first_tick: Number | None = None
    timeline: Timeline | None = None
    opt_bounds: dict[str, dict[str, int]] = field(default_factory=dict)
    gaps_withheld: dict[str, str] = field(default_factory=dict)
    """The reason, by structure."""
    served: dict[str, dict[str, Number]] = field(default_factory=dict, repr=False)
    """By structure, the statistics that only a served one has."""
    flags: dict[str, Any] = field(default_factory=dict, repr=False)
    """Those of run.json."""
    policies: dict[str, str] = field(default_factory=dict)
    """By structure, where they are known."""
    settings: dict[str, Any] = field(default_factory=dict, repr=False)
    """What should be equal between the run and its baseline."""
    made_by: dict[str, str] = field(default_factory=dict, repr=False)
    """Our release, as `gem5_mustache`, and from 0.3.0 on `code_sha256`. Empty for stock gem5."""
    policy_digests: dict[str, str] = field(default_factory=dict, repr=False)
    """Of the user's files and models, by what to call them."""
    provenance: dict[str, str] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list)
    baseline: Self | None = field(default=None, repr=False)
    """Only if both finished, and their work can be compared. A baseline is its own."""
    judged_by: Literal["counts", "rates"] | None = None
    """By rates if it did more or less work than its baseline."""
    has_generated_input: bool = False
    region: Region | None = None
    """If it measured only one."""
    point: tuple[str, int] | None = None
    """One of `NUMBERINGS` and its number, if `--names` found that in its path."""
    parts: list["Run"] = field(default_factory=list, repr=False)
    """The runs of the regions, if it combines some. Its counts are then estimates for the whole."""

    @property
    def code(self) -> dict[str, str]:
        """What must be equal among runs whose figures are joined, by what to call it."""
        return {VERSION_KEYS[key]: text for key, text in self.made_by.items()} | self.policy_digests

    @property
    def region_index(self) -> int | None:
        """A run that failed early has it only among its flags."""
        index = self.region.index if self.region else self.flags.get("region")
        return index if isinstance(index, int) and not self.parts else None

    @property
    def regions(self) -> list[Region]:
        return [part.region for part in self.parts if part.region]

    @property
    def weights(self) -> list[float]:
        total = sum(region.weight for region in self.regions)
        return [region.weight / total for region in self.regions]

    @property
    def ok(self) -> bool:
        return self.status == "ok"

    @property
    def sees_future(self) -> bool:
        """Such a policy is a bound, and no contender."""
        return any(
            name == "opt" or (name == "mustache" and options.get("forecaster") == "perfect")
            for name, options in map(_parsed, self.policies.values())
        )

    @property
    def is_named_lru(self) -> bool:
        """By its label or its folder, which may be all that is known of it."""
        path = PurePath(self.policy.lower())
        if path.name.startswith("stats.txt") or path.name == "m5out":
            path = path.parent
        return bool(_LRU_NAME.fullmatch(path.name))

    def policy_at(self, structure: str) -> str | None:
        """None if it is not known. Any way of asking for LRU gives `lru`."""
        if not (self.flags or self.policies or self.is_named_lru):
            return None
        spec = self.policies.get(structure, "lru")
        return "lru" if str(_parsed(spec)) in ("lru", "gem5:LRURP") else spec

    def fail(self, cause: str, status: str = "failed") -> None:
        """A failed run has no figures, so that none can be taken for a result."""
        self.status, self.error = status, cause
        self.figures, self.stats, self.opt_bounds, self.timeline = {}, {}, {}, None
        self.by_core = {}

    def fraction(self, key: str, core: int | None = None) -> tuple[Number, Number] | None:
        """The numerator and denominator of this figure's ratio to the baseline's.

        By rates, a count is what the run would have had if each core had done the baseline's work.
        Totals would not do: a core with many misses that ran faster would count against the policy.
        The speed-up is then the geometric mean of the cores'. Only such a run has one for a `core`.
        """
        base, shares = self.baseline, self.work_by_core
        if base is None or (core is not None and core not in shares):
            return None
        figure = "sim_seconds" if key == SPEEDUP.key else key
        ours, theirs = self.figures.get(figure), base.figures.get(figure)
        if ours is None or theirs is None:
            return None
        whole = 1.0
        if self.judged_by == "rates":
            whole = self.figures["instructions"] / base.figures["instructions"]
        if key == SPEEDUP.key:
            work = geometric_mean(shares.values() or [whole]) if core is None else shares[core]
            is_untimed = any(run.is_atomic or run.has_fast_forward for run in (self, base))
            return None if is_untimed else (theirs * work, ours)
        counts = self.by_core.get(key, [])
        if core is not None:
            both = counts and key in base.by_core
            return (counts[core] / shares[core], base.by_core[key][core]) if both else None
        split = [(counts[each], share) for each, share in shares.items() if counts]
        rest = ours - sum(count for count, _ in split)  # a device's, or all if none are split
        return sum(count / share for count, share in split) + rest / whole, theirs

    @property
    def work_by_core(self) -> dict[int, float]:
        """Each busy core's instructions over the baseline's. Empty unless it is judged by those."""
        if self.baseline is None or self.judged_by != "rates":
            return {}
        ours, theirs = (run.by_core.get("instructions", []) for run in (self, self.baseline))
        pairs = enumerate(zip(ours, theirs, strict=True)) if len(ours) == len(theirs) else ()
        busy = {core: pair for core, pair in pairs if max(pair) > _IDLE_SHARE * sum(theirs)}
        is_whole = all(map(all, busy.values()))
        return {core: a / b for core, (a, b) in busy.items()} if is_whole else {}

    def relative(self, key: str, core: int | None = None) -> float | None:
        fraction = self.fraction(key, core)
        return None if fraction is None else ratio_of(*fraction)

    def measured(self, key: str) -> Number:
        """As counted, and not scaled up from regions."""
        return sum(part.figures[key] for part in self.parts or [self])

    def rates(self, key: str) -> list[float]:
        """For each instruction, in each of its regions."""
        return [part.figures[key] / part.figures["instructions"] for part in self.parts]

    def paired_rates(self, key: str) -> tuple[list[float], list[float]]:
        """What `fraction` is made of, region by region."""
        assert self.baseline is not None
        if key == SPEEDUP.key:
            return self.baseline.rates("sim_seconds"), self.rates("sim_seconds")
        return self.rates(key), self.baseline.rates(key)

    def difference(self, key: str, per: int) -> Estimate | None:
        """From the baseline's count in `per` instructions. None unless it combines regions."""
        if not (self.parts and self.fraction(key)):
            return None
        value, error, freedom = paired_difference(*self.paired_rates(key), self.weights)
        return Estimate(per * value, 0 if self.baseline is self else per * error, freedom)

    def interval(self, key: str, per: Number | None = None) -> Interval | None:
        """Of the IPC, or of a count in `per` instructions, by default all of them."""
        if not self.parts or key not in self.figures:
            return None
        if key == "ipc":
            low, high = weighted_mean(self.rates("cycles"), self.weights).interval(least=0)
            return Interval(1 / high, 1 / low if low else math.inf)
        low, high = weighted_mean(self.rates(key), self.weights).interval(least=0)
        per = per or self.figures["instructions"]
        return Interval(per * low, per * high)


def ratio_of(over: Number, under: Number) -> float | None:
    """No misses against no misses is no change. Some against none has no ratio."""
    return over / under if under else None if over else 1.0


def _parsed(policy: str) -> SpecText:
    try:
        return parse_text(policy)
    except InputError:  # the run may have failed for this very reason
        return SpecText(policy, {})
