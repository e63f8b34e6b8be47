"""From a study file to its steps, and which of them are still to run."""

import contextlib
import itertools
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gem5_configs.geometry import CACHES
from gem5_configs.overlay import find_gem5
from gem5_configs.serving.gem5_policies import is_gem5_policy
from mustache.studies.digests import Digests
from mustache.studies.gem5_command import NO_GEM5, refused_by_gem5
from mustache.studies.mistakes import Key, Mistakes
from mustache.studies.planning.folder_names import folder_names
from mustache.studies.planning.gem5_jobs import plan_gem5
from mustache.studies.planning.job import Job, Labels
from mustache.studies.planning.machine_flags import check_setting
from mustache.studies.planning.policy_inputs import Policies
from mustache.studies.planning.replay_jobs import plan_replay
from mustache.studies.planning.shared_models import PlannedModel, plan_model
from mustache.studies.planning.step_inputs import Planning, StepInputs
from mustache.studies.results import files_read, read_outcome
from mustache.studies.step import Kind, PlannedStep, StepId
from mustache.studies.study_file import MOST_JOBS, Study
from mustache_base.errors import InputError


@dataclass(frozen=True)
class Plan:
    study: Study
    home: Path
    out: Path
    jobs: dict[Labels, PlannedStep]
    preparations: dict[StepId, PlannedStep]
    digests: Digests
    warnings: list[str]

    def changed_reading(self, step: PlannedStep) -> str | None:
        """A file that it read as it ran, and that holds something else now."""
        return self.digests.first_changed(files_read(step.id.folder), self.home, self.out)

    def changed_input(self) -> str | None:
        """Any file of a finished job's that has changed since the study was planned."""
        self.digests.forget()
        for step in self.jobs.values():
            planned = {path: each.digest for path, each in step.inputs.items()}
            if step.id.status()[0] == "ok" and (
                name := self.digests.first_changed(planned, self.home, self.out)
                or self.changed_reading(step)
            ):
                return name
        return None

    def state_of(self, step: PlannedStep) -> str:
        """done, new, changed or failed."""
        status, _ = step.id.status()
        if step.id.kind == "checkpoint":
            return "failed" if status == "failed" else "new"  # it is planned only if it is needed
        if status == "pending":
            return "changed" if read_outcome(step.id.folder) else "new"
        if status == "failed":
            return status
        return "changed" if self.changed_reading(step) else "done"

    def to_run(self) -> list[PlannedStep]:
        """Each comes after those that it needs. Nothing is prepared that no job is waiting for."""
        ordered: dict[StepId, PlannedStep] = {}

        def add_needs(step: PlannedStep) -> None:
            for need in (
                self.preparations[step_id] for step_id in step.needs if not step_id.is_job
            ):
                if need.id not in ordered and self.state_of(need) != "done":
                    add_needs(need)
                    ordered[need.id] = need

        jobs = [step for step in self.jobs.values() if self.state_of(step) != "done"]
        for job in jobs:
            add_needs(job)
        jobs.sort(key=lambda job: any(need.is_job for need in job.needs))
        return [*ordered.values(), *jobs]


def plan_study(study: Study, path: Path, out: Path, digests: Digests) -> Plan:
    """Writes nothing. Raises InputError with every mistake that it finds."""
    planning, mistakes = (
        Planning(study, path.absolute().parent.resolve(), out, digests),
        Mistakes(path),
    )
    _check_settings(study, mistakes)
    mistakes.report()
    # What a user's policy prints as it loads is no result.
    with contextlib.chdir(planning.home), contextlib.redirect_stdout(sys.stderr):
        policies, models = Policies(), {}
        for label, name in folder_names(study.models).items():
            with mistakes.gathered("models", label):
                models[label] = plan_model(planning, policies, label, name)
        mistakes.report()
        jobs = _plan_jobs(planning, policies, models, mistakes)
    _check_with_gem5(study, mistakes)
    mistakes.report()

    needed = {need for step in jobs.values() for need in step.needs}
    unused = [label for label, model in models.items() if model.id not in needed]
    planning.warnings += [
        f"no job uses the model {label}, so it is not trained" for label in unused
    ]
    warnings = list(dict.fromkeys(planning.warnings))
    return Plan(study, planning.home, out, jobs, planning.preparations, digests, warnings)


def _check_settings(study: Study, mistakes: Mistakes) -> None:
    tables: dict[Key, dict[str, object]] = {("settings",): study.settings}
    tables |= {("machines", label): flags for label, flags in study.machines.items()}
    tables |= {("benchmarks", label): each.settings() for label, each in study.benchmarks.items()}
    for key, flags in tables.items():
        for name, value in flags.items():
            with mistakes.gathered(*key, name):
                check_setting(name, value)


def _job_labels(study: Study) -> Iterator[Labels]:
    places = {policy: place for place, policy in enumerate(study.policies)}
    for label, benchmark in study.benchmarks.items():
        policies = sorted(benchmark.policies or places, key=places.__getitem__)
        for others in itertools.product(policies, study.machines, study.seeds):
            yield Labels(label, *others)


def _plan_jobs(
    planning: Planning, policies: Policies, models: dict[str, PlannedModel], mistakes: Mistakes
) -> dict[Labels, PlannedStep]:
    study = planning.study
    jobs: dict[Labels, PlannedStep] = {}
    names = [folder_names(table) for table in (study.benchmarks, study.policies, study.machines)]

    def job_for(labels: Labels) -> Job:
        parts = [table[str(label)] for table, label in zip(names, labels, strict=False)]
        parts += [f"seed{labels.seed}", *([f"region{labels.region}"] if labels.region else [])]
        kind: Kind = "replay" if study.benchmarks[labels.benchmark].trace else "gem5"
        return Job(labels, StepInputs(planning, kind, ".".join(parts)), policies, models)

    counts = {}
    for whole in _job_labels(study):
        with mistakes.gathered("benchmarks", whole.benchmark):
            counts[whole] = job_for(whole).region_count()
    if (total := sum(count or 1 for count in counts.values())) > MOST_JOBS:
        raise InputError(
            f"the study's regions make {total:,} jobs, over the limit of {MOST_JOBS:,}"
        )
    in_order = {whole: _regions(whole, count) for whole, count in counts.items()}
    # OPT may follow the baseline's recording, so that is planned first.
    for whole in sorted(in_order, key=lambda each: each.policy != study.baseline):
        with mistakes.gathered("benchmarks", whole.benchmark):
            for labels in in_order[whole]:
                job, baseline = job_for(labels), jobs.get(labels._replace(policy=study.baseline))
                job.add_inputs()
                jobs[labels] = plan_replay(job) if job.benchmark.trace else plan_gem5(job, baseline)
    return {each: jobs[each] for each in itertools.chain(*in_order.values()) if each in jobs}


def _regions(whole: Labels, count: int) -> list[Labels]:
    return [whole._replace(region=region) for region in range(1, count + 1)] or [whole]


def _check_with_gem5(study: Study, mistakes: Mistakes) -> None:
    simulated = [label for label, each in study.benchmarks.items() if not each.trace]
    own = {
        ("policies", label, name): text
        for label, entry in study.policies.items()
        for name in CACHES
        if is_gem5_policy(text := getattr(entry, name) or "")
    }
    if not simulated:
        return
    with mistakes.gathered("benchmarks", simulated[0]):
        if find_gem5() is None:
            raise InputError(NO_GEM5)
        refused = refused_by_gem5(set(own.values())) if own else {}
        for key, text in own.items():
            if text in refused:
                mistakes.add(key, refused[text])
