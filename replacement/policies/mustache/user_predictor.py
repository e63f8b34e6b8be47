"""MUSTACHE's rule over a user's `Predictor`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mustache_base.errors import InputError
from replacement.abilities import Form
from replacement.engine import user_code
from replacement.engine.misspellings import check_names
from replacement.engine.user_code import UserCodeError, blamed_on
from replacement.learning.experience import Numbers, referenced_blocks
from replacement.learning.model import Tensors, TrainingRun
from replacement.learning.user_models import UserModel, UserModelOptions, overrides
from replacement.policies.mustache.policy import Mustache, MustacheOptions, MustacheState
from replacement.predictor import Predictor
from replacement.specs import SpecText
from replacement.structure import Structure
from traces.events import BATCH, Events

_SHARED: Any = MustacheOptions.model_fields


class PredictorOptions(UserModelOptions):
    forecaster: str
    horizon: int = _SHARED["horizon"]
    fallback: str = _SHARED["fallback"]
    retrain: int = _SHARED["retrain"]
    drop: float = _SHARED["drop"]


class _OnlineOptions(PredictorOptions):
    @property
    def trains(self) -> bool:
        return False


class UserForecaster:
    """Holds blocks back until a forecast, so that the calls are the same in gem5 and in replay."""

    def __init__(self, predictor: Predictor, horizon: int) -> None:
        self.predictor, self._horizon = predictor, horizon
        self._subject = f"predictor {type(predictor).__name__}"
        self._held = bytearray()

    def observe(self, blocks: Numbers) -> None:
        self._held += blocks.tobytes()
        while len(self._held) >= 8 * BATCH:
            self._hand_over()

    def _hand_over(self) -> None:
        blocks = np.frombuffer(self._held[: 8 * BATCH], np.int64)
        del self._held[: 8 * BATCH]
        with blamed_on(self._subject):
            self.predictor.observe(blocks)

    def forecast(self, missed: Numbers) -> Numbers:
        if self._held:
            self._hand_over()
        with blamed_on(self._subject):
            answer = self.predictor.forecast(missed, self._horizon)
        try:
            blocks = np.asarray(answer)
        except (ValueError, TypeError, RuntimeError):
            blocks = np.array(None)
        if blocks.ndim != 1 or (len(blocks) and blocks.dtype.kind not in "iu"):
            raise UserCodeError(
                f"{self._subject} forecast {answer!r:.200}, which is not a list or a "
                "one-dimensional array of whole block numbers"
            )
        return blocks[: self._horizon].astype(np.int64)


class MustacheWithPredictor(Mustache, UserModel, Form):
    name = "mustache"
    free_options = Mustache.free_options | {"forecaster"}  # a model never names the file to run
    runs_python = True
    forecasts_from_any_block = True
    predictor_class: type[Predictor]
    forecaster: UserForecaster | None

    @classmethod
    def selected_by(cls, pairs: dict[str, Any]) -> type | None:
        """A subclass for this predictor. Moves the predictor's own options into `pairs`."""
        named = SpecText(cls.name, pairs).predictor
        if not (named and named.file):
            return None
        theirs = user_code.load_class("predictor", named.file, named.name, Predictor)
        check_names("predictor", theirs)
        subject = f"predictor {named.name}"
        if theirs.forecast is Predictor.forecast:
            raise InputError(f"{subject} has no method forecast(self, missed, horizon)")
        trains = theirs.fit is not Predictor.fit
        if not trains and (idle := pairs.keys() & {"model", "history", "retrain", "drop"}):
            raise InputError(f"{subject} has no method fit, so it takes no {min(idle)}")
        if "arguments" in pairs:
            raise InputError("a predictor's options follow its class: FILE.py:Class:key=value")
        pairs["arguments"] = named.options
        fields = {
            "name": f"mustache with the predictor {named.name}",
            "predictor_class": theirs,
            "Options": PredictorOptions if trains else _OnlineOptions,
        }
        return type(cls.__name__, (cls,), fields)

    def __init__(self, structure: Structure, options: Any) -> None:
        self._subject = f"predictor {self.predictor_class.__name__}"
        self._digest = user_code.source_digest(self.predictor_class.forecast)
        super().__init__(structure, options)
        if not options.trains:
            self.use(UserForecaster(self._predictor, options.horizon))

    def new_state(self) -> MustacheState:
        self._predictor = self._new_predictor()
        self._saves = all(overrides(self._predictor, Predictor, m) for m in ("save", "load"))
        return self.state_for(MustacheOptions.model_validate({"forecaster": "tdag"}))

    def _new_predictor(self) -> Predictor:
        user_code.seed_globals(self.structure.seed)
        user_code.seed_torch(self.structure.seed)
        return user_code.instantiate("predictor", self.predictor_class, self.options.arguments)

    def fit(self, streams: Sequence[Events], run: TrainingRun) -> Tensors:
        if self.forecaster is not None:  # it is retraining
            self._predictor = self._new_predictor()
        traces = list(map(referenced_blocks, streams))
        return self.fit_and_save(self._predictor, run, traces, self.options.horizon)

    def install_forecaster(self, tensors: Tensors, trained: Any, past: Numbers) -> None:
        self.use(forecaster := self.trained_forecaster(tensors))
        forecaster.observe(past)

    def trained_forecaster(self, tensors: Tensors) -> UserForecaster:
        """One that can be saved starts afresh, so that a warm-up shows what `save` leaves out."""
        predictor = self._new_predictor() if self._saves else self._predictor
        self.load_into(predictor, tensors)
        return UserForecaster(predictor, self.options.horizon)

    def report(self) -> dict[str, Any]:
        return super().report() | {"source_sha256": self._digest}
