"""Files that version 2 of the trace format and the protocol wrote. Later releases open them."""

import json
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import mustache
from tests.forecaster_server.serving import exchange, message
from traces import events as ev
from traces.analysis.summary import summarise
from traces.opening import open_trace
from traces.streams import with_pc_stream
from traces.trace import TraceInfo, trace_of
from traces.writing import write_trace

V2 = Path(__file__).parent / "fixtures/v2"
EXPECTED = json.loads((V2 / "expected.json").read_text())
RECORDING, CHOOSY = V2 / "l3.parquet", f"{V2}/choosy.py:Choosy"


def events_in(trace):
    return np.concatenate(list(trace.batches()))


def test_a_recording_replays_to_its_victims_and_bypasses():
    (result,) = mustache.replay(RECORDING, CHOOSY, check_victims=True)
    assert result.victim_mismatches == 0
    assert {key: result.as_dict()[key] for key in EXPECTED} == EXPECTED
    (admitting,) = mustache.replay(RECORDING, CHOOSY, check_victims=True, bypass=False)
    assert admitting.victim_mismatches and admitting.bypasses is None


def test_an_unfinished_recording_reads_to_its_cut():
    cut, whole = open_trace(V2 / "cut.parquet.unfinished"), open_trace(RECORDING)
    assert events_in(cut).tolist() == events_in(whole)[:50].tolist()
    assert cut.info.recording == whole.info.recording


def test_the_summary_gives_the_share_of_each_access():
    rows = [row for row in pq.read_table(RECORDING).to_pylist() if row["kind"] <= ev.INSERT]
    shares = {a.name.lower(): np.mean([row["access"] == a for row in rows]) for a in ev.Access}
    summary = summarise(open_trace(RECORDING))
    assert summary["access_shares"] == pytest.approx(shares, abs=1e-4) and summary["cores"] == 2
    assert summarise(open_trace(V2.parent / "v1/run/dtlb0.parquet"))["access_shares"] is None


def test_a_converted_recording_keeps_its_events_and_is_still_no_bound(tmp_path, capsys):
    copy = tmp_path / "copy.parquet"
    write_trace(open_trace(RECORDING), copy)
    assert events_in(open_trace(copy)).tolist() == events_in(open_trace(RECORDING)).tolist()
    for result in mustache.replay([RECORDING, copy], ["lru", "opt"], 8):
        assert result.gap_closed is None and "no bound" in result.warnings[0]
    assert capsys.readouterr().err.count("recorded with a prefetcher") == 2
    assert not mustache.replay(RECORDING, "lru")[0].warnings


def test_a_format_without_cores_and_accesses_is_refused(tmp_path):
    trace = mustache.ArrayTrace(blocks=[1, 2], cores=[0, 1]).open(None)
    with pytest.raises(mustache.InputError, match="core and kind of access"):
        write_trace(trace, tmp_path / "out.oracleGeneral")


@pytest.mark.parametrize(("column", "value"), [("core", 1), ("access", 5)])
def test_a_core_or_an_access_that_cannot_be_is_refused(tmp_path, column, value):
    events = ev.references([1, 2])
    events[column] = value
    write_trace(trace_of(events, TraceInfo()), tmp_path / "bad.parquet")
    with pytest.raises(mustache.InputError, match=f"unknown event {column} {value}"):
        mustache.replay(tmp_path / "bad.parquet", "lru", 1)


def test_the_pc_stream_adds_a_fetch_only_before_data():
    trace = mustache.ArrayTrace(blocks=[7, 8, 9], pcs=[64] * 3, cores=[1] * 3, accesses=[0, 1, 2])
    both = events_in(with_pc_stream(trace.open(64)))[["block", "core", "access"]].tolist()
    assert both == [(1, 1, 1), (7, 1, 0), (8, 1, 1), (9, 1, 2)]


def test_a_protocol_exchange_is_answered_byte_for_byte(server):
    sent, received = ((V2 / f"protocol-{name}.bin").read_bytes() for name in ("sent", "received"))
    assert exchange(server, sent) == received and message(102, b"\xfd\xff\xff\xff") in received
