"""Runs an instantiated board from one point of interest to the next."""

from __future__ import annotations

import atexit
import os
import re
from enum import Enum
from pathlib import Path
from typing import Any

import m5
from _m5.drain import DrainManager

from gem5_configs.errors import RunError
from gem5_configs.guest.guest_script import OUTPUT, Signal
from gem5_configs.machine import cpus_of, warmup_cpus_of
from gem5_configs.overlay import built_overlay
from gem5_configs.running.progress import Progress
from gem5_configs.serving.hierarchy import is_a

CONSOLE = "board.pc.com_1.device"

# Instructions between looks at the host's clock. Stopping gem5 changes nothing that it simulates.
_PROGRESS_STEPS = {"timing": 10_000, "atomic": 100_000, "atomic_noncaching": 100_000}
_PROGRESS = "instruction count for progress "
_DEADLOCKED = "the simulated machine has nothing left to do: it is deadlocked"


class Stop(Enum):
    BOOTED = "boot"
    STARTING = "program start"
    ROI_BEGIN = "region start"
    ROI_END = "region end"
    COUNTED = "max-insts"
    EXITED = "program exit"
    OUTPUT_SAVED = "output saved"
    TIME_LIMIT = "time limit"
    DRAINED = "drained"


_STOPS = {
    "workbegin": Stop.ROI_BEGIN,
    "workend": Stop.ROI_END,
    "simulate() limit reached": Stop.TIME_LIMIT,
    "Finished drain": Stop.DRAINED,
}


def out_dir() -> Path:
    return Path(m5.options.outdir)


def last_lines(path: Path, count: int = 12) -> str:
    """For the end of an error message."""
    lines = path.read_text(errors="replace").splitlines()[-count:] if path.is_file() else []
    return "\n  ".join([f". The end of {path}:", *lines]) if lines else ""


def _resume_input(board: Any, checkpoint: Path) -> None:
    """gem5 saves a program's place in each open file, and restores all but standard input's."""
    stdin = str(cpus_of(board)[0].workload[0].input)
    if stdin == "cin":
        return
    state = (checkpoint / "m5.cpt").read_text()
    (offset,) = re.findall(r"\.fdarray\.Entry0\]\n(?:.+\n)*?_fileOffset=(\d+)", state)
    opened = [each for each in Path("/proc/self/fd").iterdir() if each.exists()]
    numbers = [int(each.name) for each in opened if each.samefile(stdin)]
    # gem5 opens it after its own three, and before any file that it restores.
    os.lseek(min(number for number in numbers if number > 2), int(offset), os.SEEK_SET)


def _begin_drained(board: Any) -> None:
    """As after a restore, so that O3 can be switched out before it runs.

    Once started, an O3 core that has never had a thread cannot be drained.
    """

    def drain_then_init() -> None:
        DrainManager.instance().preCheckpointRestore()
        board.getCCObject().initState()

    vars(board)["initState"] = drain_then_init  # gem5 calls it before the program's own


