"""The MUSTACHE paper's Tables 3, 4 and 5, and the sweeps over window and size that it left out."""

import re
import tempfile
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache.papers.claims import Cell, Claim, reaches, their_figure
from mustache.papers.reproduction import Plot, Reproduction, Request, Table
from mustache_base.errors import InputError
from mustache_base.shares import share_of
from replacement.learning.experience import Numbers, referenced_blocks
from replacement.learning.model import TrainingRun, save_model
from replacement.policies.mustache.forecasters import accuracy
from replacement.policies.mustache.forecasters.vocabulary import Vocabulary
from replacement.registry import parse_policy
from replacement.replay.runner import gap_closed, replay_trace, structure_for
from replacement.replay.training import Trained, train_model
from replacement.replay.warmup import count_references, with_warmup
from traces.bundled import bundled_recordings
from traces.opening import open_trace
from traces.streams import excerpt, with_pc_stream
from traces.trace import Trace, trace_of

FRAMES, WINDOW, HORIZON, TRAINING_SHARE = 10, 100, 30, 0.9
PERFECT = "mustache:forecaster=perfect"
AS_THE_PAPER = "tokens=deltas,sampling=even,patience=0"
AT_EVICTIONS = "tokens=deltas,sampling=evictions"
ANY_PERIOD, KNOWN_PERIOD = "repeat the last period", "last period, known deltas only"

# The paper's figures.
TABLE_3 = {"mlp": (0.68, 0.64, 0.61), "lstm": (0.87, 0.83, 0.80), "ed-lstm": (0.84, 0.77, 0.68)}
TABLE_4 = {  # hit ratio, reads, writes
    "random": (0.879, 1_240_957, 280_784),
    "fifo": (0.884, 1_187_105, 288_842),
    "clock": (0.898, 1_042_184, 227_550),
    "lru": (0.908, 939_978, 176_706),
    "arc": (0.906, None, None),
    "mustache": (0.925, 767_328, 158_519),
    "opt": (0.945, 560_219, 115_022),
}
TABLE_5 = {10: 0.895, 15: 0.898, 20: 0.900, 25: 0.902, 30: 0.903, 35: 0.905, 40: 0.905}


class _Sizes(NamedTuple):
    references: int | None  # the newest of each trace
    options: str
    windows: Sequence[int]
    capacities: Sequence[int]


SIZES = {
    "quick": _Sizes(1_200_000, "steps=700,vocabulary=511", (5, 20, WINDOW), (FRAMES, 16, 32, 64)),
    "full": _Sizes(
        None,
        "steps=4000,batch=64,hidden=128,vocabulary=1023,rate=0.004,history=40000000",
        (5, 10, 20, 50, WINDOW, 200),
        (6, 8, FRAMES, 16, 32, 64, 128),
    ),
}


class _Network(NamedTuple):
    forecaster: str
    window: int = WINDOW
    training: str = AS_THE_PAPER


LSTM = _Network("lstm")
PAPERS_NETWORKS = {name: _Network(name) for name in TABLE_3}
OUR_LSTM = {"lstm trained at evictions": _Network("lstm", training=AT_EVICTIONS)}
OUR_NETWORKS = {"transformer": _Network("transformer")} | OUR_LSTM


class _Score(NamedTuple):
    """Over all traces."""

    hit_ratio: float
    reads: int
    writes: int
    gap_closed: float | None


SCORE_HEADINGS = [name.replace("_", " ") for name in _Score._fields]


