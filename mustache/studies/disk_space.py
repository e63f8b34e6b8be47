"""Tells a full disk from a job's own failure: every other job would fail in the same way."""

import errno
import tempfile
from pathlib import Path

from mustache_base.errors import InputError
from mustache_base.whole_files import disk_refusal

EXIT_STATUS = errno.ENOSPC
"""Of a worker that found the disk full, and left its job pending."""


def blames_full_disk(error: Exception) -> bool:
    return disk_refusal(InputError(error)) is not None


def is_full(folder: Path) -> bool:
    """Only a write can tell, since a quota is no part of the free space."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            return probe.write(bytes(1 << 16)) < 1 << 16
    except OSError as error:
        return blames_full_disk(error)
