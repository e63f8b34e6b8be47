"""`mustache prefetch`."""

import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from typing import Annotated, Any, Literal

from typer import Option

from mustache import trace_flags as flags
from mustache.capacities import in_blocks, percentage
from mustache.output.delayed_progress import delayed_progress
from mustache.output.listing import entry_for, listing
from mustache.output.tables import plain_table
from mustache.report_flags import JsonFlag
from mustache_base.errors import InputError
from mustache_base.shares import share_of
from replacement.prefetching.next_group import predict_groups
from replacement.prefetching.prefetcher import MAX_DEGREE
from replacement.prefetching.registry import PrefetcherSpec, built_in_prefetchers, parse_prefetcher
from replacement.prefetching.trial import Trial, usual_share, with_warmup_share
from replacement.registry import parse_policy
from traces.analysis.demands import Demands, Grouping, load_demands
from traces.opening import ReadOptions, open_trace

# Headings and formats, by JSON key.
_COLUMNS = {
    "prefetcher": ("prefetcher", None),
    "predictor": ("predictor", None),
    "groups": ("groups", None),
    "success": ("success", None),
    "precision_at_k": ("P@{k}", None),
    "exact": ("exact", None),
    "group_success": ("own success", None),
    "group_precision_at_k": ("own P@{k}", None),
    "accuracy": ("accuracy", None),
    "coverage": ("coverage", None),
    "prefetches": ("prefetches", None),
    "faults": ("faults", None),
    "faults_saved": ("saved", ".1%"),
}


@flags.reads_traces
def command(
    traces: flags.OptionalTraces = None,
    prefetcher: Annotated[
        list[str] | None,
        Option(metavar="P", help="NAME, NAME:key=value,... or FILE.py:Class. Repeat it for more."),
    ] = None,
    capacity: Annotated[
        str | None,
        Option(
            metavar="N",
            help="The memory: pages, bytes with a unit, or a percentage of the trace's pages. "
            "By default 25%, 75% for a fault trace, or a recorded paged memory's own.",
        ),
    ] = None,
    policy: Annotated[str, Option(metavar="P", help="The memory's replacement policy.")] = "lru",
    warmup: Annotated[
        float | None,
        Option(
            metavar="FRACTION",
            help="The share of references that is not scored, and that nlinear trains on. "
            "By default none, or a gem5 recording's own.",
        ),
    ] = None,
    top_k: Annotated[
        int, Option(metavar="K", min=1, max=MAX_DEGREE, help="The K of Success and P@K.")
    ] = 10,
    next_group: Annotated[
        Literal["pc", "stack"] | None,
        Option(help="Predict which group faults next, instead of running prefetchers."),
    ] = None,
    limit: flags.Limit = None,
    seed: Annotated[int, Option(metavar="N", help="For the policy's random choices.")] = 0,
    lists: Annotated[bool, Option("--list", help="List the prefetchers and options.")] = False,
    as_json: JsonFlag = False,
    *,
    options: ReadOptions,
) -> None:
    """Score page prefetchers on traces, and count the faults that they save."""
    if lists:
        known = built_in_prefetchers().values()
        print(listing([entry_for(each, ["warmup"] * each.needs_warmup) for each in known], as_json))
        return
    if not traces:
        raise InputError("name a trace. `mustache trace faults` records one")
    if bool(prefetcher) == bool(next_group):
        raise InputError(
            "give either --prefetcher or --next-group. `mustache prefetch --list` has the names"
        )
    specs, replacement = [parse_prefetcher(text) for text in prefetcher or []], parse_policy(policy)

    reports: list[list[dict[str, Any]]] = []
    with delayed_progress() as progress:
        for trace in [open_trace(path, options) for path in traces]:
            demands = load_demands(trace, limit)
            if warmup is not None:
                demands = with_warmup_share(demands, warmup)
            frames = _frames(capacity, demands)
            trial = Trial(demands, replacement, frames, seed, progress)
            setting = {
                "trace": trace.name,
                "fault_trace": demands.are_faults,
                "policy": policy,
                "capacity": frames,
                "references": len(demands.events) - demands.warmup,
                "k": top_k,
            }
            rows = _groups(trial, next_group, top_k) if next_group else _pages(trial, specs, top_k)
            reports.append([setting | row for row in rows])
            _warn(demands, reports[-1][0].get("baseline_faults"))
    if as_json:
        print(json.dumps([row for report in reports for row in report], indent=2))
    else:
        print("\n\n".join(map(_table, reports)))


def _frames(capacity: str | None, demands: Demands) -> int:
    recording = demands.trace.info.recording
    if capacity is None:
        if recording and recording.kind == "memory":
            return recording.capacity
        return max(1, share_of(demands.footprint(), usual_share(demands)))
    share = percentage(capacity, "--capacity")
    if share is None:
        return in_blocks(capacity, demands.trace, "--capacity")
    return max(1, int(share * demands.footprint()))


def _pages(trial: Trial, specs: list[PrefetcherSpec], k: int) -> Iterator[dict[str, Any]]:
    for spec in specs:
        trial.check(spec)
    for spec in specs:
        scores = trial.scores(spec, k)
        yield {
            "prefetcher": spec.text,
            "group": spec.options.group,
            "groups": len(scores.by_group),
            "scored": scores.overall.scored,
            "success": scores.overall.success,
            "precision_at_k": scores.overall.precision,
            "group_scored": scores.within_groups.scored,
            "group_success": scores.within_groups.success,
            "group_precision_at_k": scores.within_groups.precision,
            **asdict(trial.in_memory(spec)),
        }


def _groups(trial: Trial, grouping: Grouping, k: int) -> Iterator[dict[str, Any]]:
    faults = trial.faults(grouping)
    for result in predict_groups(faults, k):
        yield {"group": grouping, "groups": len(set(faults.groups)), **result._asdict()}


def _warn(demands: Demands, baseline_faults: int | None) -> None:
    notes = []
    if demands.left_out:
        notes.append("only references are used, and its other events are left out")
    if demands.are_faults and baseline_faults is not None:
        notes.append(
            "holds only faults, so the simulated memory's figures are estimates, which tend to "
            "flatter a prefetcher"
        )
        if baseline_faults > 0.9 * (len(demands.events) - demands.warmup):
            notes.append(
                "do not rely on the faults saved: this memory misses nearly every recorded fault, "
                "so evicting a page in use seems free, and a loss can show as a gain. Raise "
                "--capacity well above the memory that the trace was recorded in"
            )
    for note in notes:
        print(f"note: {demands.trace.name}: {note}", file=sys.stderr)


def _table(rows: list[dict[str, Any]]) -> str:
    first = rows[0]
    title = f"{first['trace']}: {first['scored']:,} faults scored"
    if "baseline_faults" in first:
        title += (
            f"; {first['policy']} with {first['capacity']:,} pages and no prefetcher has "
            f"{'about ' * first['fault_trace']}{first['baseline_faults']:,} faults"
        )
    keys = [key for key in _COLUMNS if key in first]
    headings = [_COLUMNS[key][0].format(k=first["k"]) for key in keys]
    cells = [[row[key] for key in keys] for row in rows]
    return f"{title}\n{plain_table(headings, cells, [_COLUMNS[key][1] for key in keys])}"
