"""The overlay's C++ client, compiled without gem5, against the real server."""

import json
import socket
import stat
import struct
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import mustache
from gem5_configs import RunError
from gem5_configs.serving.server_access import PrivateServer, try_policy
from replacement.structure import Structure
from tests.forecaster_server.serving import (
    BLOCKS,
    GREETING,
    MUSTACHE,
    OPENED,
    event,
    exchange,
    message,
    play,
    policy_file,
    running_server,
    socket_path,
    victims_of,
)
from tests.replacement.obvious.engine import run, simulate
from traces import events as ev
from traces.io.native import read_victims


@pytest.mark.parametrize("buffer", [1, 7, 8192])
def test_served_lru_is_lru(server, driver, buffer):
    (_, misses, _), expected = simulate(Structure(8, 4), ev.references(BLOCKS), lambda r, _: r[0])
    done = play(driver(server, "lru", buffer=buffer))
    assert victims_of(done) == expected
    assert json.loads(done.stderr)["misses"] == misses


def test_sixteen_clients_get_the_victims_that_each_gets_alone(server, driver, tmp_path):
    drawing = policy_file(tmp_path, "def victim(self, r, ref): return random.choice(r)")
    policies = ["random", "clock", "mru", drawing]
    alone = [victims_of(play(driver(server, each))) for each in policies]
    assert alone == [run(p, Structure(8, 4, seed=7), ev.references(BLOCKS))[1] for p in policies]
    with ThreadPoolExecutor(16) as pool:
        together = list(pool.map(lambda p: victims_of(play(driver(server, p))), policies * 4))
    assert together == alone * 4


@pytest.mark.parametrize("policy", ["lru", "mustache:steps=20,window=8", "pseudo-opt:steps=20"])
def test_a_recording_replays_to_the_same_victims(server, driver, tmp_path, policy):
    command = driver(server, policy, record="out.parquet")
    served = victims_of(play(command, [*BLOCKS[:2000], "warm", *BLOCKS[2000:]], cwd=tmp_path))
    assert read_victims(tmp_path / "out.parquet").tolist() == served
    (replayed,) = mustache.replay(tmp_path / "out.parquet", policy, keep_victims=True)
    assert replayed.victim_blocks.tolist() == served
    assert replayed.accesses == 1000


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        ("lur", "unknown policy 'lur'"),
        ("mustache:horizn=3", "Did you mean 'horizon'"),
        ("opt", "only in replay"),
        ("missing.py:Mine", "does not exist"),
    ],
)
def test_a_bad_policy_is_refused_before_any_event(server, driver, policy, cause):
    done = play(driver(server, policy), [])
    assert done.returncode == 1 and cause in done.stderr
    with pytest.raises(RunError, match=cause):
        try_policy(str(server), policy, "tlb", (8, 8, 4096), 60)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("def victim(self, r, ref): return 1 / 0", "raised ZeroDivisionError"),
        ("def victim(self, r, ref): return 999", "not one of the residents"),
        ("def victim(self, r, ref): os._exit(3)", "died"),
        ("def victim(self, r, ref): time.sleep(60)", "silent for 2 s"),
    ],
)
def test_a_failing_policy_fails_its_client_and_leaves_no_recording(
    server, driver, tmp_path, body, cause
):
    record = tmp_path / "out.parquet"
    done = play(driver(server, policy_file(tmp_path, body), timeout=2, record=record))
    assert (done.returncode, done.stdout) == (1, "") and cause in done.stderr
    assert not record.exists()


def test_a_failure_between_decisions_reaches_the_client(server, driver, tmp_path):
    body = "def victim(self, r, ref): return r[0]\ndef on_hit(self, ref): raise KeyError('oh')"
    done = play(driver(server, policy_file(tmp_path, body), buffer=1), [1] * 50_000)
    assert done.returncode == 1 and "KeyError" in done.stderr


