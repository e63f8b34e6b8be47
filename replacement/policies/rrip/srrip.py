"""SRRIP, on whose re-reference prediction values (RRPVs) DRRIP and SHiP build."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from replacement.abilities import CountsBits, Table
from replacement.compiled import CompiledPolicy, Hooks, PolicyOptions, Reference, kernel
from replacement.containers import tournament
from replacement.containers.tournament import LOWEST, Tournament
from replacement.structure import Structure


class RripOptions(PolicyOptions):
    bits: int = Field(2, ge=1, le=8, description="Bits in a block's re-reference prediction.")


class Rrip(NamedTuple):
    """A block's RRPV is its key plus its set's age, so one addition ages the whole set."""

    keys: Tournament
    age: NDArray[np.int64]  # by set
    distant: int  # the highest RRPV


def new_rrip(structure: Structure, options: RripOptions) -> Rrip:
    ages = np.zeros(structure.sets, np.int64)
    return Rrip(tournament.new_tournament(structure), ages, 2**options.bits - 1)


def table(rrip: Rrip, name: str = "RRPVs") -> Table:
    keys = tournament.keys(rrip.keys)
    values = np.where(keys == LOWEST, rrip.distant, keys + rrip.age[:, None])
    return Table(name, values, rrip.distant.bit_length())


@kernel
def predict(rrip: Rrip, in_set: int, slot: int, rrpv: int) -> None:
    tournament.set_key(rrip.keys, in_set, slot, rrpv - rrip.age[in_set])


@kernel
def on_hit(rrip: Rrip, slot: int, ref: Reference) -> None:
    if ref.demand:
        predict(rrip, ref.set, slot, 0)


@kernel
def on_fill(rrip: Rrip, slot: int, ref: Reference, distant: bool = False) -> None:
    """A block that is not predicted distant is predicted long, which is one step nearer."""
    predict(rrip, ref.set, slot, rrip.distant if distant else rrip.distant - 1)


@kernel
def victim(rrip: Rrip, ref: Reference) -> int:
    rrip.age[ref.set] = rrip.distant - tournament.highest(rrip.keys, ref.set)
    return tournament.winner(rrip.keys, ref.set)


@kernel
def victim_by_values(state: Any, ref: Reference) -> int:
    """The same hook, for a policy whose state has its Rrip as `values`."""
    return victim(state.values, ref)


class SRRIP(CompiledPolicy, CountsBits):
    """Expects a new block to return late and a block that was hit to return soon.

    The hit-priority form in Jaleel, Theobald, Steely and Emer, "High performance cache replacement
    using re-reference interval prediction (RRIP)", ISCA 2010. A block enters one below the highest
    value and a hit sets it to 0. The victim is the lowest way at the highest value, once the whole
    set has been raised until there is one.
    """

    name = "srrip"
    hooks = Hooks(on_hit, on_fill, victim=victim)
    Options = RripOptions

    def new_state(self) -> Rrip:
        return new_rrip(self.structure, self.options)

    def tables(self) -> list[Table]:
        return [table(self.state)]
