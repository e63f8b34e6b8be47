import json
import subprocess

import numpy as np
import pytest
import torch

import mustache
from mustache_base.errors import InputError
from replacement.compiled import REPLACED
from replacement.engine.driver import Engine
from replacement.features.block_history import FEATURES
from replacement.learning import fitting
from replacement.learning.experience import Experience
from replacement.policies.earlier.pseudo_opt import ranking
from replacement.policies.earlier.pseudo_opt.ranker import Ranker
from replacement.policies.mustache.forecasters.vocabulary import UNKNOWN, Vocabulary, new_stack
from replacement.policies.pseudo_opt.networks import listnet_loss
from replacement.registry import parse_policy
from replacement.structure import Structure
from tests.forecaster_server.serving import MUSTACHE
from tests.replacement.obvious.engine import mixed_events, run, simulate
from traces import events as ev

pytestmark = pytest.mark.slow

QUICK = ["mustache:steps=80,window=12,horizon=8,hidden=24", "pseudo-opt:online=false,steps=60"]
LOOP = np.tile([3, 9, 4, 20, 11, 7], 400)  # LRU misses every time in five blocks


def with_warmup(events, length):
    return np.concatenate([events[:length], ev.warmup_end(), events[length:]])


def test_deltas_of_the_papers_example():
    vocabulary = Vocabulary(np.arange(-20, 20))
    tokens = vocabulary.encode(np.array([73, 81, 67, 67, 75]))[1:]
    assert vocabulary.deltas[tokens - 1].tolist() == [8, -14, 0, 8]


def test_rare_deltas_are_unknown_and_end_a_forecast():
    vocabulary = Vocabulary.learn([np.array([73, 81, 67, 67, 75])], limit=10)
    _, eight, *rest = vocabulary.encode(np.array([0, 8, -6, 994])).tolist()
    assert rest == [UNKNOWN, UNKNOWN]
    assert vocabulary.decode(
        np.array([100]), np.array([eight, eight, UNKNOWN, eight])
    ).tolist() == [108, 116]


def test_ranks_name_recent_blocks_and_survive_an_unknown_step():
    vocabulary, stack = Vocabulary(np.array([5]), recent=3), new_stack(3)
    tokens = vocabulary.encode(np.array([10, 70, 10, 10, 15, 70, 99, 10]), stack)
    five, rank = 1, [2, 3, 4]
    assert tokens.tolist() == [UNKNOWN, UNKNOWN, rank[1], rank[0], five, rank[2], UNKNOWN, UNKNOWN]
    ahead = np.array([rank[2], five, UNKNOWN, five, rank[2]])
    assert vocabulary.decode(stack, ahead).tolist() == [70, 75, 75]


def test_ranks_are_used_only_where_deltas_fail():
    moving = np.column_stack([np.zeros(500, int), 1000 + np.arange(500)]).ravel()
    assert Vocabulary.learn([moving], 255, "auto").recent
    assert not Vocabulary.learn([moving], 255, "deltas").recent
    assert not Vocabulary.learn([LOOP], 255, "auto").recent


def test_listnet_loss_of_a_worked_example():
    loss = listnet_loss(torch.tensor([[0.0, 1, 0]]), torch.tensor([[2.0, 1, 0]]))
    assert loss.item() == pytest.approx(1.3067, abs=1e-4)


class Scripted:
    def __init__(self, from_blocks):
        self.from_blocks, self.blocks = from_blocks, np.zeros(0, int)

    def observe(self, blocks):
        self.blocks = np.append(self.blocks, blocks)

    def forecast(self, missed):
        return self.from_blocks(np.append(self.blocks, missed))


def mustache_victims(structure, events, forecast):
    policy = parse_policy("mustache").create(structure)
    policy.use(Scripted(forecast))
    results = Engine(policy).feed(events)
    return results["victim"][results["outcome"] == REPLACED].tolist()


@pytest.mark.parametrize(
    ("forecast", "victim"), [([25, 19, 19, 42, 25, 37, 42, 19], 37), ([19, 5, 37], 25), ([], 19)]
)
def test_mustache_chooses_as_the_paper_does(forecast, victim):
    events = ev.references([19, 25, 37, 42, 99])
    assert mustache_victims(Structure(4, 4), events, lambda _: np.array(forecast, int)) == [victim]


def test_mustache_forecasts_from_the_miss_and_only_for_its_set():
    blocks = np.random.default_rng(3).integers(0, 16, 500)

    def forecast(window):
        return (window[-3:].sum() + np.arange(0, 24, 2) * window[-1] + np.arange(12)) % 16

    def choose(residents, now):
        expected = forecast(blocks[now - 2 : now + 1]).tolist()
        absent = [block for block in residents if block not in expected]
        return absent[0] if absent else max(residents, key=expected.index)

    structure, events = Structure(6, 3), ev.references(blocks)
    assert mustache_victims(structure, events, forecast) == simulate(structure, events, choose)[1]


