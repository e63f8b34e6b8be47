"""The gap that our policies close at real sizes, beside the strongest fixed ones.

    python -m benchmarks.policy_quality --programs FOLDER [--keep FILE] [--jobs 2] [--only PART...]
    python -m benchmarks.policy_quality [--traces DIR] [--tlb RECORDING...] [--only PART...]

FOLDER comes from `python -m benchmarks.programs`. Its parts are dtlb, stlb, llc, memory and bypass.
Without it they are llc, tlb, frames and hostile. DIR holds the last-level-cache traces,
llc_*.csv.gz, and without it that part is skipped, loudly. RECORDINGs of a data TLB replace the
bundled ones.

FILE keeps the misses of OPT and the rivals from one run to the next: delete it if one of them
changes. --learners names the policies of ours to run, with any options.
"""

import argparse
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple, TypeAlias

import mustache
from benchmarks.hostile_traces import WORKLOADS, hostile_trace
from benchmarks.programs.recorder import STRUCTURES
from mustache_base.errors import InputError
from mustache_base.whole_files import whole_file
from replacement.replay.runner import gap_closed
from traces.bundled import bundled_recordings

LEARNERS = ("foresight", "mustache-long", "pseudo-opt")
RIVALS = (
    *("fifo", "mru", "random", "clock", "ml-clock", "clock-pro", "sieve", "mglru"),
    *("lfu", "mq", "2q", "arc", "lirs", "s3-fifo", "w-tinylfu", "nru", "tree-plru"),
    *("srrip", "drrip", "ship", "ship++", "hawkeye", "glider", "mockingjay", "chirp"),
    # These beat the authors' forms in some small structures.
    *("hawkeye:variant=simplified", "mockingjay:variant=simplified"),
)
BYPASSING_LEARNERS = ("foresight-hw", "foresight")
# The first learns from every set, and the second has the state that its paper allows it.
BYPASSING_RIVALS = ("mockingjay", "mockingjay:sampled=32")
FEWEST_SAVED = 300
FEWEST_LRU_MISSES = 1000
HOSTILE_SHAPES = ((10, 10), (64, 64), (500, 500), (1024, 16))
HOSTILE_LENGTH = 100_000
PROGRAM_PARTS = (*STRUCTURES, "bypass")
OTHER_PARTS = ("llc", "tlb", "frames", "hostile")

Misses: TypeAlias = dict[str, int]
"""By policy, on one trace."""


class Part(NamedTuple):
    """The replays behind one table."""

    name: str
    title: str
    paths: Sequence[Path]
    learners: Sequence[str]
    rivals: Sequence[str] = RIVALS
    keywords: Mapping[str, Any] = {}
    """Of `mustache.replay`."""


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(title: str, *cells: str) -> None:
    print(f"\n{title}\n")
    row(*cells)
    print("|---|" + "--:|" * (len(cells) - 1))


def program_of(path: Path) -> str:
    return (path.parent.name if path.name == "dtlb0.parquet" else path.name).partition(".")[0]


def replay(part: Part, path: Path, kept: Misses) -> Misses:
    """LRU always runs: its misses tell whether the kept ones are of this trace."""
    fixed = [policy for policy in ("opt", *part.rivals) if policy not in kept]
    results = mustache.replay(path, ["lru", *fixed, *part.learners], **part.keywords)
    misses = {result.policy: result.misses for result in results}
    if kept and kept.get("lru") != misses["lru"]:
        raise InputError(f"the kept misses are not those of {path}: give --keep another file")
    return kept | misses


def measure(part: Part, keep: Path | None, jobs: int) -> dict[str, Misses]:
    """By program. The kept file grows as each trace is done."""
    kept: dict[str, Misses] = json.loads(keep.read_text()) if keep and keep.exists() else {}
    keys = {path: f"{program_of(path)}.{part.name}" for path in part.paths}
    if len(set(keys.values())) < len(part.paths):
        raise InputError(f"{part.title}: two of the traces are named after the same program")
    done = {}
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        started = {
            pool.submit(replay, part, path, kept.get(key, {})): path for path, key in keys.items()
        }
        try:
            for future in as_completed(started):
                path = started[future]
                done[path] = future.result()
                fixed = {policy: done[path][policy] for policy in ("lru", "opt", *part.rivals)}
                kept[keys[path]] = fixed
                if keep:
                    with whole_file(keep) as partial:
                        partial.write_text(json.dumps(kept, indent=1) + "\n")
        finally:
            pool.shutdown(cancel_futures=True)
    return {program_of(path): done[path] for path in part.paths}


def show_worst_loss(learner: str, pairs: Iterable[tuple[str, int, int]]) -> None:
    """Of a name, the learner's misses and LRU's for each trace."""
    losses = [(ours / lru - 1, name) for name, ours, lru in pairs if lru >= FEWEST_LRU_MISSES]
    if losses:
        loss, name = max(losses)
        print(f"`{learner}`: misses over LRU's, at worst: {loss:+.1%} ({name})")


