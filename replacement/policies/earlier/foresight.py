"""`foresight:variant=simplified`. It runs the present kernels, on rates that `is_simplified`."""

import numpy as np

from replacement.policies.earlier.selection import Simplified
from replacement.policies.foresight import contexts, kernels, rates
from replacement.policies.foresight.policy import Foresight, ForesightOptions


class SimplifiedForesight(Foresight, Simplified):
    name = "foresight"
    lacks = frozenset({"model", "prior"})
    trusted = False

    class Options(ForesightOptions):
        @property
        def trains(self) -> bool:
            return False

    def new_state(self) -> kernels.ForesightState:
        structure, firsts = self.structure, contexts.SIMPLIFIED_PRECISIONS
        bits = rates.table_bits(structure.capacity)
        no_prior = np.zeros((0, rates.SPANS), np.float32)
        learned = rates.new_rates(bits, structure.ways, firsts, len(firsts), no_prior)
        return kernels.new_state(structure, learned)
