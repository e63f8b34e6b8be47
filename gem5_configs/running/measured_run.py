"""What both config scripts do: check the policies, warm up, reset, measure, dump and report."""

from __future__ import annotations

import math
import os
import sys
import time
import traceback
from argparse import Namespace
from pathlib import Path
from typing import Any, Callable

import m5
from _m5 import core
from m5.objects import Root

from gem5_configs.checkpointing.checkpoints import VECTORS, CheckpointedWorkload, Checkpoints
from gem5_configs.checkpointing.regions import Region, Sampling, check_vectors, sampling_of
from gem5_configs.errors import RunError
from gem5_configs.geometry import (
    CACHES,
    PAGING_DEFAULTS,
    STRUCTURES,
    TLBS,
    check_machine,
    first_name,
    has_fast_warmup,
    may_bypass,
    shape_of,
)
from gem5_configs.guest.guest_script import OUTPUT
from gem5_configs.machine import measured_board
from gem5_configs.overlay import built_overlay, check_gem5_version
from gem5_configs.release import own_versions
from gem5_configs.running.progress import Progress
from gem5_configs.running.run_record import RunRecord
from gem5_configs.running.simulation import Simulation, Stop, out_dir
from gem5_configs.running.timeline import Timeline
from gem5_configs.serving.followed_recordings import followed_path, for_region, for_structure
from gem5_configs.serving.forecaster import Forecaster
from gem5_configs.serving.gem5_policies import is_gem5_policy, make_gem5_policy, unequal_terms
from gem5_configs.serving.hierarchy import after_connecting
from gem5_configs.serving.server_access import try_policy

GEM5_SEED = 5489  # its default


def run_script(script: Callable[[MeasuredRun], None]) -> None:
    """Any error becomes a failed run.json, a message, and an exit status of 1."""
    try:
        run = MeasuredRun()
    except RunError as error:
        sys.exit(f"error: {error}")
    try:
        script(run)
        run.stop_server()
        run.progress.close()
        run.record.update(status="ok", error=None)
    except (Exception, KeyboardInterrupt) as error:
        is_foreseen = isinstance(error, (RunError, OSError, KeyboardInterrupt))
        cause = (str(error) or "interrupted") if is_foreseen else traceback.format_exc()
        run.record.fail(cause)
        run.progress.close()
        print(f"error: {cause}", file=sys.stderr, flush=True)
        run.stop_server()
        os._exit(1)  # gem5's exit handlers would complete the recordings of a failed run


