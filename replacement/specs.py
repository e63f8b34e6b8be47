"""`NAME[:key=value,...]`, which is how both policies and prefetchers are written."""

import difflib
import importlib
import pkgutil
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypeVar

from mustache_base.errors import InputError

Named = TypeVar("Named")


class UserClass(NamedTuple):
    """`FILE.py:Class[:options]`."""

    path: Path
    name: str
    options: str


def user_class_in(text: str) -> UserClass | None:
    """None for the name of a built-in one, even if one of its options names a file."""
    file, is_file, rest = text.partition(".py:")
    if is_file and "=" not in file.partition(":")[2]:
        name, _, options = rest.partition(":")
        return UserClass(Path(file + ".py"), name, options)
    if (name := text.partition(":")[0]).endswith(".py"):
        raise InputError(f"name the class too: {name}:CLASS")
    return None


def learner_in(policy: str) -> str:
    """As much of a policy's text as must be written again, to use a model that it trained."""
    if named := user_class_in(policy):
        return f"{policy.partition('.py:')[0]}.py:{named.name}"
    name, _, options = policy.partition(":")
    forecaster = option_pairs("policy", options).get("forecaster", "")
    return f"{name}:forecaster={learner_in(forecaster)}" if user_class_in(forecaster) else name


def named_classes(package: str, base: type[Named]) -> dict[str, type[Named]]:
    """The subclasses of `base` that set `name`, anywhere under the package, in order of name.

    Modules with `network` in their name are passed over: they load torch, which takes seconds.
    So is a class that `is_variant`: an option of the one with the same name selects it.
    """
    found = {}
    for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
        if "network" not in module.name:
            for cls in vars(importlib.import_module(module.name)).values():
                own = vars(cls) if isinstance(cls, type) and base in cls.__mro__[1:] else {}
                if "name" in own and not own.get("is_variant"):
                    found[own["name"]] = cls
    return dict(sorted(found.items()))


def option_pairs(noun: str, options: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in filter(None, options.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise InputError(f"{noun} option '{item}' is not of the form key=value")
        if key in pairs:
            raise InputError(f"{noun} option '{key}' is given twice")
        pairs[key] = value
    return pairs


def suggest(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return (f"Did you mean '{close[0]}'? " if close else "") + f"Choose from: {', '.join(known)}"
