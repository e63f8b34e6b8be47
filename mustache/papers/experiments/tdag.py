"""Laird and Saul, "Predictive Caching using the TDAG Algorithm", 1992: Figures 2 to 4."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mustache.papers.claims import TOLERANCE, Cell, Claim, is_near, reaches, stays_under
from mustache.papers.mass_storage import closed_forms, workloads
from mustache.papers.mass_storage.simulation import Outcome, Strategy, User, simulate
from mustache.papers.reproduction import Plot, Reproduction, Request, Table

Requests: TypeAlias = Sequence[NDArray[np.int64]]
"""By user."""

# Figure 2.
PROBABILITIES = np.array([0.141, 0.272, 0.123, 0.170, 0.294])
READ_TIMES = np.array([10.13, 18.42, 12.89, 11.37, 14.12])
VALIDATION_REQUESTS = 10_000


class Case(NamedTuple):
    """A column of Figure 3."""

    users: int
    segments: int  # for each user
    states_each: int  # for each segment
    saving: float
    transfer_ratio: float


CASES = (Case(10, 3, 3, 0.23, 1.09), Case(6, 5, 3, 0.63, 0.96), Case(2, 15, 2, 0.92, 2.44))
SLOTS, POOL, REQUESTS = 12, 30, 30_000
SETTLED_AFTER, WINDOW = 3000, 500  # requests, in Figure 4


class Sizes(NamedTuple):
    random_cases: int
    draws: int  # of each multi-user workload
    trace_requests: int


SIZES = {"quick": Sizes(65, 5, 2 * REQUESTS), "full": Sizes(650, 50, 10_000_000)}


class Comparison(NamedTuple):
    """The three strategies on the same requests."""

    lru: Outcome
    evict: Outcome
    prefetch: Outcome


FIGURES: dict[str, Callable[[Comparison], float]] = {
    "LRU wait": lambda c: c.lru.mean_wait,
    "no prefetch": lambda c: c.evict.mean_wait,
    "TDAG wait": lambda c: c.prefetch.mean_wait,
    "saving": lambda c: 1 - c.prefetch.mean_wait / c.lru.mean_wait,
    "LRU faults": lambda c: c.lru.faults / len(c.lru.waits),
    "TDAG faults": lambda c: c.prefetch.faults / len(c.prefetch.waits),
    "transfers": lambda c: c.prefetch.transfer_ratio,
}


def reproduce(request: Request) -> Reproduction:
    result = Reproduction(
        "Predictive caching with TDAG (Laird and Saul, 1992)",
        "The paper's own synthetic users, redrawn from its description. Waits are in simulated "
        "seconds.\nEach TDAG first learns as many requests as are then measured.",
    )
    if request.traces:
        result.data += (
            "\nYour traces replace the automata of Figures 3 and 4. Each is one user with "
            f"{SLOTS} slots, whose requests are its first "
            f"{SIZES[request.scale].trace_requests:,} changes of block at most. "
            "Together, they run until the shortest ends."
        )
    steps = [_figure_2, _random_cases, *([_traces] if request.traces else [_figure_3, _extremes])]
    for step, random in zip(steps, np.random.default_rng(request.seed).spawn(4), strict=False):
        step(result, request, random)
    return result


def _validation_user(random: Generator, probabilities: NDArray[np.float64]) -> list[User]:
    steps = closed_forms.transitions(probabilities)
    return [workloads.trained_user(random, workloads.walk(random, steps, 2 * VALIDATION_REQUESTS))]


def _figure_2(result: Reproduction, request: Request, random: Generator) -> None:
    user = _validation_user(random, PROBABILITIES)
    lru, tdag = (simulate(2, READ_TIMES, user, strategy) for strategy in ("lru", "prefetch"))
    exact_lru = closed_forms.lru_wait(PROBABILITIES, READ_TIMES)
    exact_best = closed_forms.best_prefetch_wait(PROBABILITIES, READ_TIMES)
    rows: list[list[Cell]] = []
    for name, exact, mean, deviation in (
        ("LRU", exact_lru, 9.858, 6.622),
        ("best prefetch", exact_best, 7.765, 5.928),
    ):
        faults = round(exact.fault_ratio * VALIDATION_REQUESTS)
        rows.append([f"{name}, exact", mean, exact.mean, deviation, exact.deviation, None, faults])
        holds = is_near(exact.mean, mean)
        result.claims.append(Claim(f"Closed form of the wait, {name}", mean, exact.mean, holds))
    for name, run, (mean, deviation, faults) in (
        ("LRU", lru, (9.914, 6.593, 7252)),
        ("TDAG", tdag, (7.918, 6.062, 6455)),
    ):
        wait, spread = run.mean_wait, float(run.waits.std())
        rows.append([f"{name}, simulated", mean, wait, deviation, spread, faults, run.faults])
        result.claims.append(Claim(f"Simulated wait, {name}", mean, wait, is_near(wait, mean)))
    headings = ["", "paper's mean", "ours", "paper's deviation", "ours", "paper's faults", "ours"]
    result.tables.append(Table("One user, two slots, five segments (Figure 2)", headings, rows))
    holds = is_near(tdag.prefetches, 2138)
    result.claims.append(Claim("Prefetches in that run", 2138, tdag.prefetches, holds))


def _random_cases(result: Reproduction, request: Request, random: Generator) -> None:
    count, savings, excesses = SIZES[request.scale].random_cases, [], []
    for done in range(count):
        request.progress("random two-slot cases", done, count)
        weights, read_times = random.random(5), workloads.random_read_times(random, 5)
        user = _validation_user(random, weights)
        lru, tdag = (simulate(2, read_times, user, each).mean_wait for each in ("lru", "prefetch"))
        savings.append(1 - tdag / lru)
        excesses.append(tdag / closed_forms.best_prefetch_wait(weights, read_times).mean - 1)
    request.progress("random two-slot cases", count, count)
    saving, excess = float(np.mean(savings)), float(np.mean(excesses))
    result.claims += [
        Claim(
            f"Mean saving over {count} random cases",
            "15%, at most 48%",
            f"{saving:.1%}, at most {max(savings):.0%}",
            reaches(saving, 0.15),
        ),
        Claim(
            "Mean wait above the best prefetch's",
            "3%",
            f"{excess:.1%}",
            stays_under(excess, 0.03),
        ),
    ]


def _system(random: Generator, requests: Requests) -> tuple[NDArray[np.float64], list[User]]:
    read_times = workloads.random_read_times(random, max(each.max() for each in requests) + 1)
    return read_times, [workloads.trained_user(random, each) for each in requests]


def _compare(read_times: NDArray[np.float64], users: Sequence[User]) -> Comparison:
    strategies: tuple[Strategy, ...] = ("lru", "evict", "prefetch")
    return Comparison(*(simulate(SLOTS, read_times, users, each) for each in strategies))


def _learning_curve(read_times: NDArray[np.float64], users: Sequence[User]) -> NDArray[np.float64]:
    """The fault ratio in each whole window, from untrained trees."""
    untrained = [replace(user, history=user.history[:0]) for user in users]
    waits = simulate(SLOTS, read_times, untrained, "prefetch").waits
    return (waits[: len(waits) // WINDOW * WINDOW] > 0).reshape(-1, WINDOW).mean(axis=1)


def _mean(figure: str, draws: Sequence[Comparison]) -> float:
    return float(np.mean([FIGURES[figure](draw) for draw in draws]))


def _comparison_table(title: str, rows: dict[str, list[Comparison]]) -> Table:
    cells: list[list[Cell]] = [[name, *(_mean(f, rows[name]) for f in FIGURES)] for name in rows]
    return Table(f"{title}, for each request", ["", *FIGURES], cells)


def _add_figures_3_and_4(
    result: Reproduction,
    title: str,
    rows: dict[str, list[Comparison]],
    curves: dict[str, NDArray[np.float64]],
) -> None:
    result.tables.append(_comparison_table(title, rows))
    labels = {"LRU wait": "LRU", "no prefetch": "TDAG, no prefetch", "TDAG wait": "TDAG"}
    waits = {labels[figure]: [_mean(figure, draws) for draws in rows.values()] for figure in labels}
    result.plots.append(Plot("waits", title, "", "mean wait, seconds", list(rows), waits))
    if windows := min(REQUESTS // WINDOW, max(map(len, curves.values()))):
        result.plots.append(
            Plot(
                "learning",
                "Faults while TDAG learns (Figure 4)",
                "requests",
                f"fault ratio over the last {WINDOW}",
                [WINDOW * (i + 1) for i in range(windows)],
                {name: (c.tolist() + [None] * windows)[:windows] for name, c in curves.items()},
            )
        )


def _figure_3(result: Reproduction, request: Request, random: Generator) -> None:
    count = SIZES[request.scale].draws
    rows: dict[str, list[Comparison]] = {}
    curves = {}
    for case in CASES:
        name, length = f"{case.users} users", 2 * REQUESTS // case.users
        rows[name], learning = [], []
        for done in range(count):
            requests = [
                workloads.automaton_requests(random, case.segments, case.states_each, length)
                for _ in range(case.users)
            ]
            system = _system(random, workloads.kept_apart(requests))
            rows[name].append(_compare(*system))
            learning.append(_learning_curve(*system))
            request.progress(f"automata, {name}", done + 1, count)
        windows = min(map(len, learning))
        curves[name] = np.mean([curve[:windows] for curve in learning], axis=0)

        savings = [FIGURES["saving"](draw) for draw in rows[name]]
        saving, transfers = _mean("saving", rows[name]), _mean("transfers", rows[name])
        result.claims += [
            Claim(
                f"Waiting saved, {name}",
                f"{case.saving:.0%}",
                f"{saving:.1%} ({min(savings):.1%} to {max(savings):.1%})",
                reaches(saving, case.saving),
            ),
            Claim(
                f"Transfers for each request, {name}",
                case.transfer_ratio,
                transfers,
                stays_under(transfers, case.transfer_ratio),
            ),
        ]
    _add_figures_3_and_4(result, f"Automata (Figure 3), mean of {count} draws", rows, curves)
    span = SETTLED_AFTER // WINDOW
    over = min(
        (c[0] - c[span : 2 * span].mean()) / (c[0] - c[-span:].mean()) for c in curves.values()
    )
    result.claims.append(
        Claim(
            f"The fault ratio has settled by {SETTLED_AFTER:,} requests",
            "settled",
            f"{over:.0%} of its fall is over",
            reaches(over, 1),
        )
    )


def _extremes(result: Reproduction, request: Request, random: Generator) -> None:
    """The paper's best and worst users. It does not say how many, or on which segments."""
    count = SIZES[request.scale].draws
    rows: dict[str, list[Comparison]] = {}
    for case in CASES:
        length = 2 * REQUESTS // case.users
        for segments, whose in ((case.segments, "own"), (POOL, "all")):
            name = f"returning, {case.users} users, {whose} {segments} segments"
            rows[name] = []
            for done in range(count):
                requests = [
                    workloads.returning_requests(random, segments, length)
                    for _ in range(case.users)
                ]
                requests = workloads.kept_apart(requests) if whose == "own" else requests
                rows[name].append(_compare(*_system(random, requests)))
                request.progress(name, done + 1, count)
    loss = -min(_mean("saving", draws) for draws in rows.values())
    cycles = workloads.kept_apart([np.arange(REQUESTS) % (POOL // 2)] * 2)
    rows["cycling, 2 users"] = [_compare(*_system(random, cycles))]
    saving = _mean("saving", rows["cycling, 2 users"])
    result.tables.append(_comparison_table("Users who favour LRU, and users who cycle", rows))
    result.claims += [
        Claim(
            "TDAG can wait longer than LRU on returning users",
            "up to +95%",
            f"up to {loss:+.0%}",
            loss > TOLERANCE,
        ),
        Claim(
            "Users who cycle hardly ever wait",
            "virtually perfect",
            f"{saving:.2%}",
            reaches(saving, 1),
        ),
    ]


def _traces(result: Reproduction, request: Request, random: Generator) -> None:
    most = SIZES[request.scale].trace_requests
    each = [workloads.trace_requests(trace, most) for trace in request.traces]
    groups = {
        f"{i + 1}: {trace.name.rpartition('/')[2]}": [each[i]]
        for i, trace in enumerate(request.traces)
    }
    if 1 < len(each) < SLOTS:
        groups["all together"] = workloads.kept_apart(each)
    rows, curves = {}, {}
    for done, (name, requests) in enumerate(groups.items(), 1):
        system = _system(random, requests)
        rows[name], curves[name] = [_compare(*system)], _learning_curve(*system)
        saving, least = _mean("saving", rows[name]), CASES[0].saving
        statement = f"Waiting saved, {name} (at least the paper's lowest)"
        holds = reaches(saving, least)
        result.claims.append(Claim(statement, f"{least:.0%}", f"{saving:.1%}", holds))
        request.progress("your traces", done, len(groups))
    _add_figures_3_and_4(result, "Your traces", rows, curves)
