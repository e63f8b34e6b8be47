"""Gathers what is wrong with a study file, so that one call reports all of it."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from gem5_configs.errors import RunError
from mustache_base.errors import InputError

Key: TypeAlias = tuple[str | int, ...]

MOST_MISTAKES = 50
"""The search ends at so many."""


def shortened(text: str, most: int = 300) -> str:
    return text if len(text) <= most else f"{text[: most * 2 // 3]} ... {text[-most // 3 :]}"


def dotted(key: Key) -> str:
    """As TOML writes it. A place in a list counts from 0."""
    return ".".join(
        str(part) if re.fullmatch(r"[\w-]+", str(part)) else json.dumps(part, ensure_ascii=False)
        for part in key
    )


class KeyedError(Exception):
    """A mistake whose key is known."""


@contextmanager
def blamed_on(*key: str | int) -> Iterator[None]:
    """Puts the key before any complaint that has none yet."""
    try:
        yield
    except (InputError, RunError) as error:
        raise KeyedError(f"{dotted(key)}: {error}") from None
    except OSError as error:
        raise KeyedError(f"{dotted(key)}: {error.filename}: {error.strerror}") from None


class Mistakes:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._found: dict[str, None] = {}

    def add(self, key: Key, message: str) -> None:
        self._note(f"{dotted(key)}: {message}")

    def _note(self, mistake: str) -> None:
        self._found[shortened(mistake, 1200)] = None
        if len(self._found) == MOST_MISTAKES:
            self.report()

    @contextmanager
    def gathered(self, *key: str | int) -> Iterator[None]:
        """Notes a mistake in the block, and carries on after it."""
        try:
            with blamed_on(*key):
                yield
        except KeyedError as error:
            self._note(str(error))

    def report(self) -> None:
        found = list(self._found)
        if len(found) == 1:
            raise InputError(f"{self._path}: {found[0]}")
        if found:
            count = f"at least {len(found)}" if len(found) == MOST_MISTAKES else len(found)
            raise InputError("\n  ".join([f"{self._path} has {count} mistakes:", *found]))
