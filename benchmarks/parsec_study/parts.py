"""The parts of the study. Each is one or more ordinary study files, made from the example's."""

import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias

from benchmarks.policy_quality import LEARNERS, RIVALS
from gem5_configs.overlay import ROOT
from gem5_configs.running.run_record import read_record
from mustache.studies.results import read_study
from mustache_base.errors import InputError

EXAMPLE = ROOT / "examples/parsec.toml"
CONTROL = "swaptions"
"""It fits in every structure, so there is nothing to replay."""
OURS = (*LEARNERS, "foresight-hw")
RECORDINGS = {"l3": "l3.parquet", "stlb": "stlb0.parquet"}
STLB_PROGRAMS = ("canneal",)
"""Those that run live there. Over their whole length, the others miss far less."""
STLB_POLICIES = {**{name: name for name in OURS}, "OPT": "opt", "Glider": "glider"}
PAGING_POLICIES = (*LEARNERS, "mustache", "clock", "mglru", "ml-clock", "opt")
SHARES = {"a quarter": 4, "a half": 2}
"""Of the footprint, in the paged memory."""
PAGING_WARMUP = 0.2  # plain MUSTACHE trains on it, so no policy is scored there
ALL_FRAMES = 131_072  # the preset's DRAM, so that each fault is a page's first use

StudyFile: TypeAlias = dict[str, Any]
Studies: TypeAlias = dict[str, StudyFile]
"""By the folder of their results, within the whole study's."""


def l3(out: Path) -> Studies:
    return {"l3": tomllib.loads(EXAMPLE.read_text())}


def stlb(out: Path) -> Studies:
    """The same regions, with the second-level TLB's policy varied in place of the L3's."""
    study = tomllib.loads(EXAMPLE.read_text())
    study["name"] = "PARSEC at the server preset's second-level TLB"
    study["benchmarks"] = {name: study["benchmarks"][name] for name in STLB_PROGRAMS}
    study["policies"] = {
        "LRU": study["policies"]["LRU"],
        **{label: {"stlb": policy} for label, policy in STLB_POLICIES.items()},
    }
    return {"stlb": study}


def whole(out: Path) -> Studies:
    """Each region of interest from end to end, on the atomic CPU, for its recordings."""
    programs = tomllib.loads(EXAMPLE.read_text())["benchmarks"]
    for program in programs.values():
        del program["warmup-insts"]
    settings = {"preset": "server", "cpu": "atomic", "record": True}
    settings |= {"memory-model": "bus", "memory-frames": ALL_FRAMES}
    policies = {"lru": dict.fromkeys(("l3", "stlb", "memory"), "lru")}
    return {"whole": _study("Whole programs", programs, policies, settings=settings)}


def replays(out: Path) -> Studies:
    runs = _whole_runs(out)
    return {
        f"replays/{structure}": _study(
            f"Whole programs, replayed at the {structure}",
            {name: {"trace": str(folder / recording)} for name, folder in runs.items()},
            _policies(structure, (*OURS, *RIVALS, "opt")),
        )
        for structure, recording in RECORDINGS.items()
    }


def paging(out: Path) -> Studies:
    """A study for each program, since each has its own sizes."""
    return {
        f"paging/{name}": _study(
            f"{name} in a paged memory",
            {name: {"trace": str(folder / "memory.parquet"), "warmup": PAGING_WARMUP}},
            _policies("memory", PAGING_POLICIES),
            machines={
                share: {"memory-frames": footprint_pages(folder) // divisor}
                for share, divisor in SHARES.items()
            },
        )
        for name, folder in _whole_runs(out).items()
    }


def four_cores(out: Path) -> Studies:
    """On the default machine, whose two levels of cache Ruby's protocol has too."""
    program = {"name": "fluidanimate", "size": "generated-8MiB"}
    program["command"] = "fluidanimate 4 1 pool.fluid out.fluid && md5sum out.fluid"
    study = _study(
        "Four threads on four cores",
        {"fluidanimate": program},
        _policies("l2", ["foresight"]),
        settings={"cores": 4, "l2-size": "512KiB"},
        machines={"classic": {}, "Ruby": {"ruby": True}},
    )
    return {"four-cores": study}


PARTS: dict[str, Callable[[Path], Studies]] = {
    part.__name__.replace("_", "-"): part for part in (whole, replays, paging, l3, stlb, four_cores)
}


def footprint_pages(whole_run: Path) -> int:
    """All that the region of interest touches: code and the kernel's pages too."""
    return int(read_record(whole_run)["structures"]["memory"]["misses"])


def _whole_runs(out: Path) -> dict[str, Path]:
    jobs = [job for job in read_study(out / "whole").jobs if job.benchmark != CONTROL]
    for job in jobs:
        if job.status != "ok":
            raise InputError(f"the whole run of {job.benchmark} is {job.status}: {job.error}")
    return {job.benchmark: job.folder for job in jobs}


def _policies(structure: str, policies: Iterable[str]) -> dict[str, dict[str, str]]:
    return {policy: {structure: policy} for policy in ("lru", *policies)}


def _study(name: str, benchmarks: object, policies: object, **tables: object) -> StudyFile:
    head = {"version": 1, "name": name, "baseline": "lru"}
    return {**head, **tables, "benchmarks": benchmarks, "policies": policies}
