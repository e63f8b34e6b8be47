"""Which stretches of the region of interest stand for the whole. Nothing here needs gem5."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict, dataclass
from typing import Any

from gem5_configs.checkpointing.simpoints import read_simpoints
from gem5_configs.errors import RunError


@dataclass(frozen=True)
class Region:
    """Its fields are the keys of `region` in run.json. Lengths are in instructions."""

    index: int
    """From 1."""
    count: int
    weight: float
    start: int
    """How far into the region of interest its measurement begins."""
    instructions: int
    roi_instructions: int
    method: str

    def described(self) -> dict[str, Any]:
        return asdict(self)

    def warmup(self, wanted: int) -> int:
        """No checkpoint lies before the region of interest."""
        return min(wanted, self.start)


@dataclass(frozen=True)
class Sampling:
    count: int
    length: int | None
    """Of each region. None to divide the whole among them."""
    warmup: int
    simpoints: dict[int, float] | None
    """The weight of each chosen interval. None for even regions."""
    warnings: list[str]

    @property
    def identity(self) -> list[Any]:
        """All that decides where its checkpoints are."""
        return [self.count, self.length, self.warmup, list(self.simpoints or [])]

    def regions(self, roi_instructions: int) -> list[Region]:
        length = self.length or roi_instructions // self.count
        places = self._simpoints if self.simpoints else self._even
        method = "simpoint" if self.simpoints else "even"
        return [
            Region(index, self.count, weight, start, length, roi_instructions, method)
            for index, (start, weight) in enumerate(places(roi_instructions, length), 1)
        ]

    def _even(self, whole: int, length: int) -> list[tuple[int, float]]:
        """Each is in the middle of its own equal share, wherever its warm-up has to begin."""
        count, length = self.count, max(length, 1)
        if count * length > whole:
            raise RunError(
                f"{count:,} regions of {length:,} instructions do not fit in the region of "
                f"interest, which has {whole:,}: at most {whole // length:,} do. "
                "Lower --regions or --max-insts, or use a larger input"
            )
        spare = whole // count - length
        return [(each * whole // count + spare // 2, 1 / count) for each in range(count)]

    def _simpoints(self, whole: int, length: int) -> list[tuple[int, float]]:
        assert self.simpoints
        if (max(self.simpoints) + 1) * length > whole:
            raise RunError(
                f"SimPoint's interval {max(self.simpoints):,} does not fit in the region of "
                f"interest, which has {whole // length:,} intervals of {length:,} instructions. "
                "Give the program and the --max-insts that the basic-block vectors are from"
            )
        return [(interval * length, weight) for interval, weight in self.simpoints.items()]


def sampling_of(flags: Namespace) -> Sampling | None:
    """None if the flags ask for no regions."""
    count, simpoints = flags.regions, None
    warnings: list[str] = []
    if flags.simpoints or flags.weights:
        if count:
            raise RunError("give either --regions or --simpoints, whose file says how many")
        if flags.simpoints and flags.weights:
            check_vectors(flags, "--simpoints")
        points, warnings = read_simpoints(flags.simpoints, flags.weights)
        simpoints = {point.interval: point.weight for point in sorted(points)}
        count = len(simpoints)
    if flags.region and not count:
        raise RunError("--region needs --regions N, or --simpoints and --weights")
    if flags.region and flags.region > count:
        raise RunError(f"there is no --region {flags.region}: they are numbered 1 to {count}")
    if not count:
        return None
    return Sampling(count, flags.max_insts, flags.warmup_insts, simpoints, warnings)


def check_vectors(flags: Namespace, asked: str) -> None:
    """Refuse flags under which there are no basic-block vectors."""
    if flags.cores > 1:
        raise RunError(
            f"{asked} is for one core, since gem5's basic-block vectors follow a single thread. "
            "For several, give --regions N"
        )
    if not flags.max_insts:
        raise RunError(f"{asked} needs --max-insts, which is the length of SimPoint's intervals")
