"""foresight: its rates against known processes, and the policy on traces with known answers."""

import json

import numpy as np
import pytest

import mustache
from mustache_base.compiling import entry_point
from replacement.learning.model import TrainingRun, save_model
from replacement.policies.foresight import rates
from replacement.registry import parse_policy
from replacement.replay.training import train_model
from replacement.structure import Structure
from tests.forecaster_server.serving import ROOT
from tests.replacement.obvious.engine import mixed_events, run
from traces import events as ev
from traces.bundled import SAMPLES
from traces.opening import ReadOptions, open_trace
from traces.trace import TraceInfo, trace_of

ROWS = np.arange(1, 11, dtype=np.uint32)
FIXTURES = ROOT / "tests/fixtures"
learn, worth = entry_point(rates.learn), entry_point(rates.worth)


def blank_rates(is_simplified=False):
    learners = [5] * (len(ROWS) - (not is_simplified))
    return rates.new_rates(13, 64, learners, len(ROWS), np.zeros((0, rates.SPANS)))


@pytest.mark.parametrize("is_simplified", [False, True])
def test_the_rates_converge_on_a_known_process(is_simplified):
    """With uses at a constant rate, a block is worth that rate at any age."""
    learned, mean_wait = blank_rates(is_simplified), 300
    middles = (learned.edges[:-1] + learned.edges[1:]) / 2
    for wait in np.random.default_rng(0).exponential(mean_wait, 6000):
        for span in np.flatnonzero(middles < wait):
            learn(learned, ROWS, span, False)
        learn(learned, ROWS, learned.edges.searchsorted(wait) - 1, True)
    for age in (40.0, 150.0, 400.0):
        found = worth(learned, ROWS, age, learned.edges.searchsorted(age) - 1)
        assert found == pytest.approx(1 / mean_wait, rel=0.33)  # wide spans bias it upwards


def test_worth_is_the_best_hit_rate_of_any_age_to_give_up_at():
    """Against simulated blocks. Uses are rare at first and then likely, so waiting pays."""
    learned, rng = blank_rates(), np.random.default_rng(1)
    uses = np.where(np.arange(rates.SPANS) == 4, 0.7, 0.01)
    learned.table[ROWS[0], : rates.SPANS] = np.log(uses) + 2.5
    waits = np.interp(rng.exponential(size=200_000), np.append(0, uses.cumsum()), learned.edges)
    best = max(np.mean(waits < end) / np.minimum(waits, end).mean() for end in learned.edges[1:])
    assert worth(learned, ROWS, 0.0, 0) == pytest.approx(best, rel=0.1)


def test_a_context_that_never_returns_is_doubted_at_ages_that_it_has_not_reached():
    learned, dead, unseen = blank_rates(), ROWS, ROWS + len(ROWS)
    for _ in range(100):
        learn(learned, dead, 5, False)
    age = float(learned.edges[8])
    assert worth(learned, dead, age, 8) < 0.8 * worth(learned, unseen, age, 8)


def test_a_context_of_noise_loses_its_gain_and_one_that_tells_keeps_it():
    learned, rng = blank_rates(), np.random.default_rng(5)
    for _ in range(20_000):
        rows, is_popular = ROWS.copy(), rng.random() < 0.5
        rows[1], rows[2] = 100 + is_popular, 200 + rng.integers(2000)
        learn(learned, rows, 5, rng.random() < (0.8 if is_popular else 0.2))
    assert learned.gains[2, 5] < 0.6 < 0.9 < learned.gains[1, 5]


def test_it_learns_a_loop_with_no_pcs_and_no_warm_up():
    (result,) = mustache.replay(np.arange(40_000) % 100, "foresight", 64, gap=True)
    assert result.gap_closed > 0.75


def test_it_learns_which_pc_never_comes_back():
    """Every block is new, so only its PC can tell whether it returns 60 references later."""
    rng, blocks, pcs = np.random.default_rng(2), [], []
    returns = rng.random(30_000) < 0.3
    for step, will_return in enumerate(returns):
        blocks.append(step), pcs.append(1 + will_return)
        if step >= 60 and returns[step - 60]:
            blocks.append(step - 60), pcs.append(3)
    blocks = rng.permutation(len(returns))[blocks]
    traces = [mustache.ArrayTrace(blocks=blocks, pcs=each) for each in (pcs, [1] * len(pcs))]
    told, untold = mustache.replay(traces, "foresight", 32, warmup=0.5, gap=True)
    assert told.gap_closed > 0.85 > 0.6 > untold.gap_closed


def test_it_beats_the_fixed_policies_on_a_real_tlb():
    policies = ["foresight", "arc", "s3-fifo", "hawkeye", "mockingjay"]
    ours, *others = mustache.replay(SAMPLES / "canneal.dtlb.parquet", policies, 64, gap=True)
    assert ours.gap_closed > max(0.4, *(other.gap_closed for other in others))


@pytest.mark.parametrize("structure", [Structure(12, 4), Structure(100, 100)])
def test_its_victims_do_not_depend_on_what_comes_later(structure):
    events = mixed_events(5, 6000, 400)
    events = events[events["kind"] != ev.FLUSH]
    whole, start = (run("foresight", structure, each)[1] for each in (events, events[:3000]))
    assert len(start) > 100 and whole[: len(start)] == start


