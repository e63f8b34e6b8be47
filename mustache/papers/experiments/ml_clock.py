"""Cho and Kang, "ML-CLOCK", Electronics 2021: Figures 2 to 6."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from mustache.papers.claims import TOLERANCE, Claim, always, reaches, stays_under, their_figure
from mustache.papers.file_server import file_server
from mustache.papers.reproduction import Plot, Reproduction, Request, Table
from replacement.registry import parse_policy
from replacement.replay.runner import structure_for
from replacement.replay.storage_costs import Latencies, StorageCosts, storage_costs
from traces.analysis.summary import summarise
from traces.trace import Trace

RIVALS = ("fifo", "lru", "lfu", "clock", "sp-clock")
POLICIES = (*RIVALS, "ml-clock")

# Lengths and shares of writes are the paper's Table 3. The Zipf exponents are ours.
WORKLOADS = {
    "ikki": (6_337_164, 0.77, 0.9),
    "webmail": (7_795_815, 0.82, 1.0),
    "web-vm": (14_294_158, 0.78, 1.1),
}
QUICK_DIVISOR = 20
SMALLEST_CACHE = 4  # blocks

Case: TypeAlias = dict[str, StorageCosts]
"""One trace at one capacity, by policy."""
Series: TypeAlias = dict[str, list[float | None]]
"""The lines of a figure, each by rising capacity."""


@dataclass(frozen=True)
class Sweep:
    name: str
    summary: dict[str, Any]
    cases: list[Case]  # by rising capacity

    @property
    def capacities(self) -> list[int]:
        return [case["fifo"].capacity for case in self.cases]

    def own(self, measure: str) -> Series:
        return {p: [getattr(case[p], measure) for case in self.cases] for p in POLICIES}

    def against_fifo(self, measure: str) -> Series:
        return {p: [_ratio(case, measure, p, "fifo") for case in self.cases] for p in POLICIES}

    def errors(self) -> Series:
        return {
            "ml-clock": self.own("prediction_error")["ml-clock"],
            "best constant answer": self.own("constant_prediction_error")["ml-clock"],
        }


def reproduce(request: Request) -> Reproduction:
    latencies = Latencies()
    sweeps = [_sweep(trace, latencies, request) for trace in request.traces or _stand_ins(request)]
    data = (
        "Your traces, whole, stand in for the paper's FIU traces."
        if request.traces
        else "Synthetic file-server traces stand in for the paper's FIU traces. They share only "
        "the rough share of writes and, at full scale, the length, so they can neither confirm "
        "nor refute a figure measured on FIU."
    )
    data += (
        f"\nCaches hold 0.1% to 0.5% of a trace's blocks, but at least {SMALLEST_CACHE} to "
        f"{5 * SMALLEST_CACHE}. A miss takes {latencies.read:g} us, a write-back "
        f"{latencies.write:g} us and a reference {latencies.memory:g} us."
    )
    return Reproduction(
        "ML-CLOCK (Cho and Kang, 2021)",
        data,
        _tables(sweeps),
        [plot for i, sweep in enumerate(sweeps, 1) for plot in _plots(sweep, i)],
        _claims(sweeps),
    )


def _stand_ins(request: Request) -> list[Trace]:
    divisor = QUICK_DIVISOR if request.scale == "quick" else 1
    return [
        file_server(f"{name} stand-in", length // divisor, writes, exponent, 3 * request.seed + i)
        for i, (name, (length, writes, exponent)) in enumerate(WORKLOADS.items())
    ]


def _sweep(trace: Trace, latencies: Latencies, request: Request) -> Sweep:
    summary = summarise(trace)
    step = max(summary["blocks"] / 1000, SMALLEST_CACHE)
    structures = [structure_for(trace, round(i * step), None, request.seed) for i in range(1, 6)]
    specs = [parse_policy(name) for name in POLICIES]
    rows = storage_costs(trace, specs, structures, latencies, request.progress)
    cases = [{row.policy: row for row in rows if row.capacity == s.capacity} for s in structures]
    return Sweep(trace.name, summary, cases)


def _ratio(case: Case, measure: str, policy: str, baseline: str) -> float | None:
    below = getattr(case[baseline], measure)
    return getattr(case[policy], measure) / below if below else None


def _figures(sweep: Sweep) -> dict[str, Series]:
    return {
        "Hit ratio (Figure 2)": sweep.own("hit_ratio"),
        "Elapsed time, FIFO = 1 (Figure 4)": sweep.against_fifo("elapsed_seconds"),
        "Write-backs, FIFO = 1 (Figure 5)": sweep.against_fifo("writebacks"),
        "Share of write-backs to a higher block than the last": sweep.own("rising_writebacks"),
        "Share of write-backs to the very next block": sweep.own("adjacent_writebacks"),
        "Reads, FIFO = 1 (Figure 6)": sweep.against_fifo("misses"),
        "Prediction error (Figure 3)": sweep.errors(),
    }


def _tables(sweeps: Sequence[Sweep]) -> list[Table]:
    keys = ["references", "reads", "writes", "blocks"]
    workloads = [[sweep.name, *(sweep.summary[key] for key in keys)] for sweep in sweeps]
    tables = [Table("Workloads (Table 3)", ["trace", *keys], workloads)]
    for title, series in _figures(sweeps[0]).items():
        rows = [
            [sweep.name, *row]
            for sweep in sweeps
            for row in zip(sweep.capacities, *_figures(sweep)[title].values(), strict=True)
        ]
        tables.append(Table(title, ["trace", "capacity", *series], rows))
    return tables


def _plots(sweep: Sweep, number: int) -> list[Plot]:
    name, capacities = sweep.name.rpartition("/")[2], sweep.capacities
    plots = [
        Plot(f"{stem}-{number}", name, "capacity, blocks", y_label, capacities, series)
        for stem, y_label, series in (
            ("hit-ratio", "hit ratio", sweep.own("hit_ratio")),
            ("prediction-error", "wrong predictions / all", sweep.errors()),
            ("elapsed", "elapsed time, FIFO = 1", sweep.against_fifo("elapsed_seconds")),
            ("reads", "reads, FIFO = 1", sweep.against_fifo("misses")),
        )
    ]
    written = {p: sweep.cases[-1][p].last_writebacks for p in ("lru", "sp-clock", "ml-clock")}
    if count := min(3 * capacities[-1], *map(len, written.values())):
        plots.append(
            Plot(
                f"writebacks-{number}",
                f"{name}, {capacities[-1]:,} blocks",
                f"each policy's last {count:,} write-backs",
                "block",
                list(range(count)),
                {policy: blocks[-count:].tolist() for policy, blocks in written.items()},
                points=True,
            )
        )
    return plots


def _claims(sweeps: Sequence[Sweep]) -> list[Claim]:
    cases = [case for sweep in sweeps for case in sweep.cases]
    largest = [sweep.cases[-1] for sweep in sweeps]

    def ratios(measure: str, policy: str, baseline: str, among: list[Case] = cases) -> list[float]:
        each = (_ratio(case, measure, policy, baseline) for case in among)
        return [ratio for ratio in each if ratio is not None]

    def rivals(case: Case, measure: str) -> list[Any]:
        return [getattr(case[policy], measure) for policy in RIVALS]

    def is_sequential(case: Case) -> bool:
        *unsorted, sp_clock, ml_clock = (case[p].rising_writebacks or 0 for p in POLICIES)
        return min(sp_clock, ml_clock) > max(unsorted)

    errors = [e for case in cases if (e := case["ml-clock"].prediction_error) is not None]
    writing = [case for case in cases if all(row.writebacks > 1 for row in case.values())]
    extra_reads = max(ratios("misses", "ml-clock", "fifo"), default=1) - 1
    speedup = max(ratios("elapsed_seconds", "lfu", "ml-clock"))
    above_lfu = max((r - 1 for r in ratios("hit_ratio", "ml-clock", "lfu", largest)), default=None)
    below_fifo = max((1 - r for r in ratios("elapsed_seconds", "ml-clock", "fifo")), default=None)
    return [
        always(
            "Hit ratio similar to the best rival's, or above",
            [reaches(c["ml-clock"].hit_ratio, max(rivals(c, "hit_ratio"))) for c in cases],
        ),
        their_figure(
            "Hit ratio above LFU's in the largest cache by up to", 0.72, above_lfu, style="{:.0%}"
        ),
        Claim(
            f"Predictions are rarely wrong (under {TOLERANCE:.0%})",
            "rarely",
            f"{min(errors):.1%} to {max(errors):.1%}" if errors else None,
            max(errors) < TOLERANCE if errors else None,
            needs_their_data=True,
        ),
        always(
            "Less elapsed time than every rival",
            [c["ml-clock"].elapsed_seconds < min(rivals(c, "elapsed_seconds")) for c in cases],
        ),
        their_figure("Elapsed time below FIFO's by up to", 0.3, below_fifo, style="{:.0%}"),
        their_figure("Faster than LFU by up to", 2.16, speedup, style="{:.2f}x"),
        always(
            "Both sorted clocks write in rising order more often than the rest",
            [is_sequential(case) for case in writing],
        ),
        always(
            "Fewer write-backs than Sp.Clock",
            [case["ml-clock"].writebacks < case["sp-clock"].writebacks for case in writing],
        ),
        Claim(
            "Reads above FIFO's by at most",
            "+28%",
            f"{extra_reads:+.1%}",
            stays_under(extra_reads, 0.28),
            needs_their_data=True,
        ),
    ]
