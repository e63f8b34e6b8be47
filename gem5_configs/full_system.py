"""configs/parsec_mustache.py."""

from __future__ import annotations

from gem5_configs.guest.guest_flags import (
    checkpointed_guest,
    full_system_parser,
    image_of,
    workload_of,
)
from gem5_configs.machine import set_guest
from gem5_configs.running.measured_run import MeasuredRun, run_script
from gem5_configs.running.simulation import Simulation


def _script(run: MeasuredRun) -> None:
    flags = full_system_parser().parse_args()
    image = image_of(flags)
    workload = workload_of(flags, image)
    board = run.prepare(flags, full_system=True)
    described = {key: value for key, value in workload.items() if key != "script"}
    run.record.update(image=image.identity, **described)

    if checkpoint := run.checkpoint(checkpointed_guest(flags, image, workload)):
        set_guest(board, **image.setup, script=workload["script"])
        run.measure(Simulation(board, run.progress, checkpoint), marked=workload["roi"] == "marked")


def main() -> None:
    run_script(_script)
