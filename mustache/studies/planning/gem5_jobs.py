"""Plans a job that runs in gem5."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from gem5_configs.geometry import CACHES, STRUCTURES, check_machine, may_bypass, shape_of
from gem5_configs.overlay import find_gem5
from gem5_configs.serving.gem5_policies import is_gem5_policy
from mustache.studies.gem5_command import Workload, gem5_command
from mustache.studies.mistakes import blamed_on
from mustache.studies.planning.full_system_jobs import add_guest
from mustache.studies.planning.job import Job
from mustache.studies.planning.machine_flags import as_words, hashed_flags, parse_machine
from mustache.studies.planning.policy_inputs import add_prefetcher, with_folder
from mustache.studies.planning.program_jobs import add_program
from mustache.studies.step import PlannedStep
from mustache.studies.study_file import PolicyEntry
from mustache_base.errors import InputError
from replacement.specs import parse_text
from replacement.structure import Structure

OPT = "opt"
FIRST_PASS = "lru-pass"


def plan_gem5(job: Job, baseline: PlannedStep | None) -> PlannedStep:
    """`baseline` is the same job under the study's baseline policy, if there is one."""
    inputs, written = job.inputs, _written(job.entry)
    flags = job.settings() | written | {"seed": job.labels.seed, "region": job.labels.region}
    for name in ("simpoints", "weights"):
        inputs.add_files(name, *filter(None, [flags.get(name)]))
    served = [name for name in STRUCTURES if name in written and not is_gem5_policy(written[name])]
    if not served:
        flags["record"] = False  # there would be nothing to record
    parsed = parse_machine(flags)
    paging = parsed.memory is None and any(name.startswith("memory-") for name in flags)
    with blamed_on(*(("policies", job.labels.policy) if paging else _machine_key(job))):
        inputs.planning.warnings += check_machine(parsed)
    inputs.facts["flags"] = hashed_flags(parsed)

    workload = (add_program if job.benchmark.program else add_guest)(job, flags, parsed)
    seen: list[range] = []
    for name in written:
        with blamed_on("policies", job.labels.policy, name):
            flags[name] = _add_policy(job, name, written[name], parsed, workload, seen)
    trained_on = [f"--trained-on={each.start}:{each.stop}" for each in seen]

    passes = {inputs.folder: flags}
    if bound := [name for name in served if written[name] == OPT]:
        if baseline and _baseline_records(job, bound, parsed):
            first, passes = baseline.id.folder, {}
            inputs.facts["first pass"] = baseline.id.hash
            inputs.needs.append(baseline.id)
        else:
            first = inputs.folder / FIRST_PASS
            passes = {first: flags | dict.fromkeys(bound, "lru") | {"record": True}}
        passes[inputs.folder] = flags | dict.fromkeys(bound, with_folder(OPT, "recording", first))
    if gem5 := find_gem5():
        inputs.add_files("gem5", Path(gem5))
    commands = [
        gem5_command(folder, workload.script, [*as_words(each), *trained_on, *workload.words])
        for folder, each in passes.items()
    ]
    return inputs.step(commands, job.time_limit)


def _written(entry: PolicyEntry) -> dict[str, str]:
    keys = entry.model_dump(by_alias=True)
    return {name: keys[name] for name in (*STRUCTURES, "memory-prefetcher") if keys[name]}


def _baseline_records(job: Job, bound: list[str], parsed: Namespace) -> bool:
    """Whether the baseline's job makes the very recordings that OPT's first pass would."""
    ours = _written(job.entry) | dict.fromkeys(bound, "lru")
    theirs = _written(job.study.policies[job.study.baseline])
    # Serving LRU changes nothing, unless it adds the paged memory or its decisions take time.
    harmless = [] if parsed.decision_latency else [name for name in STRUCTURES if name != "memory"]
    spare = {(name, "lru") for name in harmless if name not in bound}
    return bool(parsed.record) and ours.items() ^ theirs.items() <= spare


def _machine_key(job: Job) -> tuple[str, ...]:
    return (
        ("machines", job.labels.machine)
        if job.study.machines[job.labels.machine]
        else ("settings",)
    )


def _add_policy(
    job: Job, name: str, text: str, parsed: Namespace, workload: Workload, seen: list[range]
) -> str:
    """Returns it as the command line takes it. Adds to `seen` what its run must not measure."""
    if is_gem5_policy(text):
        if name not in CACHES:
            raise InputError(f"{text} is for caches only")
        return text
    if name == "memory-prefetcher":
        resolved, trains = text, add_prefetcher(job.inputs, text)
    else:
        resolved, spec, trains, model = job.choose(name, text, _structure(parsed, name))
        if spec.needs_future and parse_text(text).head != OPT:
            raise InputError(f"{text} needs the future, so it runs only on a trace")
        if model:
            seen += model.check_unseen_run(workload.identity, parsed)
    if trains and not parsed.warmup_insts:
        raise InputError(
            f"{text} trains on the warm-up, and there is none: set warmup-insts, or a model="
        )
    return resolved


def _structure(parsed: Any, name: str) -> Structure:
    kind, shape = shape_of(parsed, name)
    return Structure(
        *shape, kind, seed=parsed.seed, cores=parsed.cores, bypass=may_bypass(parsed, name)
    )
