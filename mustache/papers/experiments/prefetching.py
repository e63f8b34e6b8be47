"""Garvalov, "Machine Learning for Page Prefetching" (EPFL, 2025)."""

import statistics
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

from mustache.papers.claims import Cell, Claim, always, is_near, reaches, stays_under, their_figure
from mustache.papers.prefetch_subject import TRAINING, K, Subject
from mustache.papers.reproduction import Plot, Reproduction, Request, Table
from mustache_base.errors import InputError
from replacement.prefetching.registry import parse_prefetcher
from replacement.prefetching.scores import Scores
from replacement.prefetching.trial import usual_share
from traces.analysis.demands import Grouping, load_demands
from traces.bundled import bundled_faults, bundled_recordings
from traces.opening import open_trace


class Sizes(NamedTuple):
    scored: int | None  # references from the start of each trace
    recorded: int  # of each gem5 recording
    histories: tuple[int, ...]


SIZES = {
    "quick": Sizes(100_000, 30_000, (10, 32)),
    "full": Sizes(None, 1_000_000, (4, 10, 32, 96)),
}
GROUPINGS: tuple[Grouping, ...] = ("none", "pc", "stack")
NLINEAR_HISTORIES = (10, 96)
SIMULATED = (
    "readahead",
    "leap",
    "leap:group=pc",
    "leap-always",
    "leap-always:group=pc",
    "leap-always:group=stack",
    "nlinear",
    "tdag",
)
MEMORY_WARMUP = 0.25
FEWEST_FAULTS = 100

# The report's section 4.4: Success and P@10.
PAPER_NEXT_GROUP: dict[Grouping, tuple[float, float]] = {
    "pc": (0.4947, 0.5018),
    "stack": (0.4624, 0.4796),
}

OUR_DATA = (
    "The report's fltrace recordings are not used. In their place are the bundled heap faults of "
    "five PARSEC programs, on far smaller inputs, from `mustache trace faults` at 25% of the "
    "footprint. canneal, fluidanimate and streamcluster are in the report too. Nothing is recorded "
    "now, so no C compiler is needed."
)
YOUR_DATA = (
    "Your traces, in place of the report's. Where one holds more than faults, the faults are those "
    "of LRU over 25% of its pages. Groupings that it has no column for are left out."
)
KEY = (
    "'Own' scores are the report's: each group against its own next faults, however far off. The "
    "others are against the program's next faults, and only they compare between groupings. "
    "A dash marks too few faults or prefetches for that figure."
)


def reproduce(request: Request) -> Reproduction:
    sizes = SIZES[request.scale]
    traces = request.traces or [open_trace(path) for path in bundled_faults(25)]
    subjects = [Subject(trace, request, sizes.scored) for trace in traces]
    for subject in subjects:
        if len(subject.trial(0).faults("none").pages) < FEWEST_FAULTS:
            raise InputError(
                f"{subject.name} has under {FEWEST_FAULTS} faults: give a longer trace"
            )
    extent = f" Scores are over at most {sizes.scored:,} references each." if sizes.scored else ""
    result = Reproduction(
        "Machine Learning for Page Prefetching (Garvalov, 2025)",
        f"{YOUR_DATA if request.traces else OUR_DATA}{extent} {KEY}",
    )
    if not request.traces:
        _memory_pressure(result, [subject.name for subject in subjects])
    _grouping(result, subjects)
    _grouping_claims(result, subjects, {} if request.traces else {s.name: s for s in subjects})
    _history(result, subjects, sizes.histories)
    _nlinear(result, subjects)
    _next_group(result, subjects)
    if not request.extras:
        return result

    simulated = list(subjects)
    if not request.traces:
        recordings = [open_trace(path) for path in bundled_recordings("dtlb")]
        simulated += [Subject(trace, request, sizes.recorded) for trace in recordings]
    _faults_saved(result, [each for each in simulated if each.demands.are_faults], exact=False)
    _faults_saved(result, [each for each in simulated if not each.demands.are_faults], exact=True)
    return result


def _cases(subjects: Sequence[Subject]) -> list[tuple[Subject, Grouping]]:
    return [(subject, grouping) for subject in subjects for grouping in subject.groupings]


def _own(scores: Scores | None) -> list[float | None]:
    tally = scores.within_groups if scores else None
    return [tally.success, tally.precision] if tally else [None, None]


def _change(before: float | None, after: float | None) -> float | None:
    return None if before is None or after is None else after - before


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None


def _memory_pressure(result: Reproduction, names: list[str]) -> None:
    growth: dict[int, list[float]] = {}
    for percent in (75, 50, 25):
        loaded = (load_demands(open_trace(path)) for path in bundled_faults(percent))
        growth[percent] = [len(each.events) / each.footprint() for each in loaded]
    headings = ["trace", *(f"{percent}% resident" for percent in growth)]
    rows = list(zip(names, *growth.values(), strict=True))
    result.tables.append(Table("Figure 2: faults for each cold fault", headings, rows))
    median = statistics.median(growth[50])
    statement = "With 50% resident, nearly all faults are cold (median for each cold one)"
    holds = stays_under(median, 1)
    result.claims.append(Claim(statement, "barely above 1", median, holds, needs_their_data=True))


