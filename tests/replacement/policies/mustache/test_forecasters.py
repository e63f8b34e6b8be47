"""MUSTACHE's forecasters, fallbacks and training."""

import json
import signal
import subprocess
import time

import numpy as np
import pytest

import mustache
from mustache_base.errors import InputError
from replacement.engine.driver import Engine
from replacement.learning.model import MANIFEST, RESUME_FILE, TrainingRun, save_model
from replacement.policies.mustache.forecasters import accuracy
from replacement.registry import built_in_policies, parse_policy
from replacement.replay.runner import replay_trace, with_warmup
from replacement.replay.training import train_model
from replacement.structure import Structure
from tests.forecaster_server.serving import MUSTACHE, policy_file
from tests.replacement.obvious.engine import mixed_events, run, simulate
from traces import events as ev
from traces.trace import Trace, TraceInfo, trace_of

pytestmark = pytest.mark.slow

SMALL = "steps=80,window=12,horizon=8,hidden=24"
LOOP = np.tile([3, 9, 4, 20, 11, 7], 400)
RANDOM = np.random.default_rng(0).integers(0, 12, 1500)


@pytest.mark.parametrize(
    "policy",
    [
        *(f"mustache:forecaster={name},{SMALL}" for name in ("mlp", "ed-lstm", "transformer")),
        "mustache:forecaster=tdag",
        "pseudo-opt-paper:steps=150,hidden=24,rate=0.02",
    ],
)
def test_a_loop_is_learned(policy):
    (result,) = mustache.replay(LOOP, policy, 5, warmup=0.5, gap=True)
    assert result.gap_closed > 0.9


@pytest.mark.parametrize("policy", ["pseudo-opt-paper", "next-block"])
def test_the_vector_policies_keep_popular_blocks_whatever_the_batches(policy):
    rng = np.random.default_rng(1)
    blocks = np.where(rng.random(4000) < 0.6, rng.integers(0, 8, 4000), rng.integers(8, 90, 4000))
    events = np.insert(ev.references(blocks), 3000, ev.warmup_end())
    text, structure = f"{policy}:steps=100,blocks=60,hidden=16,rate=0.02", Structure(10, 10)
    counts, victims = run(text, structure, events)
    assert counts.misses < 0.8 * run("lru", structure, events)[0].misses
    shorter = run(text, structure, events[:3500], cuts=range(0, 3500, 3))[1]
    assert victims[: len(shorter)] == shorter


def test_a_perfect_forecast_of_everything_is_opt():
    policies = [
        "mustache:forecaster=perfect,horizon=1500",
        "opt",
        "mustache:forecaster=perfect,horizon=3",
    ]
    whole, opt, short = mustache.replay(RANDOM, policies, 6, ways=3)
    assert whole.misses == opt.misses < short.misses
    assert parse_policy(policies[0]).needs_future and not parse_policy("mustache").needs_future


@pytest.mark.parametrize(
    ("fallback", "index", "refresh"), [("fifo", 0, False), ("mru", -1, True), ("own", -1, True)]
)
def test_a_fallback_picks_among_the_blocks_outside_the_forecast(tmp_path, fallback, index, refresh):
    if fallback == "own":
        fallback = policy_file(tmp_path, "def victim(self, r, ref): return r[-1]")

    def choose(residents, now):
        coming = RANDOM[now + 1 : now + 9].tolist()
        outside = [block for block in residents if block not in coming]
        return outside[index] if outside else max(residents, key=coming.index)

    structure, events = Structure(4, 4), ev.references(RANDOM)
    policy = f"mustache:forecaster=perfect,horizon=8,fallback={fallback}"
    assert run(policy, structure, events) == simulate(structure, events, choose, refresh=refresh)


FIXED = [
    name
    for name, cls in built_in_policies().items()
    if "model" not in cls.Options.model_fields and not getattr(cls, "needs_future", False)
]


