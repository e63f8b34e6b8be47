"""configs/se_mustache.py."""

from __future__ import annotations

import os
import stat
import sys
from contextlib import suppress

from gem5_configs.checkpointing.checkpoints import read_manifest
from gem5_configs.checkpointing.program_files import OpenedFiles, can_trace
from gem5_configs.flags import syscall_emulation_parser
from gem5_configs.machine import set_program
from gem5_configs.program import check_checkpointable, program_of
from gem5_configs.running.measured_run import MeasuredRun, run_script
from gem5_configs.running.simulation import Simulation, Stop, out_dir


def _script(run: MeasuredRun) -> None:
    words = sys.argv[1:]
    split = words.index("--") if "--" in words else len(words)
    flags = syscall_emulation_parser().parse_args(words[:split])
    flags.program = words[split + 1 :]
    program = program_of(flags)
    board = run.prepare(flags, program.isa, full_system=False)
    run.record.update(roi=program.roi, page_placement="contiguous")  # gem5 hands out pages in order

    checkpoint = None
    if run.sampling or flags.checkpoint or flags.checkpoint_only:
        check_checkpointable(flags)
        if not program.stdin and _is_input_redirected():
            run.record.warn("a checkpointed program reads nothing from gem5's input: give --stdin")
        home = out_dir().resolve().parent / "checkpoints"
        checkpoint = run.checkpoint(program.checkpointed(home, program.likely_inputs()))
        if checkpoint is None:
            return

    earlier = {}
    if checkpoint:
        manifest = read_manifest(checkpoint.parent if run.sampling else checkpoint)
        earlier = manifest.get("files_read", {})
        if flags.checkpoint and "files_read" not in read_manifest(flags.checkpoint):
            run.record.warn(
                f"an earlier release took {flags.checkpoint}, and did not note which files the "
                "program had read. If any has changed since, name a new folder"
            )
    # Only in a study, since it takes the place of any --debug-file.
    opened = OpenedFiles(program.setup, earlier) if "MUSTACHE_STEP" in os.environ else None
    if (opened or checkpoint) and not can_trace():
        run.record.warn(
            "gem5.fast cannot tell which files the program reads, so a change to one that no "
            "argument names will not be noticed: use gem5.opt"
        )
    set_program(board, **program.setup)
    simulation = Simulation(board, run.progress, checkpoint)
    if program.roi == "marked" and not checkpoint:
        simulation.switch_cpus(to_warm_up=True)
        simulation.reach(Stop.ROI_BEGIN, flags.roi_limit)
    run.measure(simulation, marked=program.roi == "marked")
    if opened:
        run.record.update(files_read=opened.finish())


def _is_input_redirected() -> bool:
    with suppress(OSError):
        mode = os.fstat(0).st_mode
        return stat.S_ISREG(mode) or stat.S_ISFIFO(mode)
    return False


def main() -> None:
    run_script(_script)
