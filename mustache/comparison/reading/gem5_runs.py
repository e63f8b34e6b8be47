"""Reads a gem5 run: a stats.txt, and whatever else lies in its folder."""

import re
from pathlib import Path

from gem5_configs.running.run_record import RUN_JSON
from mustache.comparison.reading.config_files import read_config
from mustache.comparison.reading.opt_bound import add_gaps
from mustache.comparison.reading.run_json import RunJson, describe_run, read_run_json, timeline_of
from mustache.comparison.reading.stats.dump_figures import DumpFigures
from mustache.comparison.reading.stats.stats_file import Selection, read_stats
from mustache.comparison.run import Run
from mustache_base.errors import InputError

STATS_NAMES = tuple(f"stats.txt{suffix}" for suffix in ("", ".gz", ".xz", ".zst", ".bz2"))


def read_gem5_run(name: str, path: Path, selection: Selection) -> Run:
    """`path` is a folder or a stats file. Whatever is wrong with it makes the run a failed one."""
    run = Run(name, policy=name, path=path)
    try:
        _read(run, path, selection)
    except InputError as error:
        run.fail(str(error))
    return run


def _read(run: Run, path: Path, selection: Selection) -> None:
    # The files beside one with a name of its own may belong to any run.
    folder = path if path.is_dir() else path.parent if path.name in STATS_NAMES else None
    record = _describe(run, folder) if folder else None
    if record and record.status != "ok":
        raise InputError(record.error or "run.json says that it failed")

    found = read_stats(run, _stats_in(path) if path.is_dir() else path, selection)
    _note_idle_policies(run)
    run.is_atomic = _is_atomic(run, found)
    if folder and record:
        if record.ticks is not None and found.ticks not in (None, record.ticks):
            raise InputError(
                f"the dump covers {found.ticks:,} ticks and run.json says {record.ticks:,}: "
                "they are not of one run"
            )
        run.timeline = timeline_of(record) or run.timeline
        if selection.gap:
            add_gaps(run, folder, record)


def _describe(run: Run, folder: Path) -> RunJson | None:
    if record := read_run_json(folder):
        describe_run(run, record)
        return record
    if (folder / RUN_JSON).exists():
        run.warnings.append("run.json is not gem5-mustache's, and was not used")
    try:
        run.settings |= read_config(folder)
    except InputError as error:
        run.warnings.append(f"{error}, so its machine was not compared with the baseline's")
    return None


def _is_atomic(run: Run, found: DumpFigures) -> bool:
    """By the cores that were measured: config.ini's `mem_mode` is of before any switch."""
    if "cpu" in run.flags:
        return bool(run.flags["cpu"] == "atomic")
    if types := list(filter(None, (run.settings.get(f"{c}.type") for c in found.active_cores))):
        return any(re.search("Atomic|NonCaching|Kvm", each) for each in types)
    return found.seems_atomic


def _stats_in(folder: Path) -> Path:
    present = [folder / name for name in STATS_NAMES if (folder / name).exists()]
    if not present:
        raise InputError("there is no stats.txt")
    if len(present) > 1:
        raise InputError(f"it has both {present[0].name} and {present[1].name}: name one of them")
    return present[0]


def _note_idle_policies(run: Run) -> None:
    for structure, counts in run.served.items():
        decisions, own = counts.get("decisions", 0), counts["non_lru_victims"]
        run.provenance[f"{structure} victims"] = f"{decisions:,}, of which {own:,} were not LRU's"
        policy = run.policies.get(structure, "the served policy")
        if not own and run.policy_at(structure) != "lru":
            run.warnings.append(
                f"{policy} never left LRU's choice at {structure} (decisions: {decisions:,}), "
                "so what was measured there is LRU"
            )
