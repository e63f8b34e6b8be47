from pathlib import Path
from typing import Annotated

from typer import Option

from mustache import trace_flags as flags
from mustache.learning.dataset_file import write_dataset
from mustache.learning.labelling import check_share
from mustache.output.delayed_progress import delayed_progress
from mustache.output.tables import plain_table
from mustache.replaying import in_stream, sized
from mustache_base.errors import InputError
from mustache_base.whole_files import check_writable
from replacement.registry import parse_policy
from replacement.replay.runner import with_warmup
from traces.opening import ReadOptions, open_trace


@flags.reads_traces
def command(
    traces: flags.Traces,
    out: Annotated[Path, Option("--out", "-o", metavar="FILE.parquet", help="The data set.")],
    capacity: flags.Capacity = None,
    ways: flags.Ways = None,
    policy: Annotated[
        str, Option(metavar="P", help="The policy that evicts, and so decides what is resident.")
    ] = "lru",
    train_share: Annotated[
        float,
        Option(
            metavar="FRACTION",
            help="The first share of each trace, to train on. The rest is the test split.",
        ),
    ] = 0.8,
    every: Annotated[int, Option(metavar="N", help="Keep one eviction in N.")] = 1,
    stream: flags.Stream = None,
    warmup: Annotated[
        float | None,
        Option(metavar="FRACTION", help="As in replay, for a policy that trains on it."),
    ] = None,
    seed: flags.Seed = None,
    *,
    options: ReadOptions,
) -> None:
    """Save the candidates of each eviction, with their features and OPT's choice, to train on."""
    check_share(train_share, "--train-share")
    if not 1 <= every < 2**63:
        raise InputError(f"--every is a whole number from 1, not {every}")
    check_writable(out)
    spec = parse_policy(policy)
    sources = []
    for path in traces:
        trace = in_stream(open_trace(path, options), stream)
        if out.exists() and Path(path).exists() and out.samefile(path):
            raise InputError(f"--out would replace the trace {path}: name another file")
        if warmup is not None:
            trace = with_warmup(trace, warmup)
        sources.append((trace, sized(trace, capacity, ways, seed, bypass=False)))

    with delayed_progress() as progress:
        header = write_dataset(out, sources, spec, train_share, every, progress)
    rows = [[each.name, *each.decisions.values()] for each in header.traces]
    print(plain_table(["trace", "train evictions", "test evictions"], rows))
    print(f"saved in {out}, with {header.ways:,} rows for each eviction")
