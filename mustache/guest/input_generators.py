"""Random inputs for PARSEC's programs, each sized to give its program a footprint.

The footprint is the data, in whole pages, that the region of interest touches. Each generator's
bytes for an element were measured with benchmarks/input_footprints.py.
"""

import math
import struct
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

# NumPy keeps this class's numbers the same in every release, and not those of its newer Generator.
from numpy.random import RandomState

from mustache_base.bounded_files import MIB


class GeneratedInput(NamedTuple):
    file_name: str
    content: bytes
    arguments: str
    """The program's, with `${NTHREADS}` left for the guest's shell."""
    description: str


Generator: TypeAlias = Callable[[int, RandomState], GeneratedInput]
"""From a footprint in bytes."""


def _text(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def blackscholes(footprint: int, random: RandomState) -> GeneratedInput:
    count = footprint // 28 // 64 * 64  # threads take equal shares, and would drop a remainder
    spot = random.randint(40, 121, count)
    strike = np.rint(spot * random.uniform(0.8, 1.2, count)).astype(int)
    rate, volatility, years = (
        random.randint(least, most + 1, count) / 100 for least, most in ((2, 10), (5, 65), (5, 100))
    )
    kinds = random.choice(["C", "P"], count)
    columns = (each.tolist() for each in (spot, strike, rate, volatility, years, kinds))
    # The zeros are dividends, which it ignores, and a price that only its self-check reads.
    options = ("{} {} {} 0 {} {} {} 0 0".format(*row) for row in zip(*columns, strict=True))
    return GeneratedInput(
        "options.txt",
        _text([str(count), *options]),
        "${NTHREADS} options.txt prices.txt",
        f"{count:,} options with uniformly random terms",
    )


def canneal(footprint: int, random: RandomState) -> GeneratedInput:
    count = footprint // 385
    side = int(math.sqrt(count) * 1.2) + 1  # the chip must have empty places
    kinds = random.randint(1, 3, count).tolist()
    sources = random.randint(count, size=(count, 5)).tolist()
    elements = (
        "\t".join([f"e{element}", str(kinds[element]), *(f"e{each}" for each in inputs), "END"])
        for element, inputs in enumerate(sources)
    )
    return GeneratedInput(
        "random.nets",
        _text([f"{count}\t{side}\t{side}", *elements]),
        "${NTHREADS} 10000 2000 random.nets 32",
        f"a netlist of {count:,} elements, each fed by five at random",
    )


def dedup(footprint: int, random: RandomState) -> GeneratedInput:
    """It has no copies: dedup cuts a copy at other places than its original, and so finds none."""
    length = int(max(footprint / 3.5, (footprint - 4.8 * MIB) / 2.09))
    words = [bytes(random.randint(97, 123, n).tolist()) for n in random.randint(2, 10, 4096)]
    zipf = 1 / np.arange(1, len(words) + 1)
    files: list[bytes] = []
    total = 0
    while total < length:
        size = random.randint(16 << 10, 128 << 10)
        if len(files) % 2:
            files.append(random.bytes(size))
        else:
            chosen = random.choice(len(words), size // 6, p=zipf / zipf.sum())
            files.append(b" ".join(words[each] for each in chosen))
        total += len(files[-1])
    return GeneratedInput(
        "archive.dat",
        b"".join(files)[:length],
        "-c -p -v -t ${NTHREADS} -i archive.dat -o archive.ddp",
        f"an archive of {length:,} bytes: half text and half noise, with no duplicates",
    )


def fluidanimate(footprint: int, random: RandomState) -> GeneratedInput:
    """As in PARSEC's own simdev, a pool of the fluid's rest density fills a fifth of the tank."""
    corner, pool = np.array([-0.065, -0.08, -0.065]), np.array([0.13, 0.18 / 5, 0.13])  # metres
    per_metre = (footprint / 1700 / pool.prod()) ** (1 / 3)
    shape = np.rint(pool * per_metre).astype(int)
    lattice = np.indices(shape).reshape(3, -1).T
    places = corner + (lattice + random.uniform(0.4, 0.6, lattice.shape)) * pool / shape
    speeds = random.normal(0, 0.02, lattice.shape)
    particles = np.hstack([places, speeds, speeds]).astype("<f4")  # the half-step's speed too
    return GeneratedInput(
        "pool.fluid",
        struct.pack("<fi", per_metre, len(particles)) + particles.tobytes(),
        "${NTHREADS} 5 pool.fluid out.fluid",
        f"a pool of {len(particles):,} particles with random speeds, for 5 frames",
    )


def freqmine(footprint: int, random: RandomState) -> GeneratedInput:
    """Baskets made of popular patterns, in the manner of the synthetic data of PARSEC's simdev."""
    count, items = int(footprint - 3.6 * MIB) // 258, 1000
    patterns = [random.randint(items, size=1 + n).tolist() for n in random.poisson(3, 2000)]
    popularity = random.exponential(size=len(patterns))
    chosen = random.choice(len(patterns), (count, 3), p=popularity / popularity.sum())
    kept = iter(random.random_sample(sum(len(patterns[each]) for each in chosen.flat)) < 0.85)
    baskets = (
        {item for each in row for item in patterns[each] if next(kept)} or {patterns[row[0]][0]}
        for row in chosen.tolist()
    )
    support = max(2, count // 1000)
    return GeneratedInput(
        "baskets.dat",
        _text(" ".join(map(str, sorted(basket))) for basket in baskets),
        f"baskets.dat {support}",
        f"{count:,} baskets of about 10 of {items:,} items, mined at a support of {support}",
    )


def streamcluster(footprint: int, random: RandomState) -> GeneratedInput:
    """Uniform points, as it would make itself, but outside its region of interest."""
    dimensions = 128
    count = footprint // (4 * dimensions + 38)
    # A chunk of one more point ends the file at once. An exact fit would leave an empty chunk.
    return GeneratedInput(
        "points.bin",
        random.random_sample((count, dimensions)).astype("<f4").tobytes(),
        f"2 3 {dimensions} 0 {count + 1} 1000 points.bin output.txt ${{NTHREADS}}",
        f"{count:,} uniformly random points in {dimensions} dimensions, for 2 or 3 centres",
    )


GENERATORS: dict[str, Generator] = {
    generator.__name__: generator
    for generator in (blackscholes, canneal, dedup, fluidanimate, freqmine, streamcluster)
}
