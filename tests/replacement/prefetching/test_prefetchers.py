"""The prefetchers and their scores, against values worked out by hand and obvious versions."""

from collections import OrderedDict

import numpy as np
import pytest

from mustache_base.errors import InputError
from replacement.compiled import FILLED, RESULT
from replacement.prefetching.next_group import predict_groups
from replacement.prefetching.nlinear import fit_nlinear
from replacement.prefetching.registry import LivePrefetcher, built_in_prefetchers, parse_prefetcher
from replacement.prefetching.scores import Faults, score
from replacement.prefetching.trial import Trial, with_warmup_share
from replacement.registry import parse_policy
from traces.analysis.demands import load_demands
from traces.events import INSERT, references
from traces.trace import TraceInfo, trace_of


def after(text, pages):
    spec = parse_prefetcher(text)
    prefetcher = spec.cls(spec.options, 0)
    for page in pages:
        prefetcher.observe(page, True)
    return prefetcher


def pages_of(deltas, start=1000):
    return np.cumsum([start, *deltas]).tolist()


def trial_of(pages, capacity, pcs=0, warmup=0, policy="lru"):
    demands = load_demands(trace_of(references(pages, pcs), TraceInfo(has_pcs=True)))
    return Trial(with_warmup_share(demands, warmup), parse_policy(policy), capacity)


def test_readahead_names_the_next_pages():
    assert after("readahead:degree=3", [40, 7]).predict() == [8, 9, 10]


def test_the_reports_example_of_leap():
    assert after("leap-always:degree=5", [1, 3, 5, 9, 11]).predict() == [13, 15, 17, 19, 21]


def test_the_reports_leap_needs_no_majority_and_breaks_ties_downwards():
    assert after("leap-always:degree=1", pages_of([1, -3, 7])).predict() == [1002]


def test_the_reports_leap_counts_nine_deltas_and_names_ten_pages():
    # With a tenth delta 2 would tie, and win. With only eight, 2 would tie as well.
    pages = pages_of([2, 5, 5, 5, 5, 5, 2, 2, 2, 2])
    assert after("leap-always", pages).predict() == [pages[-1] + 5 * n for n in range(1, 11)]


@pytest.mark.parametrize(
    ("deltas", "trend"),
    [
        ([3] * 4, None),
        ([3] * 5, 3),
        ([11, 3, 12, 3, 13, 3, 14, 3], None),  # half is no majority
        ([7] * 27 + [3] * 5, 3),  # the newest 8 come first
        ([3] * 8 + [11, 12, 13, 14, 15, 16, 17, 3], 3),  # 9 of 16
        ([3] * 7 + [10, 11, 12, 13, 14, 15, 16, 17, 3], None),
        ([3] * 16 + [*range(10, 25), 3], 3),  # 17 of 32
        ([3] * 40 + [*range(10, 26), 3], None),  # 16 of 32
    ],
)
def test_leap_acts_only_on_a_strict_majority(deltas, trend):
    pages = pages_of(deltas)
    assert after("leap", pages).predict() == ([pages[-1] + trend] if trend else [])


def test_leaps_window_follows_its_hits_and_at_most_halves():
    leap, windows = after("leap", range(20)), []
    for page, hits in enumerate([1, 2, 3, 4, 8, 0, 0, 0, 0, 7, 1], 20):
        for _ in range(hits):
            leap.reward()
        leap.observe(page, True)
        windows.append(len(leap.predict()))
    assert windows == [2, 4, 4, 8, 8, 4, 2, 1, 1, 8, 4]


def test_leap_stops_when_a_fault_leaves_the_trend_without_hits():
    assert after("leap", [*range(20), 500]).predict() == []


def test_nlinear_is_where_gradient_descent_on_the_papers_layer_ends():
    series = np.random.default_rng(0).normal(size=9000).cumsum() % 5
    windows = np.lib.stride_tricks.sliding_window_view(series, 6)
    past, future, last = windows[:, :4], windows[:, 4:], windows[:, 3:4]
    weights, bias = np.zeros((4, 2)), np.zeros(2)
    for _ in range(600):
        error = (past - last) @ weights + bias + last - future
        weights -= 0.1 * (past - last).T @ error / len(error)
        bias -= 0.1 * error.mean(axis=0)
    expected = (past - last) @ weights + bias + last
    assert np.allclose(fit_nlinear(series, 4, 2).forecast(past), expected, atol=1e-5)


