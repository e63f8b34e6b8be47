"""`mustache.EvictionEnv`: replay, stepped one eviction at a time by an agent."""

from collections.abc import Generator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from mustache.capacities import Capacity, in_blocks, whole_number
from mustache.learning.labelling import check_share, first_share, times_to_next_use
from mustache.replaying import TraceLike, open_any
from mustache_base.errors import InputError
from replacement.engine import contents
from replacement.engine.driver import Engine
from replacement.features.block_history import FEATURE_BOUND, FEATURES
from replacement.features.candidates import Describer
from replacement.policies.opt.next_use import next_uses
from replacement.replay.runner import structure_for, with_warmup
from traces.events import DECLINED
from traces.opening import ReadOptions

try:
    import gymnasium
except ModuleNotFoundError:  # said when one is made, so that `from mustache import *` still works
    gymnasium = None  # type: ignore[assignment]

if TYPE_CHECKING:
    _Env = gymnasium.Env[NDArray[np.float32], Any]
else:
    _Env = gymnasium.Env if gymnasium else object


class _NoSuchRenderMode(InputError, TypeError):
    """Libraries that try a mode on any environment take a TypeError for its refusal."""


class EvictionEnv(_Env):
    """A Gymnasium environment in which one step is one eviction, and an episode is the trace.

    The observation is the `features` of the set's `Candidates`, and the action is the victim's
    index among them: 0 is LRU's choice. `info` holds their `blocks` and `pcs`, and the `accesses`
    and `misses` so far. As in replay, those counts start again when a warm-up ends.

    The reward `"hits"` is the hits up to the next eviction. `"opt"` is the share of the other
    candidates that are needed no later than the victim, which is 1 for OPT's choice.
    With `train_share`, the trace ends after that share of its references, for rewards too.
    The other arguments are those of `replay`. There is nothing to draw, so `render_mode` is None.

    The end of the trace sets `truncated`, since no choice of the agent brought it about. For a
    loop that watches only `terminated`, one more step sets that, with no reward.
    """

    def __init__(
        self,
        trace: TraceLike,
        capacity: Capacity | None = None,
        ways: int | None = None,
        *,
        reward: Literal["hits", "opt"] = "hits",
        train_share: float = 1.0,
        warmup: float | None = None,
        block_size: int | None = None,
        format: str | None = None,
        render_mode: str | None = None,
    ) -> None:
        if gymnasium is None:
            raise InputError("EvictionEnv needs Gymnasium: pip install 'gem5-mustache[rl]'")
        if render_mode is not None:
            raise _NoSuchRenderMode(f"EvictionEnv draws nothing: leave out {render_mode=}")
        if reward not in ("hits", "opt"):
            raise InputError(f"reward is 'hits' or 'opt', not {reward!r}")
        check_share(train_share, "train_share")
        ways, block_size = (
            None if value is None else whole_number(value, name)
            for name, value in {"ways": ways, "block_size": block_size}.items()
        )
        opened = open_any(trace, ReadOptions(format, block_size))
        if warmup is not None:
            opened = with_warmup(opened, warmup)
        blocks = None if capacity is None else in_blocks(capacity, opened, "capacity")
        self.structure = structure_for(opened, blocks, ways, None, bypass=False)
        self._trace = first_share(opened, train_share)
        self._future = next_uses(self._trace) if reward == "opt" else None
        self._evictions: Generator[bool, None, None] | None = None
        self._is_truncated = False

        shape = (self.structure.ways, FEATURES)
        self.observation_space = gymnasium.spaces.Box(-FEATURE_BOUND, FEATURE_BOUND, shape)
        self.action_space = gymnasium.spaces.Discrete(self.structure.ways)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Empty the structure, and run to the first eviction. Nothing in an episode is random."""
        super().reset(seed=seed)
        self.close()
        self._describer = Describer(self.structure, None)
        self._engine = Engine(self._describer)
        self._warmup_hits = 0
        self._evictions = self._run()
        if not self._advance():
            raise InputError(
                f"{self._trace.name} evicts nothing from {self.structure.capacity:,} blocks: "
                "give a smaller capacity"
            )
        return self._observe()

    def step(self, action: Any) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        """Evict that candidate, and run to the next eviction or the end of the trace."""
        if self._is_truncated:
            self.close()
            features, info = self._observe()
            return features, 0.0, True, True, info
        if self._evictions is None:
            raise gymnasium.error.ResetNeeded("no episode is under way: call reset()")
        slot = self._describer.slot_at(action)
        if slot is None:
            raise InputError(
                f"an action is a whole number from 0 to {self.structure.ways - 1}, not {action!r}"
            )
        rank, hits = self._rank(int(action)), self._hits()
        self._engine.contents.counters[contents.CHOSEN] = slot
        self._is_truncated = not self._advance()
        features, info = self._observe()
        reward = float(self._hits() - hits if rank is None else rank)
        return features, reward, False, self._is_truncated, info

    def render(self) -> None:
        """Nothing, as Gymnasium asks where `render_mode` is None."""

    def close(self) -> None:
        """End the episode, and close the trace's file."""
        if self._evictions is not None:
            self._evictions.close()
        self._evictions, self._is_truncated = None, False

    def _run(self) -> Generator[bool, None, None]:
        """`Engine.feed` turned inside out: this waits wherever that would call `decide`."""
        engine, state = self._engine, self._describer.state
        for events in self._trace.batches():
            results, at = np.zeros(len(events), engine.results.dtype), 0
            while at < len(events):
                reason, at = engine.loop(engine.contents, state, events, results, at, False)
                if reason == contents.AT_WARMUP_END:
                    self._warmup_hits = self._hits()
                    engine.feed(events[at : at + 1])
                    at += 1
                elif reason == contents.NEEDS_DECISION and events[at]["kind"] == DECLINED:
                    # Nothing is evicted, so any answer will do.
                    engine.contents.counters[contents.CHOSEN] = state.table.slots[0, 0]
                elif reason == contents.NEEDS_DECISION:
                    yield True

    def _advance(self) -> bool:
        evictions, self._evictions = self._evictions, None  # a failure to read ends the episode
        if evictions is not None and next(evictions, False):
            self._evictions = evictions
        return self._evictions is not None

    def _hits(self) -> int:
        counts = self._engine.counts
        return self._warmup_hits + counts.accesses - counts.misses

    def _rank(self, victim: int) -> float | None:
        if self._future is None:
            return None
        (waits,) = times_to_next_use(self._future, self._describer.state.table)
        return 1 - int(np.count_nonzero(waits > waits[victim])) / max(len(waits) - 1, 1)

    def _observe(self) -> tuple[NDArray[np.float32], dict[str, Any]]:
        candidates, counts = self._describer.candidates(), self._engine.counts
        return candidates.features, {
            "accesses": counts.accesses,
            "misses": counts.misses,
            "blocks": candidates.blocks,
            "pcs": candidates.pcs,
        }
