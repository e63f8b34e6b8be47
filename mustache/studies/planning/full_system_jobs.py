"""Adds a guest's benchmark to a job, and plans the checkpoints that it restores."""

from argparse import Namespace
from typing import Any

from gem5_configs.checkpointing.checkpoints import Checkpoints
from gem5_configs.guest.guest_flags import (
    checkpointed_guest,
    full_system_parser,
    image_of,
    workload_of,
)
from gem5_configs.guest.images import RESOURCE
from mustache.studies.gem5_command import Workload
from mustache.studies.mistakes import blamed_on
from mustache.studies.planning.checkpoint_steps import TIED_TO_CHECKPOINT, add_checkpoints
from mustache.studies.planning.job import Job
from mustache.studies.planning.machine_flags import as_words
from mustache_base.errors import InputError
from mustache_base.fingerprints import Fingerprint, stamp_of

SCRIPT = "parsec_mustache.py"


def add_guest(job: Job, machine: dict[str, Any], parsed: Namespace) -> Workload:
    planning, study, benchmark = job.inputs.planning, job.study, job.benchmark
    places = {"image": study.image, "kernel": study.kernel, "disk": study.disk}
    guest: dict[str, Any] = {key: value and planning.path(value) for key, value in places.items()}
    guest |= {
        "kernel-args": study.kernel_args,
        "parsec-dir": study.parsec_dir,
        "benchmark": benchmark.name or (None if benchmark.command else job.labels.benchmark),
        "size": benchmark.size,
        "command": benchmark.command,
        "threads": benchmark.threads,
    }
    if benchmark.size and not guest["benchmark"]:
        planning.warnings.append(
            f"{job.labels.benchmark} has a command and no name, so its size has no effect. To run "
            f'the command on that input, add name = "{job.labels.benchmark}"'
        )
    shape = {key: machine.get(key) for key in TIED_TO_CHECKPOINT}
    flags = full_system_parser().parse_args(as_words(shape | guest))
    with blamed_on("image"):
        if not any(places.values()):
            raise InputError(
                f'{job.labels.benchmark} needs one. Give --image DIR, or image = "DIR" at the top'
            )
        if study.image == RESOURCE and not guest["image"].is_dir():
            raise InputError("a study downloads nothing: set kernel and disk to that image's files")
        image = image_of(flags)
    for part, path in (("kernel", image.kernel), ("disk", image.disk)):  # too large to hash here
        job.inputs.files[str(path)] = Fingerprint(image.identity[part], stamp_of(path))
    workload = workload_of(flags, image)

    checkpointed = checkpointed_guest(flags, image, workload)
    checkpoints = Checkpoints(checkpointed, flags, job.inputs.folder)
    if benchmark.checkpoint:
        flags.checkpoint = planning.path(benchmark.checkpoint)
    elif study.checkpoints:
        flags.checkpoint = planning.path(study.checkpoints) / checkpoints.folder.name
    checkpoints = Checkpoints(checkpointed, flags, job.inputs.folder)
    guest["checkpoint"] = checkpoints.folder
    with blamed_on("benchmarks", job.labels.benchmark, "checkpoint"):
        add_checkpoints(job, checkpoints, machine, parsed, SCRIPT, as_words(guest))
    job.inputs.facts["guest"] = checkpoints.description
    identity = {key: workload[key] for key in ("benchmark", "size", "command")}
    return Workload(SCRIPT, as_words(guest), identity)
