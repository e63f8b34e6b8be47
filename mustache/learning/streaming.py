"""`mustache.EvictionDataset`: a stored data set, as batches for torch."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import torch
from torch.utils.data import IterableDataset, get_worker_info

from mustache.capacities import whole_number
from mustache.learning.dataset_file import Split, read_header
from mustache_base.errors import InputError, check_switches

Batch = dict[str, torch.Tensor]

GROUPS_SHUFFLED = 16  # about a million rows, or 100 MB
_COLUMNS = ["block", "pc", "next_use", "is_opt", "evicted"]


class EvictionDataset(IterableDataset[Batch]):
    """Streams one split of a file from `mustache dataset`, in batches of whole evictions.

    A batch is a dict of tensors. `features` is by eviction, candidate and feature. `block`, `pc`,
    `next_use`, `is_opt` and `evicted` are by eviction and candidate; the first two are int64.
    `shuffle` draws a new order for each pass, from torch's seed. In a `DataLoader`, give
    `batch_size=None`: its workers divide the file between them.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        split: Split = "train",
        batch_size: int = 256,
        shuffle: bool = False,
    ) -> None:
        check_switches(shuffle=shuffle)
        self._path, self._shuffle = Path(path), shuffle
        self._batch_size = whole_number(batch_size, "batch_size")
        if batch_size < 1:
            raise InputError(f"batch_size is at least 1, not {batch_size}")
        if split not in ("train", "test"):
            raise InputError(f"split is 'train' or 'test', not {split!r}")
        self._header = read_header(self._path)
        self._groups = [i for i, each in enumerate(self._header.row_groups) if each == split]
        if not self._groups:
            raise InputError(f"{path} has no {split} rows: make it with another --train-share")

    def __iter__(self) -> Iterator[Batch]:
        worker = get_worker_info()
        groups = self._groups[worker.id :: worker.num_workers] if worker else self._groups
        if self._shuffle:
            groups = [groups[i] for i in torch.randperm(len(groups))]
        window = GROUPS_SHUFFLED if self._shuffle else 1
        left: Batch = {}  # too few for a batch
        with pq.ParquetFile(self._path) as file:
            for start in range(0, len(groups), window):
                read = self._read(file, groups[start : start + window])
                if left:
                    read = {name: torch.cat([left[name], read[name]]) for name in read}
                count = len(read["features"])
                order = torch.randperm(count) if self._shuffle else torch.arange(count)
                left = {}
                for rows in order.split(self._batch_size):
                    batch = {name: column[rows] for name, column in read.items()}
                    if len(rows) == self._batch_size:
                        yield batch
                    else:
                        left = batch
        if left:
            yield left

    def _read(self, file: pq.ParquetFile, groups: list[int]) -> Batch:
        features, ways = self._header.features, self._header.ways
        try:
            table = file.read_row_groups(groups, features + _COLUMNS)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"the data set {self._path} is damaged: {error}") from None
        columns = {name: table[name].to_numpy().reshape(-1, ways) for name in table.column_names}
        columns["features"] = np.stack([columns.pop(name) for name in features], axis=-1)
        for name in ("block", "pc"):  # torch has few operations on uint64
            columns[name] = columns[name].view(np.int64)
        return {name: torch.tensor(column) for name, column in columns.items()}
