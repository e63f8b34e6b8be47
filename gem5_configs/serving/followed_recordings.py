"""`opt:recording=FOLDER`: which of an earlier run's recordings a structure follows."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from gem5_configs.errors import RunError
from gem5_configs.running.run_record import RUN_JSON, read_record
from gem5_configs.serving.policy_text import parse_text

_PREFIX = "opt:recording="


def followed_path(policy: str) -> Path | None:
    name, options = parse_text(policy)
    return Path(options["recording"]) if name == "opt" and "recording" in options else None


def for_structure(policy: str, name: str) -> str:
    """The policy, with a run's folder narrowed to the recording of this name."""
    path = followed_path(policy)
    return f"{_PREFIX}{path / name}.parquet" if path and path.is_dir() else policy


def for_region(policy: str, region: int | None) -> str:
    """The policy, with a folder of runs narrowed to the run of this region."""
    path = followed_path(policy)
    if path is None:
        return policy
    record = (path if path.is_dir() else path.parent) / RUN_JSON
    if record.exists() and (theirs := _region_of(record)) != region:
        what = f"region {theirs}" if theirs else "a run without regions"
        raise RunError(f"{policy} would follow {what}, which this run is not")
    if region is None or record.exists() or not path.is_dir():
        return policy
    runs = [each.parent for each in path.glob(f"*/{RUN_JSON}") if _region_of(each) == region]
    if len(runs) != 1:
        raise RunError(f"{path} must hold one run of region {region}, and it has {len(runs)}")
    return f"{_PREFIX}{runs[0]}"


def _region_of(record: Path) -> int | None:
    with suppress(RunError, ValueError, KeyError, TypeError):
        return int(read_record(record.parent)["flags"]["region"])
    return None
