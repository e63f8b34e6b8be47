"""`mustache trace`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mustache import trace_flags as flags
from mustache.commands.trace import faults as trace_faults
from mustache.commands.trace.generate import generate
from mustache.commands.trace.saving import OUTPUT_HELP, OutputFlag, save
from mustache.output.delayed_progress import delayed_progress
from mustache.output.trace_plots import Panel, plot_trace
from mustache.replaying import in_stream
from mustache.report_flags import JsonFlag
from mustache_base.errors import InputError
from replacement.registry import parse_policy
from traces import opening
from traces.analysis.summary import summarise
from traces.io.trace_file import TraceFile
from traces.opening import ReadOptions, choose_format, open_trace
from traces.recording.valgrind import trace_program
from traces.streams import excerpt

command = typer.Typer(no_args_is_help=True, help="Inspect, convert, record, generate, plot traces.")
command.add_typer(generate, name="generate")

Skip = Annotated[
    int, typer.Option(metavar="N", min=0, max=2**60, help="Leave out the first N references.")
]


def _print_facts(facts: dict[str, Any]) -> None:
    for key, value in facts.items():
        if isinstance(value, dict):
            value = ", ".join(f"{name} {item}" for name, item in value.items()) or None
        if value is not None:
            print(f"{key.replace('_', ' '):<18} {value:{',' if isinstance(value, int) else ''}}")


@command.command()
@flags.reads_traces
def info(
    traces: flags.Traces,
    stream: flags.Stream = None,
    as_json: JsonFlag = False,
    *,
    options: ReadOptions,
) -> None:
    """Read each trace through, and say how it was read and what it holds."""
    reports = []
    for source in map(TraceFile, traces):
        chosen = choose_format(source, options)
        reports.append(
            {
                "trace": source.name,
                "format": chosen.name,
                "compression": source.compression,
                "columns": chosen.columns(source, options) if chosen.columns else None,
                **summarise(in_stream(chosen.read(source, options), stream)),
            }
        )
    if as_json:
        print(json.dumps(reports, indent=2))
        return
    for index, report in enumerate(reports):
        print(end="\n" if index else "")
        _print_facts(report)


@command.command()
def formats() -> None:
    """List the formats that can be read."""
    for each in opening.formats().values():
        print(f"{each.name:<14} {each.summary}")


@command.command()
@flags.reads_traces
def convert(
    trace: flags.Trace,
    output: Annotated[Path, typer.Argument(metavar="OUTPUT", help=OUTPUT_HELP)],
    skip: Skip = 0,
    limit: flags.Limit = None,
    stream: flags.Stream = None,
    *,
    options: ReadOptions,
) -> None:
    """Save a trace, or a part of it, as Parquet, CSV or oracleGeneral."""
    opened = open_trace(trace, options)
    if trace != "-" and output.exists() and output.samefile(trace):
        raise InputError(f"{output} is the trace to convert: name another file")
    save(in_stream(excerpt(opened, skip, limit), stream), output)
    if opened.info.recording:
        print(f"note: {output} keeps the events, not gem5's geometry or victims", file=sys.stderr)


@command.command(context_settings={"allow_interspersed_args": False})
def record(
    program: Annotated[
        list[str], typer.Argument(metavar="-- PROGRAM [ARG]...", help="The command to run.")
    ],
    output: OutputFlag = Path("trace.parquet"),
    skip: Skip = 0,
    limit: flags.Limit = None,
    block_size: Annotated[int, typer.Option(metavar="BYTES", help="Bytes in a block.")] = 4096,
) -> None:
    """Run a program under valgrind's lackey, and save its data references with their PCs."""
    save(excerpt(trace_program(program, block_size), skip, limit), output)


@command.command()
@flags.reads_traces
def plot(
    trace: flags.Trace,
    output: flags.Picture,
    panel: Annotated[
        list[Panel] | None, typer.Option(help="Repeat it for more. By default all three.")
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="P", help="Draw its miss ratios beside LRU's. Repeat it for more."),
    ] = None,
    skip: Skip = 0,
    limit: flags.Limit = None,
    stream: flags.Stream = None,
    *,
    options: ReadOptions,
) -> None:
    """Draw address over time, reuse distances and miss-ratio curves."""
    policies = [parse_policy(text) for text in policy or []]
    opened = open_trace(trace, options)
    shown = in_stream(excerpt(opened, skip, limit), stream)
    with delayed_progress() as progress:
        plot_trace(shown, output, panel or list(Panel), policies, progress)
    print(f"wrote {output}", file=sys.stderr)


command.command(context_settings={"allow_interspersed_args": False})(trace_faults.faults)
command.command()(trace_faults.graph)
command.command()(trace_faults.groups)
