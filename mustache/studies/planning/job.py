"""One benchmark under one policy, machine and seed, or a region of that, as it is planned."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from gem5_configs.checkpointing.regions import sampling_of
from mustache.studies.mistakes import blamed_on
from mustache.studies.planning.machine_flags import parse_machine
from mustache.studies.planning.policy_inputs import Policies, with_folder
from mustache.studies.planning.shared_models import PlannedModel
from mustache.studies.planning.step_inputs import StepInputs
from mustache_base.errors import InputError
from replacement.registry import PolicySpec, built_in_policies
from replacement.specs import parse_text
from replacement.structure import Structure


class Labels(NamedTuple):
    benchmark: str
    policy: str
    machine: str
    seed: int
    region: int | None = None


class Chosen(NamedTuple):
    text: str
    """For the command line."""
    spec: PolicySpec
    trains: bool
    model: PlannedModel | None


@dataclass
class Job:
    labels: Labels
    inputs: StepInputs
    policies: Policies
    models: dict[str, PlannedModel]

    def __post_init__(self) -> None:
        self.study = self.inputs.planning.study
        self.benchmark = self.study.benchmarks[self.labels.benchmark]
        self.entry = self.study.policies[self.labels.policy]
        self.time_limit = self.benchmark.time_limit or self.study.time_limit

    def settings(self) -> dict[str, Any]:
        """The machine's and the benchmark's own, over those of the whole study."""
        own, machine = self.benchmark.settings(), self.study.machines[self.labels.machine]
        for name in sorted(own.keys() & machine.keys()):
            with blamed_on("benchmarks", self.labels.benchmark, name):
                raise InputError(f"the machine {self.labels.machine} sets it too: keep only one")
        settings = self.study.settings | machine | own
        if self.benchmark.simpoints and self.benchmark.weights:
            path = self.inputs.planning.path
            files = {
                "simpoints": path(self.benchmark.simpoints),
                "weights": path(self.benchmark.weights),
            }
            return settings | files | {"regions": None}
        return settings

    def region_count(self) -> int:
        """0 if it is run whole."""
        sampling = None if self.benchmark.trace else sampling_of(parse_machine(self.settings()))
        return sampling.count if sampling else 0

    def add_inputs(self) -> None:
        for table, label, files in (
            ("benchmarks", self.labels.benchmark, self.benchmark.inputs),
            ("policies", self.labels.policy, self.entry.inputs),
        ):
            with blamed_on(table, label, "inputs"):
                self.inputs.add_files(table, *map(self.inputs.planning.path, files))

    def choose(self, role: str, text: str, structure: Structure) -> Chosen:
        """Checks a served policy, and adds it to the job's inputs."""
        spec = self.policies.add(self.inputs, role, text)
        name, options = parse_text(text)
        if not spec.takes_model or options.get("model") not in self.models:
            # One that follows a recording is made only in gem5, which names its structure.
            follows = name in built_in_policies() and "recording" in options
            trains = not follows and self.policies.trains(self.inputs, role, spec, structure)
            return Chosen(text, spec, trains, None)
        model = self.models[options["model"]]
        model.check_fits(text, structure)
        self.inputs.facts[f"model of {role}"] = model.id.hash
        self.inputs.needs.append(model.id)
        return Chosen(with_folder(text, "model", model.folder), spec, False, model)
