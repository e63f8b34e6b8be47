"""Runs a policy and LRU on shadow contents, and evicts as whichever is ahead would."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import entry_point, kernel
from mustache_base.lowering import passed_whole
from replacement import compiled
from replacement.abilities import Learns, UsesPython, ability
from replacement.compiled import HIT, RESULT, CompiledPolicy, Hooks, Reference, Results
from replacement.containers import block_index, queues, recency
from replacement.containers.block_index import ABSENT
from replacement.containers.queues import Queues
from replacement.engine import contents as engine
from replacement.engine.contents import CHOSEN, Contents, Loop, inline_loop, new_contents
from traces.events import BATCH, DECLINED, TOUCH, Events

BY_POLICY, BY_LRU = range(2)
"""The two shadows."""

TOLERANCE = 0.01
"""Misses that the structure may have beyond LRU's, for each of LRU's."""

LEAST_CAP, CAP_SHARE = 8, 1 / 8
"""A lead is capped at these misses plus this share of the residents, so a new phase spends it."""

# By `Learns.trusted`: the lead and the credit, in caps, above which the policy leads. A trusted one
# may fall behind, since keeping a block for long means losing before winning.
_LEAST_SCORES = {False: (0, -0.5), True: (-0.25, -4)}

_SCORES = np.dtype(
    [
        ("leader", np.int64),
        ("lead", np.float64),  # the misses that the policy's shadow has saved over LRU's
        ("credit", np.float64),  # those that the structure itself has, plus the tolerance
        ("least_lead", np.float64),
        ("least_credit", np.float64),
        ("residents", np.int64),
        ("offer", np.int64),  # the victim or BYPASS, where the leader has dropped no resident
        ("misses_under_lru", np.int64),
    ]
)


@passed_whole
class Follower(NamedTuple):
    """The real contents, against the shadows'. Node `shadow * capacity + slot` is a resident."""

    dropped: Queues  # by shadow and set: the residents that the shadow has evicted
    is_dropped: NDArray[np.bool_]
    record: NDArray[np.void]  # one _SCORES
    capacity: int
    sets: int


@passed_whole
class GuardState(NamedTuple):
    policy: Any
    policy_contents: Contents
    policy_results: Results
    lru: recency.Recency
    lru_contents: Contents
    lru_result: Results
    follower: Follower


@kernel
def _undrop(follower: Follower, slot: int) -> None:
    for shadow in (BY_POLICY, BY_LRU):
        node = shadow * follower.capacity + slot
        if follower.is_dropped[node]:
            follower.is_dropped[node] = False
            queues.unlink(follower.dropped, node)


@kernel
def _on_hit(follower: Follower, slot: int, ref: Reference) -> None:
    if ref.kind != TOUCH:  # both shadows have just taken the block in, or bypassed it
        _undrop(follower, slot)


@kernel
def _on_fill(follower: Follower, slot: int, ref: Reference) -> None:
    follower.record[0]["residents"] += 1


@kernel
def _on_remove(follower: Follower, slot: int, block: int, evicted: bool) -> None:
    follower.record[0]["residents"] -= 1
    _undrop(follower, slot)


@kernel
def _first_dropped(follower: Follower, in_set: int) -> int:
    leader = follower.record[0]["leader"]
    node = queues.oldest(follower.dropped, leader * follower.sets + in_set)
    return node - leader * follower.capacity if node < follower.dropped.nodes else ABSENT


@kernel
def _victim(follower: Follower, ref: Reference) -> int:
    slot = _first_dropped(follower, ref.set)
    return follower.record[0]["offer"] if slot == ABSENT else slot


@kernel
def _note_drop(
    follower: Follower, contents: Contents, shadow: int, result: Any, ref: Reference
) -> None:
    if result.outcome >= compiled.REPLACED:
        slot = block_index.find(contents.residents, np.int64(result.victim))  # type: ignore[arg-type]
        node = shadow * follower.capacity + slot
        if slot != ABSENT and not follower.is_dropped[node]:
            follower.is_dropped[node] = True
            queues.append(follower.dropped, shadow * follower.sets + ref.set, node)


@kernel
def _keep_score(record: Any, policy_missed: bool, lru_missed: bool, missed: bool) -> None:
    most = LEAST_CAP + record.residents * CAP_SHARE
    record.lead = min(max(record.lead + lru_missed - policy_missed, -most), most)
    record.credit = min(record.credit + lru_missed * (1 + TOLERANCE) - missed, most)
    record.misses_under_lru += missed and record.leader == BY_LRU
    leads = record.lead > most * record.least_lead and record.credit > most * record.least_credit
    record.leader = BY_POLICY if leads else BY_LRU


# `_compile_loop` binds these names to loops over each set of contents.
apply_policy: Any = None
apply_lru: Any = None
apply_follower: Any = None


