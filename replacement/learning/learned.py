"""The life of a learned policy: LRU through the warm-up and then trained, or loaded at once."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
from pydantic import Field, ValidationError

from mustache_base.errors import InputError, describe
from replacement.abilities import Learns, SavesModel, UsesPython
from replacement.compiled import CompiledPolicy, PolicyOptions, Results
from replacement.learning.experience import Experience, Recogniser
from replacement.learning.model import (
    Manifest,
    Model,
    Tensors,
    TrainedOn,
    TrainingRun,
    load_model,
    serialised,
)
from replacement.structure import Structure
from traces.events import EVENT, Events

Found = TypeVar("Found")

FEWEST_EVICTIONS = 32  # to train on. With fewer, a structure of fewer ways supplies them


class TooFewEvictions(InputError):
    pass


class LearnedOptions(PolicyOptions):
    model: Path | None = Field(
        None, description="A folder from `mustache train`. Without one, trains on the warm-up."
    )
    history: int = Field(
        4_000_000, ge=100, description="The most events to train on: the newest are kept."
    )

    @property
    def trains(self) -> bool:
        """False for options under which there is no model."""
        return True


class LearnedPolicy(CompiledPolicy, Learns, SavesModel, UsesPython):
    """A subclass acts as LRU until `install` is called."""

    Options: ClassVar[type[PolicyOptions]] = LearnedOptions
    free_options: ClassVar[frozenset[str]] = frozenset()
    """Those that may differ from what a loaded model was trained with."""
    model_version: ClassVar[int] = 1
    trains_on_warmup: ClassVar[bool] = True
    """Whether it does so, where it is given no model."""
    suits_any_block: ClassVar[bool] = False
    """Whether a model serves other block sizes and streams than it was trained on."""

    def __init__(self, structure: Structure, options: Any) -> None:
        self._model = None if options.model is None else self._load(structure, options)
        trained = options
        if self._model is not None:
            trained, options = self._options_of(self._model, options)
        super().__init__(structure, options)
        self._untrained = self.trains_on_warmup and options.trains and self._model is None
        self.needs_warmup = self._untrained
        self.warnings: list[str] = []
        self._retrains = bool(getattr(options, "retrain", 0))
        self._retrainings = 0
        self._notes: list[str] = []
        self._experience: Experience | None = None
        if self._untrained or self._retrains:
            self._experience = Experience("the warm-up", options.history)
        self._recogniser = Recogniser(self._model.manifest.trained_on if self._model else [])
        self._scored_from = 0
        if self._model is not None:
            self.check_saves()
            try:
                self.install(self._model.tensors, trained)
            except InputError:
                raise
            except (KeyError, ValueError, RuntimeError) as error:
                raise InputError(
                    f"the model in {options.model} is damaged: its weights do not fit the options "
                    f"in its manifest ({error})"
                ) from None

    def with_enough_evictions(self, attempt: Callable[[Structure], Found | None]) -> Found:
        """A structure that the events hardly fill is tried with fewer ways, until they do.

        `attempt` returns None where there are under FEWEST_EVICTIONS to train on.
        """
        structure = self.structure
        while (found := attempt(structure)) is None:
            if structure.ways <= 2:
                raise TooFewEvictions(
                    f"{self.name} needs {FEWEST_EVICTIONS} evictions to train on, and even "
                    f"{structure.ways} ways give fewer: lengthen the warm-up"
                )
            ways = max(2, structure.ways // 2)
            structure = replace(structure, capacity=structure.sets * ways, ways=ways)
        if structure != self.structure:
            self.warnings.append(
                f"{self.name} saw too few evictions at {self.structure.ways} ways, so it trained "
                f"on those of {structure.ways} ways. A longer warm-up would suit it better"
            )
        return found

    def check_saves(self) -> None:
        """Refuse, before any training, if its model cannot be kept."""

    def train(self, experiences: Sequence[Experience], run: TrainingRun) -> Model:
        options = self.options.model_dump(mode="json", exclude={"model"})
        trained_on = [each.fingerprint() for each in experiences]
        inputs = [options, asdict(self.structure), [each.sha256 for each in trained_on]]
        key = hashlib.sha256(json.dumps(inputs).encode()).hexdigest()
        tensors = self.fit([each.events() for each in experiences], replace(run, resume_key=key))
        return self.model_of(tensors, trained_on)

    def model_of(self, tensors: Tensors, trained_on: list[TrainedOn]) -> Model:
        manifest = Manifest(
            version=self.model_version,
            policy=self.name,
            options=self.options.model_dump(mode="json", exclude={"model"}),
            block_size=self.structure.block_size,
            stream=self.structure.stream,
            seed=self.structure.seed,
            trained_on=trained_on,
            weights_sha256=hashlib.sha256(serialised(tensors)).hexdigest(),
        )
        return Model(manifest, tensors)

    def past_events(self) -> Events:
        """For `install`, which may need to catch up. None came before a loaded model."""
        return np.zeros(0, EVENT) if self._experience is None else self._experience.events()

    def _train_on_experience(self) -> Model:
        assert self._experience is not None
        model = self.train([self._experience], TrainingRun(self.progress, notes=self._notes))
        self.install(model.tensors, self.options)
        return model

    def retrain(self) -> None:
        """Replace the model with one trained afresh on the newest events."""
        self._train_on_experience()
        self._retrainings += 1

    def _load(self, structure: Structure, options: Any) -> Model:
        model = load_model(options.model)
        manifest = model.manifest
        if manifest.policy == self.name and manifest.version != self.model_version:
            raise InputError(
                f"the model in {options.model} has format version {manifest.version}, which is "
                f"not for this form of {self.name}: give model= without other options"
            )
        checks: list[tuple[str, Any, Any]] = [("policy", manifest.policy, self.name)]
        if not self.suits_any_block:
            checks.append(("block size", manifest.block_size, structure.block_size))
            checks.append(("stream", manifest.stream, structure.stream))
        for what, trained, wanted in checks:
            if trained != wanted:
                raise InputError(
                    f"the model in {options.model} was trained for {what} {trained}, not {wanted}"
                )
        return model

    def _options_of(self, model: Model, given: Any) -> tuple[Any, Any]:
        """Those that the model was trained with, and those to run with."""
        try:
            trained = self.Options.model_validate(model.manifest.options | {"model": given.model})
        except ValidationError as error:
            raise InputError(f"the model in {given.model} is damaged: {describe(error)}") from None
        for key in sorted(given.model_fields_set - self.free_options):
            if getattr(given, key) != getattr(trained, key):
                raise InputError(
                    f"the model in {given.model} was trained with {key}={getattr(trained, key)}: "
                    f"leave {key} out, or train another"
                )
        # Only the horizon is the model's own; the other free options are the user's to repeat.
        free = self.free_options - ({"horizon"} - given.model_fields_set)
        return trained, trained.model_copy(update={key: getattr(given, key) for key in free})

    def observe(self, events: Events, results: Results) -> None:
        if self._experience is not None:
            self._experience.add(events)
        self._recogniser.add(events)

    @property
    def observes(self) -> bool:
        return self._experience is not None or self._recogniser.is_waiting

    def end_warmup(self) -> None:
        self._scored_from = self._recogniser.references
        if self._untrained:
            self._model, self._untrained = self._train_on_experience(), False
        if not self._retrains:
            self._experience = None

    def report(self) -> dict[str, Any]:
        warnings, seen = list(self.warnings), self._recogniser.match
        if seen is not None and seen.references > self._scored_from:
            warnings.append(
                f"the model was trained on {seen.references - self._scored_from:,} of the "
                f"references that it is scored on here, so this result flatters it. The warm-up "
                f"must cover the first {seen.references:,} references of {seen.name}"
            )
        return {
            "options": self.options.model_dump(mode="json"),
            "model_sha256": self._model and self._model.manifest.weights_sha256,
            "retrainings": self._retrainings,
            "training_notes": self._notes,
            "warnings": warnings,
        }
