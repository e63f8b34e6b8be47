"""Plans the checkpoints that a job restores, each once for all the jobs that share it."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from gem5_configs.checkpointing.checkpoints import Checkpoints, is_current
from gem5_configs.checkpointing.regions import sampling_of
from mustache.studies.gem5_command import gem5_command
from mustache.studies.planning.job import Job
from mustache.studies.planning.machine_flags import as_words
from mustache.studies.planning.step_inputs import StepInputs
from mustache.studies.step import StepId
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

    Each stage is a step of its own, so that no worker waits while another takes it.
    """
    checkpoints.check()
    workload_files = dict(job.inputs.files)  # no policy's are among them yet
    shape = {key: flags.get(key) for key in TIED_TO_CHECKPOINT}

    def plan(folder: Path, name: str, own: dict[str, Any], of: Any, needs: list[StepId]) -> StepId:
        inputs = StepInputs(job.inputs.planning, "checkpoint", f"{name}.{hash_of(str(folder))[:6]}")
        inputs.facts["guest"], inputs.needs = of, needs
        inputs.files |= workload_files
        command = gem5_command(inputs.folder, script, [*as_words(shape | own), *words])
        return _prepare(inputs, command, folder)

    boot, folder, description = checkpoints.boot_folder, checkpoints.folder, checkpoints.description
    only = {"checkpoint-only": "region"}
    needs: list[StepId] = []
    if not is_current(folder):
        if boot and not is_current(boot):
            needs = [plan(boot, boot.name, {"checkpoint-only": "boot"}, description["machine"], [])]
        needs = [plan(folder, folder.name, only, description, needs)]
    if sampling := sampling_of(parsed):
        folder = checkpoints.folder_of(sampling)
        if needs or not is_current(folder):
            own = {key: flags.get(key) for key in _TIED_TO_REGIONS} | only
            needs = [plan(folder, folder.parent.name, own, description, needs)]
    job.inputs.needs += needs


def _prepare(inputs: StepInputs, command: list[str], folder: Path) -> StepId:
    planning = inputs.planning
    step = inputs.step([command], planning.study.preparation_time_limit)
    if step.id not in planning.preparations and any(
        each.folder == inputs.folder for each in planning.preparations
    ):
        raise InputError(
            f"{folder} can hold the checkpoint of only one machine and benchmark. "
            "For several, name a folder at the top: checkpoints = ..."
        )
    planning.preparations[step.id] = step
    return step.id
