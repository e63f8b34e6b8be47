"""When the gap closed is given, and when it is withheld."""

import json
import random

import pytest

import mustache
from tests.mustache.comparison.written_runs import CORE, L2, run_mustache, write_run, write_study
from traces import events as ev
from traces.io.native import NativeWriter
from traces.trace import Recording, TraceInfo

# Three slots miss all 400 of a loop over four blocks under LRU. OPT misses the first three, and
# then every third.
LOOP, LRU, OPT = [0, 1, 2, 3] * 100, 400, 136
OWNERS = {
    "memory": ("memory", "board.paged_memory", "pageFaults"),
    "l2": ("cache", L2, "demandMisses::total"),
    "l3": ("cache", "board.cache_hierarchy.l3cache", "demandMisses::total"),
    "stlb": ("tlb", f"{CORE}.mmu.stlb", "misses"),
}


def write(folder, structure, policy, fills, counted=None, flags=None, more=None, **recorded):
    """A run with `fills` misses as replay counts them, and `counted` as gem5 does."""
    kind, owner, statistic = OWNERS[structure]
    stats, record = {f"{owner}.{statistic}": counted or fills} | (more or {}), {}
    if policy:
        served = f"{owner}.replacement_policy" if kind == "cache" else owner
        stats |= {f"{served}.demandFills": fills, f"{served}.nonLruVictims": int(policy != "lru")}
    if policy not in (None, "lru"):
        folder.mkdir(exist_ok=True)
        name = "stlb0" if structure == "stlb" else structure
        shape = Recording(
            name=name, kind=kind, capacity=3, ways=3, policy=policy, seed=0, **recorded
        )
        with NativeWriter(folder / "r.parquet", TraceInfo(recording=shape)) as writer:
            events = ev.references(LOOP)
            events["tick"] = range(len(LOOP))  # a cache's LRU goes by ticks
            writer.write(events)
        report = {"policy": policy, "accesses": len(LOOP), "misses": fills}
        record = {"structures": {name: report | {"recording": "r.parquet"}}}
    write_run(folder, {structure: policy} | (flags or {}), record=record, more=stats)


def gap_of(folder, structure):
    """The gap of the run `ours`, or the reason that it has none."""
    (row,) = (row for row in mustache.compare(folder).rows() if row["run"].endswith("ours"))
    if reason := row["gaps_withheld"].get(structure):
        assert row[f"{structure}_gap_closed"] is None and not row["opt_bounds"]
        assert f"no gap closed for {structure}: {reason}" in row["warnings"]
    return reason or row[f"{structure}_gap_closed"]


@pytest.mark.parametrize("structure", OWNERS)
@pytest.mark.parametrize("real", [None, LRU - 13, LRU + 13])
def test_a_replayed_lru_that_no_real_one_contradicts_gives_the_gap(tmp_path, structure, real):
    write(tmp_path / "ours", structure, "arc", 268)
    if real:
        write(tmp_path / "real", structure, "lru", real)
    assert gap_of(tmp_path, structure) == (LRU - 268) / (LRU - OPT) == 0.5


@pytest.mark.parametrize("policy", ["lru", None])
@pytest.mark.parametrize("real", [LRU - 14, LRU + 14])
def test_a_real_lru_that_is_a_twentieth_of_the_gap_away_withholds_it(tmp_path, policy, real):
    write(tmp_path / "ours", "l2", "arc", 268)
    write(tmp_path / "real", "l2", policy, real)
    assert f"LRU has 400 misses, and in {tmp_path}/real it had {real}" in gap_of(tmp_path, "l2")


def test_a_paged_memory_whose_timing_changed_its_events(tmp_path, monkeypatch, capsys):
    write(tmp_path / "ours", "memory", "foresight", 323)
    write(tmp_path / "real", "memory", "lru", 310)
    assert "it had 310" in gap_of(tmp_path, "memory")
    assert "withheld" in run_mustache(monkeypatch, capsys, "compare", tmp_path)[1]


def test_no_positive_gap_stands_beside_a_loss_however_close_the_replay(tmp_path):
    write(tmp_path / "ours", "memory", "arc", 398)
    write(tmp_path / "real", "memory", "lru", 397)
    assert "398 page faults to the 397" in gap_of(tmp_path, "memory")


@pytest.mark.parametrize(
    ("ours", "stock", "merged"), [(368, 500, 0), (536, 800, 0), (278, 900, 500)]
)
def test_what_a_stock_cache_counts_beyond_its_fills_is_allowed_for(tmp_path, ours, stock, merged):
    name = f"{L2}.demandMshrHits::total"
    write(tmp_path / "ours", "l2", "arc", 268, ours, more={name: merged and 10})
    write(tmp_path / "real", "l2", None, stock, more={name: merged})
    assert gap_of(tmp_path, "l2") == 0.5