def _grouping(result: Reproduction, subjects: list[Subject]) -> None:
    rows: list[list[Cell]] = []
    spread: list[list[Cell]] = []
    for subject, grouping in _cases(subjects):
        scores = subject.leap(grouping)
        overall, own = scores.overall, scores.within_groups
        label: list[Cell] = [subject.name, grouping, len(scores.by_group)]
        rows.append([*label, *_own(scores), overall.success, overall.precision])
        if grouping != "none" and own.success is not None:
            above = [g.scored for g in scores.by_group if (g.success or 0) > own.success]
            spread.append([*label, len(above), sum(above) / own.scored])
    labels = ["trace", "grouping", "groups"]
    result.tables.append(
        Table(
            f"Figure 11: the report's Leap, H = K = {K}",
            [*labels, "own Success", "own P@10", "Success", "P@10"],
            rows,
        )
    )
    if spread:
        title = "Figure 12: groups whose own Success is above the weighted mean"
        result.tables.append(Table(title, [*labels, "above", "their share of faults"], spread))
    for column, name, label_y in (
        (3, "leap-own-success", "Success within groups, as in the report"),
        (4, "leap-own-precision", "P@10 within groups, as in the report"),
        (5, "leap-success", "Success against the program's next fault"),
    ):
        cells = {(row[0], row[1]): row[column] for row in rows}
        series = {g: [cells.get((s.name, g)) for s in subjects] for g in GROUPINGS}
        result.plots.append(_bars(name, "Leap by grouping", label_y, subjects, series))


def _bars(
    name: str, title: str, y_label: str, subjects: Sequence[Subject], series: dict[Any, Any]
) -> Plot:
    return Plot(name, title, "trace", y_label, [each.name for each in subjects], series)


def _grouping_claims(
    result: Reproduction, subjects: list[Subject], programs: dict[str, Subject]
) -> None:
    """`programs` are those known to be the report's."""

    def own(subject: Subject, grouping: Grouping, metric: int = 0) -> float | None:
        return _own(subject.leap(grouping))[metric] if grouping in subject.groupings else None

    def step(name: str, metric: int) -> tuple[float, float] | None:
        if name not in programs:
            return None
        before, after = own(programs[name], "none", metric), own(programs[name], "stack", metric)
        return None if before is None or after is None else (before, after)

    for name, metric, paper, statement, holds in (
        ("fluidanimate", 0, "raises", "raises own Success", lambda a, b: b > a),
        ("fluidanimate", 0, "+25%", "raises own Success by", lambda a, b: reaches(b / a - 1, 0.25)),
        ("fluidanimate", 1, "+23%", "raises own P@10 by", lambda a, b: reaches(b / a - 1, 0.23)),
        ("canneal", 0, "lowers", "lowers own Success", lambda a, b: b < a),
        ("streamcluster", 0, "lowers", "lowers own Success", lambda a, b: b < a),
    ):
        if pair := step(name, metric):
            ours = f"{pair[0]:.3f} to {pair[1]:.3f}"
            claim = f"On {name}, grouping by stack {statement}"
            result.claims.append(Claim(claim, paper, ours, holds(*pair), needs_their_data=True))

    def wins(changes: Iterable[float | None]) -> tuple[str | None, bool | None]:
        won = [change > 0 for change in changes if change is not None]
        return (f"{sum(won)} of {len(won)}", 2 * sum(won) >= len(won)) if won else (None, None)

    ours_text, most = wins(_change(own(s, "none"), own(s, "pc")) for s in subjects)
    statement = "Grouping by PC raises own Success on half of the traces or more"
    result.claims.append(Claim(statement, "5 of 8", ours_text, most))
    ours_text, most = wins(
        _change(s.leap("none").overall.success, s.leap("pc").overall.success)
        for s in subjects
        if "pc" in s.groupings
    )
    statement = "The same, against the program's next fault"
    result.claims.append(Claim(statement, "not measured", ours_text, most))
    ours_text, most = wins(_change(own(s, "pc"), own(s, "stack")) for s in subjects)
    statement = "Stacks beat PCs in own Success on under half of the traces"
    result.claims.append(Claim(statement, "1 of 8", ours_text, None if most is None else not most))


