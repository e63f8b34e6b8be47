"""Reads SimPoint's two files. Each line of them is a value, and then the number of its cluster.

Where a file lacks that column, the two are matched by line.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import Callable, NamedTuple, TypeVar

from gem5_configs.errors import RunError

_ROUNDING = 0.0101  # three weights of 0.33 are whole
_MOST_BYTES = 1 << 20

Value = TypeVar("Value", int, float)


class SimPoint(NamedTuple):
    interval: int
    cluster: int
    """Its line, from 0, where the files name no clusters."""
    weight: float


def read_simpoints(
    simpoints: Path | None, weights: Path | None
) -> tuple[list[SimPoint], list[str]]:
    """In the files' order, with weights that sum to 1, and any warning for the user."""
    if not (simpoints and weights):
        raise RunError("--simpoints and --weights go together: give both of SimPoint's files")
    intervals, clusters = _columns(simpoints, int, "an interval's number")
    shares, weighed = _columns(weights, float, "a weight")
    advice = "Give the two files of one run of SimPoint"
    if clusters and weighed:
        for cluster in sorted(set(clusters) ^ set(weighed)):
            has, lacks = (simpoints, weights) if cluster in clusters else (weights, simpoints)
            raise RunError(
                f"the weights do not match their points: {has} has cluster {cluster}, and {lacks} "
                f"does not. {advice}"
            )
        shares = list(map(dict(zip(weighed, shares)).__getitem__, clusters))
    elif len(intervals) != len(shares):
        raise RunError(
            f"the weights do not match their points: {simpoints} has {len(intervals):,} and "
            f"{weights} has {len(shares):,}. {advice}"
        )
    if len(set(intervals)) < len(intervals):
        raise RunError(f"{simpoints} gives one interval to two clusters")
    total = sum(shares)
    if total > 1 + _ROUNDING or not all(shares):
        raise RunError(
            f"the weights in {weights} must each be above 0 and sum to at most 1. They sum to "
            f"{total:g}, and the least is {min(shares):g}"
        )
    partial = (
        f"the weights in {weights} sum to {total:g}, and were scaled to 1: the points leave out "
        f"the phases of {1 - total:.0%} of the program"
    )
    rows = zip(intervals, clusters or weighed or range(len(shares)), shares)
    points = [SimPoint(interval, cluster, share / total) for interval, cluster, share in rows]
    return points, [partial] if total < 1 - _ROUNDING else []


def _columns(path: Path, parse: Callable[[str], Value], what: str) -> tuple[list[Value], list[int]]:
    """The values, and their clusters if the file has them."""
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise RunError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > _MOST_BYTES:
        raise RunError(f"{path} is over 1 MiB, which no file of SimPoint's choices is")
    encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    values: list[Value] = []
    clusters: dict[int, None] = {}
    for number, line in enumerate(content.decode(encoding, "replace").splitlines(), 1):
        words = line.partition("#")[0].split()
        if not words:
            continue
        has_cluster = bool(clusters) if values else len(words) > 1
        try:
            values.append(parse(words[0]))
            cluster = int(words[-1]) if has_cluster else None
            if len(words) != 1 + has_cluster or not 0 <= values[-1] < math.inf:
                raise ValueError
        except ValueError:
            rest = " and a cluster's number" if has_cluster else ""
            raise RunError(f"{path}, line {number}: {line[:40]!r} is not {what}{rest}") from None
        if cluster in clusters:
            raise RunError(f"{path}, line {number}: cluster {cluster} appears twice")
        if cluster is not None:
            clusters[cluster] = None
    if not values:
        raise RunError(f"{path} is empty")
    return values, list(clusters)