class Simulation:
    def __init__(self, board: Any, progress: Progress, checkpoint: Path | None = None) -> None:
        board._pre_instantiate()
        if warmup_cpus_of(board) and is_a(cpus_of(board)[0], "BaseO3CPU"):
            _begin_drained(board)
        m5.instantiate(checkpoint and str(checkpoint))
        board._post_instantiate()
        self.board, self.progress = board, progress
        self._cpus = cpus_of(board)  # those that are switched in
        self._all_cpus = [*self._cpus, *warmup_cpus_of(board)]
        self._full_system = board.is_fullsystem()
        self.exit_status: int | None = None
        self.marks = 0  # the beginnings of a region of interest that this process has met
        self._round = 0
        self._has_started = False
        self._deferred: list[Stop] = []  # met while draining, and not yet returned
        for index in range(len(self._all_cpus)):
            self._schedule_progress(index)
        if checkpoint and not self._full_system:
            _resume_input(board, checkpoint)

    @property
    def instructions(self) -> int:
        return sum(cpu.totalInsts() for cpu in self._all_cpus)

    def begin_phase(self, phase: str, total: int | None = None, then: int = 0) -> None:
        self.progress.begin(phase, self.instructions, total, then)

    def _schedule_progress(self, index: int) -> None:
        cpu = self._all_cpus[index]
        cpu.scheduleInstStop(0, _PROGRESS_STEPS[cpu.memory_mode()], f"{_PROGRESS}{index}")

    def drain(self) -> None:
        """As m5.drain, which would drop what happens meanwhile, such as the end of the region."""
        if not self._has_started:
            self._run_deferring(Stop.TIME_LIMIT, m5.curTick())
        manager = DrainManager.instance()
        while not (manager.isDrained() or manager.tryDrain()):
            self._run_deferring(Stop.DRAINED, None)

    def _run_deferring(self, goal: Stop, deadline: int | None) -> None:
        while (stop := self._step(deadline)) is not goal:
            if stop is Stop.TIME_LIMIT:
                raise RunError(_DEADLOCKED)
            if stop not in (None, Stop.COUNTED):
                self._deferred.append(stop)

    def switch_cpus(self, *, to_warm_up: bool) -> None:
        """To the warm-up's CPUs or from them, if the board has any. The TLBs keep their entries."""
        wanted = (to_warm_up and warmup_cpus_of(self.board)) or cpus_of(self.board)
        if wanted[0] is self._cpus[0]:
            return
        if not DrainManager.instance().isDrained():
            self.drain()
        shares_mmu = wanted[0].mmu is self._cpus[0].mmu
        if shares_mmu:
            built_overlay().switching_on_one_mmu(True)
        m5.switchCpus(self.board, list(zip(self._cpus, wanted)), verbose=False)
        if shares_mmu:
            built_overlay().switching_on_one_mmu(False)
        self._cpus = wanted
        for cpu in wanted if to_warm_up else []:
            # An atomic CPU marks its requests with the core that it was at init, and one that was
            # switched out then takes itself for core 0.
            cpu.init()

    def _step(self, deadline: int | None) -> Stop | None:
        # Given no limit, gem5 would keep the last one.
        event = m5.simulate((m5.MaxTick if deadline is None else deadline) - m5.curTick())
        # Otherwise gem5 would dump at exit, after the measured region or in a failed run.
        atexit.unregister(m5.stats.dump)
        self._has_started = True
        cause, code = event.getCause(), event.getCode()
        self.marks += cause == "workbegin"
        if cause == f"instruction count {self._round}":
            return Stop.COUNTED
        if cause.startswith(_PROGRESS):
            self._schedule_progress(int(cause[len(_PROGRESS) :]))
            self.progress.advance(self.instructions)
            return None
        if cause in _STOPS:
            return _STOPS[cause]
        if cause == "exiting with last active thread context":
            self.exit_status = code
            return Stop.EXITED
        if cause == "m5_fail instruction encountered":
            if 0 <= code - Signal.EXITED < 256:
                self.exit_status = code - Signal.EXITED
                return Stop.EXITED
            if code in list(Signal):
                return Stop[Signal(code).name]
            raise RunError(f"the guest called m5 fail {code}")
        if cause.startswith(("Kernel panic", "Kernel oops")):
            self._let_kernel_print()
            raise RunError(
                f"guest {cause.lower().split(' in ')[0]}{last_lines(out_dir() / CONSOLE)}"
            )
        if cause == "user interrupt received":
            raise RunError("interrupted")
        if cause == "m5_exit instruction encountered" and not self._full_system:
            self.exit_status = 0
            return Stop.EXITED
        return None  # gem5's own images announce the stages of their boot in several ways

    def _let_kernel_print(self) -> None:
        """gem5 stops on entry to panic(), before the kernel has said why."""
        self._cpus[0].scheduleInstStop(0, 200_000, "panic printed")
        while m5.simulate(m5.ticks.fromSeconds(0.01)).getCause().startswith("instruction count"):
            pass  # left over from before the panic

    def run_to(
        self, *wanted: Stop, instructions: int | None = None, seconds: float | None = None
    ) -> Stop:
        """Also stops when the program exits, or after so many instructions or simulated seconds."""
        deadline = None if seconds is None else m5.curTick() + m5.ticks.fromSeconds(float(seconds))
        goal = None if instructions is None else self.instructions + instructions
        stop: Stop | None = Stop.COUNTED
        self._round += 1
        while self._deferred:
            if (met := self._deferred.pop(0)) in (*wanted, Stop.EXITED):
                return met
        while True:
            if goal is not None and stop is Stop.COUNTED:
                if (left := goal - self.instructions) <= 0:
                    return stop
                # gem5 counts for each core. No core can pass its share unnoticed, so the total
                # closes in on the goal. Stops left over from earlier rounds are ignored.
                self._round += 1
                share = -(-left // len(self._cpus))
                for cpu in self._cpus:
                    cpu.scheduleInstStop(0, share, f"instruction count {self._round}")
            stop = self._step(deadline)
            if stop is Stop.TIME_LIMIT and deadline is None:
                raise RunError(_DEADLOCKED)
            if stop in (*wanted, Stop.EXITED, Stop.TIME_LIMIT):
                assert stop is not None
                return stop

    def reach(self, goal: Stop, seconds: float) -> None:
        """Run to the beginning of something, or fail."""
        self.begin_phase("booting" if goal is Stop.BOOTED else "reaching the region of interest")
        stop = self.run_to(goal, seconds=seconds)
        if stop is Stop.TIME_LIMIT:
            raise RunError(
                f"the run never reached its region of interest in {seconds:g} simulated seconds "
                f"(--roi-limit){last_lines(out_dir() / CONSOLE)}"
            )
        if stop is Stop.EXITED:
            self.finish_program()
            raise RunError(
                "the program ended, and never reached its region of interest. If it marks none, "
                f"give --roi start{last_lines(out_dir() / OUTPUT)}"
            )

    def finish_program(self) -> None:
        """Run to the program's exit and collect its output. Fails unless its status is 0."""
        if self.exit_status is None:
            self.begin_phase("finishing the program")
            self.run_to()
        if self._full_system:
            self.run_to(Stop.OUTPUT_SAVED, seconds=10)
        if self.exit_status != 0:
            raise RunError(
                f"the program exited with status {self.exit_status}{last_lines(out_dir() / OUTPUT)}"
            )
