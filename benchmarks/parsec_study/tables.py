"""The study's tables, as Markdown."""

from collections.abc import Sequence
from statistics import fmean

from benchmarks.page_sections import markdown_table
from benchmarks.parsec_study.parts import OURS, footprint_pages
from benchmarks.policy_quality import RIVALS
from gem5_configs.running.run_record import read_record
from mustache.comparison.metrics import MISSES, REPLAY_MISSES, Metric
from mustache.comparison.run import Run
from mustache.comparison.summary import Group, Ratio
from mustache.report.changes import bracketed, outcome
from mustache_base.errors import InputError
from replacement.replay.result import gap_closed

PAGES_IN_A_MIB = 256
VARIED = (MISSES["l3"], MISSES["stlb"])


def programs(regions: Group, whole: Group) -> str:
    rows = []
    for name in regions.benchmarks:
        sampled, run = _baseline(regions, name), _baseline(whole, name)
        assert run.path is not None
        rows.append(
            [
                name,
                f"{footprint_pages(run.path) / PAGES_IN_A_MIB:.1f}",
                f"{sampled.figures['instructions'] / 1e6:,.0f}",
                f"{sampled.parts[0].flags['warmup_insts'] / 1e6:g}",
                *(_filled(sampled, name) for name in ("l3", "stlb0")),
            ]
        )
    headings = ["footprint, MiB", "million instructions", "warm-up", "L3 filled", "sTLB filled"]
    return markdown_table(["program", *headings], rows)


def baselines(regions: Group, whole: Group) -> str:
    """LRU's own figures, from the regions and from the whole program."""
    rows = []
    for name in regions.benchmarks:
        sampled, run = _baseline(regions, name), _baseline(whole, name)
        rows.append([name, _with_interval(sampled, "ipc", "ipc")])
        for metric in VARIED:
            rows[-1] += [
                _with_interval(sampled, metric.mpki, metric.key),
                f"{run.figures[metric.mpki]:.2f}",
            ]
    headings = [f"{each.short} MPKI{kind}" for each in VARIED for kind in ("", ", whole")]
    return markdown_table(["program", "IPC", *headings], rows)


def changes(group: Group, metric: Metric) -> str:
    """Each policy against the baseline, for each program and as a geometric mean."""
    metric = group.headline(metric)
    rows = [[policy, *_changes_of(group, policy, metric)] for policy in group.rivals]
    headings = [metric.title, *group.benchmarks, *(["mean"] if len(group.benchmarks) > 1 else [])]
    return markdown_table(headings, (row[: len(headings)] for row in rows))


def against_rivals(groups: Sequence[Group], metric: Metric) -> str:
    """Our policies' means. Each group has the same runs, paired with another baseline."""
    rows = [
        [policy, *(_change(metric, group.means[metric].by_policy[policy]) for group in groups)]
        for policy in OURS
    ]
    return markdown_table([metric.title, *(f"over {group.baseline}" for group in groups)], rows)


def replayed(group: Group, most_rivals: int = len(RIVALS)) -> str:
    """From the fewest misses to the most. Only rivals are ever left out."""
    means = group.means[REPLAY_MISSES].by_policy
    ranked = sorted(group.rivals, key=lambda policy: means[policy].value)
    left_out = [policy for policy in ranked if policy in RIVALS][most_rivals:]
    rows = [
        [
            f"`{policy}`",
            *_changes_of(group, policy, REPLAY_MISSES),
            f"{fmean(_gap_closed(group, name, policy) for name in group.benchmarks):z.2f}",
        ]
        for policy in ranked
        if policy not in left_out
    ]
    return markdown_table(["policy", *group.benchmarks, "mean", "gap closed"], rows)


def four_cores(groups: Sequence[Group]) -> str:
    rows = [
        [
            run.machine,
            f"`{run.policy}`",
            f"{run.figures['instructions']:,}",
            f"{run.figures['l2_misses']:,}",
            f"{1000 * run.figures['sim_seconds']:.3f}",
        ]
        for group in groups
        for run in group.runs
    ]
    return markdown_table(["caches", "policy", "instructions", "L2 misses", "milliseconds"], rows)


def _baseline(group: Group, benchmark: str) -> Run:
    return group.cells[benchmark, group.baseline].runs[0]


def _filled(sampled: Run, structure: str) -> str:
    """The least and the most over its regions."""
    records = [read_record(part.path) for part in sampled.parts if part.path]
    shares = [100 * each["structures"][structure]["filled_by_warmup"] for each in records]
    low, high = round(min(shares)), round(max(shares))
    return f"{low}%" if low == high else f"{low} to {high}%"


def _with_interval(run: Run, figure: str, key: str) -> str:
    interval = run.interval(key, 1000)
    assert interval is not None
    return f"{run.figures[figure]:.2f} {bracketed(interval, '{:.2f}'.format)}"


def _changes_of(group: Group, policy: str, metric: Metric) -> list[str]:
    """For each program, and then their mean."""
    ratios = [group.ratio(name, policy, metric) for name in group.benchmarks]
    return [_change(metric, each) for each in (*ratios, group.means[metric].by_policy.get(policy))]


def _change(metric: Metric, ratio: Ratio | None) -> str:
    """In percent. A loss is bold, and what the interval leaves open is italic."""
    if ratio is None:
        return "-"
    mark = {"worse": "**", "inconclusive": "*"}.get(outcome(metric, ratio), "")
    text = f"{mark}{_percent(ratio.value)}{mark}"
    return f"{text} [{', '.join(map(_percent, ratio.interval))}]" if ratio.interval else text


def _percent(ratio: float) -> str:
    change = round(100 * (ratio - 1), 1)
    return f"{change:+.1f}" if change else "0.0"


def _gap_closed(group: Group, benchmark: str, policy: str) -> float:
    lru, own, opt = (
        group.cells[benchmark, each].runs[0].figures["misses"]
        for each in (group.baseline, policy, "opt")
    )
    if (closed := gap_closed(own, lru, opt)) is None:
        raise InputError(f"OPT saves no misses on {benchmark}, so it has no gap to close")
    return closed
