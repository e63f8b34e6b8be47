"""The commands of `mustache trace` that record page faults and draw where they come from."""

import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from mustache import trace_flags as flags
from mustache.capacities import in_blocks, percentage
from mustache.output.pictures import check_picture, save_picture
from mustache_base.whole_files import whole_file
from traces.analysis.demands import load_demands
from traces.opening import ReadOptions, open_trace
from traces.recording.fault_recording import PAGE, record_faults
from traces.trace import Trace, TraceInfo

Cold = Annotated[bool, Option(help="Whether the first fault on each page counts.")]
Limit = Annotated[int | None, Option(metavar="N", min=1, max=2**60, help="Stop after N faults.")]


def faults(
    program: Annotated[
        list[str], Argument(metavar="-- PROGRAM [ARG]...", help="The command to run.")
    ],
    memory: Annotated[
        str,
        Option(
            metavar="N",
            help="Heap that may be resident: pages, bytes with a unit, or a percentage of the "
            "footprint. A percentage runs the program twice, with no standard input.",
        ),
    ] = "25%",
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="A .csv, .csv.gz or .csv.xz file.")
    ] = Path("faults.csv"),
    limit: Limit = None,
) -> None:
    """Run a program under a memory limit, and save its page faults with their call stacks."""
    if (share := percentage(memory, "--memory")) is None:
        in_pages = Trace(program[0], TraceInfo(block_size=PAGE), lambda: iter(()))
        recorded = record_faults(program, output, in_blocks(memory, in_pages, "--memory"), limit)
    else:
        recorded = record_faults(program, output, lambda pages: int(share * pages), limit)
    whole = "" if recorded.footprint is None else f" of {recorded.footprint:,}"
    print(
        f"wrote {recorded.faults:,} faults to {output}, "
        f"with {recorded.frames:,}{whole} pages resident",
        file=sys.stderr,
    )


@flags.reads_traces
def graph(
    trace: flags.Trace,
    output: Annotated[
        list[Path],
        Option(
            "--output", "-o", metavar="FILE", help="A .gml, .png, .svg or .pdf. Repeat it for more."
        ),
    ],
    cold: Cold = True,
    stacks: Annotated[
        int,
        Option(metavar="N", min=1, max=500, help="A picture shows the N that fault the most."),
    ] = 25,
    limit: Limit = None,
    *,
    options: ReadOptions,
) -> None:
    """Save the calls that lead to a trace's faults, as GML or as a picture."""
    import networkx as nx  # these are slow to load

    from mustache.output.fault_plots import graph_picture
    from traces.analysis.execution_graph import execution_graph

    for path in output:
        check_picture(path, ".gml")
    opened = open_trace(trace, options)
    demands = load_demands(opened, limit)
    whole, busiest = execution_graph(demands, cold), execution_graph(demands, cold, stacks)
    for path in output:
        if path.suffix.lower() == ".gml":
            with whole_file(path) as partial:
                nx.write_gml(whole, partial)
        else:
            shown, total = (sum(dict(g.nodes("own_faults")).values()) for g in (busiest, whole))
            title = f"{Path(opened.name).name}: {shown:,} of {total:,} faults"
            save_picture(
                graph_picture(busiest, title + ("" if cold else ", cold ones aside")), path
            )
        print(f"wrote {path}", file=sys.stderr)


@flags.reads_traces
def groups(
    trace: flags.Trace,
    output: flags.Picture,
    group: Annotated[Literal["pc", "stack"], Option(help="What to colour by.")] = "stack",
    cold: Cold = True,
    limit: Limit = None,
    *,
    options: ReadOptions,
) -> None:
    """Draw address over time, coloured by PC or by call stack."""
    from mustache.output.fault_plots import grouped_faults

    check_picture(output)
    opened = open_trace(trace, options)
    save_picture(grouped_faults(load_demands(opened, limit), group, cold), output)
    print(f"wrote {output}", file=sys.stderr)
