"""`mustache compare`."""

import json
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from mustache.comparison.comparing import Comparison, compare
from mustache.comparison.reading.gem5_runs import STATS_NAMES
from mustache.output.tables import plain_table
from mustache.report.csv_text import comparison_csv
from mustache.report.output_files import check_writable, write_text
from mustache.report.table import cores_table, results_table, stats_table, table_notes
from mustache.report.verdict import mean_notes, verdicts
from mustache.report_flags import CsvFlag, FiguresFlag, HtmlFlag, JsonFlag, csv_file_of, save_report


def command(
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RUN_OR_STATS...",
            help="Run folders, study folders, stats files, or folders to search for them.",
        ),
    ],
    baseline: Annotated[
        str | None,
        typer.Option(
            metavar="RUN",
            help="A run, or a policy's label. By default a study's own, or LRU, or the first run.",
        ),
    ] = None,
    dump: Annotated[
        int | None,
        typer.Option(metavar="N", help="From 1, or back from -1. By default the last of any time."),
    ] = None,
    stat: Annotated[
        list[str] | None,
        typer.Option(metavar="GLOB", help="Add the statistics that match. Repeat it for more."),
    ] = None,
    structure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=GLOB",
            help="Count the caches or TLBs that match as this one, as in l3='system.big*'. "
            "Repeat it for more.",
        ),
    ] = None,
    names: Annotated[
        str | None,
        typer.Option(
            metavar="PATTERN",
            help="Take labels from the end of each path, as in '{benchmark}/{policy}-{seed}'.",
        ),
    ] = None,
    gap: Annotated[
        bool, typer.Option(help="Replay each run's recordings, to give the gap closed.")
    ] = True,
    combine: Annotated[
        bool, typer.Option(help="Combine a benchmark's regions into one row, by their weights.")
    ] = True,
    simpoints: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="SimPoint's choice, if each run is of one point."),
    ] = None,
    weights: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The weights that go with --simpoints.")
    ] = None,
    as_json: JsonFlag = False,
    csv: CsvFlag = None,
    html: HtmlFlag = None,
    figures: FiguresFlag = None,
) -> None:
    """Compare gem5 runs, studies and stats.txt files. Exits with 1 if any run did not finish."""
    csv_file = csv_file_of(csv, as_json)
    outputs = [csv_file, html]
    run_files = [path for path in outputs if path and path.name in (*STATS_NAMES, "run.json")]
    inputs = [*runs, *run_files, *filter(None, (simpoints, weights))]
    check_writable(outputs, figures, inputs, "a run's file")

    comparison = compare(
        runs,
        baseline=baseline,
        dump=dump,
        stat=stat or (),
        structure=structure or (),
        names=names,
        gap=gap,
        combine=combine,
        simpoints=simpoints,
        weights=weights,
        progress=_counter,
    )
    if as_json:
        print(json.dumps(comparison.rows(), indent=2))
    elif csv and not csv_file:
        print(comparison_csv(comparison.rows()), end="", flush=True)
    else:
        print("\n\n".join(_paragraphs(comparison)), flush=True)
    for warning in comparison.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    for run in comparison.unfinished:
        print(f"error: {run.name}: {run.status}: {run.error}", file=sys.stderr)
    if csv_file:
        write_text(csv_file, [comparison_csv(comparison.rows())])
    save_report(comparison, html, figures)
    if comparison.unfinished:
        raise typer.Exit(1)


def _counter(task: str, done: int, total: int) -> None:
    """The bars of other commands would load Numba, which takes longer than most comparisons."""
    if sys.stderr.isatty():
        text = f"{task}: {done:,} of {total:,}" if done < total else ""
        print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)


def _filled(text: str) -> str:
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)


def _paragraphs(comparison: Comparison) -> Iterator[str]:
    for group in comparison.groups:
        if group.title:
            yield f"{group.title}\n{'=' * len(group.title)}"
        for verdict in verdicts(group):
            yield _filled(f"{verdict.metric.title}: {' '.join(verdict.sentences)}")
        for table in filter(None, (results_table(group), cores_table(group), stats_table(group))):
            rows = [*table.rows, *table.footer]
            cells = [[e.text if e.is_label else e for e in row] for row in rows]
            yield plain_table(table.headings, cells)
        if notes := [*mean_notes(group), *table_notes(group)]:
            yield "\n".join(map(_filled, notes))
