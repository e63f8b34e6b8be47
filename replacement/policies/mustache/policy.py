from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from mustache_base.compiling import entry_point, kernel
from mustache_base.errors import InputError
from replacement.abilities import SeesFuture
from replacement.compiled import ASK, REPLACED, Hooks, PolicyOptions, Reference, Results
from replacement.containers import block_index, recency
from replacement.containers.block_index import ABSENT, BlockIndex
from replacement.engine.driver import Engine
from replacement.learning.experience import Numbers, referenced_blocks
from replacement.learning.learned import LearnedOptions, LearnedPolicy
from replacement.learning.model import Tensors, TrainingRun
from replacement.policies.lru import LRU
from replacement.policies.mustache.ageing import Ageing
from replacement.policies.mustache.fallback import Fallback
from replacement.policies.mustache.forecasters import compiled_lstm, forecaster
from replacement.structure import Structure
from traces.events import REFERENCE, Events
from traces.trace import Trace

PAPER = {
    "hidden": 128,
    "vocabulary": 5100,
    "tokens": "deltas",
    "batch": 256,
    "rate": 1e-4,
    "epochs": 15,
    "shortcuts": False,
}
PAPER_TRAINING = {"sampling": "even", "patience": 0, "decay": False}


class MustacheOptions(LearnedOptions):
    forecaster: Literal["lstm", "mlp", "ed-lstm", "transformer", "tdag", "perfect"] = Field(
        "lstm",
        description="tdag needs no training; perfect reads the future, in replay only. "
        "FILE.py:Class is a Predictor of your own.",
    )
    horizon: int = Field(30, ge=1, le=100_000, description="References that it forecasts.")
    fallback: str = Field("lru", description="The policy that picks among blocks not forecast.")
    preset: Literal["small", "paper"] = Field(
        "small", description="paper sets the sizes, tokens and training of the paper."
    )
    window: int = Field(100, ge=1, le=10_000, description="Past deltas that a network reads.")
    hidden: int = Field(64, ge=1, le=4096, description="Width of the network.")
    vocabulary: int = Field(255, ge=1, le=100_000, description="The most deltas that it knows.")
    tokens: Literal["auto", "deltas", "ranks"] = Field(
        "auto", description="The paper's deltas, or ranks for recent blocks where those fail."
    )
    shortcuts: bool = Field(
        True, description="The lstm carries its state forward, and drops tokens that never win."
    )
    steps: int = Field(600, ge=1, description="The most training steps.")
    epochs: int = Field(0, ge=0, description="If not 0, passes over the data in place of steps.")
    sampling: Literal["evictions", "even"] = Field(
        "evictions", description="Train mostly on windows that end at one, or on all alike."
    )
    patience: int = Field(
        6, ge=0, description="Validations without gain that end the training. 0 never validates."
    )
    batch: int = Field(32, ge=1, le=65_536, description="Windows in a training step.")
    rate: float = Field(0.01, gt=0, le=1, description="Adam's learning rate.")
    decay: bool = Field(True, description="The rate falls to 0 over the second half of the steps.")
    retrain: int = Field(
        0, ge=0, description="If not 0, check the hit ratio after every so many references."
    )
    drop: float = Field(
        0.01, ge=0, lt=1, description="Retrain if that ratio is this far below its best."
    )

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: dict[str, Any]) -> dict[str, Any]:
        if given.get("preset") != "paper":
            return given
        preset = PAPER | ({"batch": 128} if given.get("forecaster") == "ed-lstm" else {})
        # A model's manifest says how it was trained. One that omits these had their defaults.
        preset |= {} if given.get("model") else PAPER_TRAINING
        return preset | ({"epochs": 0} if "steps" in given else {}) | given

    @model_validator(mode="after")
    def _check(self) -> "MustacheOptions":
        idle = self.model_fields_set - {"forecaster", "horizon", "fallback"}
        if not self.trains and idle:
            raise ValueError(f"{self.forecaster} has no network, so it takes no {min(idle)}")
        if self.trains and self.horizon * (self.vocabulary + 1) * self.hidden > 1 << 28:
            raise ValueError(f"horizon x vocabulary x hidden is over the limit of {1 << 28:,}")
        return self

    @property
    def trains(self) -> bool:
        return self.forecaster not in ("tdag", "perfect")

    @property
    def sees_future(self) -> bool:
        return self.forecaster == "perfect"


