"""run.json: what was run, and whether it succeeded. docs/reference/formats.md lists the keys."""

from __future__ import annotations

import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from gem5_configs.errors import RunError

FORMAT_VERSION = 1
RUN_JSON = "run.json"
_MOST_MIB = 16

UNFINISHED = "gem5 has not finished: it is still running, or it was killed or crashed"


def write_json(path: Path, fields: dict[str, Any]) -> None:
    """The file appears whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_text(json.dumps(fields, indent=2, default=str) + "\n")
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise RunError(f"cannot write {path}: {error.strerror}") from None


def read_record(folder: Path) -> dict[str, Any]:
    """The run.json in a folder. Empty if there is none, or some other tool wrote it."""
    path = folder / RUN_JSON
    try:
        with path.open("rb") as file:
            content = file.read((_MOST_MIB << 20) + 1)
        if len(content) > _MOST_MIB << 20:
            raise ValueError(f"it is over the limit of {_MOST_MIB} MiB")
        fields = json.loads(content)
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except RecursionError:
        raise RunError(f"{path} is damaged (it is nested too deeply)") from None
    except (OSError, ValueError) as error:
        raise RunError(f"{path} is damaged ({error})") from None
    if not isinstance(fields, dict) or not {"version", "status"} <= fields.keys():
        return {}
    if fields["version"] != FORMAT_VERSION:
        raise RunError(
            f"{path} has format version {fields['version']}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade gem5-mustache"
        )
    return fields


def recordings_in(folder: Path, record: dict[str, Any]) -> list[Path]:
    """A record has their paths at the time of the run, and its folder may have moved since."""
    with suppress(KeyError, TypeError, AttributeError):
        made = (structure.get("recording") for structure in record["structures"].values())
        return [folder / Path(path).name for path in made if path]
    return []


def record_of(recording: Path) -> dict[str, Any]:
    """Of the run that made it. Empty if that is lost, since a recording is whole without it."""
    with suppress(RunError):
        record = read_record(recording.parent)
        if recording in recordings_in(recording.parent, record):
            return record
    return {}


class RunRecord:
    """A run counts as failed until it has finished, so that no crash can pass for a result."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / RUN_JSON
        self._earlier = list(folder.glob("*.parquet.unfinished"))
        with suppress(RunError):
            self._earlier += recordings_in(folder, read_record(folder))
        self._path.unlink(missing_ok=True)  # on a full disk, an earlier "ok" would otherwise stay
        self._fields: dict[str, Any] = {"version": FORMAT_VERSION}
        self.update(status="failed", error=UNFINISHED, warnings=[])

    def remove_earlier_recordings(self) -> None:
        """They would pass for this run's."""
        for path in self._earlier:
            path.unlink(missing_ok=True)

    def update(self, **fields: Any) -> None:
        self._fields.update(fields)
        write_json(self._path, self._fields)

    def fail(self, cause: str) -> None:
        """On a full disk the file keeps its earlier error, and its status of failed."""
        with suppress(RunError):
            self.update(status="failed", error=cause)

    def note(self, warnings: list[str]) -> None:
        """Keep warnings that the user has been shown."""
        self.update(warnings=self._fields["warnings"] + warnings)

    def warn(self, warning: str) -> None:
        print(f"warning: {warning}", file=sys.stderr)
        self.note([warning])
