"""Shared memory: the overlay's client beside the socket, and a client written from the manual."""

import fcntl
import json
import mmap
import os
import resource
import socket
import stat
import struct
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.forecaster_server.serving import (
    BLOCKS,
    MUSTACHE,
    OPENED,
    children_of,
    event,
    eventually,
    is_gone,
    message,
    play,
    policy_file,
    running_server,
    socket_path,
    victims_of,
)
from tests.forecaster_server.test_faults import blocks_in, client_in_mid_run

EVERY_WAY = ("socket", "shared-memory", "spinning")
SHARING = pytest.mark.parametrize("transport", ["shared-memory"])
WRITTEN, BATCH, REQUESTS, ANSWERS = 0, 384, 512, 66048


@SHARING
@pytest.mark.parametrize("kind", ["compiled", "learning", "python", "recorded"])
def test_every_transport_gives_the_same_victims(server, driver, tmp_path, kind):
    drawing = policy_file(tmp_path, "def victim(self, r, ref): return random.choice(r)")
    record = tmp_path / "out.parquet" if kind == "recorded" else ""
    policy = {"python": drawing, "learning": "foresight"}.get(kind, "clock")
    command = driver(server, policy, buffer=8192, record=record)
    # The run of hits makes messages that are larger than the ring.
    words = [*BLOCKS[:300], *[1] * 20_000, "warm", *BLOCKS[300:600]]
    runs = [play([*command[:-1], each], words) for each in EVERY_WAY]
    reports = [json.loads(each.stderr) for each in runs]
    assert [each.pop("transport") for each in reports] == ["socket", *["shared-memory"] * 2]
    assert reports[0] == reports[1] == reports[2]
    assert victims_of(runs[0]) == victims_of(runs[1]) == victims_of(runs[2]) != []


@pytest.mark.parametrize("transport", EVERY_WAY[1:])
def test_the_structures_of_one_process_take_turns(server, with_client, transport):
    done = play([with_client("client_group"), server, transport, "4", "20000", "0"], [])
    assert done.returncode == 0 and int(done.stdout.split()[0]) > 500, done.stderr


@SHARING
def test_a_client_that_cannot_share_says_so_and_uses_the_socket(server, driver):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    done = play(driver(server, "lru", 1, 1), [1, 2], preexec_fn=limit)
    assert victims_of(done) == [1]
    assert "cannot share memory (ulimit -f" in done.stderr
    assert '"transport": "socket"' in done.stderr


def cpu_ticks(pid):
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()[11:13]))


@pytest.mark.parametrize("transport", ["spinning"])
def test_the_memory_is_private_and_a_killed_client_leaves_nothing(driver):
    with socket_path() as path, running_server(path) as server:
        with client_in_mid_run(driver(path, "lru", 1, 1)) as client:
            (session,) = children_of(server.pid)
            shared = [
                each.stat()
                for each in Path(f"/proc/{session}/fd").iterdir()
                if "memfd:mustache" in str(each.readlink())
            ]
            assert [(stat.S_IMODE(s.st_mode), s.st_nlink) for s in shared] == [(0o600, 0)] * 2
            before = cpu_ticks(session)
            with pytest.raises(subprocess.TimeoutExpired):
                client.wait(1)
            assert cpu_ticks(session) - before < 5  # with nothing to do, it has stopped spinning
        eventually(lambda: is_gone(session))
        assert "memfd:mustache" not in Path(f"/proc/{server.pid}/maps").read_text()


class MockClient:
    """It never wakes the server, which finds its requests when it next looks for the client."""

    def __init__(self, connection, memory):
        self.connection, self.memory, self.written = connection, memory, 0
        self.reader = connection.makefile("rb")

    def word(self, offset):
        return struct.unpack_from("<I", self.memory, offset)[0]

    def write(self, data, published=None):
        start = REQUESTS + self.written
        self.memory[start : start + len(data)] = data
        self.written += len(data) if published is None else published
        struct.pack_into("<I", self.memory, WRITTEN, self.written)

    def receive(self):
        while True:
            number, size = struct.unpack("<II", self.reader.read(8))
            if number != 103:
                return number, self.reader.read(size)


