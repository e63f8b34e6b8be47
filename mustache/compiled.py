"""All that a compiled policy needs. The built-in ones are written with the same names."""

from typing import Any, Self

from replacement import compiled
from replacement.abilities import CountsBits, Learns, SeesFuture, UsesPython
from replacement.compiled import BYPASS, Hooks, PolicyOptions, Reference, kernel
from replacement.containers import block_index, queues, random_numbers, recency

__all__ = [
    "BYPASS",
    "CompiledPolicy",
    "Hooks",
    "PolicyOptions",
    "Reference",
    "block_index",
    "kernel",
    "queues",
    "random_numbers",
    "recency",
]


class CompiledPolicy(compiled.CompiledPolicy, SeesFuture, Learns, UsesPython, CountsBits):
    """Subclass this, set `hooks` and write `new_state`. Each ability is off until overridden."""

    # Nothing of ours reads these four. They stay for the programs that do.
    shipped_model: Any = None

    @classmethod
    def variant(cls, pairs: dict[str, Any]) -> type[Self]:
        return cls

    @classmethod
    def needs_training(cls) -> bool:
        return "model" in cls.Options.model_fields and not cls.shipped_model

    @property
    def unguarded(self) -> Self:
        return self
