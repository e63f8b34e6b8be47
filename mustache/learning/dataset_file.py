"""The stored data set: Parquet, a row for each candidate. See docs/reference/formats.md."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel, PositiveInt, ValidationError

from mustache.learning.labelling import ROWS_AT_A_TIME, Evictions, first_share, label_evictions
from mustache_base.errors import InputError, describe
from mustache_base.whole_files import whole_file
from replacement.compiled import Progress
from replacement.features.block_history import FEATURE_NAMES
from replacement.registry import PolicySpec
from replacement.structure import Structure
from traces.trace import Trace

FORMAT_VERSION = 1
METADATA_KEY = "gem5-mustache-dataset"

Split: TypeAlias = Literal["train", "test"]

SCHEMA = pa.schema(
    pa.field(name, kind, nullable=False)
    for name, kind in {
        "decision": pa.int64(),
        "trace": pa.int32(),
        "split": pa.string(),
        "time": pa.int64(),
        "block": pa.uint64(),
        "pc": pa.uint64(),
        **dict.fromkeys(FEATURE_NAMES, pa.float32()),
        "next_use": pa.float64(),
        "is_opt": pa.bool_(),
        "evicted": pa.bool_(),
    }.items()
)


class DatasetTrace(BaseModel):
    name: str
    capacity: int
    block_size: int | None
    seed: int
    decisions: dict[Split, int]


class Header(BaseModel):
    version: int = FORMAT_VERSION
    features: list[str]
    ways: PositiveInt
    policy: str
    train_share: float
    every: int
    traces: list[DatasetTrace]
    row_groups: list[Split]
    """The split of each. A row group holds whole decisions, of one split of one trace."""


class _Rows:
    """Numbers the evictions, keeps one in `every`, and gathers those into row groups."""

    def __init__(self, writer: pq.ParquetWriter, header: Header) -> None:
        self._writer, self._header = writer, header
        self._held: list[pa.Table] = []
        self._seen = 0
        self.split: Split = "train"

    def add(self, evictions: Evictions) -> None:
        table, header = evictions.table, self._header
        decisions = self._seen + np.arange(len(table.times))
        self._seen += len(decisions)
        kept = np.flatnonzero(decisions % header.every == 0)
        if not len(kept):
            return
        header.traces[-1].decisions[self.split] += len(kept)
        rows = len(kept) * header.ways
        columns = [
            decisions[kept].repeat(header.ways),
            np.full(rows, len(header.traces) - 1, np.int32),
            pa.repeat(self.split, rows),
            table.times[kept].repeat(header.ways),
            table.blocks[kept].ravel(),
            table.pcs[kept].ravel(),
            *table.features[kept].reshape(rows, -1).T,
            evictions.next_use[kept].ravel(),
            evictions.is_opt[kept].ravel(),
            evictions.evicted[kept].ravel(),
        ]
        self._held.append(pa.table(columns, schema=SCHEMA))
        if sum(map(len, self._held)) >= ROWS_AT_A_TIME // 2:
            self.flush()

    def flush(self) -> None:
        if self._held:
            group, self._held = pa.concat_tables(self._held), []
            self._writer.write_table(group, row_group_size=len(group))
            self._header.row_groups.append(self.split)


def write_dataset(
    path: Path,
    sources: Sequence[tuple[Trace, Structure]],
    spec: PolicySpec,
    train_share: float,
    every: int,
    progress: Progress,
) -> Header:
    """The training rows are made from a trace that ends at the split, so nothing later leaks in."""
    ways = {structure.ways: trace.name for trace, structure in sources}
    if len(ways) > 1:
        listed = ", ".join(f"{name} has {count}" for count, name in ways.items())
        raise InputError(f"a data set has one number of ways, but {listed}: give --ways")
    header = Header(
        features=list(FEATURE_NAMES),
        ways=sources[0][1].ways,
        policy=spec.text,
        train_share=train_share,
        every=every,
        traces=[],
        row_groups=[],
    )
    with (
        whole_file(path) as partial,
        pq.ParquetWriter(partial, SCHEMA, compression="zstd", store_schema=False) as writer,
    ):
        rows = _Rows(writer, header)
        for trace, structure in sources:
            header.traces.append(
                DatasetTrace(
                    name=trace.name,
                    capacity=structure.capacity,
                    block_size=structure.block_size,
                    seed=structure.seed,
                    decisions={"train": 0, "test": 0},
                )
            )
            parts: dict[Split, Trace] = {"train": first_share(trace, train_share)}
            if train_share < 1:
                parts["test"] = trace
            since = 0
            for rows.split, part in parts.items():
                since = label_evictions(part, spec, structure, rows.add, progress, since)
                rows.flush()
        if not header.row_groups:
            raise InputError("nothing is evicted, so there is no data: give a smaller --capacity")
        writer.add_key_value_metadata({METADATA_KEY: header.model_dump_json()})
    return header


def read_header(path: Path) -> Header:
    try:
        metadata = pq.read_metadata(path)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"cannot read {path} as Parquet: {error}") from None
    text = (metadata.metadata or {}).get(METADATA_KEY.encode())
    if text is None:
        raise InputError(f"{path} is not a data set: `mustache dataset` makes one")
    try:
        fields = json.loads(text)
        if fields["version"] == FORMAT_VERSION:
            header = Header.model_validate(fields)
            if len(header.row_groups) != metadata.num_row_groups:
                raise ValueError("its row groups are not those that it was written with")
            return header
    except (ValueError, KeyError, TypeError) as error:
        cause = describe(error) if isinstance(error, ValidationError) else error
        raise InputError(f"the data set {path} is damaged: {cause}") from None
    raise InputError(
        f"{path}: data set format version {fields['version']}; this release reads version "
        f"{FORMAT_VERSION}. Upgrade gem5-mustache."
    )
