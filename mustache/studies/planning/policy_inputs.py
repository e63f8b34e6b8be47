"""Checks a policy as a study writes it, and adds what it depends on to the inputs of a step."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from mustache.studies.planning.step_inputs import StepInputs
from mustache_base.errors import InputError
from mustache_base.readings import Readings, watching
from replacement.abilities import Learns, ability
from replacement.prefetching.registry import parse_prefetcher
from replacement.registry import PolicySpec, built_in_policies, parse_policy
from replacement.specs import parse_text, suggest
from replacement.structure import Structure


def with_folder(text: str, option: str, folder: Path) -> str:
    """The policy with this option set."""
    if "," in str(folder):
        raise InputError(f"{option}= cannot name {folder}: choose an --out that has no comma")
    return str(parse_text(text).having(**{option: folder}))


class Policies:
    """Planning loads and makes each policy as its job will, and sees what that reads."""

    def __init__(self) -> None:
        self._parse = cache(parse_policy)  # it runs a user's file
        self._made: dict[tuple[str, Structure], tuple[bool, Readings]] = {}

    def add(self, inputs: StepInputs, role: str, text: str) -> PolicySpec:
        """Adds its code, its fallback's, and any model that the study does not train itself."""
        spec = self._parse(text)
        inputs.add_readings(role, spec.readings)
        name, options = parse_text(text)
        if (model := options.get("model")) and model not in inputs.planning.study.models:
            if (folder := inputs.planning.home / model).exists():
                inputs.add_files(role, folder)
            elif spec.takes_model:
                shared = inputs.planning.study.models
                advice = suggest(model, shared) if shared else "`mustache train` makes a folder"
                raise InputError(f"{model} is neither a folder nor under [models]. {advice}")
        if name in built_in_policies():
            if "fallback" in options:
                self.add(inputs, role, options["fallback"])
            if "recording" in options:
                folder = inputs.planning.home / options["recording"]
                recordings = sorted(folder.glob("*.parquet")) if folder.is_dir() else [folder]
                inputs.add_files(role, *recordings)
        return spec

    def trains(self, inputs: StepInputs, role: str, spec: PolicySpec, structure: Structure) -> bool:
        """Whether it needs a warm-up. Makes one to see, which also checks its options and model."""
        key = (spec.text, structure if spec.is_users else replace(structure, seed=0))
        if key not in self._made:
            # A module may keep what it read for an earlier one, so each has a parse of its own.
            with watching(Readings()) as readings:
                policy = parse_policy(spec.text).create(structure)
            self._made[key] = ability(policy, Learns).needs_warmup, readings
        trains, readings = self._made[key]
        inputs.add_readings(role, readings)
        return trains


def add_prefetcher(inputs: StepInputs, text: str) -> bool:
    """Returns whether it trains on the warm-up."""
    with watching(Readings()) as readings:
        cls = parse_prefetcher(text).cls
    inputs.add_readings("prefetcher", readings)
    return cls.needs_warmup
