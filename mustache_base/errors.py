"""The error for anything that a user can mend."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class InputError(ValueError):
    """A file, flag or policy is at fault. The message names the cause, and needs no traceback."""


def check_switches(**switches: object) -> None:
    """Any string but the empty one is true, so `bypass="no"` would switch bypass on."""
    for name, value in switches.items():
        if isinstance(value, str):
            raise InputError(f"{name} is True or False, not the string {value!r}")


def describe(error: ValidationError) -> str:
    """Pydantic's complaints on one line, each after the key that it concerns."""
    return "; ".join(
        ": ".join(filter(None, (".".join(map(str, item["loc"])), item["msg"])))
        for item in error.errors()
    )
