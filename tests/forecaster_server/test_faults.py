"""What goes wrong over days of running, against the real server and the overlay's client."""

import os
import random
import resource
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import mustache
from gem5_configs import RunError
from gem5_configs.overlay import TRANSPORTS
from gem5_configs.serving.server_access import PrivateServer, try_policy
from mustache_base.errors import InputError
from replacement.structure import Structure
from tests.forecaster_server.serving import (
    BLOCKS,
    MUSTACHE,
    OPENED,
    children_of,
    event,
    eventually,
    exchange,
    is_gone,
    message,
    play,
    policy_file,
    running_server,
    socket_path,
    victims_of,
)
from tests.replacement.obvious.engine import run
from traces import events as ev
from traces.io.journal import JournalWriter
from traces.opening import open_trace
from traces.trace import TraceInfo

pytestmark = pytest.mark.slow

FIRST = "def victim(self, r, ref): return r[0]\n"


@pytest.fixture(params=[*TRANSPORTS, "spinning"])
def transport(request):
    return request.param


@contextmanager
def client_in_mid_run(command):
    """Of a structure with one slot."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as client:
        try:
            assert ask(client, "1 2") == "1\n"
            yield client
        finally:
            client.kill()


def ask(client, words):
    print(words, file=client.stdin, flush=True)
    return client.stdout.readline()


def blocks_in(path):
    return np.concatenate([each["block"] for each in open_trace(path).batches()]).tolist()


def test_a_stopped_server_is_named_even_through_a_storm_of_signals(driver):
    with socket_path() as path, running_server(path) as server:
        with client_in_mid_run(driver(path, "lru", 1, 1, timeout=3)) as client:
            (session,) = children_of(server.pid)
            os.kill(session, signal.SIGSTOP)
            print("3", file=client.stdin, flush=True)
            eventually(lambda: client.send_signal(signal.SIGUSR1) or client.poll() is not None)
            os.kill(session, signal.SIGCONT)
            assert client.returncode == 1 and "silent for 3 s" in client.stderr.read()
        eventually(lambda: is_gone(session))


def test_a_job_that_is_suspended_for_longer_than_the_timeout_goes_on(driver):
    with (
        socket_path() as path,
        running_server(path) as server,
        client_in_mid_run(driver(path, "lru", 1, 1, timeout=3)) as client,
    ):
        (session,) = children_of(server.pid)
        os.kill(session, signal.SIGSTOP)
        print("3", file=client.stdin, flush=True)
        time.sleep(0.3)
        client.send_signal(signal.SIGSTOP)
        time.sleep(3.5)
        client.send_signal(signal.SIGCONT)
        time.sleep(0.3)
        os.kill(session, signal.SIGCONT)
        assert client.stdout.readline() == "2\n"


def test_signals_in_mid_call_change_no_victim(server, driver):
    with client_in_mid_run(driver(server, "lru", 1, 1)) as client:
        print(*range(3, 3000), file=client.stdin, flush=True)
        for block in range(2, 2999):
            client.send_signal(signal.SIGUSR1)
            assert client.stdout.readline() == f"{block}\n"


def test_a_training_that_never_ends_is_named(server, driver, tmp_path):
    policy = policy_file(tmp_path, FIRST + "def end_warmup(self): time.sleep(600)")
    assert victims_of(play(driver(server, policy, 1, 1), [1, 2])) == [1]  # now it is compiled
    done = play(driver(server, policy, busy=8), ["warm"])
    assert done.returncode == 1 and "still loading or training after 8 s" in done.stderr


def test_a_policy_that_never_loads_is_named(server, tmp_path):
    policy = policy_file(tmp_path, FIRST + "def __init__(self, structure): time.sleep(600)")
    with pytest.raises(RunError, match="still loading after 1 s"):
        try_policy(str(server), policy, "tlb", (8, 8, 4096), 60, training_timeout=1)


def test_a_shared_server_frees_a_killed_clients_state_and_serves_the_others(driver, tmp_path):
    # This match takes for ever, and holds the interpreter's lock.
    stuck = f"open('{tmp_path}/stuck', 'w') and __import__('re').match('(a+)+b', 'a' * 99)"
    policy = policy_file(tmp_path, f"def victim(s, r, ref): return r[0] if r[0] == 1 else {stuck}")
    with (
        socket_path() as path,
        running_server(path) as server,
        client_in_mid_run(driver(path, "lru", 1, 1)) as other,
    ):
        staying = children_of(server.pid)
        with client_in_mid_run(driver(path, policy, 1, 1)) as killed:
            print("3", file=killed.stdin, flush=True)
            eventually((tmp_path / "stuck").exists)
            assert len(children_of(server.pid)) == 2
        eventually(lambda: children_of(server.pid) == staying)
        assert ask(other, "3") == "2\n"


def test_a_private_server_that_is_stopped_still_goes():
    private = PrivateServer()
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(private.socket)
        credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    pid = int.from_bytes(credentials[:4], "little")
    os.kill(pid, signal.SIGSTOP)
    private.stop()
    assert is_gone(pid) and not os.path.lexists(private.socket)


def test_a_long_temporary_folder_is_no_bar_to_a_private_server(driver, tmp_path, monkeypatch):
    deep = tmp_path / ("a long name " * 10)
    deep.mkdir()
    monkeypatch.setenv("TMPDIR", str(deep))
    private = PrivateServer()
    assert victims_of(play(driver(private.socket, "lru", 1, 1), [1, 2])) == [1]
    private.stop()
    done = play([*MUSTACHE, "serve", "--socket", deep / "socket"])
    assert done.returncode == 2 and "longer than 107 bytes" in done.stderr


def damaged(sound, draw):
    data = bytearray(sound)
    for _ in range(draw.randint(1, 3)):
        # Mostly past OPEN, or few would reach the events.
        at = draw.randrange(len(OPENED) if draw.random() < 0.8 else 0, len(sound))
        data[at : at + draw.choice([0, 1, 1, 4, 4, 999])] = draw.randbytes(draw.choice([0, 1, 4]))
    return bytes(data)


def test_damaged_messages_end_only_their_own_connection(server, driver):
    """$FUZZ_ROUNDS makes it longer."""
    sound = OPENED + message(3, event(5, 0) + event(6, -2)) + message(2, event(6, 0) * 3)
    sound += message(4) + message(2, event(6, 0, kind=4) + event(0, -1, kind=5)) + message(5)
    assert b'"misses": 0' in exchange(server, sound)
    draw, refused = random.Random(0), 0
    with client_in_mid_run(driver(server, "lru", 1, 1)) as bystander:
        for block in range(3, 3 + int(os.environ.get("FUZZ_ROUNDS", 40))):
            with suppress(ConnectionError):  # it was refused before it had sent everything
                answer = exchange(server, damaged(sound, draw))
                assert b"Traceback" not in answer
                refused += (105).to_bytes(4, "little") in answer
            assert ask(bystander, block) == f"{block - 1}\n"
    assert refused > 20


@pytest.mark.parametrize(("transport", "scale"), [("socket", 100), ("shared-memory", 25)])
def test_the_client_survives_damaged_replies_under_the_sanitizers(with_client, transport, scale):
    rounds = scale * int(os.environ.get("FUZZ_ROUNDS", 40))
    with socket_path() as path:
        done = play([with_client("client_fuzzer"), path, "0", str(rounds), transport], [])
    completed, refused = victims_of(done)
    assert completed > rounds / 10 and refused > rounds / 2 and not done.stderr


def test_a_killed_clients_recording_holds_all_that_it_sent(server, driver, tmp_path):
    record = tmp_path / "a run.parquet"
    with client_in_mid_run(driver(server, "lru", 1, 1, record=record)) as client:
        assert ask(client, "2 2 7") == "2\n"
    left = tmp_path / "a run.parquet.unfinished"
    eventually(lambda: left.stat().st_size)
    eventually(lambda: play([*MUSTACHE, "trace", "info", left]).returncode == 0)
    assert blocks_in(left) == [1, 2, 2, 2]
    replayed = play([*MUSTACHE, "replay", left, "--policy", "lru"])
    assert replayed.returncode == 0 and "cut off after 4 events" in replayed.stderr
    with pytest.raises(InputError, match=r"has not finished.*unfinished holds its start"):
        mustache.replay(record, "lru")


def test_a_recording_of_no_events_is_completed(tmp_path):
    JournalWriter(tmp_path / "t.parquet", TraceInfo(block_size=64)).finish()
    assert pq.read_table(tmp_path / "t.parquet").num_rows == 0
    assert not (tmp_path / "t.parquet.unfinished").exists()


def test_a_recording_cut_at_any_byte_gives_its_start_or_a_refusal(tmp_path):
    events = ev.references(np.arange(3 * ev.BATCH + 5) % 1000)
    writer = JournalWriter(tmp_path / "t.parquet", TraceInfo(block_size=64))
    writer.write(events, events["block"], np.zeros(len(events), bool))
    writer.abandon()
    whole, lengths = (tmp_path / "t.parquet.unfinished").read_bytes(), set()
    for cut in [*random.Random(0).sample(range(1, len(whole)), 40), 9, len(whole)]:
        (tmp_path / "cut").write_bytes(whole[:cut])
        with suppress(InputError):
            blocks = blocks_in(tmp_path / "cut")
            assert blocks == events["block"][: len(blocks)].tolist()
            lengths.add(len(blocks))
    assert lengths == {ev.BATCH, 2 * ev.BATCH, 3 * ev.BATCH, len(events)}


def test_a_structure_too_large_for_memory_is_refused_and_others_are_served(driver):
    with socket_path() as path, running_server(path) as server:
        held = (
            int(Path(f"/proc/{server.pid}/statm").read_text().split()[0]) * resource.getpagesize()
        )
        resource.prlimit(server.pid, resource.RLIMIT_AS, (held + (1 << 29),) * 2)
        done = play(driver(path, "arc", 1 << 26, 16))
        assert done.returncode == 1 and "set by ulimit -v" in done.stderr
        assert "Traceback" not in done.stderr
        assert victims_of(play(driver(path, "lru", 1, 1), [1, 2])) == [1]


def test_a_recording_that_cannot_be_written_fails_its_run(driver, tmp_path):
    """A limit on the size of files stands in for a full disk."""
    with socket_path() as path, running_server(path) as server:
        assert victims_of(play(driver(path, "lru", 1, 1), [1, 2])) == [1]  # now it is compiled
        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (2000, 2000))
        done = play(driver(path, "lru", record=tmp_path / "out.parquet"))
        assert done.returncode == 1 and f"cannot write {tmp_path}/out.parquet" in done.stderr
        assert [each.name for each in tmp_path.iterdir()] == ["out.parquet.unfinished"]
        expected = run("lru", Structure(8, 4), ev.references(BLOCKS))[1]
        assert victims_of(play(driver(path, "lru"))) == expected
