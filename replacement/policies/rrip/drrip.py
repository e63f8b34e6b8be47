from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from replacement.abilities import CountsBits, Table
from replacement.compiled import CompiledPolicy, Hooks, Reference, kernel
from replacement.containers import block_index, random_numbers
from replacement.containers.block_index import ABSENT, BlockIndex
from replacement.containers.tournament import LOWEST
from replacement.policies.rrip import srrip
from replacement.policies.rrip.srrip import Rrip, RripOptions
from replacement.structure import Structure

STATIC, BIMODAL, FOLLOWER = range(3)
LEADERS = 32  # sets for each side
FEWEST_DUELLING_SETS = 4 * LEADERS  # so that at least half of them follow
LONG_ONE_IN = 32  # bimodal insertions
SELECTOR_MAX = 1023  # the paper's ten bits


class Shadow(NamedTuple):
    """The blocks that the structure would hold under one side alone."""

    by_block: BlockIndex
    values: Rrip
    used: NDArray[np.int32]  # by set


class DrripState(NamedTuple):
    values: Rrip
    role: NDArray[np.uint8]  # by set
    selector: NDArray[np.int64]  # one counter, the paper's PSEL: its upper half favours BIMODAL
    generator: NDArray[np.uint64]
    shadows: tuple[Shadow, Shadow]
    shadowed: bool


@kernel
def _is_distant(state: DrripState, side: int) -> bool:
    return side == BIMODAL and random_numbers.below(state.generator, LONG_ONE_IN) != 0


@kernel
def _count_miss(state: DrripState, side: int) -> None:
    step = 1 if side == STATIC else -1
    state.selector[0] = min(max(state.selector[0] + step, 0), SELECTOR_MAX)


@kernel
def _run_shadows(state: DrripState, ref: Reference) -> None:
    for side in range(2):
        shadow = state.shadows[side]
        slot, ways = block_index.find(shadow.by_block, ref.block), shadow.values.keys.ways
        if slot != ABSENT:
            srrip.on_hit(shadow.values, slot, ref)
            continue
        if shadow.used[ref.set] < ways:
            slot = ref.set * ways + shadow.used[ref.set]
            shadow.used[ref.set] += 1
        else:
            slot = srrip.victim(shadow.values, ref)
            block_index.drop(shadow.by_block, slot)
        block_index.add(shadow.by_block, slot, ref.block)
        srrip.on_fill(shadow.values, slot, ref, _is_distant(state, side))
        if ref.demand:
            _count_miss(state, side)


@kernel
def on_hit(state: DrripState, slot: int, ref: Reference) -> None:
    if state.shadowed and ref.demand:
        _run_shadows(state, ref)
    srrip.on_hit(state.values, slot, ref)


@kernel
def on_fill(state: DrripState, slot: int, ref: Reference) -> None:
    if state.shadowed:
        _run_shadows(state, ref)
    side: int = state.role[ref.set]
    if side == FOLLOWER:
        side = BIMODAL if state.selector[0] > SELECTOR_MAX // 2 else STATIC
    elif ref.demand:
        _count_miss(state, side)
    srrip.on_fill(state.values, slot, ref, _is_distant(state, side))


def _roles(sets: int, shadowed: bool) -> NDArray[np.uint8]:
    """Each of LEADERS runs of sets has a leader for each side, at offsets that vary by run."""
    roles = np.full(sets, FOLLOWER, np.uint8)
    if not shadowed:
        run, length = np.arange(LEADERS), sets // LEADERS
        roles[run * length + run % length] = STATIC
        roles[run * length + (run + length // 2) % length] = BIMODAL
    return roles


class DRRIP(CompiledPolicy, CountsBits):
    """SRRIP, but most new blocks are first to go while that is seen to miss less.

    Jaleel, Theobald, Steely and Emer, "High performance cache replacement using re-reference
    interval prediction (RRIP)", ISCA 2010. 32 sets always insert as SRRIP does, and 32 as BRRIP
    does: at the highest value, but for one block in 32. The others follow the side with fewer
    misses. With under 128 sets, each side runs in a shadow copy of the structure instead.
    """

    name = "drrip"
    hooks = Hooks(on_hit, on_fill, victim=srrip.victim_by_values)

    class Options(RripOptions):
        shadows: bool = Field(
            False, description="Duel in shadow copies however many sets there are."
        )

    def new_state(self) -> DrripState:
        structure = self.structure
        shadowed = self.options.shadows or structure.sets < FEWEST_DUELLING_SETS
        shape = structure if shadowed else Structure(1, 1)
        return DrripState(
            srrip.new_rrip(structure, self.options),
            _roles(structure.sets, shadowed),
            np.array([SELECTOR_MAX // 2], np.int64),
            random_numbers.new_generator(structure.seed),
            (self._new_shadow(shape), self._new_shadow(shape)),
            shadowed,
        )

    def _new_shadow(self, shape: Structure) -> Shadow:
        return Shadow(
            block_index.new_index(shape.capacity),
            srrip.new_rrip(shape, self.options),
            np.zeros(shape.sets, np.int32),
        )

    def tables(self) -> list[Table]:
        state = self.state
        tables = [
            srrip.table(state.values),
            Table("selector", state.selector, SELECTOR_MAX.bit_length()),
        ]
        for side, shadow in zip(("SRRIP", "BRRIP"), state.shadows, strict=True):
            if state.shadowed:
                tables.append(Table(f"{side} shadow's blocks", shadow.by_block.blocks, 64))
                tables.append(srrip.table(shadow.values, f"{side} shadow's RRPVs"))
        return tables

    def report(self) -> dict[str, Any]:
        values, role = self.state.values, self.state.role
        used = values.keys.trees[:, 1] != LOWEST
        leading = min(int(np.count_nonzero(used & (role == side))) for side in (STATIC, BIMODAL))
        has_evicted = values.age.any()
        if self.state.shadowed or not has_evicted or leading >= LEADERS // 4:
            return {}
        warning = (
            f"only {leading} of one side's {LEADERS} leader sets were used, so the duel means "
            "little. For a trace that holds a sample of the sets, use drrip:shadows=true"
        )
        return {"warnings": [warning]}