class MeasuredRun:
    flags: Namespace
    sampling: Sampling | None

    def __init__(self) -> None:
        self.record = RunRecord(out_dir())
        (out_dir() / OUTPUT).unlink(missing_ok=True)
        self.progress = Progress(out_dir())
        self._forecaster: Forecaster | None = None
        self._served: dict[str, str] = {}
        self._learners: list[str] = []  # the flags whose policies train on the warm-up
        self._region: Region | None = None
        self._trained_on: list[range] = []

    def prepare(self, flags: Namespace, isa: str = "X86", *, full_system: bool) -> Any:
        """Check everything that can be checked without simulating. Returns the board."""
        self.flags = flags
        self._trained_on = vars(flags).pop("trained_on") or []  # it is no part of what ran
        check_gem5_version(core.gem5Version)
        for warning in check_machine(flags, isa):
            self.record.warn(warning)
        core.seedRandom(GEM5_SEED + flags.seed)  # for gem5's own policies
        overlay = built_overlay()
        versions = {
            "gem5": core.gem5Version,
            **own_versions(),
            "protocol": overlay and overlay.protocol_version,
            "overlay_sha256": overlay and overlay.source_digest,
        }
        self.record.update(
            script=Path(sys.argv[0]).name,
            arguments=sys.argv[1:],
            flags=vars(flags),
            isa=isa,
            seed=flags.seed,
            versions=versions,
        )
        self.sampling = sampling_of(flags)
        for warning in self.sampling.warnings if self.sampling else ():
            self.record.warn(warning)
        if self.sampling and not (flags.region or flags.checkpoint_only):
            raise RunError(
                f"a run measures one region: give --region K, from 1 to {self.sampling.count}, "
                "or --checkpoint-only to take their checkpoints"
            )
        if flags.checkpoint_only == "profile":
            check_vectors(flags, "--checkpoint-only profile")
        for name in STRUCTURES:
            policy = getattr(flags, name)
            if policy is not None and name in CACHES and is_gem5_policy(policy):
                make_gem5_policy(policy)
                for warning in unequal_terms(
                    policy, name, flags.decision_latency, is_ruby=flags.ruby
                ):
                    self.record.warn(warning)
            elif policy is not None:
                self._served[name] = for_region(policy, flags.region)
        for name, policy in self._served.items():
            path, here = followed_path(policy), out_dir().resolve()
            if path and here == (path if path.is_dir() else path.parent).resolve():
                raise RunError(f"--{name} follows the run in {out_dir()}: give -d another folder")
        self.record.remove_earlier_recordings()
        if not self._served and flags.record:
            raise RunError("--record saves served structures, and there is none: add --l2 lru, say")

        board = measured_board(flags, isa, full_system=full_system)
        if self._served:
            self._serve(board)
        if flags.cpu == "atomic":
            self.record.warn("misses cost no simulated time on the atomic CPU: compare counts only")
        elif not full_system and any(name in self._served for name in TLBS):
            cost = "a page walk" if flags.stlb_entries else "a TLB miss"
            self.record.warn(f"{cost} costs no simulated time in syscall emulation")
        return board

    def _serve(self, board: Any) -> None:
        flags = self.flags
        forecaster = self._forecaster = Forecaster(
            flags.server,
            seed=flags.seed,
            record=out_dir() if flags.record else None,
            timeout=flags.server_timeout,
            training_timeout=flags.training_timeout,
            bypass=flags.bypass,
            decision_latency=flags.decision_latency,
            transport=flags.transport,
        )
        built_overlay().on_failure(lambda cause: self.record.fail(cause.decode(errors="replace")))
        for name, policy in self._served.items():
            kind, shape = shape_of(flags, name)
            prefetcher = flags.memory_prefetcher if name == "memory" else ""
            try:
                trains = try_policy(
                    forecaster.socket,
                    for_structure(policy, first_name(flags, name)),
                    kind,
                    shape,
                    flags.server_timeout,
                    prefetcher,
                    flags.training_timeout,
                    may_bypass(flags, name),
                )
            except RunError as error:
                raise RunError(f"--{name}: {error}") from None
            if trains:
                self._learners.append(f"--{name} {policy}{prefetcher and ' or its prefetcher'}")
        if not flags.warmup_insts:
            self._refuse_learners("there is none: give --warmup-insts N")
        paging = {key: getattr(flags, f"memory_{key}") for key in PAGING_DEFAULTS if flags.memory}
        if paging:
            paging["page_size"] = f"{paging['page_size']}B"
        forecaster.attach(board, **self._served, **paging)
        after_connecting(board, lambda: self.record.note(forecaster.warnings))

    def _refuse_learners(self, reason: str) -> None:
        for learner in self._learners:
            raise RunError(f"{learner} trains on the warm-up, and {reason}, or model=DIR")

    def checkpoint(self, checkpointed: CheckpointedWorkload) -> Path | None:
        """The one to restore, taken now if it is new. None if there is nothing to measure."""
        flags, sampling = self.flags, self.sampling
        checkpoints = Checkpoints(checkpointed, flags, out_dir(), self.progress)
        if flags.checkpoint_only == "profile":
            vectors = checkpoints.profile(flags.max_insts) / VECTORS
            self.record.update(basic_block_vectors=vectors)
            print(f"the basic-block vectors are in {vectors}", file=sys.stderr)
            return None
        folder = checkpoints.boot() if flags.checkpoint_only == "boot" else checkpoints.at_region()
        if sampling and flags.checkpoint_only != "boot":
            regions, folder = checkpoints.regions(sampling), checkpoints.folder_of(sampling)
            if flags.checkpoint_only:
                self.record.update(regions=[each.described() for each in regions])
            else:
                self._enter(regions[flags.region - 1])
                folder /= str(flags.region)
        self.record.update(checkpoint=folder)
        if flags.checkpoint_only:
            print(f"the checkpoint is in {folder}", file=sys.stderr)
            return None
        return folder

    def _enter(self, region: Region) -> None:
        self._region = region
        self.record.update(region=region.described())
        for seen in self._trained_on:
            if seen.start < region.start + region.instructions and region.start < seen.stop:
                raise RunError(
                    f"a model would be scored on what it trains on: it learned from instructions "
                    f"{seen.start:,} to {seen.stop:,} of this program, and region {region.index} "
                    f"measures {region.instructions:,} from {region.start:,}. Train on other traces"
                )
        if not region.start:
            self._refuse_learners(f"region {region.index} has no room for one: give other regions")
        if region.start < self.flags.warmup_insts:
            self.record.warn(
                f"region {region.index} is only {region.start:,} instructions into the region of "
                f"interest, so its warm-up is that long, and not {self.flags.warmup_insts:,}"
            )

    def _warm_up(self, simulation: Simulation, ends: list[Stop], warmup: int, then: int) -> None:
        first = simulation.instructions
        simulation.begin_phase("warm-up", warmup, 0 if has_fast_warmup(self.flags) else then)
        simulation.switch_cpus(to_warm_up=True)
        stop = simulation.run_to(*ends, instructions=first + warmup - simulation.instructions)
        if stop is Stop.COUNTED:
            simulation.switch_cpus(to_warm_up=False)
            stop = simulation.run_to(*ends, instructions=0)  # it may have ended in the switch
        if stop is not Stop.COUNTED:
            length = simulation.instructions - first
            if simulation.exit_status:
                simulation.finish_program()
            raise RunError(
                f"the region of interest ended after {length:,} instructions, within the warm-up "
                f"of {warmup:,}, so there is nothing to measure. "
                "Lower --warmup-insts, or use a larger input"
            )

    def measure(self, simulation: Simulation, *, marked: bool) -> None:
        """From where the warm-up begins. If not `marked`, the program's own marks are ignored."""
        flags, region, ends = self.flags, self._region, [Stop.ROI_END] if marked else []
        warmup = region.warmup(flags.warmup_insts) if region else flags.warmup_insts
        wanted = region.instructions if region else flags.max_insts
        first, marks, began = simulation.instructions, simulation.marks, _clocks()
        self._warm_up(simulation, ends, warmup, wanted or 0)
        warm, warm_tick, warmed = simulation.instructions, m5.curTick(), _clocks()
        # What ran before the program's mark is a warm-up too, which no count may include.
        if self._forecaster is not None and (flags.warmup_insts or marks):
            simulation.begin_phase("training")
            self._forecaster.end_warmup()

        simulation.begin_phase("measuring", wanted)
        trained = _clocks()
        m5.stats.reset()
        timeline = Timeline(simulation.board, wanted)
        stop, measured, length = Stop.COUNTED, 0, wanted or sys.maxsize
        while stop is Stop.COUNTED and measured < length:
            stop = simulation.run_to(*ends, instructions=min(timeline.step, length - measured))
            measured = simulation.instructions - warm
            timeline.add_point(measured)
        ended = _clocks()
        self.progress.end_line()
        _dump_stats(m5.curTick() - warm_tick)
        structures = self._forecaster.finish() if self._forecaster else {}
        phases = {
            "warmup": (began, warmed),
            "training": (warmed, trained),
            "measured": (trained, ended),
        }
        self.record.update(
            ended_by=stop.value,
            warmup_instructions=warm - first,
            instructions=measured,
            ticks=m5.curTick() - warm_tick,
            host_seconds={name: end[0] - start[0] for name, (start, end) in phases.items()},
            cpu_seconds={name: end[1] - start[1] for name, (start, end) in phases.items()},
            structures=structures,
            timeline=timeline.series,
            exit_status=None,
        )
        for name, report in structures.items():
            self.record.note([f"{name}: {warning}" for warning in report.get("warnings", [])])
        if not marked and simulation.marks and flags.roi == "auto":
            self.record.warn("the program marks a region after all: --roi marked would start there")
        if stop is not Stop.COUNTED:
            if wanted is not None:
                self.record.warn(
                    f"the region ended after {measured:,} of the {wanted:,} instructions"
                )
            try:
                # A sample has no use for the program's output, which can be hours away.
                if region is None or stop is Stop.EXITED:
                    simulation.finish_program()
            finally:
                self.record.update(exit_status=simulation.exit_status)
        self.progress.end_line()
        if marked and simulation.marks > marks:
            self.record.warn(
                f"{1 + simulation.marks - marks} regions of interest were marked, and the "
                "measurement goes no further than the first that ends. To measure them all, "
                "mark a single region around them, or give --roi start"
            )
        print(f"measured {measured:,} instructions: see {out_dir() / 'stats.txt'}", file=sys.stderr)

    def stop_server(self) -> None:
        if self._forecaster is not None:
            self._forecaster.stop()


def _clocks() -> tuple[float, float]:
    """The host's time, and the CPU time of gem5 alone."""
    return time.perf_counter(), time.process_time()


def _dump_stats(ticks: int) -> None:
    """Fails unless the statistics cover these ticks, and have reached the disk."""
    if not math.isclose(Root.getInstance().resolveStat("simTicks").value, ticks, rel_tol=1e-12):
        raise RunError("the statistics were reset within the measured region, as by SIGUSR2")
    m5.stats.dump()
    for path in (out_dir() / name for name in m5.options.stats_file):
        # gem5 does not check its writes.
        is_text = path.suffix == ".txt" and path.is_file()
        if is_text and b"End Simulation Statistics" not in path.read_bytes()[-80:]:
            raise RunError(f"{path} is cut off. Is the disk full?")