def _loop(
    contents: Contents, state: GuardState, events: Events, results: Any, start: int, live: bool
) -> tuple[int, int]:
    """Each event goes to the shadows first, so that the leader has dropped a block by then.

    A request for a victim changes no contents. It reaches a shadow only if that is the leader and
    holds just what the structure holds. Only then does the structure bypass, too: otherwise it
    has a block that the leader no longer wants.
    """
    follower, zero = state.follower, np.int64(0)
    record: Any = follower.record[0]
    for i in range(start, len(events)):
        if i - start == len(state.policy_results):
            return engine.PAUSED, i
        event, by_policy = events[i : i + 1], state.policy_results[i - start : i - start + 1]
        ref = engine.read_event(contents, events[i], contents.counters[engine.NOW])
        asking = live and events[i]["slot"] == engine.WANTED
        asks_leader = asking and _first_dropped(follower, ref.set) == ABSENT

        if not asking or (asks_leader and record.leader == BY_POLICY):
            shadow = state.policy_contents
            reason, _ = apply_policy(shadow, state.policy, event, by_policy, zero, asking)
            if reason != engine.DONE:
                return reason, i
        if not asking or (asks_leader and record.leader == BY_LRU):
            apply_lru(state.lru_contents, state.lru, event, state.lru_result, zero, asking)
        if asks_leader or (ref.kind == DECLINED and not asking):
            shadow, result = state.policy_contents, by_policy
            if record.leader == BY_LRU:
                shadow, result = state.lru_contents, state.lru_result
            slot = shadow.counters[CHOSEN] if asking else result[0]["slot"]
            record.offer = compiled.BYPASS
            if slot >= 0:
                record.offer = block_index.find(contents.residents, shadow.residents.blocks[slot])
        elif not asking:
            record.offer = compiled.BYPASS
            _note_drop(follower, contents, BY_POLICY, by_policy[0], ref)
            _note_drop(follower, contents, BY_LRU, state.lru_result[0], ref)

        reason, applied = apply_follower(contents, follower, event, results[i : i + 1], zero, live)
        if not applied:
            return reason, i
        if by_policy[0]["outcome"] == compiled.BYPASSED:  # the structure may have admitted it
            _note_drop(follower, contents, BY_POLICY, by_policy[0], ref)
        if ref.demand:
            policy_missed, missed = by_policy[0]["outcome"] != HIT, results[i].outcome != HIT
            lru_missed = state.lru_result[0]["outcome"] != HIT
            if policy_missed or lru_missed or missed:
                _keep_score(record, policy_missed, lru_missed, missed)
    return engine.DONE, len(events)


@cache
def _compile_loop(hooks: Hooks, own_loop: Loop | None) -> Loop:
    return entry_point(
        _loop,
        apply_policy=own_loop or inline_loop(hooks),
        apply_lru=inline_loop(recency.HOOKS),
        apply_follower=inline_loop(Hooks(_on_hit, _on_fill, _on_remove, _victim)),
    )


class Guard(CompiledPolicy, Learns, UsesPython):
    """After Chledowski, Polak, Szabucki and Zolna (ICML 2021).

    The policy sees only its shadow, and so behaves as it would alone. The structure follows it
    while that shadow is ahead of LRU's and the structure's own misses are within the tolerance.
    """

    def __init__(self, policy: CompiledPolicy) -> None:
        self._policy, self.structure, self.options = policy, policy.structure, policy.options
        learning, self._python = ability(policy, Learns), ability(policy, UsesPython)
        self.name, self.runs_python = policy.name, self._python.runs_python
        self.needs_warmup, self.learns_online = learning.needs_warmup, learning.learns_online
        self.early_warnings = learning.early_warnings
        self.loop = _compile_loop(policy.hooks, self._python.loop)
        learning.progress = lambda *now: self.progress(*now)
        capacity, sets = self.structure.capacity, self.structure.sets
        record = np.zeros(1, _SCORES)
        record["leader"] = BY_POLICY if learning.trusted else BY_LRU
        record[["least_lead", "least_credit"]] = _LEAST_SCORES[learning.trusted]
        dropped = queues.new_queues(2 * capacity, 2 * sets)
        self.state = GuardState(
            policy.state,
            new_contents(self.structure),
            np.zeros(BATCH, RESULT),
            recency.new_recency(self.structure),
            new_contents(self.structure),
            np.zeros(1, RESULT),
            Follower(dropped, np.zeros(2 * capacity, bool), record, capacity, sets),
        )

    def explain(self, error: Exception) -> Exception:
        return self._python.explain(error)

    @property
    def observes(self) -> bool:
        return self._python.observes

    def observe(self, events: Events, results: Results) -> None:
        self._python.observe(events, self.state.policy_results[: len(events)])

    def decide(self, blocks: NDArray[np.int64], event: np.void) -> int:
        """It is the shadow that needs a victim, so the structure's own choice stays as it is."""
        shadow = self.state.policy_contents
        shadow.counters[CHOSEN] = self._python.decide(shadow.residents.blocks, event)
        self.state = self.state._replace(policy=self._policy.state)  # it may have retrained
        return compiled.ASK

    def end_warmup(self) -> None:
        self._policy.end_warmup()
        self.state = self.state._replace(policy=self._policy.state)
        for shadow in (self.state.policy_contents, self.state.lru_contents):
            shadow.counters[engine.MISSES] = 0
        self.state.follower.record["misses_under_lru"] = 0

    def report(self) -> dict[str, Any]:
        figures = {
            "unguarded_misses": int(self.state.policy_contents.counters[engine.MISSES]),
            "lru_misses": int(self.state.lru_contents.counters[engine.MISSES]),
            "misses_while_following_lru": int(self.state.follower.record["misses_under_lru"][0]),
        }
        return self._policy.report() | {"guard": figures}
