import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mustache import trace_flags as flags
from mustache.output.delayed_progress import delayed_progress
from mustache.output.pictures import save_picture
from mustache.output.tables import plain_table
from mustache.papers.claims import RULE
from mustache.papers.reproduction import Reproduction, Request, Scale, paper_names, reproduce
from mustache.report.output_files import make_folder, write_text
from traces.opening import ReadOptions, open_trace


@flags.reads_traces
def command(
    paper: Annotated[str, Argument(metavar="PAPER", help=", ".join(paper_names()))],
    traces: Annotated[
        list[str] | None, Argument(metavar="[TRACE]...", help="Your traces, in place of ours.")
    ] = None,
    scale: Annotated[Scale, Option(help="quick takes under five minutes on two cores.")] = "quick",
    paper_only: Annotated[
        bool, Option("--paper-only", help="Leave out the experiments that we added.")
    ] = False,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="For the plots and results.json. By default reproduced/PAPER."),
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, max=2**31)] = 0,
    as_json: Annotated[bool, Option("--json", help="Print JSON, not tables.")] = False,
    *,
    options: ReadOptions,
) -> None:
    """Rerun a paper's experiments, and set its figures beside ours."""
    from mustache.papers.plotting import draw

    opened = [open_trace(path, options) for path in traces or []]
    with delayed_progress() as progress:
        result = reproduce(paper, Request(scale, opened, seed, progress, extras=not paper_only))
    fields = {"paper": paper, "scale": scale, "seed": seed, **asdict(result)}
    fields["claims"] = [asdict(claim) | {"verdict": claim.verdict} for claim in result.claims]
    text = json.dumps(fields, indent=2, default=lambda value: value.tolist())
    print(text if as_json else _as_text(result, bool(opened)), flush=True)

    folder = out or Path("reproduced", paper)
    make_folder(folder)
    write_text(folder / "results.json", [text, "\n"])
    for plot in result.plots:
        save_picture(draw(plot), folder / f"{plot.name}.png")
    print(f"{len(result.plots)} plots and results.json are in {folder}", file=sys.stderr)


def _as_text(result: Reproduction, on_users_traces: bool) -> str:
    parts = [result.title, result.data]
    parts += [
        f"{table.title}\n{plain_table(table.headings, table.rows)}" for table in result.tables
    ]
    claims = [
        [c.statement, c.paper, c.ours, "NO" if c.verdict == "no" else c.verdict]
        for c in result.claims
    ]
    parts.append(RULE + (" Your traces are judged as if they were the paper's." * on_users_traces))
    return "\n\n".join([*parts, plain_table(["claim", "paper", "ours", "holds"], claims)])
