"""Files that version 3 of the trace format and the protocol wrote. Later releases open them."""

import json
import socket
import threading
from pathlib import Path

import numpy as np

import mustache
from replacement.replay.runner import structure_for
from tests.forecaster_server.serving import exchange, play, socket_path, victims_of
from tests.replacement.obvious.engine import run
from traces.events import DIRTINESS
from traces.opening import open_trace

V3 = Path(__file__).parent / "fixtures/v3"
SENT, RECEIVED = ((V3 / f"protocol-{name}.bin").read_bytes() for name in ("sent", "received"))


def test_a_recording_replays_to_the_counts_in_gem5s_statistics():
    expected = json.loads((V3 / "expected.json").read_text())
    (result,) = mustache.replay(V3 / "l3.parquet", "random", check_victims=True)
    assert {key: result.as_dict()[key] for key in expected} == expected
    assert result.victim_mismatches == 0

    trace = open_trace(V3 / "l3.parquet")
    events, structure = np.concatenate(list(trace.batches())), structure_for(trace, *[None] * 3)
    without, _ = run("random", structure, events[events["kind"] != DIRTINESS])
    assert without.misses == result.misses and without.writebacks > result.writebacks


def test_a_protocol_exchange_is_answered_byte_for_byte(server):
    assert exchange(server, SENT) == RECEIVED and RECEIVED.endswith(b'"writebacks": 2}')


def test_a_client_of_version_2_cannot_send_dirtiness(server):
    assert b"unknown kind" in exchange(server, SENT.replace(b"MSTC\3", b"MSTC\2"))


def test_the_client_speaks_version_2_to_a_server_that_knows_no_other(server, driver):
    greetings = []

    def relay(source, sink):
        while data := source.recv(1 << 16):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)

    def serve_version_2(listener):
        with listener.accept()[0] as client:
            greetings.append(client.recv(8))
            client.sendall(b"MSTC\2\0\0\0")
        with listener.accept()[0] as client, socket.socket(socket.AF_UNIX) as real:
            greetings.append(client.recv(8, socket.MSG_PEEK))
            real.connect(str(server))
            threading.Thread(target=relay, args=[client, real], daemon=True).start()
            while data := real.recv(1 << 16):
                client.sendall(data)

    with socket_path() as path, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
        listener.listen()
        threading.Thread(target=serve_version_2, args=[listener], daemon=True).start()
        done = play(driver(path, "lru"))
    assert victims_of(done) == victims_of(play(driver(server, "lru")))
    assert greetings == [b"MSTC\3\0\0\0", b"MSTC\2\0\0\0"] and "version 2" in done.stderr
