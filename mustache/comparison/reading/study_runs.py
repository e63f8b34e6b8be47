"""Reads the runs of a study's folder."""

from collections.abc import Iterator
from pathlib import Path

from mustache.comparison.reading.gem5_runs import read_gem5_run
from mustache.comparison.reading.replay_runs import read_replay_json, replay_run, shape_of
from mustache.comparison.reading.stats.stats_file import Selection
from mustache.comparison.run import Run
from mustache.studies.results import RESULT_FILES, JobResult
from mustache_base.errors import InputError


def job_runs(
    study: Path, release: str, job: JobResult, selection: Selection, *, alone: bool
) -> Iterator[Run]:
    """One run, but for a replay job at several capacities or of several regions.

    A study `alone` is in no name.
    """
    for run in _read(job, selection):
        shape = run.machine
        run.name = (job.name if alone else str(study / job.name)) + (shape and f", {shape}")
        if run.kind == "replay" and run.region:
            run.name += f", region {run.region.index}"
        run.machine = ", ".join(filter(None, (job.machine, shape)))
        run.study, run.path = str(study), job.folder
        run.benchmark, run.policy, run.seed = job.benchmark, job.policy, job.seed
        if run.ok and run.kind == "replay":  # before 0.3.0 its rows named no release
            run.made_by.setdefault("gem5_mustache", release)
        yield run


def _read(job: JobResult, selection: Selection) -> list[Run]:
    unread = Run(job.name, job.policy, job.kind)
    if job.status != "ok":  # its folder may hold the results of other inputs
        unread.fail(job.error or job.status, job.status)
        unread.flags = {"region": job.region} if job.region else {}
        return [unread]
    if job.kind == "gem5":
        return [read_gem5_run(job.name, job.folder, selection)]
    try:
        results = read_replay_json(job.folder / RESULT_FILES["replay"])
    except InputError as error:
        unread.fail(str(error))
        return [unread]
    runs = [replay_run(result) for result in results]
    has_shapes = len(set(map(shape_of, results))) > 1
    for run, result in zip(runs, results, strict=True):
        run.machine = shape_of(result) if has_shapes else ""
        if len(results) > 1 and not (has_shapes or run.region):
            run.fail(f"{result.trace} is not the recording of a region that finished")
    return runs
