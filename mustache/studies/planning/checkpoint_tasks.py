"""Plans the checkpoints that a job restores, each once for all the jobs that share it."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from gem5_configs.checkpointing.checkpoints import Checkpoints, is_current
from gem5_configs.checkpointing.regions import sampling_of
from mustache.studies.gem5_command import gem5_command
from mustache.studies.planning.job import Job
from mustache.studies.planning.machine_flags import as_words
from mustache.studies.planning.recipe import Recipe
from mustache.studies.task import Ticket
from mustache_base.errors import InputError
from mustache_base.fingerprints import hash_of

TIED_TO_CHECKPOINT = ("cores", "clock", "dram-size", "roi", "roi-limit")
_TIED_TO_REGIONS = ("regions", "simpoints", "weights", "warmup-insts", "max-insts")


def add_checkpoints(
    job: Job,
    checkpoints: Checkpoints,
    flags: dict[str, Any],
    parsed: Namespace,
    script: str,
    words: list[str],
) -> None:
    """`flags` and `parsed` are the job's machine, and `words` name its workload and checkpoint.

    Each stage is a task of its own, so that no worker waits while another takes it.
    """
    checkpoints.check()
    workload_files = dict(job.recipe.files)  # no policy's are among them yet
    shape = {key: flags.get(key) for key in TIED_TO_CHECKPOINT}

    def plan(folder: Path, name: str, own: dict[str, Any], of: Any, needs: list[Ticket]) -> Ticket:
        recipe = Recipe(job.recipe.planning, "checkpoint", f"{name}.{hash_of(str(folder))[:6]}")
        recipe.facts["guest"], recipe.needs = of, needs
        recipe.files |= workload_files
        command = gem5_command(recipe.folder, script, [*as_words(shape | own), *words])
        return _prepare(recipe, command, folder)

    boot, folder, description = checkpoints.boot_folder, checkpoints.folder, checkpoints.description
    only = {"checkpoint-only": "region"}
    needs: list[Ticket] = []
    if not is_current(folder):
        if boot and not is_current(boot):
            needs = [plan(boot, boot.name, {"checkpoint-only": "boot"}, description["machine"], [])]
        needs = [plan(folder, folder.name, only, description, needs)]
    if sampling := sampling_of(parsed):
        folder = checkpoints.folder_of(sampling)
        if needs or not is_current(folder):
            own = {key: flags.get(key) for key in _TIED_TO_REGIONS} | only
            needs = [plan(folder, folder.parent.name, own, description, needs)]
    job.recipe.needs += needs


def _prepare(recipe: Recipe, command: list[str], folder: Path) -> Ticket:
    planning = recipe.planning
    task = recipe.task([command], planning.study.preparation_time_limit)
    if task.ticket not in planning.preparations and any(
        each.folder == recipe.folder for each in planning.preparations
    ):
        raise InputError(
            f"{folder} can hold the checkpoint of only one machine and benchmark. "
            "For several, name a folder at the top: checkpoints = ..."
        )
    planning.preparations[task.ticket] = task
    return task.ticket