class _Bench:
    """As in the paper: one model learns from the start of every trace, and replays the ends."""

    def __init__(self, request: Request, folder: Path) -> None:
        self._request, self._folder, self.sizes = request, folder, SIZES[request.scale]
        given = request.traces or [open_trace(path) for path in bundled_recordings("dtlb")]
        self.traces = [with_warmup(self._part(trace), TRAINING_SHARE) for trace in given]
        self.tests = [_after_warmup(trace) for trace in self.traces]
        self._counts: dict[tuple[str, int], list[int]] = {}  # by policy and capacity

    def _part(self, trace: Trace) -> Trace:
        if trace.info.has_pcs:
            trace = with_pc_stream(trace)
        length = count_references(trace)
        return excerpt(trace, max(0, length - (self.sizes.references or length)))

    def train(self, network: _Network) -> Trained:
        forecaster, window, training = network
        options = f"forecaster={forecaster},window={window},horizon={max(TABLE_5)}"
        spec = parse_policy(f"mustache:{options},{training},{self.sizes.options}")
        structure = structure_for(self.traces[0], FRAMES, None, self._request.seed)

        def progress(task: str, done: int, total: int) -> None:
            self._request.progress(f"{task} {forecaster}, window {window}", done, total)

        trained = train_model(self.traces, spec, structure, TrainingRun(progress))
        if not trained.accuracies:
            raise InputError("no trace has enough references in its last tenth to test on")
        save_model(trained.model, self._place(network))
        return trained

    def _place(self, network: _Network) -> Path:
        return self._folder / re.sub(r"\W+", "-", str(network))

    def policy(self, network: _Network = LSTM, horizon: int = HORIZON) -> str:
        return f"mustache:model={self._place(network)},horizon={horizon}"

    def _replay(self, policies: Sequence[str], capacity: int) -> list[list[int]]:
        """Each one's accesses, reads and writes. A policy is replayed once at each capacity."""
        if new := [p for p in dict.fromkeys(policies) if (p, capacity) not in self._counts]:
            specs, sums = [parse_policy(p) for p in new], np.zeros((len(new), 3), int)
            for test in self.tests:
                structure = structure_for(test, capacity, None, self._request.seed)
                results = replay_trace(test, specs, [structure], self._request.progress)
                sums += [(each.accesses, each.misses, each.writebacks) for each in results]
            self._counts |= {(p, capacity): row.tolist() for p, row in zip(new, sums, strict=True)}
        return [self._counts[policy, capacity] for policy in policies]

    def scores(self, policies: Iterable[str], capacity: int = FRAMES) -> list[_Score]:
        (_, lru, _), (_, opt, _), *rest = self._replay(["lru", "opt", *policies], capacity)
        return [
            _Score(1 - reads / accesses, reads, writes, gap_closed(reads, lru, opt))
            for accesses, reads, writes in rest
        ]

    def gaps(self, policies: Iterable[str], capacity: int = FRAMES) -> list[float | None]:
        return [score.gap_closed for score in self.scores(policies, capacity)]


def _after_warmup(trace: Trace) -> Trace:
    if not trace.info.has_warmup:
        raise InputError(f"{trace.name} is too short to train on")
    rest = excerpt(trace, share_of(count_references(trace), TRAINING_SHARE))
    return trace_of(np.concatenate([*rest.batches()]), rest.info, trace.name)


def reproduce(request: Request) -> Reproduction:
    with tempfile.TemporaryDirectory(prefix="mustache-models-") as folder:
        bench = _Bench(request, Path(folder))
        names = ", ".join(Path(trace.name).name for trace in bench.traces)
        source = (
            "" if request.traces else " They stand in for the paper's Pin traces of 19 programs."
        )
        length = bench.sizes.references
        newest = f"the last {length:,} references of " if length else ""
        result = Reproduction(
            "MUSTACHE",
            f"On {newest}{names}, as the {bench.traces[0].info.stream} stream.{source} One model "
            f"({AS_THE_PAPER},{bench.sizes.options}) learns from the first 90% of each; the rest "
            f"is scored, from cold, in {FRAMES} frames.",
        )
        networks = PAPERS_NETWORKS | (OUR_NETWORKS if request.extras else {})
        jobs = list(networks.values())
        if request.extras:
            jobs += [_Network("lstm", w) for w in bench.sizes.windows if w != WINDOW]
        with ThreadPoolExecutor(2) as pool:
            trained = dict(zip(jobs, pool.map(bench.train, jobs), strict=True))
        _table_3(result, bench, {name: trained[network] for name, network in networks.items()})
        _table_4(result, bench, request.extras)
        _table_5(result, bench)
        _accuracy_by_trace(result, bench, trained[LSTM])
        if request.extras:
            _sweeps(result, bench)
    return result