def test_the_compiled_ranker_equals_torch():
    network = fitting.seeded(lambda: Ranker(16), 1)
    torch.nn.init.normal_(network.pcs.weight)
    weights = ranking.unpack_weights(fitting.weights_of(network), 16)
    features = np.random.default_rng(1).normal(size=(20, FEATURES)).astype(np.float32)
    expected = network(torch.from_numpy(features), torch.arange(20)).tolist()
    scores = [ranking.score(weights, row, pc) for pc, row in enumerate(features)]
    assert scores == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("policy", QUICK)
def test_a_loop_is_learned(policy):
    (result,) = mustache.replay(LOOP, policy, 5, warmup=0.5, gap=True)
    assert result.gap_closed > 0.9


@pytest.mark.parametrize("policy", QUICK)
def test_it_is_lru_in_the_warmup_seeded_and_blind_to_the_future(policy):
    events = mixed_events(4, 2400)
    events["block"] = np.where(np.arange(2400) % 11, LOOP, events["block"] % 30)
    structure, events = Structure(4, 4), with_warmup(events, 1600)
    victims = run(policy, structure, events)[1]
    early = run("lru", structure, events[:1600])[1]
    assert victims[: len(early)] == early and victims != run("lru", structure, events)[1]
    shorter = run(policy, structure, events[:2000], cuts=[3, 900, 1700])[1]
    assert victims[: len(shorter)] == shorter
    assert victims != run(policy, Structure(4, 4, seed=1), events)[1]


def test_pseudo_opt_keeps_the_popular_blocks_of_a_large_set():
    rng = np.random.default_rng(0)
    blocks = np.where(
        rng.random(30_000) < 0.5, rng.integers(0, 90, 30_000), 100 + np.arange(30_000)
    )
    (result,) = mustache.replay(
        blocks, "pseudo-opt:online=false,steps=60,candidates=16", 100, warmup=0.5, gap=True
    )
    assert result.gap_closed > 0.5


def test_a_structure_that_hardly_evicts_trains_smaller_and_says_so():
    (result,) = mustache.replay(LOOP, QUICK[1], 8, warmup=0.5)
    assert "those of 4 ways" in result.warnings[0]


@pytest.mark.parametrize("policy", QUICK)
def test_too_little_to_train_on_is_refused(policy):
    with pytest.raises(InputError, match="lengthen the warm-up"):
        mustache.replay(LOOP[:40], policy, 5, warmup=0.5)
    with pytest.raises(InputError, match="--warmup"):
        mustache.replay(LOOP, policy, 5)


def test_experience_keeps_the_newest_events_however_they_are_cut():
    events, kept = mixed_events(5, 1000), []
    for parts in (1, 7, 500):
        experience = Experience("x", 100)
        for batch in np.array_split(events, parts):
            experience.add(batch)
        kept.append((experience.events().tobytes(), experience.fingerprint()))
    assert kept[0] == kept[1] == kept[2]
    assert kept[0][0] == events[-100:].tobytes()


@pytest.fixture(scope="module", params=QUICK)
def saved(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    trace = folder / "loop.txt"
    trace.write_text("".join(f"{block << 12:#x} R\n" for block in LOOP))
    flags = ["--policy", request.param, "--capacity", "5", "--warmup", "0.5"]
    subprocess.run([*MUSTACHE, "train", trace, *flags, "--out", folder / "model"], check=True)
    return trace, request.param, f"{request.param.partition(':')[0]}:model={folder / 'model'}"


def test_a_saved_model_is_the_one_that_the_warmup_trains(saved):
    trace, policy, loading = saved
    trained, loaded = mustache.replay(trace, [policy, loading], 5, warmup=0.5)
    assert abs(trained.misses - loaded.misses) <= 2  # they end the warm-up with other contents
    assert loaded.misses < 300 and not loaded.warnings


def test_scoring_on_the_training_references_is_flagged(saved):
    trace, _, loading = saved
    (result,) = mustache.replay(trace, loading, 5, warmup=0.25)
    assert "trained on 600 of the references" in result.warnings[0]


def test_a_model_that_does_not_fit_is_refused(saved):
    trace, _, loading = saved
    with pytest.raises(InputError, match="block size 4096, not 64"):
        mustache.replay(trace, loading, 5, block_size=64)
    with pytest.raises(InputError, match="was trained with hidden="):
        mustache.replay(trace, f"{loading},hidden=5", 5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "format version 3"),
        ({"weights_sha256": "../x"}, "damaged"),
        ({"options": {"hidden": 3}}, "do not fit"),
        ({"policy": "lru"}, "trained for policy lru"),
        ({}, "checksum"),
    ],
)
def test_a_damaged_model_is_refused(saved, tmp_path, change, cause):
    trace, policy, _ = saved
    for file in (trace.parent / "model").iterdir():
        data = file.read_bytes()
        if file.suffix == ".json":
            data = json.dumps(json.loads(data) | change).encode()
        elif not change:
            data = data[:-1]
        (tmp_path / file.name).write_bytes(data)
    with pytest.raises(InputError, match=cause):
        mustache.replay(trace, f"{policy.partition(':')[0]}:model={tmp_path}", 5)
