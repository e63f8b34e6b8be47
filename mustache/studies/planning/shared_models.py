"""The models that a study trains once, and whether a job may be scored with one."""

import sys
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gem5_configs.running.run_record import record_of
from mustache.studies.mistakes import blamed_on
from mustache.studies.planning.machine_flags import as_words
from mustache.studies.planning.policy_inputs import Policies
from mustache.studies.planning.step_inputs import MUSTACHE, Planning, StepInputs
from mustache.studies.step import StepId
from mustache_base.errors import InputError
from replacement.replay.runner import structure_for
from replacement.replay.training import trainable
from replacement.specs import parse_text
from replacement.structure import Structure


@dataclass(frozen=True)
class TrainingTrace:
    """The start of a trace, which a model learns from."""

    trace: str
    sha256: str | None
    share: float | None
    """None for a recording's own warm-up."""
    run: dict[str, Any]
    """The run.json beside a recording, if there is one."""


@dataclass(frozen=True)
class PlannedModel:
    label: str
    id: StepId
    policy: str
    structure: Structure
    training_traces: list[TrainingTrace]
    suits_any_block: bool

    @property
    def folder(self) -> Path:
        return self.id.folder / "model"

    def check_fits(self, text: str, structure: Structure) -> None:
        for what, trained, wanted in (
            ("policy", parse_text(self.policy).learner, parse_text(text).learner),
            ("block size", self.structure.block_size, structure.block_size),
            ("stream", self.structure.stream, structure.stream),
        ):
            if trained != wanted and (what == "policy" or not self.suits_any_block):
                raise InputError(f"the model {self.label} is for {what} {trained}, not {wanted}")

    def check_unseen_trace(
        self, sha256: str | None, warmup: float | None, has_warmup: bool
    ) -> None:
        """A share against a recording's own warm-up is left for the replay itself to judge."""
        unscored = warmup if warmup is not None or has_warmup else 0.0
        for trained in self.training_traces:
            if trained.sha256 != sha256:
                continue
            if trained.share is None and unscored == 0:
                raise self._overlap_error(trained, "Leave the benchmark's warmup out")
            if trained.share == 1 or (unscored is not None and unscored < (trained.share or 0)):
                raise self._overlap_error(
                    trained, "Give the benchmark a warmup as long as the model's"
                )

    def check_unseen_run(self, workload: dict[str, Any], job: Namespace) -> list[range]:
        """`workload` holds those entries of run.json, or of its flags, that say what ran.

        Only the fast pass finds where a region is. So for a region's job this returns the
        instructions that the model learns from, and the run checks them.
        """
        seen = []
        for trained in self.training_traces:
            flags = trained.run.get("flags", {})
            if any((flags | trained.run).get(key) != value for key, value in workload.items()):
                continue
            if trained.share is not None:
                raise self._overlap_error(trained, "Train on a recording's own warm-up only")
            end = trained.run.get("region", {}).get("start", flags["warmup_insts"])
            learned = range(max(0, end - flags["warmup_insts"]), end)
            measured_to = job.warmup_insts + (job.max_insts or sys.maxsize)
            if job.region:
                seen.append(learned)
            elif job.warmup_insts < learned.stop and learned.start < measured_to:
                raise self._overlap_error(trained, f"Set warmup-insts to {end} or more")
        return seen

    def _overlap_error(self, trained: TrainingTrace, advice: str) -> InputError:
        return InputError(
            f"the model {self.label} would be scored on what it trains on, in {trained.trace}. "
            f"{advice}, or train on other traces"
        )


def plan_model(planning: Planning, policies: Policies, label: str, name: str) -> PlannedModel:
    model = planning.study.models[label]
    inputs = StepInputs(planning, "model", name)
    if model.warmup == 0:
        raise InputError("warmup is the share of each trace to train on, so it must be above 0")
    with blamed_on("models", label, "traces"):
        paths = [planning.path(each) for each in model.traces]
        inputs.add_files("traces", *paths)
        traces = [model.open(path) for path in paths]
    if model.capacity is None and traces[0].info.recording is None:
        raise InputError(f"{model.traces[0]} is not a gem5 recording, so set capacity")
    for written, trace in zip(model.traces, traces, strict=True):
        if model.warmup is None and not trace.info.has_warmup:
            raise InputError(f"{written} marks no warm-up: set warmup to the share to train on")
    structure = structure_for(traces[0], model.capacity, model.ways, model.seed)
    with blamed_on("models", label, "policy"):
        if "model" in parse_text(model.policy).options:
            raise InputError("training starts from nothing: leave model= out")
        policy = trainable(policies.add(inputs, "policy", model.policy), structure)

    own = {key: getattr(model, key) for key in ("policy", "capacity", "ways", "seed")}
    words = inputs.facts["flags"] = as_words(own | model.trace_flags())
    command = [*MUSTACHE, "train", *words, f"--out={inputs.folder / 'model'}", *map(str, paths)]
    step = inputs.step([command], planning.study.preparation_time_limit)
    planning.preparations[step.id] = step
    training_traces = [
        TrainingTrace(
            written,
            planning.digests.of_file(path).digest,
            model.warmup,
            record_of(path) if trace.info.recording else {},
        )
        for written, path, trace in zip(model.traces, paths, traces, strict=True)
    ]
    return PlannedModel(
        label, step.id, model.policy, structure, training_traces, policy.suits_any_block
    )
