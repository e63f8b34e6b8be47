"""Adds a program in syscall emulation to a job, and plans the checkpoints of its regions."""

import shutil
from argparse import Namespace
from pathlib import Path
from typing import Any

from gem5_configs.checkpointing.checkpoints import Checkpoints
from gem5_configs.flags import syscall_emulation_parser
from gem5_configs.program import check_checkpointable, program_of
from mustache.studies.gem5_command import Workload
from mustache.studies.mistakes import blamed_on
from mustache.studies.planning.checkpoint_steps import TIED_TO_CHECKPOINT, add_checkpoints
from mustache.studies.planning.job import Job
from mustache.studies.planning.machine_flags import as_words
from mustache_base.fingerprints import hash_of

SCRIPT = "se_mustache.py"


def add_program(job: Job, machine: dict[str, Any], parsed: Namespace) -> Workload:
    benchmark, inputs, label = job.benchmark, job.inputs, job.labels.benchmark
    assert benchmark.program is not None
    name = benchmark.program[0]
    with blamed_on("benchmarks", label, "program"):
        # As the script looks for it. The name goes on the program's stack, so it stays as written.
        found = name if Path(name).is_file() else shutil.which(name) or name
        inputs.add_files("program", inputs.planning.home / found)
    with blamed_on("benchmarks", label, "stdin"):
        stdin = inputs.planning.path(benchmark.stdin) if benchmark.stdin else None
        inputs.add_files("stdin", *filter(None, [stdin]))
    words = [*(f"--env={key}={value}" for key, value in benchmark.env.items()), "--"]
    inputs.facts["program"] = [*words, *benchmark.program]
    words = [*as_words({"stdin": stdin}), *words, *benchmark.program]
    if job.labels.region:
        words = _add_regions(job, machine, parsed, words)
    return Workload(SCRIPT, words, {"program": benchmark.program})


def _add_regions(
    job: Job, machine: dict[str, Any], parsed: Namespace, words: list[str]
) -> list[str]:
    """Returns the program's words, with the checkpoint's."""
    check_checkpointable(parsed)
    planning, split = job.inputs.planning, words.index("--")
    shape = as_words({key: machine.get(key) for key in TIED_TO_CHECKPOINT})
    flags = syscall_emulation_parser().parse_args([*shape, *words[:split]])
    flags.program = words[split + 1 :]
    home = planning.path(job.study.checkpoints or str(planning.out / "checkpoints"))
    listed = [hash_of(job.inputs.facts.get("files of benchmarks"))]
    if (key := (*shape, *listed, *words)) not in planning.programs:
        planning.programs[key] = program_of(flags).checkpointed(home, listed)
    checkpoints = Checkpoints(planning.programs[key], flags, job.inputs.folder)
    words = [*as_words({"checkpoint": checkpoints.folder}), *words]
    add_checkpoints(job, checkpoints, machine, parsed, SCRIPT, words)
    return words