def test_a_long_training_is_no_hang(server, driver, tmp_path):
    body = "def victim(self, r, ref): return r[0]\ndef end_warmup(self): time.sleep(3)"
    done = play(driver(server, policy_file(tmp_path, body), 1, 1, timeout=2), [5, "warm", 6])
    assert victims_of(done) == [5]


def test_a_policy_that_never_trained_says_so(server, driver):
    assert "never trained" in play(driver(server, "mustache")).stderr


def test_a_killed_server_fails_its_client_and_can_be_restarted(driver):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with socket_path() as path:
        with running_server(path) as process:
            client = subprocess.Popen(driver(path, "lru", 1, 1), text=True, **pipes)
            print("1 2", file=client.stdin, flush=True)
            assert client.stdout.readline() == "1\n"
            process.kill()
            _, error = client.communicate("3 4\n" * 100_000)
        assert client.returncode == 1 and "died" in error
        assert path.is_socket()
        with running_server(path) as process:
            assert victims_of(play(driver(path, "lru", 1, 1), [1, 2])) == [1]
        assert not path.exists()


def test_the_socket_is_its_owners_alone_and_is_not_taken_over(server):
    assert stat.S_IMODE(server.stat().st_mode) == 0o600
    done = play([*MUSTACHE, "serve", "--socket", server])
    assert done.returncode == 2 and "already listening" in done.stderr


def test_a_private_server_goes_with_its_owner(driver):
    private = PrivateServer()
    assert try_policy(private.socket, "mustache", "tlb", (8, 8, 4096), 60)
    private.stop()
    done = play(driver(private.socket, "lru"))
    assert done.returncode == 1 and "no forecaster server" in done.stderr


def test_a_server_of_another_version_is_refused(driver):
    def answer(listener):
        for _ in range(2):
            with listener.accept()[0] as connection:
                connection.recv(8)
                connection.sendall(b"MSTC" + struct.pack("<I", 99))

    with socket_path() as path, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
        listener.listen()
        threading.Thread(target=answer, args=[listener], daemon=True).start()
        assert "protocol version 99" in play(driver(path, "lru")).stderr
        with pytest.raises(RunError, match="protocol version 99"):
            try_policy(str(path), "lru", "tlb", (8, 8, 4096), 60)


def test_the_bytes_of_protocol_version_1(server):
    sent = OPENED + message(3, event(5, 0) + event(6, -2)) + message(2, event(6, 0)) + message(5)
    assert exchange(server, sent) == (
        GREETING
        + message(101, b'{"needs_warmup": false}')
        + message(102, b"\0\0\0\0")
        + message(101, b'{"accesses": 2, "misses": 2, "writebacks": 0}')
    )


def test_serving_goes_on_after_a_recording_is_finished(server, tmp_path):
    opening = OPENED[16:].replace(b'"record": ""', b'"record": "%b/r.parquet"' % bytes(tmp_path))
    sent = GREETING + message(1, opening) + message(2, event(5, 0)) + message(5)
    assert exchange(server, sent + message(3, event(6, -2))).endswith(message(102, bytes(4)))


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        (b"GET / HT", b"does not speak"),
        (b"MSTC\4\0\0\0", b"protocol version 4"),
        (GREETING + message(5), b"must be OPEN"),
        (GREETING + message(1, b"{}"), b"malformed OPEN"),
        (OPENED + struct.pack("<II", 2, 2**31), b"over the limit"),
        (OPENED + message(2, b"123"), b"whole number"),
        (OPENED + message(2, event(5, 0, kind=9)), b"unknown kind"),
        (OPENED + message(2, event(5, 3)), b"disagree"),
        (OPENED + message(3, event(5, 0)), b"request for a victim"),
        (OPENED + message(3, event(5, 0) + event(6, -2) + event(7, 0)), b"request for a victim"),
        (OPENED + message(2, event(5, 0))[:-1], b"cut off"),
        (OPENED + message(2, event(5, 0) + event(6, -2)), b"request for a victim"),
        (OPENED + message(77), b"unexpected message"),
    ],
)
def test_a_client_that_breaks_the_protocol_is_told_why(server, sent, cause):
    assert cause in exchange(server, sent)
