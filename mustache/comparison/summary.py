"""Averages runs over seeds, and their ratios over benchmarks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import sub
from statistics import fmean, geometric_mean
from typing import NamedTuple

from mustache.comparison.intervals import Estimate, Interval, geometric_interval, paired_ratio
from mustache.comparison.metrics import FILLS, MISSES, REPLAY_MISSES, SPEEDUP, Metric
from mustache.comparison.pairing import grouped
from mustache.comparison.run import Run, ratio_of

_USUAL_STRUCTURES = ("dtlb", "stlb", "l1d", "l2", "l3", "memory")
FEWEST_MISSES = 30
"""The smallest difference between two gem5 runs that carries a claim. A replay is exact."""
SMALLEST_CHANGE = 0.01
"""That carries a claim, as a share of the baseline's misses or time."""


class Ratio(NamedTuple):
    """To the baseline. `low` and `high` are the extremes over seeds."""

    value: float
    low: float
    high: float
    significant: float
    """The value, with any difference of too few misses counted as none."""
    interval: Interval | None = None
    """The confidence interval, if it comes from regions."""


@dataclass(frozen=True)
class Cell:
    """One policy on one benchmark, with a run for each seed."""

    runs: Sequence[Run]

    @cached_property
    def finished(self) -> list[Run]:
        return [run for run in self.runs if run.ok]

    def mean(self, key: str) -> float | None:
        values = [run.figures[key] for run in self.finished if key in run.figures]
        if not values or len(values) < len(self.finished):
            return None
        return values[0] if len(values) == 1 else fmean(values)

    def means_by_core(self, key: str) -> list[float]:
        shares = [run.by_core.get(key, []) for run in self.finished]
        is_whole = len(set(map(len, shares))) == 1
        return list(map(fmean, zip(*shares, strict=True))) if is_whole else []

    def ratio(self, key: str, core: int | None = None) -> Ratio | None:
        """Of the totals over those seeds at which the baseline finished too."""
        fractions = [fraction for run in self.runs if (fraction := run.fraction(key, core))]
        if not fractions:
            return None
        over, under = map(sum, zip(*fractions, strict=True))
        value = ratio_of(over, under)
        if value is None:
            return None
        each = [ratio for fraction in fractions if (ratio := ratio_of(*fraction)) is not None]
        estimate = self.estimate(key)
        interval = estimate.interval(least=0) if estimate else None
        significant = 1 if self.differs_by_few(key, core) else value
        return Ratio(value, min(each), max(each), significant, interval)

    def ratios_by_core(self, key: str) -> list[Ratio | None]:
        """Empty unless it has several cores, and is judged by their rates."""
        cores = range(len(self.means_by_core("instructions")))
        ratios = [self.ratio(key, core) for core in cores]
        return ratios if len(ratios) > 1 and any(ratios) else []

    def estimate(self, key: str) -> Estimate | None:
        """Of the ratio, if the runs combine regions. Seeds are averaged within each region."""
        runs = [run for run in self.runs if run.parts and run.fraction(key)]
        if not runs:
            return None
        pairs = zip(*(run.paired_rates(key) for run in runs), strict=True)
        if any(run.regions != runs[0].regions for run in runs):
            return Estimate(1, math.inf)
        over, under = ([fmean(seeds) for seeds in zip(*side, strict=True)] for side in pairs)
        if not fmean(under, runs[0].weights):
            return None
        if runs[0].baseline is runs[0]:
            return Estimate(1, 0)
        return paired_ratio(over, under, runs[0].weights)

    def interval(self, key: str, per: float | None = None) -> Interval | None:
        """Of a figure of its own. Over seeds it is the mean of their ends."""
        each = [interval for run in self.finished if (interval := run.interval(key, per))]
        if not each or len(each) < len(self.finished):
            return None
        return Interval(*map(fmean, zip(*each, strict=True)))

    def differs_by_few(self, key: str, core: int | None = None) -> bool:
        """Whether its misses are too near the baseline's to carry a claim."""
        if key == SPEEDUP.key or self.runs[0].kind == "replay":
            return False
        differences = [
            run.measured(key) - run.baseline.measured(key) if run.parts else sub(*fraction)
            for run in self.runs
            if run.baseline and (fraction := run.fraction(key, core))
        ]
        return bool(differences) and abs(fmean(differences)) < FEWEST_MISSES


class Means(NamedTuple):
    """Geometric means of one metric. Every policy's is over the same benchmarks."""

    by_policy: dict[str, Ratio]
    benchmarks: list[str]
    left_out: dict[str, str]
    """The other benchmarks, each with the reason."""


