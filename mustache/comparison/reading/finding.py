"""Finds the runs and studies that paths name."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from gem5_configs.running.run_record import RUN_JSON
from mustache.comparison.reading.gem5_runs import STATS_NAMES
from mustache.comparison.run import NUMBERINGS, Run
from mustache.studies.results import MANIFEST, is_study
from mustache_base.errors import InputError

_RUN_FILES = frozenset({*STATS_NAMES, RUN_JSON, "config.ini"})
_NAME_FIELDS = {"benchmark": r"[^/]+?", "policy": r"[^/]+?", "machine": r"[^/]+?", "seed": r"\d+"}
_NAME_FIELDS |= dict.fromkeys(NUMBERINGS, r"\d+")


def find_runs(paths: Iterable[Path]) -> list[Path]:
    """Study folders, run folders and stats files, each once. Any other folder is searched."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises where access is denied
            raise InputError(f"{path}: no such file or folder")
        within = _search(path) if path.is_dir() else [path]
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


def _search(folder: Path) -> list[Path]:
    """A run's folder may hold other runs, as gem5's m5out often does. Those come first."""
    if is_study(folder):
        return [folder]
    try:
        with os.scandir(folder) as scan:
            entries = {each.name: each.is_dir(follow_symlinks=False) for each in scan}
    except OSError as error:
        raise InputError(f"cannot search {folder}: {error.strerror}") from None
    children = sorted(name for name in entries if entries[name] and not name.startswith("."))
    below = [run for child in children for run in _search(folder / child)]
    if RUN_JSON in entries:  # the gem5s that took its checkpoints left their logs below it
        below = list(filter(_has_result, below))
    # MultiSim's own folder has a stats.txt that stays empty.
    is_run = _has_result(folder) if below else not _RUN_FILES.isdisjoint(entries)
    return [*below, folder] if is_run else below


def _has_result(folder: Path) -> bool:
    files = (folder / name for name in (*STATS_NAMES, RUN_JSON, MANIFEST))
    return any(file.is_file() and file.stat().st_size for file in files)


def name_pattern(template: str) -> re.Pattern[str]:
    """`{benchmark}/{policy}` and the like, as a pattern for the end of a run's path."""
    parts = re.split(r"\{(.*?)\}", template)
    fields = parts[1::2]
    if "policy" not in fields or len(set(fields) & set(_NAME_FIELDS)) < len(fields):
        raise InputError(
            f"--names {template}: it needs {{policy}}, and may have {{benchmark}}, {{machine}} and "
            "{seed}, each once. With --simpoints, also {interval}, {cluster}, {line} or {region}"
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
        if field in NUMBERINGS:
            run.point = field, int(text)
        else:
            setattr(run, field, int(text) if field == "seed" else text)
