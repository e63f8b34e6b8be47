import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from mustache import trace_flags as flags
from mustache.capacities import in_blocks
from mustache.output.delayed_progress import delayed_progress
from mustache.output.tables import plain_table
from mustache.replaying import in_stream, sized
from mustache_base.errors import InputError
from mustache_base.whole_files import writing_to
from replacement.learning.model import (
    RESUME_FILE,
    Model,
    TrainingRun,
    check_destination,
    save_model,
)
from replacement.registry import parse_policy
from replacement.replay.runner import with_warmup
from replacement.replay.training import Accuracy, train_model
from replacement.replay.upper_cache import behind_upper
from replacement.specs import parse_text
from traces.opening import ReadOptions, open_trace

DEFAULT_FRACTION = 0.9


@flags.reads_traces
def command(
    traces: flags.Traces,
    out: Annotated[
        Path, Option("--out", "-o", metavar="DIR", help="The model's folder, for model=DIR.")
    ],
    policy: Annotated[
        str, Option(metavar="P", help="A learned policy, built in or your own, with any options.")
    ] = "mustache",
    capacity: flags.Capacity = None,
    ways: flags.Ways = None,
    stream: flags.Stream = None,
    upper: flags.Upper = None,
    warmup: Annotated[
        float | None,
        Option(
            metavar="FRACTION",
            help="The first share of each trace, to train on; 1 for all of it. "
            f"By default a recording's warm-up, or else {DEFAULT_FRACTION}.",
        ),
    ] = None,
    seed: flags.Seed = None,
    *,
    options: ReadOptions,
) -> None:
    """Train a learned policy on traces, and save its model. The first trace gives the defaults."""
    if warmup is not None and not 0 < warmup <= 1:
        raise InputError(f"--warmup is a fraction above 0 and at most 1, not {warmup}")
    spec = parse_policy(policy)
    opened = []
    for path in traces:
        trace = in_stream(open_trace(path, options), stream)
        if warmup is not None or not trace.info.has_warmup:
            # A trace with no end to its warm-up is trained on whole.
            trace = with_warmup(trace, (warmup or DEFAULT_FRACTION) % 1)
        if upper is not None:
            trace = behind_upper(trace, in_blocks(upper, trace, "--upper"))
        opened.append(trace)
    structure = sized(opened[0], capacity, ways, seed)

    check_destination(out)
    try:
        with delayed_progress() as progress:
            run = TrainingRun(progress, may_use_gpu=True, resume_file=out / RESUME_FILE)
            trained = train_model(opened, spec, structure, run)
        _save(trained.model, out)
    except KeyboardInterrupt:
        print(f"interrupted. Any earlier model in {out} is whole", file=sys.stderr)
        if (out / RESUME_FILE).exists():
            print("The same command goes on from where this one stopped", file=sys.stderr)
        raise

    for line in (*run.notes, *(f"warning: {warning}" for warning in trained.warnings)):
        print(line, file=sys.stderr)
    manifest = trained.model.manifest
    for each in manifest.trained_on:
        print(f"trained on the first {each.references:,} references of {each.name}")
    if trained.accuracies:
        print(f"\nOn the references after those:\n{_accuracy_table(trained.accuracies)}\n")
    print(f"use it as {parse_text(policy).learner.having(model=out)}")


def _save(model: Model, out: Path) -> None:
    """Training may have taken hours, so a model that does not fit is kept where it does."""
    try:
        with writing_to(out):
            save_model(model, out)
    except InputError as error:
        with suppress(OSError, InputError):
            save_model(model, spare := Path(tempfile.mkdtemp(prefix="mustache-model-")))
            error.args = (f"{error} Meanwhile the model is in {spare}",)
        raise


def _accuracy_table(accuracies: list[Accuracy]) -> str:
    horizon = len(accuracies[0].forecaster)
    steps = sorted({k for k in (1, 10, 20, 30, horizon) if k <= horizon})
    rows = [
        [each.trace, label, *(float(scores[k - 1]) for k in steps)]
        for each in accuracies
        for label, scores in (
            ("model", each.forecaster),
            ("repeat the last period", each.last_period),
        )
    ]
    return plain_table(["trace", "predictor", *(f"Accuracy@{k}" for k in steps)], rows)
