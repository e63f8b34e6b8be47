"""Plans a job that replays a trace."""

from typing import Any

from gem5_configs.geometry import CACHES, LINE_BYTES, STRUCTURES, TLBS, check_machine, may_bypass
from gem5_configs.serving.gem5_policies import is_gem5_policy
from mustache.studies.mistakes import blamed_on
from mustache.studies.planning.job import Job
from mustache.studies.planning.machine_flags import as_words, parse_machine
from mustache.studies.planning.step_inputs import MUSTACHE
from mustache.studies.region_recordings import region_recordings
from mustache.studies.step import PlannedStep
from mustache_base.errors import InputError
from replacement.replay.runner import structure_for
from replacement.structure import Structure
from traces.trace import Trace

STOCK = "lru"  # what gem5's caches and TLBs do with no policy

# Parts of the names that the config scripts' structures have in gem5, and so in recordings.
_IN_GEM5 = {
    **{name: f".mmu.{theirs}" for name, theirs in TLBS.items()},
    **{name: f".{name}cache" for name in CACHES},
    "memory": ".paged_memory",
}


def plan_replay(job: Job) -> PlannedStep:
    benchmark, inputs = job.benchmark, job.inputs
    assert benchmark.trace is not None
    path, settings = inputs.planning.path(benchmark.trace), job.settings()
    if benchmark.warmup == 1:
        raise InputError("warmup must be below 1, or nothing is left to count")
    with blamed_on("benchmarks", job.labels.benchmark, "trace"):
        paths = [path]
        if "*" in benchmark.trace and not path.exists():
            if benchmark.warmup is not None:
                raise InputError("a region's recording marks its own warm-up: leave out warmup")
            paths = region_recordings(inputs.planning.home, benchmark.trace)
            inputs.add_files("regions", *(each.with_name("run.json") for each in paths))
        digests = [inputs.planning.digests.of_file(each).digest for each in paths]
        inputs.add_files("trace", *paths)
        if job.labels.benchmark not in inputs.planning.traces:
            inputs.planning.traces[job.labels.benchmark] = benchmark.open(paths[0])
    trace = inputs.planning.traces[job.labels.benchmark]
    name = benchmark.structure or _recorded_at(trace)
    structure = _structure(trace, name, settings, job.labels.seed)

    written = getattr(job.entry, name) or STOCK
    with blamed_on("policies", job.labels.policy, name):
        if is_gem5_policy(written) or (name == "memory" and job.entry.memory_prefetcher):
            raise InputError(
                f"only gem5 can run this, and {job.labels.benchmark} is a trace. "
                "List the policies for that benchmark in it: policies = [...]"
            )
        chosen = job.choose(name, written, structure)
        has_warmup = trace.info.has_warmup if benchmark.warmup is None else benchmark.warmup > 0
        if chosen.trains and not has_warmup:
            raise InputError(
                f"{written} trains on the warm-up, and the benchmark {job.labels.benchmark} has "
                "none. Give that a warmup, such as 0.5, or this a model="
            )
        if chosen.model:
            for digest in digests:
                chosen.model.check_unseen_trace(digest, benchmark.warmup, trace.info.has_warmup)
    if getattr(job.entry, name) is None and any(getattr(job.entry, each) for each in STRUCTURES):
        inputs.planning.warnings.append(
            f"the policy {job.labels.policy} sets no {name}, so {job.labels.benchmark} replays "
            f"under {STOCK}"
        )

    flags = benchmark.trace_flags() | {
        "capacity": structure.capacity,
        "ways": structure.ways,
        "seed": job.labels.seed,
        "gap": benchmark.gap,
        "bypass": structure.bypass,
        "no-bypass": "bypass" in settings and not structure.bypass,
    }
    inputs.facts |= {"flags": as_words(flags), "policy": written}
    words = as_words(flags | {"policy": chosen.text, "json": True})
    return inputs.step([[*MUSTACHE, "replay", *words, *map(str, paths)]], job.time_limit)


def _recorded_at(trace: Trace) -> str:
    name = trace.info.recording.name if trace.info.recording else ""
    for structure, part in _IN_GEM5.items():
        if part in name.lower():
            return structure
    raise InputError(
        f"{trace.name} does not say where it was recorded. Name the structure whose policy and "
        f'size apply, such as structure = "memory". Choose from: {", ".join(STRUCTURES)}'
    )


def _structure(trace: Trace, name: str, settings: dict[str, Any], seed: int) -> Structure:
    """As the machine sets it. What that leaves out is as in the recording."""
    recording = trace.info.recording
    settings = _with_implied(settings)
    parsed = parse_machine(settings)
    block_size: int | None = LINE_BYTES
    key = (
        f"{name}-size" if name in CACHES else f"{name}-entries" if name in TLBS else "memory-frames"
    )
    if key not in settings and recording is None:
        raise InputError(f"{trace.name} is not a gem5 recording, so set {key} under [settings]")
    capacity = getattr(parsed, key.replace("-", "_")) if key in settings else None
    ways = getattr(parsed, f"{name}_ways", None)
    has_sets = recording and (name in CACHES or recording.ways < recording.capacity)
    if recording and has_sets and f"{name}-ways" not in settings:
        ways = recording.ways
    if name in CACHES:
        if capacity is not None:
            capacity, rest = divmod(capacity, LINE_BYTES)
            if rest:
                raise InputError(f"{key} is not a whole number of {LINE_BYTES}-byte lines")
    else:
        block_size = (name == "memory" and parsed.memory_page_size) or trace.info.block_size
    if trace.info.block_size not in (None, block_size):
        raise InputError(
            f"the {name} has blocks of {block_size} bytes, and {trace.name} is read in blocks of "
            f"{trace.info.block_size}. Set block-size = {block_size}, or another structure"
        )
    bypass = may_bypass(parsed, name) if "bypass" in settings else None
    return structure_for(trace, capacity, ways, seed, bypass)


def _with_implied(settings: dict[str, Any]) -> dict[str, Any]:
    """Spells out the shapes that a preset, or the size of a further level, implies."""
    if not settings.keys() & {"preset", "l3-size", "stlb-entries"}:
        return settings
    checked = parse_machine({k: v for k, v in settings.items() if not k.startswith("memory-")})
    check_machine(checked)
    implied = {}
    for name in (*CACHES, *TLBS) if checked.preset else ("l3", "stlb"):
        for key in (f"{name}-size" if name in CACHES else f"{name}-entries", f"{name}-ways"):
            if value := getattr(checked, key.replace("-", "_")):
                implied[key] = f"{value}B" if key.endswith("size") else value
    return implied | settings
