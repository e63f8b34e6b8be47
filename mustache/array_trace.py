"""A trace that a caller holds in arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mustache_base.errors import InputError
from traces.events import BATCH, INSERT, NO_CORE, Access, Events, references
from traces.io.read_options import DEFAULT_BLOCK_SIZE
from traces.trace import Trace, TraceInfo


@dataclass(frozen=True, kw_only=True, eq=False)
class ArrayTrace:
    """One event for each element. Give either `blocks` or `addresses`."""

    blocks: ArrayLike | None = None
    addresses: ArrayLike | None = None
    """In bytes. Each lies in block `address // block_size`."""
    pcs: ArrayLike | None = None
    writes: ArrayLike | None = None
    """True for a write."""
    cores: ArrayLike | None = None
    """Numbered from 0, or `NO_CORE`."""
    accesses: ArrayLike | None = None
    """Values of `Access`. A prefetch or a write-back can fill a block, but is no hit or miss."""
    name: str = "array"

    def open(self, block_size: int | None) -> Trace:
        """Events are made a batch at a time, so a memory-mapped array stays on disk."""
        if (self.blocks is None) == (self.addresses is None):
            raise InputError(f"{self.name}: give either blocks or addresses")
        if self.addresses is None:
            numbers, divisor = self._column("blocks"), 1
        else:
            block_size = block_size or DEFAULT_BLOCK_SIZE
            numbers, divisor = self._column("addresses"), block_size
        pcs, writes, cores, accesses = (
            self._beside(numbers, role) for role in ("pcs", "writes", "cores", "accesses")
        )
        for role, column, most, advice in (
            ("writes", writes, 1, "True and False"),
            ("cores", cores, NO_CORE, f"numbers below {NO_CORE}, or mustache.NO_CORE"),
            ("accesses", accesses, max(Access), "values of mustache.Access"),
        ):
            if int(column.max()) > most:
                raise InputError(f"{self.name}: {role} holds {column.max()}; give {advice}")

        def batches() -> Iterator[Events]:
            for start in range(0, len(numbers), BATCH):
                part = slice(start, start + BATCH)
                blocks = numbers[part].astype(np.uint64) // np.uint64(divisor)
                events = references(blocks, pcs[part], writes[part])
                if has_access:
                    events["core"], events["access"] = cores[part], accesses[part]
                    events["kind"][events["access"] >= Access.PREFETCH] = INSERT
                yield events

        has_access = self.cores is not None or self.accesses is not None
        info = TraceInfo(
            block_size=block_size,
            has_pcs=bool(pcs.any()),
            has_access=has_access,
            cores=1 if self.cores is None else 1 + int(cores[cores != NO_CORE].max(initial=0)),
            references=len(numbers) if self.accesses is None else None,
        )
        return Trace(self.name, info, batches)

    def _beside(self, numbers: NDArray[Any], role: str) -> NDArray[Any]:
        if getattr(self, role) is None:
            return np.broadcast_to(np.uint8(0), numbers.shape)
        column = self._column(role)
        if len(column) != len(numbers):
            raise InputError(f"{self.name}: {len(numbers):,} references but {len(column):,} {role}")
        return column

    def _column(self, role: str) -> NDArray[Any]:
        given, where = getattr(self, role), f"{self.name}: {role}"
        # Left to itself, numpy makes floats of a list that reaches 2**63.
        if isinstance(given, list | tuple) and all(type(value) is int for value in given):
            if given and not 0 <= min(given) <= max(given) < 2**64:
                raise InputError(f"{where} must lie in 0 to 2**64 - 1")
            given = np.array(given, np.uint64)
        column = np.asarray(given)
        if column.ndim != 1:
            raise InputError(f"{where} must have one dimension, not the shape {column.shape}")
        if not len(column):
            raise InputError(f"{where} is empty, so there are no references to replay")
        if column.dtype.kind not in ("iub" if role == "writes" else "iu"):
            raise InputError(f"{where} must be integers, not {column.dtype}")
        if column.min() < 0:
            raise InputError(f"{where} holds {column.min()}; use .view('uint64') if that is meant")
        return column
