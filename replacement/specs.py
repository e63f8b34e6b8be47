"""`NAME[:key=value,...]`, which is how both policies and prefetchers are written."""

import difflib
import importlib.util
import pkgutil
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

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


def named_classes(package: str, base: type[Named]) -> list[type[Named]]:
    """The subclasses of `base` that set `name`, anywhere under the package, in order of name.

    A module is imported only if its text sets one: others may load torch, which takes seconds.
    """
    found: list[Any] = []
    for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
        loader: Any = getattr(importlib.util.find_spec(module.name), "loader", None)
        if re.search(r"(?m)^    name\b.*=", loader.get_source(module.name)):
            found += [
                cls
                for cls in vars(importlib.import_module(module.name)).values()
                if isinstance(cls, type) and issubclass(cls, base)
                if cls.__module__ == module.name and "name" in vars(cls)
            ]
    return sorted(found, key=lambda cls: cls.name)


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
