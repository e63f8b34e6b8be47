"""What every picture of a trace shares. Importing it does not load Matplotlib."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mustache_base.errors import InputError
from mustache_base.whole_files import check_writable, whole_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def check_picture(path: Path, *other_suffixes: str) -> None:
    suffixes = (*other_suffixes, ".png", ".svg", ".pdf")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: give a name that ends in {', '.join(suffixes)}")
    check_writable(path)


def save_picture(figure: "Figure", path: Path) -> None:
    with whole_file(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=130)


def label_ranks(axes: "Axes", blocks: NDArray[np.uint64], size: int | None) -> None:
    """For a y axis of ranks among these sorted blocks, each of `size` bytes."""
    ranks = np.unique(np.linspace(0, len(blocks) - 1, 7).astype(int))
    axes.set_yticks(ranks, [f"{b * size:#x}" if size else str(b) for b in blocks[ranks].tolist()])
    axes.set_ylabel(f"{'address' if size else 'block'}, gaps closed up")
