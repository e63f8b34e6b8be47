"""Turns `NAME[:key=value,...]` or `FILE.py:Class[:key=value,...]` into a policy."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

from mustache_base.errors import InputError
from mustache_base.readings import Readings, note_options, watching
from replacement.abilities import Form, SeesFuture
from replacement.compiled import CompiledPolicy
from replacement.engine.guard import Guard
from replacement.engine.misspellings import check_names
from replacement.engine.user_code import load_class
from replacement.engine.user_kernels import supervised
from replacement.engine.user_policy import UserOptions, UserPolicy
from replacement.features.policy import FeatureDriver, FeaturePolicy
from replacement.learning.learned import LearnedOptions, LearnedPolicy
from replacement.learning.user_models import (
    TrainableFeatureDriver,
    TrainableUserPolicy,
    UserModelOptions,
)
from replacement.options import checked_options, take_switch
from replacement.policy import Policy, TrainablePolicy
from replacement.specs import named_classes, parse_text, suggest
from replacement.structure import Structure

# By whether a user's class is a FeaturePolicy, and a TrainablePolicy.
_DRIVERS = {
    (False, False): UserPolicy,
    (True, False): FeatureDriver,
    (False, True): TrainableUserPolicy,
    (True, True): TrainableFeatureDriver,
}


@cache
def _classes() -> list[type[CompiledPolicy]]:
    return named_classes("replacement.policies", CompiledPolicy)


def built_in_policies() -> dict[str, type[CompiledPolicy]]:
    return {cls.name: cls for cls in _classes() if not issubclass(cls, Form)}


@dataclass(frozen=True)
class PolicySpec:
    """A policy whose name and options have been checked, ready to be made for any structure."""

    text: str
    needs_pcs: bool
    needs_future: bool
    _make: Callable[[Structure], CompiledPolicy]
    guard: bool = False
    is_users: bool = False
    """Whether any of its code comes from a user, as a fallback's may."""
    takes_model: bool = False
    """Whether `model=` names a saved model. A user's plain policy may mean anything by it."""
    readings: Readings = field(default_factory=Readings)
    """The user's files that have been read to parse it and, in replay, to run it."""

    def create(self, structure: Structure) -> CompiledPolicy:
        if self.needs_pcs and not structure.has_pcs:
            raise InputError(f"policy {self.text} needs PCs, and these events have none")
        policy = self._make(structure)
        return Guard(policy) if self.guard else policy


def parse_policy(policy: str | type[Policy | CompiledPolicy]) -> PolicySpec:
    if not isinstance(policy, str):
        return _user_spec(policy.__name__, policy, {})
    with watching(Readings()) as readings:
        note_options(policy)
        return replace(_parse(policy), readings=readings)


def _parse(policy: str) -> PolicySpec:
    name, pairs = text = parse_text(policy)
    if text.file:
        user_class = load_class("policy", text.file, text.name, Policy, CompiledPolicy)
        return _user_spec(policy, user_class, pairs)
    if name in ("gem5", f"gem5:{text.name}"):
        raise InputError(f"{policy} is one of gem5's own policies, and runs only in gem5's caches")
    if name not in (known := built_in_policies()):
        raise InputError(f"unknown policy '{name}'. {suggest(name, known)}, or FILE.py:Class")
    forms = (c.selected_by(pairs) for c in _classes() if c.name == name and issubclass(c, Form))
    spec = _compiled_spec(policy, name, next(filter(None, forms), known[name]), pairs)
    return replace(spec, is_users=".py:" in policy)


def _compiled_spec(
    text: str, name: str, cls: Any, pairs: dict[str, str], **switches: bool
) -> PolicySpec:
    """`switches` are options that have been taken out already, for the class's `__init__`."""
    guard = take_switch(pairs, "guard", cls.guard)
    checked = checked_options("policy", name, cls.Options, pairs, "guard", *switches)
    needs_future = issubclass(cls, SeesFuture) and (cls.needs_future or checked.sees_future)
    if guard and needs_future:
        raise InputError(f"{name} sees the future here, so it takes no guard")
    make = partial(cls, options=checked, **switches)
    return PolicySpec(
        text, cls.needs_pcs, needs_future, make, guard, False, issubclass(cls, LearnedPolicy)
    )


def _user_spec(text: str, cls: Any, pairs: dict[str, str]) -> PolicySpec:
    check_names("policy", cls)
    if issubclass(cls, CompiledPolicy):
        debug = take_switch(pairs, "debug")
        spec = _compiled_spec(text, cls.__name__, supervised(cls), pairs, debug=debug)
        return replace(spec, is_users=True)
    guard = take_switch(pairs, "guard")
    is_trainable = issubclass(cls, TrainablePolicy)
    driver = _DRIVERS[issubclass(cls, FeaturePolicy), is_trainable]
    ours: dict[str, Any] = {}
    if is_trainable:
        ours = {key: pairs.pop(key) for key in LearnedOptions.model_fields if key in pairs}
    model = UserModelOptions if is_trainable else UserOptions
    options = checked_options("policy", cls.__name__, model, ours | {"arguments": pairs})
    make = partial(driver, cls=cls, options=options)
    return PolicySpec(text, cls.needs_pcs, False, make, guard, True, is_trainable)
