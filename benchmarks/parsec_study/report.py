"""Writes the study's tables into the manual's page, and its chart beside that."""

from pathlib import Path
from tempfile import TemporaryDirectory

import mustache
from benchmarks.page_sections import with_section
from benchmarks.parsec_study import tables
from benchmarks.parsec_study.parts import OURS, PARTS, SHARES
from gem5_configs.overlay import ROOT
from mustache.comparison.comparing import Comparison
from mustache.comparison.metrics import SPEEDUP
from mustache.comparison.summary import Group
from mustache_base.errors import InputError

PAGE = ROOT / "docs/explanations/results.md"
CHART = PAGE.with_suffix(".svg")
SHOWN_RIVALS = 3


def write_report(out: Path) -> None:
    """Changes nothing unless every job has finished."""
    read = {part: _finished(out, part) for part in PARTS}
    (whole,), (regions,) = read["whole"].groups, read["l3"].groups
    by_rival = [
        mustache.compare(out / "l3", baseline=policy, gap=False).groups[0]
        for policy in regions.rivals
        if policy not in (*OURS, "OPT")
    ]
    sections = {
        "programs": tables.programs(regions, whole),
        "baselines": tables.baselines(regions, whole),
        "against rivals": tables.against_rivals(by_rival, SPEEDUP),
        "four-cores": tables.four_cores(read["four-cores"].groups),
    }
    for metric, replays in zip(tables.VARIED, read["replays"].groups, strict=True):
        (live,) = read[metric.structure].groups
        both = (tables.changes(live, each) for each in (metric, SPEEDUP))
        sections[f"{metric.structure} live"] = "\n\n".join(both)
        sections[f"{metric.structure} replayed"] = tables.replayed(replays, SHOWN_RIVALS)
    for share in SHARES:
        runs = [run for run in read["paging"].runs if run.machine == share]
        sections[share] = tables.replayed(Group(share, runs, "lru"))

    page = PAGE.read_text()
    for name, text in sections.items():
        page = with_section(page, name, text)
    chart = _chart(read["l3"])
    PAGE.write_text(page)
    CHART.write_bytes(chart)
    print(f"wrote {PAGE} and {CHART.name}")


def _finished(out: Path, part: str) -> Comparison:
    comparison = mustache.compare([out / name for name in PARTS[part](out)], gap=False)
    for run in comparison.unfinished:
        raise InputError(f"{run.name} is {run.status}: {run.error}")
    return comparison


def _chart(comparison: Comparison) -> bytes:
    with TemporaryDirectory() as folder:
        mustache.save_figures(comparison, folder)
        return Path(folder, "summary.svg").read_bytes()
