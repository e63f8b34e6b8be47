"""A group's results as rows and columns, for the terminal and the page alike."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from gem5_configs.overlay import PACKAGE_VERSION
from mustache.comparison.intervals import Interval
from mustache.comparison.metrics import MISSES, SPEEDUP, Metric
from mustache.comparison.pairing import grouped, some_of
from mustache.comparison.summary import Cell, Group, Ratio
from mustache.report.changes import bracketed, confidence, outcome, signed, spread
from replacement.replay.result import ABOVE_ONE


@dataclass(frozen=True)
class Entry:
    text: str = "-"
    order: float | None = None
    """What a number sorts by."""
    note: str = ""
    tone: str = ""
    is_label: bool = False
    interval: str = ""

    @property
    def remark(self) -> str:
        """The note, after the word that a colour alone would not get across."""
        return ", ".join(filter(None, (self.undecided, self.note)))

    @property
    def undecided(self) -> str:
        return self.tone if self.tone in ("level", "inconclusive") else ""

    def __str__(self) -> str:
        remark = self.remark and f"({self.remark})"
        return " ".join(filter(None, (self.text, self.interval, remark)))


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[Entry]]
    footer: list[list[Entry]]


class _Column(NamedTuple):
    heading: str
    entry: Callable[[Cell], Entry]
    metric: Metric | None = None
    """If it holds that one's ratios."""


def results_table(group: Group) -> Table:
    return _table(group, list(_columns(group)))


def _table(group: Group, wanted: list[_Column]) -> Table:
    """A row for each benchmark and policy, then the means. A column with no figure is left out."""
    places = [(b, p) for b in group.benchmarks for p in group.policies if (b, p) in group.cells]
    entries = {column: [column.entry(group.cells[place]) for place in places] for column in wanted}
    columns = [column for column, each in entries.items() if any(e != Entry() for e in each)]
    first = 0 if any(group.benchmarks) else 1
    is_named_by_run = all(run.policy == run.name for run in group.runs)
    headings = ["benchmark", "run" if is_named_by_run else "policy"][first:]
    rows = [
        [*map(_label, place[first:]), *(entries[column][i] for column in columns)]
        for i, place in enumerate(places)
    ]

    def mean(policy: str, metric: Metric | None) -> Entry:
        if metric is None or metric not in group.means:
            return Entry("")
        return change_entry(metric, group.means[metric].by_policy.get(policy))

    footer = [
        [_label("geometric mean"), _label(policy), *(mean(policy, c.metric) for c in columns)]
        for policy in group.rivals
        if len(group.benchmarks) > 1
    ]
    return Table(headings + [column.heading for column in columns], rows, footer)


def cores_table(group: Group) -> Table | None:
    """Each core's figures side by side, where there are several cores."""
    shown = [("instructions", "instructions", ",.0f"), ("IPC", "ipc", ".3f")]
    shown += [(metric.noun, metric.key, ",.0f") for metric in group.miss_metrics]
    shown = [each for each in shown if any(len(r.by_core.get(each[1], ())) > 1 for r in group.runs)]
    if not shown:
        return None
    columns = [_by_core(f"{heading} by core", key, style) for heading, key, style in shown]
    if group.has_rates:
        columns.insert(2, _changes_by_core("speed-up", SPEEDUP))
        for metric in group.miss_metrics:
            columns += [
                _by_core(f"{metric.mpki_title} by core", metric.mpki, ".3f"),
                _changes_by_core(f"{metric.short} change", metric),
            ]
    return _table(group, columns)._replace(footer=[])


def stats_table(group: Group) -> Table | None:
    """What `--stat` asked for: a row for each run and statistic, since names are long."""
    rows = [
        [_label(run.name), _label(name), _statistic(value)]
        for run in group.runs
        for name, value in run.stats.items()
    ]
    return Table(["run", "statistic", "value"], rows, []) if rows else None


def table_notes(group: Group) -> list[str]:
    """Where a file has several dumps, the table has a column for them instead."""
    counts = {run.dumps for run in group.runs if run.ok}
    notes = ["Figures are from each stats file's only dump."] if counts == {1} else []
    if any(r.figures.get(each.gap, 0) > 1 for r in group.runs for each in group.miss_metrics):
        notes.append(f"A gap closed is above 1: {ABOVE_ONE}.")
    for release, runs in grouped(group.runs, lambda run: run.made_by.get("gem5_mustache")).items():
        if release not in (None, PACKAGE_VERSION):
            names = some_of([run.name for run in runs])
            notes.append(f"gem5-mustache {release} made {names}. This is {PACKAGE_VERSION}.")
    return notes


