from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from replacement.compiled import CompiledPolicy
from replacement.engine.driver import Engine
from replacement.learning.learned import LearnedOptions, LearnedPolicy
from replacement.learning.model import Tensors, TrainingRun, load_model
from replacement.learning.weights import shaped
from replacement.policies.foresight import contexts, kernels, rates
from replacement.policies.foresight.kernels import ForesightState
from replacement.policies.foresight.rates import SPANS, Rates
from traces.events import BATCH, Events

PRIOR_SHAPE = (sum(contexts.PRIOR_ROWS), SPANS)


class ForesightOptions(LearnedOptions):
    model: Path | None = Field(
        None, description="A folder from `mustache train`: the rates to go on learning from."
    )
    prior: bool = Field(True, description="Start from the shipped prior, or else from nothing.")
    variant: Literal["full", "simplified"] = Field(
        "full", description="`simplified` has ten contexts, no prior, no model and no bypass."
    )


class Foresight(LearnedPolicy):
    """Learns online when each block will next be used, and evicts the one least worth its place.

    It needs no training step, uses PCs where there are any, and runs behind the guard unless
    guard=false. See docs/explanations/foresight.md.
    """

    name = "foresight"
    hooks = kernels.HOOKS
    Options = ForesightOptions
    guard = True
    model_version = 2
    suits_any_block = True
    trains_on_warmup = False
    shipped_model: ClassVar[Path] = Path(__file__).with_name("prior")
    learns_online = trusted = True

    def new_state(self) -> ForesightState:
        options, bits = self.options, rates.table_bits(self.structure.capacity)
        prior = np.zeros(PRIOR_SHAPE, np.float32)
        if options.prior and options.model is None:
            prior = shaped(load_model(self.shipped_model).tensors, "prior", *PRIOR_SHAPE)
        return kernels.new_state(self.structure, self._new_rates(bits, prior))

    def _new_rates(self, bits: int, prior: Any) -> Rates:
        count = contexts.LEARNED_CONTEXTS + len(contexts.PRIOR_ROWS)
        return rates.new_rates(bits, self.structure.ways, contexts.FIRST_PRECISIONS, count, prior)

    def fit(self, streams: Sequence[Events], run: TrainingRun) -> Tensors:
        """Runs on each stream in turn, from an empty structure but with the rates so far."""
        learned, done = self.new_state().rates, 0
        cohorts = slice(
            *(learned.first_row + (contexts.COHORT + i << learned.bits) for i in (0, 1))
        )
        for events in streams:
            so_far = CompiledPolicy(self.structure, self.options)
            so_far.hooks, so_far.state = self.hooks, kernels.new_state(self.structure, learned)
            engine = Engine(so_far)
            for start in range(0, len(events), BATCH):
                engine.feed(batch := events[start : start + BATCH])
                run.progress("learning", done := done + len(batch), sum(map(len, streams)))
            learned.table[cohorts], learned.owners[cohorts] = 0, 0
        table, owners = learned.table[learned.first_row :], learned.owners[learned.first_row :]
        rows = np.flatnonzero(table.any(axis=1))
        return {
            "prior": learned.table[rates.FIRST_PRIOR_ROW : learned.first_row, :SPANS].copy(),
            "bits": np.array([learned.bits]),
            "gains": learned.gains,
            "rows": rows,
            "owners": owners[rows],
            "table": table[rows],
        }

    def install(self, tensors: Tensors, trained: Any) -> None:
        bits, rows = int(tensors["bits"][0]), tensors["rows"]
        if not rates.table_bits(1) <= bits <= rates.table_bits(2**30):
            raise ValueError(f"bits is {bits}")
        if (
            rows.dtype.kind != "i"
            or ((rows < 0) | (rows >= contexts.LEARNED_CONTEXTS << bits)).any()
        ):
            raise ValueError("a row lies outside the table")
        learned = self._new_rates(bits, shaped(tensors, "prior", *PRIOR_SHAPE))
        learned.gains[:] = shaped(tensors, "gains", *learned.gains.shape)
        learned.table[learned.first_row + rows] = shaped(tensors, "table", len(rows), rates.ROW)
        learned.owners[learned.first_row + rows] = tensors["owners"]
        self.state = kernels.new_state(self.structure, learned)