@pytest.mark.parametrize("text", ["nlinear", "tdag"])
@pytest.mark.parametrize("cycle", [[1, 4, -2], [2**33, 1 - 2**33]])
def test_the_learners_continue_a_cycle_of_deltas(text, cycle):
    pages = pages_of(cycle * 200)
    prefetcher = after(text, pages[:-10])
    if prefetcher.needs_warmup:
        assert prefetcher.predict() == []
        assert prefetcher.train()
    assert prefetcher.predict() == pages[-10:]


def test_tdag_on_pages_learns_an_order_that_repeats():
    order = [9, 2**64 - 1, 4, 70, 1]
    assert after("tdag:symbols=page,degree=5", order * 200).predict() == order


def test_nlinear_never_learns_from_what_it_is_scored_on():
    # The deltas go round in threes during the warm-up, and in twos after it.
    pages = pages_of([1, 5, 40] * 100 + [2, 300] * 50)
    spec = parse_prefetcher("nlinear:history=4")
    tally = score(Faults(pages, [0] * len(pages), 301), spec, 10).overall
    assert (tally.scored, tally.successes) == (90, 0)


def test_success_and_precision_by_hand():
    # Fault 1 names 2 and 3, and 3 and 9 follow. Then 3 names 4 and 5; 9 names 10 and 11.
    faults = Faults([1, 3, 9, 10, 11], [0] * 5, 0)
    tally = score(faults, parse_prefetcher("readahead:degree=4"), 2).overall
    assert (tally.scored, tally.success, tally.precision) == (3, 2 / 3, 3 / 6)


def test_a_page_named_again_and_again_counts_once():
    tally = score(Faults([5] * 20, [0] * 20, 1), parse_prefetcher("leap-always"), 10).overall
    assert (tally.success, tally.precision) == (1, 0.1)


def test_a_groups_own_future_is_not_the_programs():
    pages = [page for n in range(50) for page in (100 + n, 9000 + 2 * n)]
    scores = score(Faults(pages, [0, 1] * 50, 2), parse_prefetcher("leap-always:group=pc"), 10)
    own, overall = scores.within_groups, scores.overall
    assert (own.scored, own.success, own.precision) == (78, 1, 1)
    assert (overall.scored, overall.success, overall.precision) == (88, 0, 0.5)


def test_a_scan_in_memory_by_hand():
    result = trial_of(range(100), 20).in_memory(parse_prefetcher("readahead:degree=4"))
    assert (result.baseline_faults, result.faults, result.prefetches) == (100, 20, 80)
    assert (result.faults_saved, result.accuracy, result.coverage) == (0.8, 1, 0.8)


def test_prefetches_that_evict_the_working_set_lose():
    result = trial_of([0, 100] * 50, 3).in_memory(parse_prefetcher("readahead:degree=2"))
    assert (result.baseline_faults, result.faults, result.faults_saved) == (2, 100, -49)
    assert (result.accuracy, result.coverage) == (0, 0)


def test_pages_fetched_in_the_warmup_count_for_coverage_but_not_accuracy():
    trial = trial_of(range(12), 20, warmup=0.1)
    result = trial.in_memory(parse_prefetcher("readahead:degree=9"))
    assert (result.faults, result.prefetches, result.useful_prefetches) == (1, 9, 10)
    assert (result.accuracy, result.coverage) == (1 / 9, 10 / 11)


