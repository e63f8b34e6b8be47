"""The sampler of Hawkeye and Glider: it says what OPT would have done with earlier references."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from replacement.abilities import Table, width_for
from replacement.compiled import Reference, kernel
from replacement.containers import sampled_sets
from replacement.containers.block_index import ABSENT, hashed
from replacement.containers.sampled_sets import SampledSets, SamplingOptions
from replacement.learning.signatures import is_prefetch
from replacement.policies.hawkeye import optgen
from replacement.policies.hawkeye.crc import crc
from replacement.policies.hawkeye.optgen import OptGen
from replacement.structure import Structure

SAMPLER_WAYS = 8
TAG_BITS, SHARED_TAG_BITS = 16, 8
PERIOD_IN_SPANS = 8  # after which a set's timestamps repeat
PREFETCH_WINDOW = 5  # references to the set, for each core
_ENTRY = np.dtype([("signature", "i4"), ("time", "i4"), ("tag", "i4")])


class OptSamplerOptions(SamplingOptions):
    sampler: int | None = Field(
        None,
        ge=SAMPLER_WAYS,
        le=1 << 24,
        multiple_of=SAMPLER_WAYS,
        description="Entries in one sampler that the sampled sets share, as the championship's "
        "2,800. It takes neighbouring blocks for one, so the sets must lie apart. By default each "
        "sampled set has 8 * ways entries of its own.",
    )


class OptSampler(NamedTuple):
    sets: SampledSets
    entries: NDArray[np.void]  # of _ENTRY, by row and recency. An unused one's tag is ABSENT
    clock: NDArray[np.int64]  # by sampled set: its references so far
    oracle: OptGen
    is_shared: bool
    prefetch_window: int


class Verdict(NamedTuple):
    """What one reference settles about the last one to its block, and about a forgotten one."""

    signature: int
    step: int  # 1 if OPT would have kept the block, -1 if not, and 0 if nothing is settled
    forgotten: int  # the signature that left the sampler to make room, or ABSENT


def new_opt_sampler(structure: Structure, options: OptSamplerOptions) -> OptSampler:
    sets, ways = sampled_sets.new_sampled_sets(structure.sets, options.sampled), structure.ways
    sampled_sets.check_size(sets.total * ways)
    rows = options.sampler // SAMPLER_WAYS if options.sampler else sets.total * ways
    entries = np.zeros((rows, SAMPLER_WAYS), _ENTRY)
    entries["tag"] = ABSENT
    kept = ways - ways // 8  # 14 of 16: the cache needs room for the blocks that OPT bypasses
    span = sampled_sets.SPAN_IN_WAYS * ways
    return OptSampler(
        sets,
        entries,
        np.zeros(sets.total, np.int64),
        optgen.new_optgen(Structure(sets.total * kept, kept), span),
        options.sampler is not None,
        min(PREFETCH_WINDOW * structure.cores, span),
    )


def tables(sampler: OptSampler, last_use: NDArray[Any], signature_bits: int) -> list[Table]:
    """`last_use` is each slot's signature, which only the sampled sets need."""
    last_uses = sampled_sets.in_sampled(sampler.sets, last_use)
    entries, oracle = sampler.entries, sampler.oracle
    period = PERIOD_IN_SPANS * oracle.span
    recency = np.broadcast_to(np.arange(SAMPLER_WAYS), entries.shape)
    # The ways that have fallen free by each time say what the paper's occupancy vector does.
    freed = np.cumsum(oracle.back == 0, axis=1)
    ways = int(freed[0, -1] + oracle.long_free[0])
    tag_bits = SHARED_TAG_BITS if sampler.is_shared else TAG_BITS
    return [
        Table("sampled blocks' signatures", last_uses, signature_bits),
        Table("occupancy vectors", freed, width_for(ways + 1)),
        Table("sampled sets' timers", sampler.clock % period, width_for(period)),
        Table("sampler's tags", entries["tag"], tag_bits + 1),  # or none
        Table("sampler's signatures", entries["signature"], signature_bits),
        Table("sampler's times", entries["time"], width_for(period)),
        Table("sampler's recency", recency, width_for(SAMPLER_WAYS)),
    ]


@kernel
def _row_and_tag(sampler: OptSampler, number: int, block: int) -> tuple[int, int]:
    if sampler.is_shared:
        entry = int(np.int64(np.uint64(block) % np.uint64(sampler.entries.size)))
        return entry // SAMPLER_WAYS, crc(block >> 6) & (1 << SHARED_TAG_BITS) - 1
    rows, mixed = sampler.oracle.span // SAMPLER_WAYS, hashed(block, 32 + TAG_BITS)
    return number * rows + ((mixed >> TAG_BITS) * rows >> 32), mixed & (1 << TAG_BITS) - 1


@kernel
def record(sampler: OptSampler, ref: Reference, signature: int) -> Verdict:
    number = sampled_sets.visit(sampler.sets, ref.set)
    if number == ABSENT:
        return Verdict(0, 0, ABSENT)
    index, tag = _row_and_tag(sampler, number, ref.block)
    row, way = sampler.entries[index], 0
    while way < SAMPLER_WAYS - 1 and row[way].tag != tag:
        way += 1
    is_known, earlier = row[way].tag == tag, np.int64(row[way].signature)
    forgotten = ABSENT if is_known or row[way].tag == ABSENT else earlier

    span, now = sampler.oracle.span, sampler.clock[number]
    sampler.clock[number] += 1
    time = now % (PERIOD_IN_SPANS * span)
    distance = time - row[way].time
    if is_prefetch(ref):  # it would fetch the block anyway, so only a short wait is worth a way
        is_near = is_known and 0 <= distance < sampler.prefetch_window
    else:
        distance += PERIOD_IN_SPANS * span if distance < 0 else 0
        is_near = is_known and distance <= span
    # A whole span is an empty interval of the ring, and so always fits.
    interval = distance if is_near and distance < span else 0
    kept = optgen.would_hit(sampler.oracle, number, now, interval) or (is_near and not interval)

    for later in range(way, 0, -1):
        row[later] = row[later - 1]
    newest = row[0]
    newest.signature, newest.time, newest.tag = signature, time, tag
    step = 1 if kept else -1 if is_known and ref.demand else 0
    return Verdict(earlier, step, forgotten)  # type: ignore[arg-type]