def test_the_lru_run_need_not_be_the_baseline_but_is_of_the_same_machine(tmp_path):
    write(tmp_path / "ours", "l2", "arc", 268, flags={"dtlb": "fifo"})
    write(tmp_path / "stock", "l2", None, 999)
    assert "it had 999" in gap_of(tmp_path, "l2")
    write(tmp_path / "big", "l2", "lru", LRU, flags={"dtlb": "fifo", "l2_size": 1})
    assert "it had 999" in gap_of(tmp_path, "l2")
    write(tmp_path / "alike", "l2", "lru", LRU, flags={"dtlb": "fifo"})
    assert gap_of(tmp_path, "l2") == 0.5


@pytest.mark.parametrize(
    ("structure", "flags", "given"),
    [
        ("l2", {"prefetcher": "stride"}, False),
        ("l2", {"prefetcher": "none", "memory_prefetcher": "leap"}, True),
        ("stlb", {"prefetcher": "stride"}, True),
        ("memory", {"memory_prefetcher": "leap"}, False),
        ("memory", {"memory_prefetcher": ""}, True),
        ("memory", {"prefetcher": "stride"}, False),
        ("memory", {"prefetcher": "stride", "memory_model": "paging"}, True),
    ],
)
def test_a_prefetcher_withholds_the_gap_of_what_it_fills(tmp_path, structure, flags, given):
    write(tmp_path / "ours", structure, "arc", 268, flags=flags)
    gap = gap_of(tmp_path, structure)
    assert gap == 0.5 if given else "a prefetcher" in gap


def test_a_recording_can_say_so_itself(tmp_path):
    write(tmp_path / "ours", "l2", "arc", 268, prefetching=True)
    assert "a prefetcher" in gap_of(tmp_path, "l2")


def test_with_bypass_the_bound_is_an_opt_that_bypasses(tmp_path):
    """It keeps three of the four blocks, and so misses those once and the fourth each time."""
    write(tmp_path / "ours", "l3", "arc", 268, flags={"bypass": True}, bypass=True)
    assert gap_of(tmp_path, "l3") == (LRU - 268) / (LRU - 103)
    write(tmp_path / "stock", "l3", None, 300)
    assert "it had 300" in gap_of(tmp_path, "l3")


def write_trace(path, events):
    with NativeWriter(path, TraceInfo()) as writer:
        writer.write(events)
    return path


def test_a_gap_above_1_is_explained_wherever_it_is_printed(tmp_path, monkeypatch, capsys):
    """Of the last three references LRU misses all, OPT two and MRU one. MRU has paid before."""
    trace = write_trace(tmp_path / "t.parquet", ev.references([0, 0, 1, 2, 1, 0, 2, 1]))
    words = ["replay", trace, "--capacity", 2, "--warmup", 0.625, "--gap", "--policy", "mru"]
    files = ["--html", tmp_path / "page", "--csv", tmp_path / "table"]
    texts = [run_mustache(monkeypatch, capsys, *words, *files)[1]]
    rows = json.loads(run_mustache(monkeypatch, capsys, *words, "--json")[1])
    assert rows[0]["gap_closed"] == 2
    study = write_study(tmp_path / "study", [{"benchmark": "t", "policy": "mru", "replayed": rows}])
    texts += [
        run_mustache(monkeypatch, capsys, "compare", study, *how)[1] for how in ([], ["--json"])
    ]
    texts += [rows[0]["gap_note"], *(path.read_text() for path in files[1::2])]
    write(tmp_path / "ours", "l2", "arc", OPT - 1)
    texts.append(run_mustache(monkeypatch, capsys, "compare", tmp_path / "ours")[1])
    assert all("above 1: OPT has the fewest" in " ".join(text.split()) for text in texts)
    assert "above 1" not in run_mustache(monkeypatch, capsys, *words, "--warmup", 0)[1]


@pytest.mark.parametrize("bypass", [False, True])
def test_only_a_warm_up_lets_a_policy_pass_opt(tmp_path, bypass):
    chance = random.Random(5)
    kinds = [ev.REFERENCE] * 6 + [ev.INSERT, ev.INSERT, ev.TOUCH, ev.INVALIDATE, ev.DECLINED]
    traces = []
    for number in range(40):
        events = ev.references(chance.choices(range(5), k=14))
        events["kind"][1:] = chance.choices(kinds, k=13)
        events["flags"] = chance.choices([0, 0, ev.MUST_ADMIT], k=14)
        traces.append(write_trace(tmp_path / f"{number}.parquet", events))
    results = mustache.replay(traces, ["opt", "mru", "fifo", "random"], [2, 3], bypass=bypass)
    assert all(each.misses >= each.opt_misses for each in results)


def test_rubys_inclusive_l2_needs_a_real_lru_run(tmp_path):
    write(tmp_path / "ours", "l2", "arc", 268, flags={"ruby": True})
    assert "Add an LRU run" in gap_of(tmp_path, "l2")
    write(tmp_path / "real", "l2", None, LRU, flags={"ruby": True})
    assert gap_of(tmp_path, "l2") == 0.5