def _test_rows(bench: _Bench) -> list[Numbers]:
    """The deltas on which the networks are tested, for each trace that is long enough."""
    blocks = (np.concatenate([*map(referenced_blocks, test.batches())]) for test in bench.tests)
    rows = (accuracy.sample_rows(np.diff(each), WINDOW, max(TABLE_5)) for each in blocks)
    return [each for each in rows if len(each)]


def _last_period(rows: Numbers) -> NDArray[np.float64]:
    """It needs no vocabulary, so it can repeat a delta that no network has a token for."""
    return accuracy.accuracy_by_step(rows, WINDOW, accuracy.last_period)


def _accuracy_by_trace(result: Reproduction, bench: _Bench, lstm: Trained) -> None:
    """The paper's test set has no delta that its training set lacks. Other traces may."""
    known = Vocabulary.saved_in(lstm.model.tensors).deltas
    rows: list[list[Cell]] = []
    for scores, deltas in zip(lstm.accuracies, _test_rows(bench), strict=True):
        curves = (scores.forecaster, scores.last_period, _last_period(deltas))
        share = float(np.isin(deltas[:, WINDOW : WINDOW + HORIZON], known).mean())
        rows.append([Path(scores.trace).name, share, *(float(c[HORIZON - 1]) for c in curves)])
    headings = ["trace", "deltas in the vocabulary", "lstm", KNOWN_PERIOD, ANY_PERIOD]
    result.tables.append(Table(f"Accuracy@{HORIZON} by trace", headings, rows))


def _table_3(result: Reproduction, bench: _Bench, trained: dict[str, Trained]) -> None:
    curves = {
        name: np.mean([each.forecaster for each in model.accuracies], 0)
        for name, model in trained.items()
    }
    curves[KNOWN_PERIOD] = np.mean([each.last_period for each in trained["lstm"].accuracies], 0)
    curves[ANY_PERIOD] = np.mean([_last_period(rows) for rows in _test_rows(bench)], 0)
    steps = (10, 20, 30)
    rows = [
        [name, *(float(curve[k - 1]) for k in steps), *TABLE_3.get(name, (None,) * 3)]
        for name, curve in curves.items()
    ]
    headings = ["forecaster", *(f"{whose} @{k}" for whose in ("ours", "paper") for k in steps)]
    title = "Table 3: Accuracy@k, the mean over traces"
    result.tables.append(Table(title, headings, rows))
    shown = [1, 5, *TABLE_5]
    series = {name: [float(curve[k - 1]) for k in shown] for name, curve in curves.items()}
    result.plots.append(Plot("accuracy", title, "k", "Accuracy@k", shown, series))

    at_30 = {name: float(curve[HORIZON - 1]) for name, curve in curves.items()}
    best = max(TABLE_3, key=at_30.__getitem__)
    paper, ours = TABLE_3["lstm"][-1], at_30["lstm"]
    result.claims += [
        their_figure("The LSTM's Accuracy@30", paper, ours),
        Claim("The most accurate of its three networks", "lstm", best, best == "lstm"),
        Claim(
            "The LSTM's lead over repeating the last period", None, ours - at_30[ANY_PERIOD], None
        ),
        Claim(
            "... when that too is held to the vocabulary", None, ours - at_30[KNOWN_PERIOD], None
        ),
    ]