def _history(result: Reproduction, subjects: list[Subject], histories: Sequence[int]) -> None:
    cases = _cases(subjects)
    scores = [[_own(s.leap(g, history))[0] for history in histories] for s, g in cases]
    title = "Figure 13: Leap's own Success by history"
    rows: list[list[Cell]] = [[s.name, g, *row] for (s, g), row in zip(cases, scores, strict=True)]
    result.tables.append(Table(title, ["trace", "grouping", *(f"H={h}" for h in histories)], rows))
    means: dict[str, Sequence[float | None]] = {
        grouping: [_mean(column) for column in zip(*chosen, strict=True)]
        for grouping in GROUPINGS
        if (chosen := [row for (_, g), row in zip(cases, scores, strict=True) if g == grouping])
    }
    result.plots.append(Plot("history", title, "H", "mean over traces", histories, means, True))
    ends = [(row[histories.index(10)], row[-1]) for row in scores]
    level = [is_near(last, first) for first, last in ends if first is not None and last is not None]
    statement = f"From H = 10 to {histories[-1]}, own Success is level for every trace and grouping"
    result.claims.append(always(statement, level, "levels off"))


def _nlinear(result: Reproduction, subjects: list[Subject]) -> None:
    rows: list[list[Cell]] = []
    wins = []
    for subject, grouping in _cases(subjects):
        leap = _own(subject.leap(grouping, warmup=TRAINING))
        models = [_own(subject.nlinear(grouping, history)) for history in NLINEAR_HISTORIES]
        rows.append([subject.name, grouping, *(x for pair in (leap, *models) for x in pair)])
        changes = [c for model in models if (c := _change(leap[0], model[0])) is not None]
        wins += [max(changes) > 0] if changes else []
    names = ["Leap", *(f"NLinear H={history}" for history in NLINEAR_HISTORIES)]
    title = f"Figures 14 and 15: own scores on the last {1 - TRAINING:.0%}, for Leap as well"
    headings = [f"{name} {metric}" for name, metric in product(names, ("Success", "P@10"))]
    result.tables.append(Table(title, ["trace", "grouping", *headings], rows))
    ungrouped = [row for row in rows if row[1] == "none"]
    series = {name: [row[2 + 2 * i] for row in ungrouped] for i, name in enumerate(names)}
    result.plots.append(
        _bars("nlinear", "NLinear and Leap, ungrouped", "Success", subjects, series)
    )
    result.claims.append(
        Claim(
            "NLinear never beats Leap in own Success, on any trace and grouping",
            "never, on facesim",
            f"beats it in {sum(wins)} of {len(wins)}" if wins else None,
            not any(wins) if wins else None,
            needs_their_data=True,
        )
    )


def _next_group(result: Reproduction, subjects: list[Subject]) -> None:
    rows: list[list[Cell]] = []
    for grouping, paper in PAPER_NEXT_GROUP.items():
        ours = []
        for subject in (each for each in subjects if grouping in each.groupings):
            for score in subject.next_groups(grouping) or []:
                rows.append([subject.name, grouping, score.predictor, *score[2:]])
                ours += [score] if score.predictor == "nlinear" else []
        success, precision = _mean(s.success for s in ours), _mean(s.precision_at_k for s in ours)
        for metric, theirs, mean in (("Success", paper[0], success), ("P@10", paper[1], precision)):
            statement = f"NLinear's mean {metric} for the next {grouping}"
            result.claims.append(their_figure(statement, theirs, mean))
    if rows:
        title = f"Section 4.4: the next group, on the last {1 - TRAINING:.0%}"
        headings = ["trace", "grouping", "predictor", "Success", "P@10", "exact"]
        result.tables.append(Table(title, headings, rows))


def _faults_saved(result: Reproduction, subjects: list[Subject], exact: bool) -> None:
    if not subjects:
        return
    rows: list[list[Cell]] = []
    series: dict[str, list[float | None]] = {prefetcher: [] for prefetcher in SIMULATED}
    for subject, prefetcher in product(subjects, SIMULATED):
        series[prefetcher].append(None)
        if parse_prefetcher(prefetcher).options.group not in subject.groupings:
            continue
        cells: list[Cell] = [None] * 5
        if run := subject.in_memory(prefetcher, MEMORY_WARMUP):
            saved = run.faults_saved if run.baseline_faults >= FEWEST_FAULTS else None
            cells = [run.baseline_faults, run.faults, saved, run.accuracy, run.coverage]
            series[prefetcher][-1] = None if saved is None else max(saved, -1)
        rows.append([subject.name, len(subject.demands.events), subject.frames, prefetcher, *cells])
    source = "every reference" if exact else "faults alone"
    title = (
        f"Not in the report: faults saved after a {MEMORY_WARMUP:.0%} warm-up, in "
        f"{subjects[0].policy.upper()} over {usual_share(subjects[0].demands):.0%} of the pages, "
        f"from {source}"
    )
    caveat = "" if exact else ".\nThese are estimates, and flatter: a trace of faults hides hits."
    headings = ["trace", "references", "pages", "prefetcher", "faults without", "with", "saved"]
    result.tables.append(Table(title + caveat, [*headings, "accuracy", "coverage"], rows))
    name = "faults-saved" if exact else "faults-saved-estimate"
    drawn = {key: values for key, values in series.items() if any(v is not None for v in values)}
    if drawn:
        y_label = "share saved (losses cut off at -1)"
        result.plots.append(_bars(name, f"Faults saved, from {source}", y_label, subjects, drawn))
