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


class SpecText(NamedTuple):
    """`NAME[:key=value,...]`, or `FILE.py:Class[:key=value,...]`, taken apart."""

    head: str
    """All but the options: `lru`, `mine.py:Mine` or `gem5:BRRIPRP`."""
    options: dict[str, str]

    @property
    def file(self) -> Path | None:
        """None unless the class is a user's."""
        file, is_file, _ = self.head.partition(".py:")
        return Path(f"{file}.py") if is_file else None

    @property
    def name(self) -> str:
        return self.head.rpartition(":")[2]

    @property
    def predictor(self) -> "SpecText | None":
        """A user's, after `forecaster=`. Colons part its options, since commas part these."""
        text = "" if self.file else self.options.get("forecaster", "")
        return named if (named := parse_text(text, "predictor", ":")).file else None

    @property
    def learner(self) -> "SpecText":
        """As much as must be written again, to use a model that it trained."""
        return SpecText(self.head, {"forecaster": self.predictor.head} if self.predictor else {})

    def having(self, **options: object) -> "SpecText":
        return SpecText(self.head, self.options | {k: str(v) for k, v in options.items()})

    def __str__(self) -> str:
        pairs = ",".join(f"{key}={value}" for key, value in self.options.items())
        return f"{self.head}:{pairs}" if pairs else self.head


def parse_text(text: str, noun: str = "policy", separator: str = ",") -> SpecText:
    # A path may hold colons, but a file that is named after `key=` is an option's.
    named = re.match(r"([^:]*(:[^=]*?)??\.py:|gem5:)?[^:]*", text)
    head = named[0] if named else text
    if head.endswith(".py"):
        raise InputError(f"name the class too: {head}:CLASS")
    options: dict[str, str] = {}
    for item in filter(None, re.split(f"[,{separator}]", text[len(head) + 1 :])):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise InputError(f"{noun} option '{item}' is not of the form key=value")
        if key in options:
            raise InputError(f"{noun} option '{key}' is given twice")
        options[key] = value
    return SpecText(head, options)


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


def suggest(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return (f"Did you mean '{close[0]}'? " if close else "") + f"Choose from: {', '.join(known)}"
