import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean

from mustache.commands.demo.simulation import simulate_briefly
from mustache.comparison.comparing import compare_replays
from mustache.comparison.metrics import MISSES
from mustache.comparison.reading.replay_runs import replay_run
from mustache.output.delayed_progress import progress_bars
from mustache.output.tables import plain_table
from mustache.replaying import replay
from mustache.report.output_files import make_folder
from replacement.compiled import Progress
from replacement.replay.result import ReplayResult
from traces.bundled import study_recordings

POLICIES = ("lru", "w-tinylfu", "glider", "mustache-long", "pseudo-opt", "foresight", "opt")
PAGE = Path("mustache-demo/report.html")


def command() -> None:
    """Compare LRU, two strong rivals, the learned policies and OPT on bundled PARSEC recordings."""
    make_folder(PAGE.parent)
    print(
        "Replaying what a 2MiB L3 and a 1,536-entry second-level TLB saw in full-system gem5.\n"
        "The programs ran on generated inputs, which are ours and not PARSEC's.",
        file=sys.stderr,
    )
    paths = study_recordings()
    with progress_bars() as progress, ThreadPoolExecutor(2) as pool:
        try:
            replays = pool.map(lambda path: _compare(path, progress), paths)
            compared = {path.stem: results for path, results in zip(paths, replays, strict=True)}
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    misses = [[name, *(each.misses for each in results)] for name, results in compared.items()]
    gaps = [[name, *(each.gap_closed for each in results)] for name, results in compared.items()]
    for title, rows in (("Misses, from empty", misses), ("The gap closed", gaps)):
        print(f"\n{title}\n\n{plain_table(['recording', *POLICIES], rows)}", flush=True)
    _save_page(compared)
    simulate_briefly()
    print(f"\nThe verdict and the charts are in {PAGE.resolve()}")


def _save_page(compared: dict[str, list[ReplayResult]]) -> None:
    from mustache.report.page import save_page

    runs = []
    for name, results in compared.items():
        program, structure = name.split(".")
        for run in map(replay_run, results):
            run.name = f"{name}, {run.policy}"
            run.benchmark, run.machine = program, MISSES[structure].short
            run.has_generated_input = True
            runs.append(run)
    save_page(compare_replays("Learned policies on PARSEC recordings", runs), PAGE)


def _compare(path: Path, progress: Progress) -> list[ReplayResult]:
    """Shows one bar for the recording, as the mean of its replay's several tasks."""
    shares: dict[str, float] = {}

    def report(task: str, done: int, total: int) -> None:
        if "reading ahead" not in task:
            shares[task] = done / (total or 1)
        progress(path.stem, round(100 * fmean(shares.copy().values() or [0])), 100)

    # The measured million instructions are too few: OPT may have had its hits before them.
    return replay(path, POLICIES, warmup=0, progress=report)