def show(part: Part, misses: Mapping[str, Misses]) -> None:
    """Means and leads are over the traces on which OPT saves enough for a gap to mean much."""
    gaps = {
        name: {policy: gap_closed(n, each["lru"], each["opt"]) or 0 for policy, n in each.items()}
        for name, each in misses.items()
        if each["lru"] - each["opt"] >= FEWEST_SAVED
    }
    heading(f"{part.title}: gap closed", "policy", *misses, "mean")
    for policy, label in {"lru": "LRU's misses", "opt": "OPT's"}.items():
        row(label, *(f"{each[policy]:,}" for each in misses.values()), "")
    if gaps:
        means = {
            p: fmean(each[p] for each in gaps.values()) for p in (*part.learners, *part.rivals)
        }
        rivals = sorted(part.rivals, key=lambda rival: -means[rival])
        for policy in (*part.learners, *rivals):
            cells = (f"{gaps[name][policy]:.2f}" if name in gaps else "-" for name in misses)
            row(f"`{policy}`", *cells, f"**{means[policy]:.3f}**")
        # Where every rival loses to LRU, LRU is the one to beat.
        rivals, means["lru"] = [*rivals, "lru"], 0
        best = {name: max(rivals, key=each.__getitem__) for name, each in gaps.items()}
        strongest = max(rivals, key=means.__getitem__)
        print()
        for learner in part.learners:
            lead = means[learner] - means[strongest]
            least, name = min((gaps[n][learner] - gaps[n][best[n]], n) for n in gaps)
            print(f"`{learner}`: lead over the best rival's mean: {lead:+.3f} (`{strongest}`)")
            print(
                f"`{learner}`: lead over a trace's best rival, at worst: "
                f"{least:+.3f} ({name}, `{best[name]}`)"
            )
    else:
        print(f"\nOPT saves under {FEWEST_SAVED} misses on every trace, so there is no mean")
    for learner in part.learners:
        show_worst_loss(learner, ((n, each[learner], each["lru"]) for n, each in misses.items()))


def hostile() -> None:
    shapes, losses = [f"{blocks:,} in sets of {ways}" for blocks, ways in HOSTILE_SHAPES], []
    heading("Misses over LRU's, with the guard and (without)", "workload", *shapes)
    for name in WORKLOADS:
        cells = []
        for capacity, ways in HOSTILE_SHAPES:
            trace = hostile_trace(name, capacity, HOSTILE_LENGTH, seed=7)
            policies = ["lru", "foresight", "foresight:guard=false"]
            results = mustache.replay(trace, policies, capacity, ways=ways, warmup=0.5)
            lru, guarded, alone = (result.misses for result in results)
            losses.append((f"{name}, {capacity:,} blocks", guarded, lru))
            cells.append(f"{guarded / lru - 1:+.1%} ({alone / lru - 1:+.1%})")
        row(name, *cells)
    print()
    show_worst_loss("foresight", losses)


def program_part(name: str, folder: Path) -> Part:
    structure = "llc" if name == "bypass" else name
    title, pattern = STRUCTURES[structure].title, f"*.{structure}.parquet"
    if not (paths := sorted(folder.glob(pattern))):
        raise InputError(f"{folder} holds no {pattern}: `python -m benchmarks.programs` makes them")
    if name != "bypass":
        return Part(name, title, paths, LEARNERS)
    title += ", with bypass for OPT too"
    return Part(name, title, paths, BYPASSING_LEARNERS, BYPASSING_RIVALS, {"bypass": True})


def other_part(name: str, traces: Path | None, tlbs: Sequence[Path]) -> Part:
    if name == "llc":
        paths = sorted(traces.glob("llc_*.csv.gz")) if traces else []
        shape = {"capacity": 32768, "ways": 16, "block_size": 64, "warmup": 0.5}
        return Part(name, "Last-level cache", paths, ["foresight"], keywords=shape)
    if name == "tlb":
        return Part(name, "64-entry data TLB", tlbs, LEARNERS, keywords={"capacity": 64})
    frames = {"capacity": 10, "stream": "pc+data"}
    return Part(name, "10 frames, pc+data", tlbs, ["foresight"], keywords=frames)


def run_part(name: str, arguments: argparse.Namespace) -> None:
    if name == "hostile":
        hostile()
        return
    if arguments.programs:
        part = program_part(name, arguments.programs)
    else:
        part = other_part(name, arguments.traces, arguments.tlb)
    if arguments.learners is not None:
        part = part._replace(learners=arguments.learners)
    if part.paths:
        show(part, measure(part, arguments.keep, arguments.jobs))
    else:
        print("No --traces with llc_*.csv.gz: the last-level cache is NOT measured")


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--programs", type=Path, metavar="FOLDER")
    source.add_argument("--traces", type=Path, metavar="DIR")
    parser.add_argument("--tlb", type=Path, nargs="+", default=bundled_recordings("dtlb"))
    parser.add_argument("--only", nargs="+", metavar="PART")
    parser.add_argument("--learners", nargs="*", metavar="POLICY")
    parser.add_argument("--keep", type=Path, metavar="FILE")
    parser.add_argument("--jobs", type=int, choices=(1, 2), default=1)
    arguments = parser.parse_args(words)
    parts = PROGRAM_PARTS if arguments.programs else OTHER_PARTS
    if unknown := set(arguments.only or ()) - set(parts):
        parser.error(f"there is no part {min(unknown)}, only {', '.join(parts)}")
    try:
        for name in arguments.only or parts:
            run_part(name, arguments)
    except InputError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