@pytest.mark.parametrize("fallback", FIXED)
def test_any_fallback_spares_the_forecast(fallback):
    events = mixed_events(3, 1500, 40)
    demands = events["kind"] == ev.REFERENCE
    for structure in (Structure(12, 12), Structure(12, 4)):
        policy = f"mustache:forecaster=perfect,horizon=12,fallback={fallback}"
        chosen = iter(run(policy, structure, events)[1])

        def check(residents, now, chosen=chosen):
            coming, victim = (
                events["block"][now + 1 :][demands[now + 1 :]][:12].tolist(),
                next(chosen),
            )
            assert victim not in coming or set(residents) <= set(coming)
            return victim

        simulate(structure, events, check)


def test_retraining_follows_a_new_phase_and_repeats_exactly():
    blocks = np.concatenate([LOOP, np.tile([50, 31, 90, 33, 70, 42], 700)])
    events = np.insert(ev.references(blocks), 1200, ev.warmup_end())
    structure, fixed = Structure(5, 5), f"mustache:{SMALL},history=500"
    ageing = f"{fixed},retrain=600,drop=0.2"
    counts, victims = run(ageing, structure, events)
    assert counts.misses < 0.5 * run(fixed, structure, events)[0].misses
    engine = Engine(parse_policy(ageing).create(structure))
    for batch in np.array_split(events, 77):
        engine.feed(batch)
    assert (engine.counts, engine.policy.report()["retrainings"]) == (counts, 1) and victims


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mustache:forecaster=tdag,steps=3", "takes no steps"),
        ("mustache:forecaster=tdag,fallback=opt", "sees the future"),
        ("mustache:forecaster=tdag,fallback=next-block", "no fallback"),
        ("mustache:horizon=90000", "over the limit"),
    ],
)
def test_options_that_cannot_work_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_policy(text).create(Structure(4, 4))


def test_the_papers_preset_has_the_papers_size():
    from replacement.policies.mustache.forecasters.networks import LSTM

    options = parse_policy("mustache:preset=paper").create(Structure(10, 10)).options
    weights = sum(p.numel() for p in LSTM(options.vocabulary + 1, options).parameters())
    assert weights == pytest.approx(20.5e6, rel=0.03)


def test_accuracy_of_the_trivial_predictor_by_hand():
    rows = np.array([[1, 2, 1, 2, 1, 2, 1, 2, 9, 2], [5, 5, 5, 5, 5, 5, 5, 0, 0, 0]])
    scores = accuracy.accuracy_by_step(rows, 6, accuracy.last_period)
    assert scores.tolist() == pytest.approx([1, 3 / 4, 3 / 6, 4 / 8])


def train(blocks, options, training):
    trace = with_warmup(trace_of(ev.references(blocks), TraceInfo()), 0.8)
    return train_model([trace], parse_policy(f"mustache:{options}"), Structure(5, 5), training)


def test_noise_stops_the_training_early_and_is_not_predicted():
    training = TrainingRun()
    trained = train(RANDOM, "steps=400,patience=2,window=12,horizon=4,hidden=24", training)
    assert "stopped early" in training.notes[0]
    assert trained.accuracies[0].forecaster[-1] < 0.2


def test_the_papers_training_shows_each_window_once_an_epoch_at_one_rate(monkeypatch):
    import torch

    from replacement.policies.mustache.forecasters.networks import LSTM

    shown, rates, forward, step = [], [], LSTM.forward, torch.optim.Adam.step

    def watched_forward(network, windows, truth=None):
        if truth is not None:
            shown.extend(torch.cat([windows, truth], 1).tolist())
        return forward(network, windows, truth)

    def watched_step(optimiser):
        rates.append(optimiser.param_groups[0]["lr"])
        step(optimiser)

    monkeypatch.setattr(LSTM, "forward", watched_forward)
    monkeypatch.setattr(torch.optim.Adam, "step", watched_step)
    options = "preset=paper,window=12,horizon=4,hidden=4,batch=24,epochs=3"
    model = train(RANDOM, options, TrainingRun()).model
    deltas = model.tensors["deltas"].tolist()
    tokens = [deltas.index(d) + 1 if d in deltas else 0 for d in np.diff(RANDOM[:1200]).tolist()]
    every = [tokens[start : start + 16] for start in range(len(tokens) - 15)]
    first, second, third = (shown[i * len(every) : (i + 1) * len(every)] for i in range(3))
    assert sorted(first) == sorted(second) == sorted(third) == sorted(every)
    assert first != second and set(rates) == {1e-4}