class MustacheState(NamedTuple):
    recency: recency.Recency
    residents: BlockIndex  # positions are slots
    protected: NDArray[np.bool_]  # by slot; all False between decisions
    lstm: compiled_lstm.CompiledLstm
    forecast: Numbers  # scratch
    ways: int
    has_lstm: bool
    asks: bool  # whether decisions need Python


@kernel
def _observe(state: MustacheState, ref: Reference) -> None:
    if state.has_lstm and ref.demand:
        compiled_lstm.observe(state.lstm, ref.block)


@kernel
def on_hit(state: MustacheState, slot: int, ref: Reference) -> None:
    recency.on_hit(state.recency, slot, ref)
    _observe(state, ref)


@kernel
def on_fill(state: MustacheState, slot: int, ref: Reference) -> None:
    recency.on_fill(state.recency, slot, ref)
    block_index.add(state.residents, slot, ref.block)
    _observe(state, ref)


@kernel
def on_remove(state: MustacheState, slot: int, block: int, evicted: bool) -> None:
    recency.on_remove(state.recency, slot, block, evicted)
    block_index.drop(state.residents, slot)


@kernel
def protect(state: MustacheState, in_set: int, forecast: Numbers) -> int:
    """Mark the set's residents that are in the forecast.

    Returns the least recent of the others or, if there is none, the one that is needed last.
    """
    needed_last = ABSENT
    for block in forecast:
        slot = block_index.find(state.residents, block)
        if slot != ABSENT and slot // state.ways == in_set and not state.protected[slot]:
            state.protected[slot], needed_last = True, slot
    order = state.recency.order
    slot = order.newer[order.nodes + in_set]
    while slot < order.nodes and state.protected[slot]:
        slot = order.newer[slot]
    return slot if slot < order.nodes else needed_last


@kernel
def unprotect(state: MustacheState, forecast: Numbers) -> None:
    for block in forecast:
        slot = block_index.find(state.residents, block)
        if slot != ABSENT:
            state.protected[slot] = False


@kernel
def victim(state: MustacheState, ref: Reference) -> int:
    if state.asks:
        return ASK
    length = 0
    if state.has_lstm:
        length = compiled_lstm.forecast(state.lstm, ref.demand, ref.block, state.forecast)
    slot = protect(state, ref.set, state.forecast[:length])
    unprotect(state, state.forecast[:length])
    return slot


_protect, _unprotect = entry_point(protect), entry_point(unprotect)
_forecast = entry_point(compiled_lstm.forecast)


