"""`mustache replay`."""

import atexit
import gc
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from mustache import trace_flags as flags
from mustache.capacities import split_capacities
from mustache.output import replay_output
from mustache.report.output_files import check_writable, write_text
from mustache.report_flags import CsvFlag, FiguresFlag, HtmlFlag, JsonFlag, csv_file_of, save_report
from mustache_base.errors import InputError
from replacement.replay.result import ReplayResult
from traces.events import BATCH
from traces.io.read_options import ReadOptions


@flags.reads_traces
def command(
    traces: flags.Traces,
    policy: Annotated[
        list[str],
        typer.Option(
            metavar="P",
            help="NAME, NAME:key=value,... or FILE.py:Class. Repeat it for more. "
            "`mustache policies` lists them.",
        ),
    ],
    capacity: flags.Capacities = None,
    ways: flags.Ways = None,
    stream: flags.Stream = None,
    upper: flags.Upper = None,
    warmup: Annotated[
        float | None,
        typer.Option(
            metavar="FRACTION",
            help="The share of references that is not counted, and that learned policies train "
            "on. By default none, or a gem5 recording's own.",
        ),
    ] = None,
    seed: flags.Seed = None,
    bypass: Annotated[
        bool | None,
        typer.Option(
            "--bypass/--no-bypass",
            help="Let a policy keep a block out of a full set; OPT and the gap closed then do "
            "too. By default no, or as in a gem5 recording.",
        ),
    ] = None,
    gap: Annotated[
        bool, typer.Option("--gap", help="Run LRU and OPT as well, to give the gap closed.")
    ] = False,
    check_victims: Annotated[
        bool,
        typer.Option(
            "--check-victims", help="Compare victims with a gem5 recording's; exit 1 if any differ."
        ),
    ] = False,
    victims: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write one run's evicted or bypassed blocks here, one a line."
        ),
    ] = None,
    as_json: JsonFlag = False,
    csv: CsvFlag = None,
    html: HtmlFlag = None,
    figures: FiguresFlag = None,
    *,
    options: ReadOptions,
) -> None:
    """Replay traces under policies, and count the misses."""
    # Collecting among Numba's objects, as they load and at exit, is a quarter of a short replay.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    from mustache.output.delayed_progress import delayed_progress
    from mustache.replaying import replay

    csv_file = csv_file_of(csv, as_json)
    if victims and len(traces) * len(policy) * len(split_capacities(capacity or [0])) > 1:
        raise InputError("--victims takes one trace, one policy and one capacity")
    check_writable([csv_file, victims, html], figures, map(Path, traces), "a trace to replay")

    with delayed_progress() as progress:
        results = replay(
            traces,
            policy,
            capacity or None,
            ways=ways,
            stream=stream,
            upper=upper,
            warmup=warmup,
            seed=seed,
            bypass=bypass,
            gap=gap,
            check_victims=check_victims,
            keep_victims=victims is not None,
            **vars(options),
            progress=progress,
        )

    if csv and not csv_file:
        sys.stdout.write(replay_output.as_csv(results))
    else:
        sys.stdout.write((replay_output.as_json if as_json else replay_output.as_table)(results))
    if csv_file:
        write_text(csv_file, [replay_output.as_csv(results)])
    if victims:
        write_text(victims, _victim_lines(results[0]))
    if html or figures:
        _report(results, html, figures)
    differing = [result for result in results if result.victim_mismatches]
    for result in differing:
        print(
            f"error: {result.trace}: {result.policy} differs from the recording in "
            f"{result.victim_mismatches:,} victims",
            file=sys.stderr,
        )
    if differing:
        raise typer.Exit(1)


def _report(results: list[ReplayResult], html: Path | None, figures: Path | None) -> None:
    from mustache.comparison.comparing import compare_replays
    from mustache.comparison.reading.replay_runs import replay_runs

    runs = replay_runs(results)
    for run in runs:
        run.provenance["command"] = shlex.join(["mustache", *sys.argv[1:]])
    comparison = compare_replays("Policies compared in replay", runs)
    for run in comparison.unfinished:
        print(f"error: {run.name}: {run.error}", file=sys.stderr)
    save_report(comparison, html, figures)
    if comparison.unfinished:
        raise typer.Exit(1)


def _victim_lines(result: ReplayResult) -> Iterator[str]:
    blocks = result.victim_blocks
    assert blocks is not None
    for start in range(0, len(blocks), BATCH):
        yield "".join(f"{block}\n" for block in blocks[start : start + BATCH].tolist())
