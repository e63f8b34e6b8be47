"""The outcome of one policy at one capacity on one trace."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

# There is no other cause: over a whole trace OPT is a bound with inserts and bypass too.
ABOVE_ONE = (
    "OPT has the fewest misses only over the warm-up and the measurement together. Here it gained "
    "in the warm-up, which is not counted, at least what it lost afterwards. Measure for longer"
)


def gap_closed(misses: float, lru: float, opt: float) -> float | None:
    """0 for LRU's misses and 1 for OPT's. None where there is no gap to close."""
    return (lru - misses) / (lru - opt) if lru > opt else None


@dataclass(frozen=True)
class ReplayResult:
    """Counts are of what followed the warm-up. Victims are of the whole trace."""

    trace: str
    policy: str
    capacity: int
    ways: int
    accesses: int
    hits: int
    misses: int
    miss_ratio: float
    writebacks: int
    gap_closed: float | None
    """None unless OPT was replayed too, missed less often than LRU, and is a bound."""
    seconds: float
    """CPU time in the policy after the warm-up. Reading the trace is not part of it."""
    warmup_seconds: float
    """CPU time in the policy during the warm-up, with any training."""
    victims: int | None = None
    """The number of evictions and bypasses, if they were checked against a recording."""
    victim_mismatches: int | None = None
    victim_blocks: NDArray[np.uint64] | None = field(default=None, repr=False, compare=False)
    """The evicted and bypassed blocks in order, if they were asked for."""
    warnings: tuple[str, ...] = ()
    miss_curve: tuple[tuple[int, int], ...] = field(default=(), repr=False, compare=False)
    """Cumulative references and misses at up to 64 points, the last of which is the totals."""
    bypasses: int | None = None
    """Blocks that the policy kept out, write-backs and prefetches too. None without bypass."""
    lru_misses: int | None = None
    opt_misses: int | None = None
    """The two ends of the gap, if they were replayed."""
    region: dict[str, Any] | None = field(default=None, repr=False, compare=False)
    """If gem5 recorded the trace in one region of a program: which, and how much it measured."""
    generated_input: dict[str, Any] | None = field(default=None, repr=False, compare=False)
    """If gem5 recorded it on an input that `mustache image` generated: that input's label."""
    loaded_sha256: str | None = None
    """Of the contents of all the user's files that the policy loaded and read, if there are any."""
    versions: dict[str, str] = field(default_factory=dict, repr=False, compare=False)
    """The release that made it, as `gem5_mustache`, and the digest of its code, `code_sha256`."""
    instructions: int | None = None
    """Those that began after the warm-up, if the trace has instructions."""
    block_size: int | None = None
    """Bytes, or None where the trace holds bare identifiers."""

    @property
    def mpki(self) -> float | None:
        """Misses for each thousand of `instructions`."""
        return 1000 * self.misses / self.instructions if self.instructions else None

    def checked_against(self, recorded: NDArray[np.uint64]) -> Self:
        """Compare victims by position. One that either side lacks is a mismatch too."""
        replayed = self.victim_blocks
        assert replayed is not None
        both, either = sorted((len(replayed), len(recorded)))
        agreeing = int(np.count_nonzero(replayed[:both] == recorded[:both]))
        return replace(self, victims=len(replayed), victim_mismatches=either - agreeing)

    def as_dict(self) -> dict[str, Any]:
        """One row of `mustache replay --json`."""
        left_out = {"victim_blocks", "warnings", "miss_curve"}
        if self.victims is None:
            left_out |= {"victims", "victim_mismatches"}
        if self.bypasses is None:
            left_out.add("bypasses")
        if self.region is None:  # only to combine regions does one need the gap's ends
            left_out |= {"lru_misses", "opt_misses", "region"}
        left_out |= {key for key in ("generated_input", "loaded_sha256") if not getattr(self, key)}
        if self.instructions is None:
            left_out |= {"instructions", "block_size", "mpki"}
        keys = [*(each.name for each in fields(self)), "mpki"]
        row = {key: getattr(self, key) for key in keys if key not in left_out}
        if (self.gap_closed or 0) > 1:
            row["gap_note"] = f"a gap closed of {self.gap_closed:.3f} is above 1: {ABOVE_ONE}"
        return row
