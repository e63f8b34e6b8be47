"""The TDAG paper's mass-storage model, and `mustache reproduce tdag`."""

import numpy as np
import pytest

from mustache.papers.experiments import tdag as paper
from mustache.papers.experiments.tdag import PROBABILITIES, READ_TIMES
from mustache.papers.mass_storage import closed_forms, slots, workloads
from mustache.papers.mass_storage.simulation import User, simulate
from mustache.papers.reproduction import Request, reproduce
from mustache_base.errors import InputError
from traces import generators
from traces.events import references
from traces.trace import Trace, TraceInfo


def user(requests, use_times=100, priority=1, history=()):
    times = np.broadcast_to(np.array(use_times, float), len(requests))
    return User(np.array(requests), times, priority, np.array(history, np.int64))


def test_figure_1_prefetches_s85_over_s42():
    read_times = np.ones(100)
    read_times[[85, 23, 51, 42]] = 15, 10, 11, 9
    cache = slots.new_slots(4, read_times, np.array([1.0, 2.0]))
    cache.segments[:], cache.slot_of[[17, 64, 42, 51]] = (17, 64, 42, 51), range(4)
    cache.locks[[17, 64]], cache.last_request[[17, 64, 51, 42]] = 1, range(4)
    cache.predictions[:] = 2, 1
    cache.predicted[:, :2] = (85, 51), (23, 0)
    cache.probabilities[:, :2] = (0.64, 0.07), (0.38, 0)
    slots.add_costs(cache)
    assert cache.costs[[85, 23, 51, 42]] == pytest.approx([9.6, 7.6, 0.77, 0])
    assert slots.worth_prefetching(cache) == 85
    assert cache.segments[slots.cheapest_slot(cache)] == 42


def test_figure_2_closed_forms():
    stationary = closed_forms.stationary(PROBABILITIES)
    assert stationary == pytest.approx([0.156, 0.255, 0.139, 0.182, 0.268], abs=1e-3)
    assert stationary @ closed_forms.transitions(PROBABILITIES) == pytest.approx(stationary)
    lru = closed_forms.lru_wait(PROBABILITIES, READ_TIMES)
    best = closed_forms.best_prefetch_wait(PROBABILITIES, READ_TIMES)
    assert (*lru[:2], *best[:2]) == pytest.approx((9.858, 6.622, 7.765, 5.928), abs=5e-4)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("strategy", "expected"), [("lru", 9.858), ("prefetch", 7.765)])
def test_figure_2_simulated(strategy, expected, seed):
    random = np.random.default_rng(seed)
    requests = workloads.walk(random, closed_forms.transitions(PROBABILITIES), 20_000)
    outcome = simulate(2, READ_TIMES, [workloads.trained_user(random, requests)], strategy)
    assert outcome.mean_wait == pytest.approx(expected, rel=0.04)


def test_faults_queue_for_the_drive_and_priority_weighs_the_wait():
    users = [user([0]), user([1], priority=3), user([0], priority=2)]
    outcome = simulate(4, [10, 7], users, "lru")
    assert outcome.waits.tolist() == [10, 3 * 17, 2 * 10]
    assert (outcome.faults, outcome.demand_reads) == (3, 2)


def test_the_run_ends_with_its_first_user():
    assert simulate(3, np.ones(2), [user([0], 250), user([1] * 9)], "lru").waits.size == 4


def test_a_viewed_segment_is_locked():
    # Segment 0 is the least recently requested throughout, and segment 1 goes in its place.
    users = [user([0, 0], 40), user([1, 2, 3, 1], 10)]
    assert simulate(3, np.ones(4), users, "lru").waits.tolist() == [1, 2, 1, 1, 1, 0]


@pytest.mark.parametrize(
    ("requests", "use_time", "waits"),
    [
        ([0, 1], 100, [10, 0]),  # the prefetch of 1 is done in time
        ([0, 1], 5, [10, 15]),  # the user waits for the rest of it
        ([0, 3], 5, [10, 40]),  # a fault cancels it, and does not queue behind it
        ([0, 3, 1], [5, 0, 0], [10, 40, 20]),  # so 1 never arrived
    ],
)
def test_prefetches_finish_or_are_cancelled(requests, use_time, waits):
    cycling = user(requests, use_time, history=[0, 1, 2] * 100)
    assert simulate(2, [10, 20, 30, 40], [cycling], "prefetch").waits.tolist() == waits


@pytest.mark.parametrize(("priority", "wait"), [(2, 0), (0.5, 5)])
def test_the_free_slot_goes_to_the_higher_priority(priority, wait):
    users = [user([0, 1], 100, priority, [0, 1] * 100), user([2], 1000, 1, [2, 3] * 100)]
    assert simulate(3, np.full(4, 10), users, "prefetch").waits[-1] == wait


def test_lru_misses_what_a_plain_lru_misses():
    requests = np.random.default_rng(0).integers(9, size=500).tolist()
    recent, faults = [], []
    for segment in requests:
        faults.append(segment not in recent)
        recent = [*(each for each in recent if each != segment), segment][-4:]
    assert (simulate(4, np.ones(9), [user(requests)], "lru").waits > 0).tolist() == faults


def test_tdag_loses_to_lru_on_a_returning_user():
    random = np.random.default_rng(0)
    users = [workloads.trained_user(random, workloads.returning_requests(random, 30, 10_000))]
    lru, tdag = (simulate(4, np.ones(30), users, each).mean_wait for each in ("lru", "prefetch"))
    assert tdag > 1.5 * lru


def test_an_automaton_visits_every_segment_and_never_stays():
    requests = workloads.automaton_requests(np.random.default_rng(0), 5, 3, 5000)
    assert set(requests.tolist()) == set(range(5))
    assert np.diff(requests).all()


def test_a_trace_gives_its_changes_of_block_across_batches():
    batches = [references([9, 9, 4]), references([]), references([4, 2**63, 9, 4])]
    trace = Trace("t", TraceInfo(), lambda: iter(batches))
    assert workloads.trace_requests(trace, 4).tolist() == [1, 0, 2, 1]
    with pytest.raises(InputError, match="never moves"):
        workloads.trace_requests(generators.loop(10, 1), 4)


@pytest.mark.parametrize(
    ("read_times", "users", "cause"),
    [
        ([1], [user([0]), user([0])], "locks a slot"),
        ([0], [user([0])], "read time"),
        ([1], [user([1])], "outside 0 to 0"),
        ([1], [user([0], -1)], "use times"),
        ([1], [user([0], priority=0)], "priority"),
    ],
)
def test_a_bad_system_is_refused(read_times, users, cause):
    with pytest.raises(InputError, match=cause):
        simulate(2, read_times, users, "lru")


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setitem(paper.SIZES, "quick", paper.Sizes(2, 1, 4000))


def test_reproduce_judges_each_of_a_users_traces(small):
    traces = [generators.loop(4000, 20), generators.scan(4000), generators.loop(3, 2)]
    result = reproduce("tdag", Request(traces=traces))
    assert [claim.holds for claim in result.claims[:4]] == [True] * 4
    assert [claim.holds for claim in result.claims[-4:-1]] == [True, False, False]
    assert result.tables[-1].rows[-1][0] == "all together"


def test_reproduce_finds_that_fewer_users_save_more(small):
    figure_3 = reproduce("tdag", Request()).tables[1]
    savings = [row[figure_3.headings.index("saving")] for row in figure_3.rows]
    assert 0 < savings[0] < savings[1] < savings[2]
