"""Streams, generators, reuse distances and the `mustache trace` commands."""

import json
import shutil
import subprocess
import sys
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from typer.testing import CliRunner

from mustache.commands.trace import command
from mustache.output.trace_plots import density, lru_miss_ratios
from mustache_base.errors import InputError
from replacement.structure import Structure
from tests.replacement.obvious.engine import mixed_events, run
from traces import events as ev
from traces import generators
from traces.analysis import reuse
from traces.analysis.summary import summarise
from traces.formats.oracle_general import RECORD
from traces.opening import open_trace
from traces.streams import excerpt, with_pc_stream
from traces.trace import Trace, TraceInfo, trace_of
from traces.writing import write_trace

PIN = "0x9000: R 0x1000\n0x9004: W 0x2000\n0xa000: R 0x1008\n"
WITH_PCS = TraceInfo(block_size=4096, has_pcs=True)

needs_valgrind = pytest.mark.skipif(not shutil.which("valgrind"), reason="no valgrind")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pin").write_text(PIN)
    return tmp_path


def mustache_trace(*arguments):
    result = CliRunner().invoke(command, list(arguments), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def events_of(trace):
    return np.concatenate(list(trace.batches()))


def blocks_of(trace):
    return events_of(trace)["block"].tolist()


def in_batches(events, size):
    return Trace("cut", WITH_PCS, lambda: iter(np.split(events, range(size, len(events), size))))


def test_pc_stream_alternates_pc_and_data():
    events = ev.references([1, 2, 3, 4], [0x9000, 0, 0xA000, 0xB000], [True, False, False, True])
    events["kind"][3] = ev.INSERT
    both = with_pc_stream(trace_of(events, WITH_PCS))
    expected = [(9, 0), (1, ev.WRITE), (2, 0), (10, 0), (3, 0), (4, ev.WRITE)]
    assert events_of(both)[["block", "flags"]].tolist() == expected
    assert both.info.stream == "pc+data"
    assert with_pc_stream(both) is both


@pytest.mark.parametrize(
    ("info", "message"),
    [(TraceInfo(block_size=64), "needs PCs"), (TraceInfo(has_pcs=True), "needs --block-size")],
)
def test_pc_stream_refusals(info, message):
    with pytest.raises(InputError, match=message):
        with_pc_stream(trace_of(ev.references([1]), info))


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_excerpt_does_not_depend_on_batches(size):
    events = mixed_events(0)
    at = np.flatnonzero(events["kind"] == ev.REFERENCE)
    part = events_of(excerpt(in_batches(events, size), 30, 100))
    assert np.array_equal(part, events[at[29] + 1 : at[129] + 1])
    with pytest.raises(InputError, match="leaves none"):
        events_of(excerpt(in_batches(events, size), len(at)))


def test_reuse_distances_match_an_obvious_stack(monkeypatch):
    monkeypatch.setattr(reuse, "_STRIDE", 50)
    events = events_of(generators.zipf(2000, 120, 0.8))
    stack, depths = [], []
    for block in events["block"].tolist():
        depths.append(stack.index(block) + 1 if block in stack else 0)
        stack = [block, *(other for other in stack if other != block)]
    histogram = reuse.reuse_histogram(in_batches(events, 33))
    assert histogram.tolist() == np.bincount(depths).tolist()
    for capacity in (1, 10, len(stack)):
        misses = run("lru", Structure(capacity, capacity), events)[0].misses
        assert lru_miss_ratios(histogram)[capacity - 1] == pytest.approx(misses / 2000)
    assert summarise(in_batches(events, 33))["blocks"] == len(stack)


def test_density_closes_gaps():
    counts, blocks, total = density(trace_of(ev.references([2**63, 5, 5]), TraceInfo()))
    assert (counts.tolist(), blocks.tolist(), total) == ([[0, 1, 1], [1, 0, 0]], [5, 2**63], 3)


def test_summary_counts_only_references():
    events = ev.references([1, 0, 2, 3, 1], writes=[True, False, True, False, False])
    events["kind"][1:3] = ev.WARMUP_END, ev.INSERT
    summary = summarise(trace_of(events, TraceInfo()))
    found = [summary[key] for key in ("references", "writes", "blocks", "warmup_references")]
    assert (found, summary["other_events"]) == ([3, 1, 2, 1], {"insert": 1})


def test_zipf_follows_its_law_and_its_seed():
    trace = generators.zipf(100_000, 4, exponent=2, writes=0.25, seed=3)
    weights = 1 / np.arange(1, 5) ** 2
    assert np.bincount(blocks_of(trace)) / 1e5 == pytest.approx(weights / weights.sum(), abs=0.01)
    assert events_of(trace)["flags"].mean() == pytest.approx(0.25, abs=0.01)
    assert blocks_of(trace) == blocks_of(generators.zipf(100_000, 4, exponent=2, seed=3))
    assert blocks_of(trace) != blocks_of(generators.zipf(100_000, 4, exponent=2, seed=4))


def test_loop_and_scan():
    assert blocks_of(generators.loop(70_000, 3)) == [i % 3 for i in range(70_000)]
    assert blocks_of(generators.scan(70_000)) == list(range(70_000))
    assert blocks_of(generators.scan(9, hot_blocks=1, length=2)) == [0, 0, 1, 2, 0, 0, 3, 4, 0]


def test_markov_keeps_to_its_successors():
    blocks = blocks_of(generators.markov(140_000, 50, successors=2))
    steps = Counter(pairwise(blocks))
    assert len(set(blocks)) == 50
    assert max(Counter(block for block, _ in steps).values()) == 2


@pytest.mark.parametrize(
    "arguments",
    [
        ("zipf", "--exponent", "nan"),
        ("zipf", "--blocks", "100000000000"),
        ("loop", "--blocks", "0"),
        ("scan", "--writes", "2"),
        ("markov", "--references", "0"),
    ],
)
def test_generate_refuses(arguments):
    with pytest.raises(InputError, match=f"{arguments[1]} .* is outside"):
        mustache_trace("generate", *arguments, "-o", "out.csv")


@pytest.mark.parametrize("pattern", ["zipf", "loop", "scan", "markov"])
def test_generate(pattern):
    mustache_trace("generate", pattern, "--references", "300", "--writes", "1", "-o", "out.csv")
    (report,) = json.loads(mustache_trace("info", "out.csv", "--json").stdout)
    assert (report["references"], report["writes"]) == (300, 300)


def test_info_reads_standard_input():
    arguments = [sys.executable, "-m", "mustache", "trace", "info", "-", "--json"]
    (report,) = json.loads(subprocess.check_output(arguments, input=PIN.encode()))
    assert report == {
        "trace": "standard input",
        "format": "pin",
        "compression": None,
        "columns": "pc,op,address",
        "block_size": 4096,
        "stream": "data",
        "references": 3,
        "reads": 2,
        "writes": 1,
        "blocks": 2,
        "footprint_bytes": 8192,
        "pcs": 3,
        "cores": None,
        "access_shares": None,
        "warmup_references": None,
        "other_events": {},
        "recording": None,
    }


def test_info_and_formats_as_text():
    assert "footprint bytes    8,192\n" in mustache_trace("info", "pin").stdout
    assert "oracleGeneral" in mustache_trace("formats").stdout


@pytest.mark.parametrize("name", ["out.parquet", "out.csv", "out.csv.gz"])
def test_round_trip(folder, name):
    events = ev.references([2**64 - 1, 0, 10], [2**64 - 1, 0, 77], [True, False, True])
    assert write_trace(trace_of(events, WITH_PCS), folder / name) == 3
    assert np.array_equal(events_of(open_trace(name)), events)


def test_convert_to_oracle_general_gives_next_uses():
    mustache_trace("convert", "pin", "out.oracleGeneral.bin")
    records = np.fromfile("out.oracleGeneral.bin", RECORD)
    assert records[["id", "next_use"]].tolist() == [(1, 3), (2, -1), (1, -1)]
    assert blocks_of(open_trace("out.oracleGeneral.bin")) == [1, 2, 1]


def test_convert_a_part():
    mustache_trace("convert", "pin", "a.parquet", "--skip=1", "--limit=1", "--stream=pc+data")
    trace = open_trace("a.parquet")
    assert (blocks_of(trace), trace.info.stream, trace.info.references) == ([9, 2], "pc+data", 2)


@pytest.mark.parametrize("name", ["out.parquet", "out.csv", "out.oracleGeneral"])
def test_a_failed_conversion_leaves_the_old_file(folder, name):
    (folder / "pin").write_text(PIN + "0x9000: R")
    (folder / name).write_text("old")
    with pytest.raises(InputError, match="line 4"):
        mustache_trace("convert", "pin", name)
    assert sorted(path.name for path in folder.iterdir()) == [name, "pin"]
    assert (folder / name).read_text() == "old"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("convert", "pin", "pin"), "name another file"),
        (("convert", "pin", "out.txt"), "must be one of .parquet"),
        (("convert", "pin", "absent/out.csv"), "cannot write"),
        (("convert", "pin", "out.csv", "--block-size", "0"), "outside 1"),
        (("plot", "pin", "-o", "out.txt"), "ends in .png"),
    ],
)
def test_command_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        mustache_trace(*arguments)


def test_csv_refuses_events_that_it_would_lose(folder):
    with pytest.raises(InputError, match="CSV cannot hold"):
        write_trace(trace_of(mixed_events(0), WITH_PCS), folder / "out.csv")


def test_plot(folder):
    mustache_trace("plot", "pin", "-o", "out.svg", "--policy", "opt")
    picture = (folder / "out.svg").read_text()
    assert all(label in picture for label in ("0x2000", "reuse distance", "miss ratio", "opt"))


@needs_valgrind
def test_record_stops_the_program_at_the_limit():
    endless = ["sh", "-c", "while :; do :; done"]
    mustache_trace("record", "-o", "out.parquet", "--skip", "10", "--limit", "500", "--", *endless)
    events = events_of(open_trace("out.parquet"))
    assert len(events) == 500
    assert events["pc"].all() and events["flags"].any()


@needs_valgrind
def test_record_reports_failure():
    assert "exited with status 1" in mustache_trace("record", "--", "false").stderr
    with pytest.raises(InputError, match="no such program"):
        mustache_trace("record", "--", "./absent")