def _table_4(result: Reproduction, bench: _Bench, extras: bool) -> None:
    policies = {name: bench.policy() if name == "mustache" else name for name in TABLE_4}
    policies["mustache, perfect"] = PERFECT
    if extras:
        policies["mustache, TDAG"] = "mustache:forecaster=tdag"
        policies |= {f"mustache, {name}": bench.policy(n) for name, n in OUR_LSTM.items()}
    scores = dict(zip(policies, bench.scores(policies.values()), strict=True))
    lru_reads, opt_reads = (TABLE_4[name][1] or 0 for name in ("lru", "opt"))
    paper_gaps = {
        name: reads and gap_closed(reads, lru_reads, opt_reads)
        for name, (_, reads, _) in TABLE_4.items()
    }
    rows = [
        [name, *score, *TABLE_4.get(name, (None,) * 3), paper_gaps.get(name)]
        for name, score in scores.items()
    ]
    headings = ["policy", *SCORE_HEADINGS, *(f"paper's {each}" for each in SCORE_HEADINGS)]
    result.tables.append(Table(f"Table 4: policies in {FRAMES} frames", headings, rows))
    series = {"ours": bench.gaps(policies.values()), "paper": list(map(paper_gaps.get, scores))}
    result.plots.append(Plot("policies", "Table 4", "policy", "gap closed", list(scores), series))

    ours, lru = scores["mustache"], scores["lru"]
    best = min((name for name in TABLE_4 if name != "opt"), key=lambda name: scores[name].reads)
    result.claims.append(
        Claim("The best of its online policies", "mustache", best, best == "mustache")
    )
    result.claims.append(their_figure("Gap closed", paper_gaps["mustache"] or 0, ours.gap_closed))
    for what, paper in (("reads", 0.184), ("writes", 0.103)):
        base = getattr(lru, what)
        saved = 1 - getattr(ours, what) / base if base else None
        result.claims.append(their_figure(f"Share of LRU's {what} saved", paper, saved))


def _table_5(result: Reproduction, bench: _Bench) -> None:
    horizons = list(TABLE_5)
    policies = [bench.policy(horizon=k) for k in horizons]
    scores = dict(zip(horizons, bench.scores(policies), strict=True))
    perfect = bench.gaps([f"{PERFECT},horizon={k}" for k in horizons])
    rows = [[k, *scores[k], bound, TABLE_5[k]] for k, bound in zip(horizons, perfect, strict=True)]
    headings = ["horizon", *SCORE_HEADINGS, "perfect's gap", "paper's hit ratio"]
    result.tables.append(Table("Table 5: the horizon", headings, rows))
    series = {"lstm": bench.gaps(policies), "perfect": perfect}
    result.plots.append(Plot("horizon", "Table 5", "horizon", "gap closed", horizons, series))

    early, whole = (scores[k].hit_ratio - scores[10].hit_ratio for k in (30, 40))
    papers_early, papers_whole = (TABLE_5[k] - TABLE_5[10] for k in (30, 40))
    share, papers_share = early / whole if whole > 0 else None, papers_early / papers_whole
    result.claims += [
        Claim("The hit ratio rises from horizon 10 to 30", papers_early, early, early > 0),
        Claim(
            "... and levels off: that rise's share of the one to 40",
            papers_share,
            share,
            reaches(share, papers_share),
        ),
    ]


def _sweeps(result: Reproduction, bench: _Bench) -> None:
    windows, capacities = bench.sizes.windows, bench.sizes.capacities
    by_size = [bench.gaps([bench.policy(), PERFECT], capacity) for capacity in capacities]
    by_window = {"lstm": bench.gaps([bench.policy(_Network("lstm", w)) for w in windows])}
    by_frames = {"lstm": [g[0] for g in by_size], "perfect": [g[1] for g in by_size]}
    for name, x, series in (("window", windows, by_window), ("frames", capacities, by_frames)):
        title = f"Not in the paper: gap closed by {name}"
        result.add_curves(Plot(name, title, name, "gap closed", x, series, log_x=True))
