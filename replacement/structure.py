"""What a policy is told about the structure that it manages."""

from dataclasses import dataclass

from mustache_base.errors import InputError
from traces.trace import StructureKind

MAX_CAPACITY = 1 << 26


@dataclass(frozen=True)
class Structure:
    """A cache, TLB or memory of `capacity` blocks. Block b lives in set b % sets."""

    capacity: int
    ways: int
    block_size: int | None = None
    """Bytes, or None where a trace holds bare identifiers."""
    kind: StructureKind | None = None
    """What gem5 simulates, or simulated for this recording. None for any other trace."""
    has_pcs: bool = True
    stream: str = "data"
    seed: int = 0
    cores: int = 1
    """A reference's `core` is below this, or else `NO_CORE`."""
    bypass: bool = False
    """Whether a policy may keep a block out of a full set, by returning `BYPASS`."""

    def __post_init__(self) -> None:
        if not 1 <= self.capacity <= MAX_CAPACITY:
            raise InputError(f"capacity {self.capacity:,} is outside 1 to {MAX_CAPACITY:,} blocks")
        if self.ways < 1 or self.capacity % self.ways:
            raise InputError(f"{self.capacity} blocks do not divide into sets of {self.ways} ways")
        if not 0 <= self.seed < 2**32:
            raise InputError(f"seed {self.seed} is outside 0 to {2**32 - 1}")

    @property
    def sets(self) -> int:
        return self.capacity // self.ways