class Mustache(LearnedPolicy, SeesFuture):
    """Forecasts the next references, and evicts the LRU block that is not among them.

    If all are, it evicts the one that is needed last. Tolomei, Takanen and Pinelli, "MUSTACHE:
    Multi-Step-Ahead Predictions for Cache Eviction". The rule is theirs; the default network, which
    is smaller, and its tokens are ours.
    """

    name = "mustache"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)
    Options = MustacheOptions
    free_options = frozenset({"horizon", "fallback", "retrain", "drop"})
    forecasts_from_any_block = False  # or else a write-back or a prefetch is not shown as missed

    def __init__(self, structure: Structure, options: MustacheOptions) -> None:
        self.forecaster: forecaster.BlockForecaster | None = None
        self._ageing = Ageing(options.retrain, options.drop) if options.retrain else None
        self._fallback = None
        if options.fallback != "lru":
            self._fallback = Fallback(options.fallback, structure, lambda *now: self.progress(*now))
        super().__init__(structure, options)
        self.needs_warmup |= self._fallback is not None and self._fallback.needs_warmup
        if options.forecaster == "tdag":
            self.use(forecaster.TdagForecaster(options.horizon))
        # A perfect forecast is run to measure this very limit, and one way leaves no choice.
        horizon, capacity = self.options.horizon, structure.capacity  # a model has its own horizon
        if horizon < capacity and structure.ways > 1 and not options.sees_future:
            self.early_warnings = (
                f"mustache forecasts {horizon:,} references, too few for {capacity:,} blocks, so "
                f"it will choose nearly as {options.fallback} does. Use mustache-long at this size",
            )

    def new_state(self) -> MustacheState:
        return self.state_for(self.options)

    def state_for(self, options: MustacheOptions) -> MustacheState:
        return MustacheState(
            recency.new_recency(self.structure),
            block_index.new_index(self.structure.capacity),
            np.zeros(self.structure.capacity, bool),
            compiled_lstm.untrained(options),
            np.zeros(options.horizon, np.int64),
            self.structure.ways,
            has_lstm=False,
            asks=bool(self._fallback or self._ageing),
        )

    def use(self, chosen: forecaster.BlockForecaster) -> None:
        self.forecaster = chosen
        self.state = self.state._replace(asks=True)

    def foresee(self, trace: Trace) -> None:
        self.use(forecaster.PerfectForecaster(trace, self.options.horizon))

    def fit(self, streams: Sequence[Events], run: TrainingRun) -> Tensors:
        from replacement.policies.mustache.forecasters.network_forecaster import (
            Series,
            fit_forecaster,
        )

        series = []
        for events in streams:
            results = Engine(LRU(self.structure, PolicyOptions())).feed(events)
            evicted = results["outcome"] == REPLACED
            positions = np.cumsum(events["kind"] == REFERENCE)[evicted] - 1
            victims = results["victim"][evicted].view(np.int64)
            series.append(Series(referenced_blocks(events), positions, victims))
        needed = 2 * (self.options.window + self.options.horizon) + 2
        if (shortest := min(len(each.blocks) for each in series)) < needed:
            raise InputError(
                f"mustache has {shortest:,} references to train on, and needs {needed:,}: "
                "lengthen the warm-up, or shorten window and horizon"
            )
        return fit_forecaster(series, self.options, self.structure.seed, run)

    def install(self, tensors: Tensors, trained: Any) -> None:
        if self.options.horizon > trained.horizon:
            raise InputError(f"the model forecasts only as far as horizon={trained.horizon}")
        self.install_forecaster(tensors, trained, referenced_blocks(self.past_events()))
        if self._ageing is not None:
            self._ageing.restart()

    def install_forecaster(self, tensors: Tensors, trained: Any, past: Numbers) -> None:
        if trained.forecaster == "lstm":
            lstm = compiled_lstm.unpack(tensors, trained, self.options.horizon)
            compiled_lstm.observe_all(lstm, past)
            self.state = self.state._replace(lstm=lstm, has_lstm=True)
        else:
            from replacement.policies.mustache.forecasters.network_forecaster import (
                NeuralForecaster,
            )

            self.use(network := NeuralForecaster(tensors, trained, self.options.horizon))
            network.observe(past)

    def observe(self, events: Events, results: Results) -> None:
        super().observe(events, results)
        if self.forecaster is not None:
            self.forecaster.observe(referenced_blocks(events))
        if self._ageing is not None:
            self._ageing.observe(events, results)
        if self._fallback is not None:
            self._fallback.observe(events, results)

    @property
    def observes(self) -> bool:
        return self.state.asks or super().observes

    def end_warmup(self) -> None:
        super().end_warmup()
        if self._fallback is not None:
            self._fallback.end_warmup()

    def report(self) -> dict[str, Any]:
        report = super().report()
        report["warnings"] += self.early_warnings
        if self._fallback is not None:
            report["warnings"] += self._fallback.policy.report().get("warnings", [])
        if self._fallback is not None and self._fallback.without_offer:
            report["warnings"].append(
                f"in {self._fallback.without_offer:,} decisions {self.options.fallback} offered no "
                "block outside the forecast, and the least recent such block was evicted"
            )
        return report

    def decide(self, blocks: Numbers, event: np.void) -> int:
        is_trained = self.state.has_lstm or self.forecaster is not None
        if is_trained and self._ageing is not None and self._ageing.is_stale:
            self.retrain()
        block, is_miss, forecast = event["block"], event["kind"] == REFERENCE, self.state.forecast
        if self.forecaster is not None:
            missed = np.array(
                [block] * int(is_miss or self.forecasts_from_any_block), np.uint64
            ).view("i8")
            forecast = self.forecaster.forecast(missed)
        elif self.state.has_lstm:
            forecast = forecast[: _forecast(self.state.lstm, is_miss, block.view("i8"), forecast)]
        else:
            forecast = forecast[:0]
        slot = _protect(self.state, int(block) % self.structure.sets, forecast)
        if self._fallback is not None:
            slot = self._fallback.choose(event, self.state.protected, slot)
        _unprotect(self.state, forecast)
        return slot