@pytest.mark.parametrize("column", ["core", "access"])
def test_it_learns_from_the_core_and_the_kind_of_access(column):
    """As with the PC above, but only this column tells which blocks return."""
    rng, blocks, labels = np.random.default_rng(2), [], []
    returns = rng.random(20_000) < 0.3
    for step, will_return in enumerate(returns):
        blocks.append(step), labels.append(will_return)
        if step >= 60 and returns[step - 60]:
            blocks.append(step - 60), labels.append(0)
    untold = ev.references(rng.permutation(len(returns))[blocks])
    told = untold.copy()
    told[column] = labels
    structure = Structure(32, 32, cores=2)
    lru, opt = (run(policy, structure, told)[0].misses for policy in ("lru", "opt"))
    closed = [
        (lru - run("foresight", structure, each)[0].misses) / (lru - opt) for each in (told, untold)
    ]
    assert closed[0] > 0.8 > 0.6 > closed[1]


@pytest.mark.slow
def test_the_prior_helps_on_short_runs_of_programs_that_it_has_not_seen():
    misses = dict.fromkeys(["foresight", "foresight:prior=false"], 0)
    events = np.concatenate(
        list(open_trace(str(SAMPLES / "canneal.l2.parquet"), ReadOptions()).batches())
    )
    for window in np.array_split(events[events["kind"] == ev.REFERENCE], 20):
        for policy in misses:
            misses[policy] += run(policy, Structure(256, 16), window)[0].misses
    assert misses["foresight"] < misses["foresight:prior=false"]


def test_it_bypasses_a_scan_but_not_blocks_that_are_used_again_at_once():
    """The hot blocks fill the structure, so admitting a block of the scan costs one of them."""
    steps = np.arange(20_000)
    blocks, pcs = np.column_stack([steps % 64, 104 + steps]), np.tile([1, 2], (len(steps), 1))

    def replay(repeats, bypass):
        columns = (np.repeat(each, repeats, axis=1).ravel() for each in (blocks, pcs))
        trace = mustache.ArrayTrace(blocks=next(columns), pcs=next(columns))
        return mustache.replay(trace, "foresight", 64, ways=4, warmup=0.5, bypass=bypass)[0]

    scanned = len(steps) // 2
    assert (
        replay([1, 1], True).misses < 1.02 * scanned < 1.2 * scanned < replay([1, 1], False).misses
    )
    assert replay([1, 2], True).bypasses == 0


def test_in_a_large_set_it_finds_the_best_victim_of_a_loop():
    """That is the newest block. A hand alone offers one that is some 3% of the set older."""
    (result,) = mustache.replay(np.arange(60_000) % 3000, "foresight", 2000, warmup=0.5, gap=True)
    assert result.gap_closed > 0.95


@pytest.mark.parametrize(
    ("recording", "capacity", "counts"),
    [
        ("canneal.dtlb", None, (26_419, 14_965)),
        ("fluidanimate.l2", None, (617, 503)),
        ("canneal.l2", 300, (10_822, 7_274)),
    ],
)
def test_the_simplified_variant_has_the_first_releases_counts(recording, capacity, counts):
    path, policy = SAMPLES / f"{recording}.parquet", "foresight:variant=simplified"
    (result,) = mustache.replay(path, policy, capacity, ways=capacity)
    assert (result.misses, result.writebacks) == counts


def trained_on(blocks, folder, capacity):
    trace = trace_of(ev.references(blocks), TraceInfo())
    spec, structure = parse_policy("foresight"), Structure(capacity, capacity)
    save_model(model := train_model([trace], spec, structure, TrainingRun()).model, folder)
    return model


def test_saved_rates_are_a_head_start_at_any_capacity(tmp_path):
    """A third of the blocks are popular, and nothing but its own past says which."""
    rng = np.random.default_rng(4)
    names, weights = rng.permutation(10**6)[:600], np.repeat([5, 1, 1], 200)
    earlier, later = (rng.choice(names, n, p=weights / weights.sum()) for n in (40_000, 2500))
    trained_on(earlier, tmp_path, 150)
    for capacity in (150, 200):
        fresh, loaded = mustache.replay(
            later, ["foresight", f"foresight:model={tmp_path}"], capacity
        )
        assert loaded.misses < 0.99 * fresh.misses and not loaded.warnings
    (rescored,) = mustache.replay(earlier, f"foresight:model={tmp_path}", 150)
    assert "flatters" in rescored.warnings[0]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("rows", lambda x: x + 2**20),
        ("bits", lambda x: x + 20),
        ("table", lambda x: x[:, :8].copy()),
    ],
)
def test_rates_that_do_not_fit_the_table_are_refused(tmp_path, name, change):
    model = trained_on(np.arange(300) % 20, tmp_path, 10)
    tensors = model.tensors | {name: change(model.tensors[name])}
    policy = parse_policy("foresight:guard=false").create(Structure(10, 10))
    save_model(policy.model_of(tensors, []), tmp_path)
    with pytest.raises(mustache.InputError, match="is damaged"):
        parse_policy(f"foresight:model={tmp_path}").create(Structure(10, 10))


def test_a_stored_model_decides_as_it_did():
    folder = FIXTURES / "foresight-model-v2"
    policy = f"foresight:model={folder / 'model'}"
    (result,) = mustache.replay(FIXTURES / "v1/run/dtlb0.parquet", policy, 10)
    assert result.misses == json.loads((folder / "expected.json").read_text())["misses"]


def test_the_simplified_variant_takes_no_model():
    with pytest.raises(mustache.InputError, match="takes no model"):
        parse_policy("foresight:variant=simplified,model=anywhere")
