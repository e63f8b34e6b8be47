"""Finds the runs and studies that paths name."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from mustache.comparison.reading.gem5_runs import STATS_NAMES
from mustache.comparison.run import Run
from mustache.studies.results import is_study
from mustache_base.errors import InputError

_RUN_FILES = frozenset({*STATS_NAMES, "run.json", "config.ini"})
_NAME_FIELDS = {"benchmark": r"[^/]+?", "policy": r"[^/]+?", "machine": r"[^/]+?", "seed": r"\d+"}


def find_runs(paths: Iterable[Path]) -> list[Path]:
    """Study folders, run folders and stats files, each once. Any other folder is searched."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises where access is denied
            raise InputError(f"{path}: no such file or folder")
        within = list(_search(path)) if path.is_dir() else [path]
        if not within:
            raise InputError(f"{path} holds no stats.txt, run.json or study, at any depth")
        for each in within:
            found.setdefault(identity(each), each)
    if not found:
        raise InputError("name at least one run, study or stats file")
    return list(found.values())


def identity(path: Path) -> Path:
    """The same for a run's folder and its stats.txt."""
    return (path.parent if path.name in STATS_NAMES else path).resolve()


def _search(top: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot search {error.filename}: {error.strerror}")

    for folder, children, files in os.walk(top, onerror=refuse):
        children[:] = sorted(child for child in children if not child.startswith("."))
        if is_study(folder) or not _RUN_FILES.isdisjoint(files):
            children.clear()
            yield Path(folder)


def name_pattern(template: str) -> re.Pattern[str]:
    """`{benchmark}/{policy}` and the like, as a pattern for the end of a run's path."""
    parts = re.split(r"\{(.*?)\}", template)
    fields = parts[1::2]
    if "policy" not in fields or len(set(fields) & set(_NAME_FIELDS)) < len(fields):
        raise InputError(
            f"--names {template}: it needs {{policy}}, and may have {{benchmark}}, {{machine}} and "
            "{seed}, each once"
        )
    parts[::2] = [re.escape(text).replace(r"\*", "[^/]*") for text in parts[::2]]
    parts[1::2] = [f"(?P<{field}>{_NAME_FIELDS[field]})" for field in fields]
    return re.compile(f"/{''.join(parts)}$")


def label_by_name(run: Run, pattern: re.Pattern[str]) -> None:
    assert run.path is not None
    path = run.path.absolute()
    match = pattern.search(str(path.parent if path.name in STATS_NAMES else path))
    if match is None:
        raise InputError(f"--names does not fit the end of {run.name}")
    for field, text in match.groupdict().items():
        setattr(run, field, int(text) if field == "seed" else text)
