"""Finds the recordings of one benchmark's regions, for a job that replays them all."""

import glob
import os
from contextlib import suppress
from pathlib import Path

from gem5_configs.running.run_record import record_of
from mustache_base.errors import InputError


def region_recordings(home: Path, pattern: str) -> list[Path]:
    """In the order of their regions. The pattern must match each region once."""
    found: dict[int, Path] = {}
    count = 0
    # Path.glob takes neither an absolute pattern nor a ~.
    for name in sorted(glob.glob(os.path.expanduser(pattern), root_dir=home)):  # noqa: PTH111, PTH207
        index, of = _region_of(home / name)
        if index in found:
            raise InputError(
                f"{found[index]} and {home / name} are both of region {index}. Narrow {pattern} to "
                "one structure of one benchmark, policy, machine and seed"
            )
        found[index], count = home / name, max(count, of)
    if not found:
        raise InputError(f"no file matches {pattern}")
    if missing := next((index for index in range(1, count + 1) if index not in found), None):
        raise InputError(f"{pattern} matches no recording of region {missing} of {count}")
    return [found[index] for index in sorted(found)]


def _region_of(recording: Path) -> tuple[int, int]:
    record = record_of(recording)
    with suppress(ValueError, KeyError, TypeError):
        if record["status"] == "ok":
            return int(record["region"]["index"]), int(record["region"]["count"])
    raise InputError(
        f"a * stands for the regions of a benchmark, but {recording} has no run.json beside it of "
        "a region that finished"
    )
