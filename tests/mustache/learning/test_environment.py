import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import mustache
from replacement.structure import Structure
from tests.mustache.learning.saving import saved
from tests.replacement.obvious import features as obvious
from tests.replacement.obvious.engine import mixed_events
from traces.bundled import SAMPLES

BLOCKS = np.random.default_rng(0).zipf(1.2, 500) % 30


def episode(env, choose):
    """The observations and infos of each eviction, the rewards, and the last info."""
    (features, info), ended = env.reset(), False
    seen, rewards = [], []
    while not ended:
        assert features in env.observation_space
        seen.append((features, info))
        features, reward, terminated, ended, info = env.step(choose(features))
        assert not terminated
        rewards.append(reward)
    return seen, rewards, info


@pytest.mark.parametrize("reward", ["hits", "opt"])
def test_it_passes_gymnasiums_checker(reward):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        spec = gymnasium.envs.registration.EnvSpec("Eviction-v0", "mustache:EvictionEnv")
        env = gymnasium.make(spec, trace=BLOCKS, capacity=8, reward=reward, render_mode=None)
        check_env(env.unwrapped)
        assert episode(env, lambda _: 0)[2]["misses"] == mustache.replay(BLOCKS, "lru", 8)[0].misses
        assert env.render_mode is None and env.render() is None


def test_a_loop_that_ignores_truncated_ends_with_the_same_totals():
    env = mustache.EvictionEnv(BLOCKS, capacity=8, train_share=0.5)
    _, rewards, last = episode(env, lambda _: 0)
    env.reset()
    ended, total = False, 0
    while not ended:
        _, reward, ended, _, info = env.step(0)
        total += reward
    assert (total, info["misses"]) == (sum(rewards), last["misses"])


@pytest.mark.parametrize("seed", range(3))
def test_observations_rewards_and_counts_are_the_obvious_ones(tmp_path, seed):
    events, actions = mixed_events(seed), np.random.default_rng(seed).integers(4, size=600)
    theirs, ours = iter(actions), iter(actions)
    counts, expected = obvious.evictions(Structure(8, 4), events, lambda _: next(theirs))
    env = mustache.EvictionEnv(saved(tmp_path, events), capacity=8, ways=4, reward="opt")
    seen, rewards, last = episode(env, lambda _: next(ours))
    assert (last["accesses"], last["misses"]) == counts[:2]
    for (features, info), rows, action, reward in zip(
        seen, expected, actions[: len(seen)], rewards, strict=True
    ):
        assert np.allclose(features, obvious.matrix(rows), atol=1e-6)
        assert info["blocks"].tolist() == [row["block"] for row in rows]
        victim = rows.pop(action)
        assert reward == pytest.approx(np.mean([r["next_use"] <= victim["next_use"] for r in rows]))


def test_rewards_add_up_to_the_hits_after_the_first_eviction_even_across_a_warmup():
    (lru,) = mustache.replay(BLOCKS, "lru", 8)
    seen, rewards, _ = episode(mustache.EvictionEnv(BLOCKS, capacity=8, warmup=0.5), lambda _: 0)
    first = seen[0][1]
    assert sum(rewards) == lru.hits - (first["accesses"] - first["misses"])
    assert len(rewards) == lru.misses - 8


def test_an_agent_misses_as_often_as_the_same_policy_in_replay():
    def choose(features):
        return features[:, 3].argmax()

    class Same(mustache.FeaturePolicy):
        def choose(self, candidates):
            return choose(candidates.features)

    recording = SAMPLES / "swaptions.l2.parquet"
    env = mustache.EvictionEnv(recording)
    lru, same = mustache.replay(recording, ["lru", Same])
    assert episode(env, lambda _: 0)[2]["misses"] == lru.misses
    assert episode(env, choose)[2]["misses"] == same.misses != lru.misses


def test_nothing_after_the_training_share_is_seen_or_rewarded():
    cut = mustache.EvictionEnv(BLOCKS[:250], capacity=8, reward="opt")
    share = mustache.EvictionEnv(BLOCKS, capacity=8, reward="opt", train_share=0.5)
    np.testing.assert_equal(episode(share, lambda _: 2), episode(cut, lambda _: 2))


def test_bad_actions_and_arguments_are_refused():
    env = mustache.EvictionEnv([1, 2, 3], capacity=2)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)
    env.reset()
    for action in (2, -1, 0.5, np.array([0, 1]), None):
        with pytest.raises(mustache.InputError, match="from 0 to 1"):
            env.step(action)
    assert env.step(np.array(1))[2:4] == (False, True)
    assert env.step(0)[2]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)
    with pytest.raises(mustache.InputError, match="evicts nothing"):
        mustache.EvictionEnv([1, 2, 3], capacity=3).reset()
    for bad in ({"reward": "misses"}, {"train_share": 0}, {"ways": 1.5}, {"render_mode": "human"}):
        with pytest.raises(mustache.InputError, match=next(iter(bad))):
            mustache.EvictionEnv(BLOCKS, capacity=8, **bad)


def test_without_gymnasium_it_imports_and_then_names_the_extra():
    script = "import sys; sys.modules['gymnasium'] = None; import mustache\n"
    script += "made = mustache.EvictionEnv; print('imported'); made([1, 2, 3], capacity=2)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "imported\n" and "pip install 'gem5-mustache[rl]'" in done.stderr
