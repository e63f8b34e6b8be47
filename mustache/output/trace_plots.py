"""Pictures of a trace: address over time, reuse distances and miss-ratio curves."""

from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mustache.output.pictures import check_picture, label_ranks, save_picture
from mustache_base.errors import InputError
from replacement.compiled import Progress, no_progress
from replacement.registry import PolicySpec
from replacement.replay.runner import replay_trace, structure_for, with_warmup
from replacement.structure import MAX_CAPACITY
from traces.analysis.reuse import Distinct, referenced_blocks, reuse_histogram
from traces.trace import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIME_BINS, _BLOCK_BINS = 600, 300
_REPLAYED_CAPACITIES = 12


class Panel(StrEnum):
    ADDRESSES = "addresses"
    REUSE = "reuse"
    MISSES = "misses"


def density(trace: Trace) -> tuple[NDArray[np.int64], NDArray[np.uint64], int]:
    """References by [block bin, time bin]; the distinct blocks; the number of references.

    Blocks are binned by rank, since an address space is nearly all gaps.
    """
    distinct, total = Distinct(), 0
    for part in referenced_blocks(trace):
        distinct.add(part)
        total += len(part)
    blocks = distinct.sorted()
    rows, columns = min(_BLOCK_BINS, len(blocks)), min(_TIME_BINS, total)
    counts, now = np.zeros(rows * columns, np.int64), 0
    for part in referenced_blocks(trace):
        row = np.searchsorted(blocks, part) * rows // len(blocks)
        column = np.arange(now, now + len(part)) * columns // total
        counts += np.bincount(row * columns + column, minlength=len(counts))
        now += len(part)
    return counts.reshape(rows, columns), blocks, total


def lru_miss_ratios(histogram: NDArray[np.int64]) -> NDArray[np.float64]:
    """Item c is for a fully associative cache of c + 1 blocks, up to the trace's footprint."""
    hits = np.zeros(histogram[0], np.int64)
    hits[: len(histogram) - 1] = histogram[1:]
    ratios: NDArray[np.float64] = 1 - np.cumsum(hits) / histogram.sum()
    return ratios


def _capacities(footprint: int, count: int) -> NDArray[np.int64]:
    return np.unique(np.geomspace(1, footprint, count).round().astype(np.int64))


def _draw_addresses(axes: "Axes", trace: Trace) -> None:
    from matplotlib.colors import LogNorm

    counts, blocks, total = density(trace)
    image = axes.imshow(
        np.ma.masked_equal(counts, 0),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(0, total, -0.5, len(blocks) - 0.5),
        norm=LogNorm(1, max(2, counts.max())),
    )
    axes.figure.colorbar(image, ax=axes, label="references in the cell")
    label_ranks(axes, blocks, trace.info.block_size)
    axes.set_xlabel("references so far")


def _draw_reuse(axes: "Axes", histogram: NDArray[np.int64]) -> None:
    # Bar k holds the distances that a cache of 2**k blocks hits and one of half that size misses.
    tops = 2 ** np.arange(max(0, len(histogram) - 2).bit_length() + 1)
    within = np.cumsum(histogram)[np.minimum(tops, len(histogram) - 1)]
    shares = 100 * np.diff(within, prepend=histogram[0]) / histogram.sum()
    axes.bar([f"{top:,}" for top in tops], shares)
    axes.bar(["first use"], [100 * histogram[0] / histogram.sum()], color="grey")
    axes.tick_params("x", labelrotation=45)
    axes.set(xlabel="reuse distance (depth in the LRU stack), up to", ylabel="% of references")


def _draw_misses(
    axes: "Axes",
    trace: Trace,
    histogram: NDArray[np.int64],
    policies: Sequence[PolicySpec],
    progress: Progress,
) -> None:
    ratios = lru_miss_ratios(histogram)
    shown = _capacities(len(ratios), 2000)
    axes.plot(shown, 100 * ratios[shown - 1], label="LRU, from reuse distances")
    if policies:
        capacities = _capacities(min(len(ratios), MAX_CAPACITY), _REPLAYED_CAPACITIES).tolist()
        structures = [structure_for(trace, capacity, None, None) for capacity in capacities]
        results = replay_trace(with_warmup(trace, 0), policies, structures, progress)
        for index, spec in enumerate(policies):
            percents = [100 * result.miss_ratio for result in results[index :: len(policies)]]
            axes.plot(capacities, percents, marker="o", label=spec.text)
    axes.set_xscale("log")
    axes.set(xlabel="capacity in blocks, fully associative", ylabel="miss ratio, %", ylim=(0, None))
    axes.grid(alpha=0.3)
    axes.legend()


def plot_trace(
    trace: Trace,
    path: Path,
    panels: Sequence[Panel] = tuple(Panel),
    policies: Sequence[PolicySpec] = (),
    progress: Progress = no_progress,
) -> None:
    """Every panel covers the whole trace from a cold start. `policies` join LRU's curve."""
    check_picture(path)
    if policies and Panel.MISSES not in panels:
        raise InputError("--policy draws in the misses panel: add --panel misses")
    if trace.info.references == 0:  # other formats refuse this as they are read
        raise InputError(f"{trace.name}: holds no references")
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6 * len(panels)), layout="constrained")
    blocks = f", blocks of {trace.info.block_size:,} bytes" if trace.info.block_size else ""
    figure.suptitle(Path(trace.name).name + blocks, parse_math=False)
    histogram = reuse_histogram(trace) if set(panels) - {Panel.ADDRESSES} else np.zeros(0, np.int64)
    for panel, axes in zip(panels, figure.subplots(len(panels), squeeze=False).flat, strict=True):
        if panel == Panel.ADDRESSES:
            _draw_addresses(axes, trace)
        elif panel == Panel.REUSE:
            _draw_reuse(axes, histogram)
        else:
            _draw_misses(axes, trace, histogram, policies, progress)
    save_picture(figure, path)