def obvious_memory(spec, pages, pcs, capacity, warmup):
    """LRU. Each resident page maps to the prefetcher that is still waiting for its use."""
    memory, groups, faults, prefetches, useful = OrderedDict(), {}, 0, 0, 0

    def bring(page, asker):
        if len(memory) == capacity:
            memory.popitem(last=False)
        memory[page] = asker

    for i, (page, pc) in enumerate(zip(pages, pcs, strict=True)):
        if i == warmup:
            faults = prefetches = useful = 0
            for each in groups.values() if spec.cls.needs_warmup else ():
                each.train()
        if pc not in groups:
            groups[pc] = spec.cls(spec.options, 0)
        if page in memory:
            if asker := memory.pop(page):
                useful += 1
                asker.reward()
                groups[pc].observe(page, False)
            memory[page] = None
            continue
        faults += 1
        bring(page, None)
        groups[pc].observe(page, True)
        for wanted in dict.fromkeys(groups[pc].predict()):
            if wanted >= 0 and wanted not in memory:
                prefetches += 1
                bring(wanted, groups[pc])
    return faults, prefetches, useful


def mixed_streams(count=1500):
    random = np.random.default_rng(1)
    pcs = random.integers(1, 4, count)
    steps = [np.cumsum(pcs == 1), 900 - 2 * np.cumsum(pcs == 2) % 300]
    return np.select([pcs == 1, pcs == 2], steps, random.integers(0, 30, count)), pcs


@pytest.mark.parametrize("name", built_in_prefetchers())
@pytest.mark.parametrize("capacity", [4, 40])
def test_the_memory_agrees_with_an_obvious_one(name, capacity):
    (pages, pcs), spec = mixed_streams(), parse_prefetcher(f"{name}:group=pc")
    result = trial_of(pages, capacity, pcs, 0.5).in_memory(spec)
    assert result.prefetches > 0
    assert (result.faults, result.prefetches, result.useful_prefetches) == obvious_memory(
        spec, pages.tolist(), pcs.tolist(), capacity, 750
    )


@pytest.mark.parametrize("policy", ["arc", "clock"])
def test_other_policies_take_prefetches(policy):
    result = trial_of(range(100), 50, policy=policy).in_memory(parse_prefetcher("readahead"))
    assert (result.baseline_faults, result.faults) == (100, 10)


def test_only_misses_are_scored_where_a_trace_has_hits():
    faults = trial_of([1, 1, 2, 1, 3, 2], 2, [7, 8, 9, 8, 7, 9], 0.5).faults("pc")
    assert faults == Faults([1, 2, 3, 2], [0, 2, 0, 2], 2)


def test_predictions_stay_within_64_bits():
    live, results = LivePrefetcher(parse_prefetcher("leap-always"), 0), np.zeros(2, RESULT)
    results["outcome"] = FILLED
    live.observe(references([7, 4, 99]), results)  # 99 is a request for a victim
    assert live.predict() == [1]


def test_the_next_group_of_a_cycle():
    groups = [0, 1, 2, 3] * 300
    scores = {s.predictor: s[1:] for s in predict_groups(Faults(groups, groups, 900), 2)}
    assert scores == {"nlinear": (298, 1, 1, 1), "tdag": (298, 1, 1, 1), "repeat": (298, 0, 0, 0)}


def test_no_predictor_foresees_random_groups():
    groups = np.random.default_rng(0).integers(0, 10, 4000).tolist()
    for each in predict_groups(Faults(groups, groups, 3000), 1):
        assert each.exact == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("laep", "Did you mean 'leap'"),
        ("leap:grup=pc", "Did you mean 'group'"),
        ("leap:group=thread", "'none', 'pc' or 'stack'"),
        ("readahead:degree=0", "degree"),
        ("readahead:4", "key=value"),
        ("leap:group=stack", "gem5 cannot supply"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        LivePrefetcher(parse_prefetcher(text), 0)


def test_only_the_pages_that_it_predicted_count_as_its_prefetches():
    live, results = LivePrefetcher(parse_prefetcher("readahead:degree=1"), 0), np.zeros(2, RESULT)
    results["outcome"] = FILLED
    live.observe(references([7]), results)
    inserts = references([*live.predict(), 50])  # and a write-back from a cache
    inserts["kind"] = INSERT
    live.observe(inserts, results)
    assert live.report()["prefetches"] == 1