def test_a_paper_model_with_no_word_on_its_sampling_retrains_as_it_was_trained(tmp_path):
    sizes = f"preset=paper,{SMALL},batch=8,rate=0.02,history=500"
    earlier = "sampling=evictions,patience=6,decay=true"
    save_model(train(LOOP, f"{sizes},{earlier}", TrainingRun()).model, tmp_path)
    events = ev.references(np.concatenate([LOOP[1:1200], RANDOM]))

    def decisions(options):
        policy = parse_policy(f"mustache:{options}model={tmp_path},retrain=600,drop=0.2")
        engine = Engine(policy.create(Structure(5, 5)))
        victims, report = engine.feed(events)["victim"].tolist(), engine.policy.report()
        assert report["retrainings"]
        return victims, report["options"]

    expected = decisions("")
    manifest = json.loads((tmp_path / MANIFEST).read_text())
    del manifest["options"]["sampling"], manifest["options"]["decay"]
    (tmp_path / MANIFEST).write_text(json.dumps(manifest))
    assert decisions(f"{sizes},") == expected


def test_a_short_horizon_is_told_once_and_before_any_event(capsys):
    def batches():
        said.append(capsys.readouterr().err)
        yield ev.references(RANDOM)

    said, trace = [], Trace("t", TraceInfo(), batches)
    specs = [parse_policy("mustache:forecaster=tdag,guard=true")]
    fitting, large = replay_trace(trace, specs, [Structure(30, 30), Structure(64, 16)])
    assert said[0].count("warning") == 1 and "at 64" in said[0] and "mustache-long" in said[0]
    assert not capsys.readouterr().err and not fitting.warnings and large.warnings[0] in said[0]


def test_training_is_warned_of_a_short_horizon_before_its_first_step(capsys):
    def interrupt(task, done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(LOOP, "horizon=4", TrainingRun(interrupt))
    assert "mustache-long" in capsys.readouterr().err


def test_a_resumed_training_ends_where_an_unbroken_one_does(tmp_path):
    def interrupt(task, done, total):
        if done == 50:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(LOOP, SMALL, TrainingRun(interrupt, resume_file=tmp_path / "state"))
    again, other = (TrainingRun(resume_file=tmp_path / "state") for _ in range(2))
    resumed = train(LOOP, SMALL, again)
    assert again.notes == ["resumed after step 40"]
    assert resumed.model.manifest == train(LOOP, SMALL, TrainingRun()).model.manifest
    assert resumed.accuracies[0].forecaster[-1] == 1
    train(LOOP[::-1], SMALL, other)
    assert "afresh" in other.notes[0]


def test_an_interrupted_command_leaves_the_earlier_model_whole(tmp_path):
    trace, model = tmp_path / "loop.txt", tmp_path / "model"
    trace.write_text("".join(f"{block << 12:#x} R\n" for block in LOOP))
    command = [*MUSTACHE, "train", trace, trace, "--capacity", "5", "--out", model, "--policy"]
    done = subprocess.run([*command, f"mustache:{SMALL}"], capture_output=True, text=True)
    assert "Accuracy@8" in done.stdout and "repeat the last period" in done.stdout
    before = {path: path.read_bytes() for path in model.iterdir()}

    with subprocess.Popen(
        [*command, "mustache:steps=4000,patience=99,window=12,hidden=8"],
        # A shell's background job inherits SIGINT as ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not (model / RESUME_FILE).exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
    assert process.returncode != 0
    assert {path: path.read_bytes() for path in before} == before
    policies = [f"mustache:model={model}", f"mustache:model={model},horizon=1"]
    whole, near = mustache.replay(trace, policies, 5, warmup=0.9)
    assert whole.misses < near.misses
    with pytest.raises(InputError, match="only as far as horizon=8"):
        mustache.replay(trace, f"mustache:model={model},horizon=9", 5)
