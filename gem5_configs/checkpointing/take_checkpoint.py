"""The gem5 script that checkpoints.py starts. It does what request.json in its folder asks."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any

import m5

sys.path.append(str(Path(__file__).resolve().parents[2]))

from gem5_configs.checkpointing.checkpoints import FINDINGS
from gem5_configs.checkpointing.program_files import OpenedFiles
from gem5_configs.errors import RunError
from gem5_configs.machine import cpus_of, fastest_board, set_guest, set_program
from gem5_configs.running.progress import Progress
from gem5_configs.running.run_record import write_json
from gem5_configs.running.simulation import Simulation, Stop, out_dir

GOALS = {"boot": Stop.BOOTED, "start": Stop.STARTING, "marked": Stop.ROI_BEGIN}


def start(request: dict[str, Any]) -> Simulation:
    is_guest = "guest" in request
    board = fastest_board(request["isa"], **request["shape"], full_system=is_guest)
    if is_guest:
        set_guest(board, **request["guest"], script=request["script"])
    else:
        set_program(board, **request["program"])
    if request.get("interval"):
        cpus_of(board)[0].addSimPointProbe(request["interval"])
    return Simulation(board, Progress(out_dir()), request["start"] and Path(request["start"]))


def checkpoint_beginning(simulation: Simulation, request: dict[str, Any]) -> None:
    if "guest" in request or request["roi"] == "marked":
        simulation.reach(GOALS[request["roi"]], request["limit"])
    simulation.drain()
    m5.checkpoint(request["destination"])
    print(f"checkpoint taken after {simulation.instructions:,} instructions")


def count_instructions(simulation: Simulation, ends: list[Stop]) -> int:
    simulation.begin_phase("fast pass, counting")
    stop = simulation.run_to(*ends)
    counted = simulation.instructions
    if stop is Stop.EXITED:
        simulation.finish_program()
    return counted


def checkpoint_regions(simulation: Simulation, ends: list[Stop], request: dict[str, Any]) -> None:
    places = request["places"]
    simulation.begin_phase("fast pass, taking checkpoints", places[-1])
    for index, place in enumerate(places, 1):
        stop = simulation.run_to(*ends, instructions=place - simulation.instructions)
        if stop is not Stop.COUNTED:
            raise RunError(
                f"the region of interest ended after {simulation.instructions:,} instructions, "
                f"before the checkpoint of region {index} at {place:,}. It was longer when it was "
                "counted, so the program does not run the same way each time"
            )
        simulation.drain()
        m5.checkpoint(str(Path(request["destination"], str(index))))


def main() -> None:
    request = json.loads((out_dir() / "request.json").read_text())
    ends = [Stop.ROI_END] if request["roi"] == "marked" else []
    findings: dict[str, Any] = {}
    try:
        program = request.get("program")
        opened = program and OpenedFiles(program, request["files_read"])
        simulation = start(request)
        if request["stage"] == "profile":
            findings["roi_instructions"] = count_instructions(simulation, ends)
        elif request["stage"] == "regions":
            checkpoint_regions(simulation, ends, request)
        else:
            checkpoint_beginning(simulation, request)
        if opened:
            findings["files_read"] = opened.finish()
        write_json(out_dir() / FINDINGS, findings)
        simulation.progress.close()
    except RunError as error:
        (out_dir() / "error.txt").write_text(str(error))
        sys.exit(1)


main()