def change_entry(metric: Metric, ratio: Ratio | None) -> Entry:
    if ratio is None:
        return Entry()
    text, tone = signed(metric, ratio.value), outcome(metric, ratio)
    return Entry(text, ratio.value, spread(metric, ratio), tone, interval=confidence(metric, ratio))


def _columns(group: Group) -> Iterator[_Column]:
    def change(heading: str, metric: Metric) -> Iterator[_Column]:
        def entry(cell: Cell) -> Entry:
            found = change_entry(metric, cell.ratio(metric.key))
            is_baseline = cell.runs[0].policy == group.baseline
            return replace(found, tone="", interval="") if is_baseline else found

        if metric in group.means:
            yield _Column(heading, entry, metric)

    if not all(run.ok for run in group.runs):
        yield _Column("status", _status)
    if any(len(cell.runs) > 1 for cell in group.cells.values()):
        yield _Column("seeds", lambda cell: Entry(str(len(cell.finished)), len(cell.finished)))
    yield _Column("regions", _regions)
    if any((run.dumps or 1) > 1 for run in group.runs):
        yield _Column("dump", _dumps)
    yield _figure("blocks", "capacity")
    yield _figure("references", "accesses")
    yield _figure("instructions", "instructions")
    if len(group.benchmarks) == 1 or SPEEDUP not in group.means:
        yield _figure("seconds", "sim_seconds", ".4g")
    yield _figure("IPC", "ipc", ".3f", lambda cell: cell.interval("ipc"))
    yield from change("speed-up", SPEEDUP)
    for metric in group.miss_metrics:
        prefix = metric.short and f"{metric.short} "
        yield _figure(metric.noun, metric.key)
        if group.kind == "replay":
            yield _figure("miss ratio", "miss_ratio", ".2%")
        interval = partial(Cell.interval, key=metric.key, per=1000)
        yield _figure(metric.mpki_title, metric.mpki, ".3f", interval)
        yield from change(f"{prefix}change", metric)
        yield _gap(f"{prefix}gap closed", metric)
        if group.has_any(metric.prefetched):
            yield _figure(metric.own.noun, metric.own.key)
            yield from change(f"{prefix}own change", metric.own)
        if metric.is_fills:
            yield _figure(MISSES[metric.structure].noun, MISSES[metric.structure].key)
        if group.has_any(metric.merged):
            yield _figure(f"{prefix}merged", metric.merged)
    for metric in dict.fromkeys((*group.miss_metrics, group.headline(MISSES["l2"]))):
        yield _figure(f"{metric.short} write-backs".strip(), metric.writebacks)


def _figure(
    heading: str,
    key: str,
    style: str = ",.0f",
    interval: Callable[[Cell], Interval | None] = lambda _: None,
) -> _Column:
    def entry(cell: Cell) -> Entry:
        if (value := cell.mean(key)) is None:
            return Entry()
        ends = bracketed(interval(cell), lambda end: format(end, style))
        return Entry(format(value, style), value, interval=ends)

    return _Column(heading, entry)


def _gap(heading: str, metric: Metric) -> _Column:
    def entry(cell: Cell) -> Entry:
        if any(metric.structure in run.gaps_withheld for run in cell.finished):
            return Entry("withheld")
        found = _figure(heading, metric.gap, ".3f").entry(cell)
        return replace(found, note="see below") if (found.order or 0) > 1 else found

    return _Column(heading, entry)


def _by_core(heading: str, key: str, style: str) -> _Column:
    def entry(cell: Cell) -> Entry:
        means = cell.means_by_core(key)
        return Entry(" / ".join(format(mean, style) for mean in means)) if means else Entry()

    return _Column(heading, entry)


def _changes_by_core(heading: str, metric: Metric) -> _Column:
    def entry(cell: Cell) -> Entry:
        changes = (change_entry(metric, ratio) for ratio in cell.ratios_by_core(metric.key))
        return Entry(" / ".join(map(str, changes)) or "-")

    return _Column(f"{heading} by core", entry)


def _label(text: str) -> Entry:
    return Entry(text or "-", is_label=True)


def _status(cell: Cell) -> Entry:
    others = [run.status for run in cell.runs if not run.ok]
    if not others:
        return _label("ok")
    text = " and ".join(sorted(set(others)))
    return Entry(f"{len(others)} {text}" if cell.finished else text, tone="worse", is_label=True)


def _regions(cell: Cell) -> Entry:
    count = max((len(run.parts) for run in cell.finished), default=0)
    return Entry(str(count), count) if count else Entry()


def _dumps(cell: Cell) -> Entry:
    return _label(", ".join(dict.fromkeys(f"{r.dump} of {r.dumps}" for r in cell.finished)))


def _statistic(value: Any) -> Entry:
    if isinstance(value, list):
        return Entry(" ".join(map(str, value)))
    return Entry() if value is None else Entry(f"{value:,}", value)