@contextmanager
def offering(path, sizes=(1_114_636, 65_792), seals=fcntl.F_SEAL_SHRINK, **keys):
    with ExitStack() as stack:
        files = [os.memfd_create("mock", os.MFD_ALLOW_SEALING) for _ in sizes]
        for file, size in zip(files, sizes, strict=True):
            stack.callback(os.close, file)
            os.ftruncate(file, size)
            fcntl.fcntl(file, fcntl.F_ADD_SEALS, seals)
        connection = stack.enter_context(socket.socket(socket.AF_UNIX))
        connection.settimeout(120)
        connection.connect(str(path))
        opening = json.dumps(json.loads(OPENED[16:]) | {"seat": 1} | keys).encode()
        socket.send_fds(connection, [b"MSTC\2\0\0\0" + message(1, opening)], files)
        client = MockClient(connection, stack.enter_context(mmap.mmap(files[0], 0)))
        assert stack.enter_context(client.reader).read(8) == b"MSTC\2\0\0\0"
        yield client


def test_the_bytes_in_shared_memory(server):
    with offering(server) as client:
        assert client.receive() == (101, b'{"needs_warmup": false}') and client.word(BATCH)
        client.write(message(3, event(5, 0) + event(6, -2)))
        eventually(lambda: client.word(ANSWERS) == 1)
        assert client.memory[ANSWERS + 4 : ANSWERS + 16] == message(102, bytes(4))
        client.write(message(2, event(6, 0)) + message(5))
        report = {"transport": "shared-memory", "accesses": 2, "misses": 2, "writebacks": 0}
        assert json.loads(client.receive()[1]) == report


@pytest.mark.parametrize(("policy", "events"), [("clock", 8), ("foresight", 2), ("pseudo-opt", 2)])
def test_a_policy_that_learns_online_asks_for_its_events_sooner(server, policy, events):
    with offering(server, policy=policy, capacity=4, ways=4) as client:
        while client.receive()[0] != 101:
            pass
        eventually(lambda: client.word(BATCH) == events)


@pytest.mark.parametrize(
    "offer", [{"seals": 0}, {"sizes": (4096, 65_792)}, {"sizes": (1_114_636,)}], ids=str
)
def test_a_server_that_cannot_share_says_so_and_uses_the_socket(server, offer):
    with offering(server, **offer) as client:
        number, warning = client.receive()
        assert number == 104 and b"cannot share memory" in warning
        assert client.receive()[0] == 101 and not client.word(BATCH)
        client.connection.sendall(message(3, event(5, 0) + event(6, -2)) + message(5))
        assert client.receive() == (102, bytes(4))
        assert json.loads(client.receive()[1])["transport"] == "socket"


@pytest.mark.parametrize(
    ("sent", "published", "cause"),
    [
        (b"", 1 << 20, b"is damaged"),
        (struct.pack("<II", 2, 2**31), None, b"over the limit"),
        (message(2, b"123"), None, b"whole number"),
        (message(2, event(5, 0, kind=9)), None, b"unknown kind"),
        (message(2, event(5, 3)), None, b"disagree"),
        (message(3, event(5, 0)), None, b"request for a victim"),
        (message(77), None, b"unexpected message"),
    ],
)
def test_garbage_in_the_ring_is_named(server, sent, published, cause):
    with offering(server) as client:
        client.receive()
        client.write(sent, published)
        number, text = client.receive()
        assert number == 105 and cause in text


def test_a_message_on_the_socket_is_refused_once_memory_is_shared(server):
    with offering(server) as client:
        client.receive()
        client.connection.sendall(message(5))
        assert b"must send its messages there" in client.receive()[1]


@pytest.mark.parametrize("published", [0, 50])
def test_a_client_that_dies_in_mid_write_leaves_its_whole_messages(server, tmp_path, published):
    with offering(server, record=str(tmp_path / "r.parquet")) as client:
        client.receive()
        client.write(message(2, event(5, 0) * 3))
        client.write(message(2, event(5, 0) * 2), published)
        client.connection.shutdown(socket.SHUT_WR)
        assert (b"cut off" in client.reader.read()) == bool(published)
    left = tmp_path / "r.parquet.unfinished"
    eventually(lambda: play([*MUSTACHE, "trace", "info", left]).returncode == 0)
    assert blocks_in(left) == [5, 5, 5]
