"""A trace, whatever holds it: a name, what is known about it, and its events in batches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt

from traces.events import BATCH, NO_CORE, Events

StructureKind: TypeAlias = Literal["cache", "tlb", "memory"]
Cores: TypeAlias = Annotated[int, Field(ge=1, le=NO_CORE)]


class Recording(BaseModel):
    """The gem5 structure that a trace was recorded at."""

    model_config = ConfigDict(frozen=True)

    name: str
    kind: StructureKind
    capacity: PositiveInt
    ways: PositiveInt
    policy: str
    seed: NonNegativeInt
    cores: Cores = 1
    bypass: bool = False
    has_pcs: bool = True
    prefetching: bool = False


class TraceInfo(BaseModel):
    """What is known about a trace before its events are read."""

    model_config = ConfigDict(frozen=True)

    block_size: PositiveInt | None = None
    """Bytes in a block, or None where the trace holds bare identifiers."""
    has_pcs: bool = False
    has_instructions: bool = False
    """Whether events count them, in their field INSTRUCTIONS."""
    has_access: bool = False
    """Whether events say their core and access. If not, they pass for data from core 0."""
    cores: Cores = 1
    prefetching: bool = False
    """Whether a prefetcher chose some events by what was resident, so that OPT is no bound."""
    stream: Literal["data", "pc+data"] = "data"
    references: NonNegativeInt | None = None
    """The number of REFERENCE events, where it is known without reading them."""
    has_warmup: bool = False
    """Whether the events include a WARMUP_END."""
    recording: Recording | None = None


@dataclass(frozen=True)
class Trace:
    name: str
    info: TraceInfo
    batches: Callable[[], Iterator[Events]]
    """Each call reads from the start. A batch is the caller's to keep, but not to change."""

    def changed(self, batches: Callable[[], Iterator[Events]] | None = None, **info: Any) -> Self:
        """With other batches, or other fields of its info."""
        changed = self.info.model_copy(update=info)
        return replace(self, info=changed, batches=batches or self.batches)


def trace_of(events: Events, info: TraceInfo, name: str = "array") -> Trace:
    """A trace over events that are already in memory."""
    return Trace(name, info, lambda: (events[i : i + BATCH] for i in range(0, len(events), BATCH)))
