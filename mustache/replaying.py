"""`mustache.replay`, which is also what the command of that name runs."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gem5_configs.release import own_versions
from mustache.array_trace import ArrayTrace
from mustache.capacities import Capacity, in_blocks, split_capacities, whole_number
from mustache_base.errors import InputError, check_switches
from replacement.compiled import CompiledPolicy, Progress, no_progress
from replacement.policy import Policy
from replacement.registry import PolicySpec, built_in_policies, parse_policy
from replacement.replay.runner import ReplayResult, replay_trace, structure_for, with_warmup
from replacement.replay.upper_cache import behind_upper
from replacement.structure import MAX_CAPACITY, Structure
from traces.io.read_options import Radix
from traces.opening import ReadOptions, open_trace
from traces.streams import InstructionCounter, with_pc_stream
from traces.trace import Trace

TraceLike: TypeAlias = str | os.PathLike[str] | ArrayTrace | NDArray[Any] | Sequence[int]
PolicyLike: TypeAlias = str | type[Policy] | type[CompiledPolicy]
Stream: TypeAlias = Literal["data", "pc+data"]


def replay(
    trace: TraceLike | Iterable[TraceLike],
    policy: PolicyLike | Iterable[PolicyLike],
    capacity: Capacity | Iterable[Capacity] | None = None,
    *,
    ways: int | None = None,
    block_size: int | None = None,
    stream: Stream | None = None,
    upper: Capacity | None = None,
    warmup: float | None = None,
    seed: int | None = None,
    bypass: bool | None = None,
    gap: bool = False,
    check_victims: bool = False,
    keep_victims: bool = False,
    format: str | None = None,
    columns: str | None = None,
    delimiter: str | None = None,
    radix: Radix | None = None,
    skip_bad_lines: bool = False,
    progress: Progress = no_progress,
) -> list[ReplayResult]:
    """Replay each trace at each capacity under each policy, and return results in that order.

    A trace is a path, an array of block numbers or an `ArrayTrace`. A policy is a string such as
    `"s3-fifo:small=0.2"` or a subclass of `Policy`. The keywords are the flags of the command
    `mustache replay`, but for two. `keep_victims` fills in each result's `victim_blocks`.
    `progress(task, done, total)` is called as work goes on, from any thread.

    Raises `InputError` for anything wrong with a trace, a policy or an argument.
    """
    check_switches(bypass=bypass, gap=gap, skip_bad_lines=skip_bad_lines)
    check_switches(check_victims=check_victims, keep_victims=keep_victims)
    block_size, ways, seed = (
        None if value is None else whole_number(value, flag)
        for flag, value in {"--block-size": block_size, "--ways": ways, "--seed": seed}.items()
    )
    specs = _parse_policies(policy)
    options = ReadOptions(format, block_size, columns, radix, skip_bad_lines, delimiter)
    capacities = [None] if capacity is None else split_capacities(capacity)
    if not capacities:
        raise InputError("the list of capacities is empty")

    # Whatever can be refused unread is refused before the first long replay.
    plans = []
    for source in _each_trace(trace):
        opened = in_stream(open_any(source, options), stream)
        structures = [sized(opened, each, ways, seed, bypass) for each in capacities]
        for spec in specs:
            if spec.needs_pcs and not opened.info.has_pcs:
                raise InputError(f"policy {spec.text} needs PCs, and {opened.name} has none")
        upper_blocks = None if upper is None else _upper_blocks(upper, opened)
        recording = _recording_path(source, opened) if check_victims else None
        origin = _origin_of(source) if opened.info.recording else {}
        if warmup is not None:  # it would not count the stretch that its run measured
            origin.pop("region", None)
        plans.append((opened, structures, upper_blocks, recording, origin))

    results = []
    for opened, structures, upper_blocks, recording, origin in plans:
        if warmup is not None:
            opened = with_warmup(opened, warmup)
        counter = InstructionCounter(opened)
        opened = behind_upper(counter.trace, upper_blocks) if upper_blocks else counter.trace
        replayed = replay_trace(
            opened, specs, structures, progress, gap=gap, keep_victims=keep_victims or check_victims
        )
        origin = {"instructions": counter.count, "block_size": opened.info.block_size} | origin
        replayed = [replace(result, versions=own_versions(), **origin) for result in replayed]
        results += _checked(replayed, recording, keep_victims) if recording else replayed
    return results


def _parse_policies(policies: PolicyLike | Iterable[PolicyLike]) -> list[PolicySpec]:
    single = isinstance(policies, str) or not isinstance(policies, Iterable)
    listed: list[Any] = [policies] if single else list(policies)  # type: ignore[arg-type]
    if not listed:
        raise InputError("name at least one policy; `mustache policies` lists them")
    for policy in listed:
        if isinstance(policy, str):
            continue
        if not (isinstance(policy, type) and issubclass(policy, Policy | CompiledPolicy)):
            raise InputError(f"a policy is a name or a subclass of mustache.Policy, not {policy!r}")
        if policy.__name__ in built_in_policies():
            raise InputError(f"class {policy.__name__} has a built-in policy's name: rename it")
    return [parse_policy(policy) for policy in listed]


def _each_trace(traces: Any) -> list[TraceLike]:
    if isinstance(traces, str | os.PathLike) or hasattr(traces, "__array__"):
        return [traces]
    listed = list(traces) if isinstance(traces, Iterable) else [traces]
    if not listed:
        raise InputError("there is no trace to replay")
    return [listed] if isinstance(listed[0], int | float | np.number) else listed


def open_any(source: TraceLike, options: ReadOptions) -> Trace:
    if isinstance(source, str | os.PathLike):
        return open_trace(os.fspath(source), options)
    if isinstance(source, ArrayTrace):
        return source.open(options.block_size)
    if options.block_size is not None:
        raise InputError(
            "with block_size, say what the array holds: "
            "ArrayTrace(blocks=...) or ArrayTrace(addresses=...)"
        )
    return ArrayTrace(blocks=source).open(None)


def in_stream(trace: Trace, stream: Stream | None) -> Trace:
    if stream == "pc+data":
        return with_pc_stream(trace)
    if stream not in (None, "data"):
        raise InputError(f"--stream is data or pc+data, not {stream!r}")
    if stream and trace.info.stream != stream:
        raise InputError(f"{trace.name} was saved as pc+data, so it has no --stream data")
    return trace


def sized(
    trace: Trace,
    capacity: Capacity | None,
    ways: int | None,
    seed: int | None,
    bypass: bool | None = None,
) -> Structure:
    """`structure_for`, with a capacity as people write it."""
    blocks = None if capacity is None else in_blocks(capacity, trace, "--capacity")
    return structure_for(trace, blocks, ways, seed, bypass)


def _upper_blocks(upper: Capacity, trace: Trace) -> int:
    blocks = in_blocks(upper, trace, "--upper")
    if not 1 <= blocks <= MAX_CAPACITY:
        raise InputError(f"--upper {upper} is outside 1 to {MAX_CAPACITY:,} blocks")
    return blocks


def _recording_path(source: TraceLike, trace: Trace) -> Path:
    if trace.info.recording is None or not isinstance(source, str | os.PathLike):
        raise InputError(f"--check-victims needs a gem5 recording, and {trace.name} is not one")
    if not Path(source).is_file():
        raise InputError("--check-victims needs the recording as a file, not through a pipe")
    return Path(source)


def _origin_of(source: TraceLike) -> dict[str, Any]:
    if not (isinstance(source, str | os.PathLike) and Path(source).with_name("run.json").is_file()):
        return {}
    from mustache.comparison.reading.run_json import origin_of

    return origin_of(Path(source))


def _checked(results: list[ReplayResult], recording: Path, keep: bool) -> list[ReplayResult]:
    from traces.io.native import read_victims

    recorded = read_victims(recording)
    checked = [result.checked_against(recorded) for result in results]
    return checked if keep else [replace(result, victim_blocks=None) for result in checked]
