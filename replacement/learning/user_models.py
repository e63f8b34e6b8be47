"""What a user's trainable policy and predictor share: their options, and their saved arrays."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mustache_base.errors import InputError
from replacement.engine.user_code import UserCodeError, blamed_on, seed_globals, seed_torch
from replacement.engine.user_policy import UserDriver, UserOptions, UserPolicy
from replacement.features.policy import FeatureDriver
from replacement.learning.learned import LearnedOptions, LearnedPolicy
from replacement.learning.model import Model, Tensors, TrainingRun
from replacement.options import literal
from replacement.policy import TrainablePolicy
from traces.events import INSERT, REFERENCE, WRITE, Events

_FIELDS = ("block", "pc", "write", "tick", "demand", "core", "access")


class UserModelOptions(LearnedOptions, UserOptions):
    pass


def overrides(instance: Any, base: type, method: str) -> bool:
    return getattr(type(instance), method) is not getattr(base, method)


class UserModel(LearnedPolicy):
    """Its weights are those of an object of the user's, with `fit`, `save` and `load`."""

    _subject: str
    _saves: bool
    """Without `save` and `load`, it can train only on a run's own warm-up."""

    def fit_and_save(self, learner: Any, run: TrainingRun, *arguments: Any) -> Tensors:
        seed_globals(self.structure.seed)
        seed_torch(self.structure.seed)
        run.progress("training", 0, 1)
        with blamed_on(self._subject):
            learner.fit(*arguments)
            saved = learner.save() if self._saves else {}
        run.progress("training", 1, 1)
        if not isinstance(saved, Mapping):
            raise UserCodeError(
                f"{self._subject}: save must return a dict of arrays, not a {type(saved).__name__}"
            )
        return {name: self._array(name, value) for name, value in saved.items()}

    def _array(self, name: Any, value: Any) -> Any:
        try:
            array = np.array(value.detach().cpu().numpy() if hasattr(value, "detach") else value)
        except (ValueError, TypeError):
            array = np.array(None)
        is_named = isinstance(name, str) and name != "__metadata__"  # safetensors' own
        if not is_named or array.dtype.kind not in "biuf" or array.itemsize > 8:
            raise UserCodeError(
                f"{self._subject}: save gave a {type(value).__name__} for {name!r}. A model holds "
                "no pickle, only arrays of numbers under names that are strings"
            )
        return np.array(array, order="C")

    def load_into(self, learner: Any, tensors: Tensors) -> None:
        """Also after a warm-up's training, so that a faulty `load` cannot hide until later."""
        if self._saves:
            with blamed_on(self._subject):
                learner.load({name: array.copy() for name, array in tensors.items()})
        seed_globals(self.structure.seed)  # so that it decides alike, trained here or loaded
        seed_torch(self.structure.seed)

    def check_saves(self) -> None:
        if not self._saves:
            raise InputError(f"{self._subject} needs both save and load, to have a saved model")

    def _options_of(self, model: Model, given: Any) -> tuple[Any, Any]:
        """Its arguments, like other options, can be repeated but not changed."""
        others = {key: getattr(given, key) for key in given.model_fields_set - {"arguments"}}
        trained, running = super()._options_of(model, self.Options(**others))
        for key, value in given.arguments.items():
            before = trained.arguments.get(key)
            if before is None or literal(before) != literal(value):
                how = f"without {key}" if before is None else f"with {key}={before}"
                raise InputError(
                    f"the model in {given.model} was trained {how}: leave {key} out, or train "
                    "another"
                )
        return trained, running

    def report(self) -> dict[str, Any]:
        return super().report() | ({} if self._saves else {"model_sha256": None})


class _Trainable(UserDriver, UserModel):
    """Drives a `TrainablePolicy`, which decides only once it is trained."""

    Options = UserModelOptions
    decides = False

    def make_policy(self) -> None:
        seed_torch(self.structure.seed)
        super().make_policy()
        self._saves = all(overrides(self._policy, TrainablePolicy, m) for m in ("save", "load"))
        if not overrides(self._policy, TrainablePolicy, "fit"):
            raise UserCodeError(f"{self._subject} has no method fit(self, traces)")
        if taken := inspect.signature(self._class).parameters.keys() & LearnedOptions.model_fields:
            raise UserCodeError(
                f"{self._subject}: every TrainablePolicy has the option {min(taken)}, so rename "
                "that argument of __init__"
            )

    @property
    def observes(self) -> bool:
        return super(UserDriver, self).observes

    def fit(self, streams: Sequence[Events], run: TrainingRun) -> Tensors:
        return self.fit_and_save(self._policy, run, list(map(_references, streams)))

    def install(self, tensors: Tensors, trained: Any) -> None:
        self.load_into(self._policy, tensors)
        self.start_deciding()


class TrainableUserPolicy(UserPolicy, _Trainable):
    pass


class TrainableFeatureDriver(FeatureDriver, _Trainable):
    pass


def _references(events: Events) -> Any:
    kept = events[np.isin(events["kind"], (REFERENCE, INSERT))]
    derived = {"write": kept["flags"] & WRITE != 0, "demand": kept["kind"] == REFERENCE}
    columns = [derived[name] if name in derived else kept[name] for name in _FIELDS]
    return np.rec.fromarrays(columns, [(n, c.dtype) for n, c in zip(_FIELDS, columns, strict=True)])