class Group:
    """The runs of one machine, between which means make sense."""

    def __init__(self, title: str, runs: Sequence[Run], baseline: str) -> None:
        self.title, self.runs, self.baseline = title, runs, baseline
        self.kind = runs[0].kind
        self.region_methods = {region.method for run in runs for region in run.regions}
        """Empty unless some run combines regions."""
        self.has_rates = any(run.judged_by == "rates" for run in runs)
        self.benchmarks = list(grouped(runs, lambda run: run.benchmark))
        by_policy = grouped(runs, lambda run: run.policy)
        self.policies = sorted(by_policy, key=lambda policy: policy != baseline)
        self.rivals = [
            policy
            for policy in self.policies
            if policy != baseline and any(run.baseline for run in by_policy[policy])
        ]
        """The policies that could be compared with the baseline at least once."""
        self.bounds = {run.policy for run in runs if run.sees_future}
        cells = grouped(runs, lambda run: (run.benchmark, run.policy))
        self.cells = {place: Cell(each) for place, each in cells.items()}
        self.miss_metrics = self._miss_metrics()
        own = [each.own for each in self.miss_metrics if self.has_any(each.prefetched)]
        self.means = {
            metric: self._means(metric)
            for metric in (*self.miss_metrics, *own, SPEEDUP)
            if any(run.fraction(metric.key) for run in runs if run.policy != baseline)
        }

    def has_any(self, key: str) -> bool:
        return any(run.figures.get(key) for run in self.runs)

    def headline(self, misses: Metric) -> Metric:
        """The structure's fills in place of its misses, where the two differ in any run."""
        if not self.has_any(misses.merged):
            return misses
        fills, counting = FILLS[misses.structure], (r for r in self.runs if misses.key in r.figures)
        return fills if all(fills.key in run.figures for run in counting) else misses

    def ratio(self, benchmark: str, policy: str, metric: Metric) -> Ratio | None:
        cell = self.cells.get((benchmark, policy))
        return cell.ratio(metric.key) if cell else None

    def rivals_at(self, metric: Metric) -> list[str]:
        """Those whose policy at this structure is not the baseline's; all, if that is not known."""
        specs = {
            run.policy: run.policies.get(metric.structure, "lru") for run in self.runs if run.ok
        }
        acting = [policy for policy in self.rivals if specs[policy] != specs[self.baseline]]
        return acting if acting and metric.structure not in ("", "memory") else self.rivals

    def carrier(self, policy: str, metric: Metric) -> tuple[str, float] | None:
        """The benchmark without which over half of a mean's change goes, and the mean then."""
        means = self.means[metric]
        mean = means.by_policy.get(policy)
        if mean is None or len(means.benchmarks) < 2:
            return None
        if min(abs(mean.value - 1), abs(mean.significant - 1)) < SMALLEST_CHANGE:
            return None
        whole, count = math.log(mean.value), len(means.benchmarks)
        without = {
            benchmark: (count * whole - math.log(ratio.value)) / (count - 1)
            for benchmark in means.benchmarks
            if (ratio := self.ratio(benchmark, policy, metric))
        }
        benchmark = min(without, key=lambda each: without[each] / whole)
        is_carried = without[benchmark] / whole < 0.5
        return (benchmark, math.exp(without[benchmark])) if is_carried else None

    def _miss_metrics(self) -> list[Metric]:
        """Those of the structures that were given a policy, if that is known."""
        if self.kind == "replay":
            return [REPLAY_MISSES]
        named = {name for run in self.runs for name in run.policies}
        varied = {n for run in self.runs for n, spec in run.policies.items() if spec != "lru"}
        if "memory_prefetcher" in varied:
            varied.add("memory")
        wanted = varied or named or set(_USUAL_STRUCTURES)
        return [
            self.headline(metric)
            for structure, metric in MISSES.items()
            if (structure in wanted or structure == "memory")
            and any(metric.key in run.figures for run in self.runs)
        ]

    def _means(self, metric: Metric) -> Means:
        reasons = {
            benchmark: self._exclusion_reason(benchmark, metric) for benchmark in self.benchmarks
        }
        kept = [benchmark for benchmark, reason in reasons.items() if not reason]
        by_policy = {policy: self._mean(policy, kept, metric) for policy in self.rivals if kept}
        return Means(by_policy, kept, {name: why for name, why in reasons.items() if why})

    def _exclusion_reason(self, benchmark: str, metric: Metric) -> str:
        for policy in (self.baseline, *self.rivals):
            cell = self.cells.get((benchmark, policy))
            if cell is None:
                return f"{policy} was not run"
            if len(cell.finished) < len(cell.runs):
                return f"{policy} did not finish"
        for policy in self.rivals:
            for run in self.cells[benchmark, policy].runs:
                if run.fraction(metric.key) is None:
                    return f"{policy} could not be compared"
                if not run.relative(metric.key):
                    return f"only one of {policy} and {self.baseline} has none"
        return ""

    def _mean(self, policy: str, benchmarks: Sequence[str], metric: Metric) -> Ratio:
        cells = [self.cells[benchmark, policy] for benchmark in benchmarks]
        ratios = [ratio for cell in cells if (ratio := cell.ratio(metric.key))]
        value = geometric_mean(ratio.value for ratio in ratios)
        by_seed = [{run.seed: run.relative(metric.key) for run in cell.runs} for cell in cells]
        seeds = set(by_seed[0]).intersection(*by_seed)
        each = [geometric_mean(of_cell[seed] or 0 for of_cell in by_seed) for seed in seeds]
        low, high = (min(each), max(each)) if len(each) > 1 else (value, value)
        estimates = [cell.estimate(metric.key) for cell in cells]
        # A benchmark that was not sampled has no sampling error.
        known = [e or Estimate(r.value, 0) for e, r in zip(estimates, ratios, strict=True)]
        interval = geometric_interval(known) if any(estimates) else None
        significant = geometric_mean(ratio.significant for ratio in ratios)
        return Ratio(value, low, high, significant, interval)
