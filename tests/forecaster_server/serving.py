"""Starts real servers for tests, and plays their clients."""

import json
import socket
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from replacement.compiled import REPLACED

ROOT = Path(__file__).resolve().parents[2]
CLIENT_SOURCES = [
    ROOT / f"scons_overlay/client/{name}.cc"
    for name in ("forecaster_client", "host_cores", "ring_transport", "socket_transport")
]
MUSTACHE = [sys.executable, "-m", "mustache"]
BLOCKS = (np.random.default_rng(0).zipf(1.3, 3000) % 40).tolist()


@contextmanager
def socket_path():
    """pytest's own folders can be too long for a socket."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "socket")


@contextmanager
def running_server(path):
    command = [*MUSTACHE, "serve", "--socket", path]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "serving at" in process.stderr.readline()
            yield process
        finally:
            process.terminate()


def policy_file(folder, body, name="Mine"):
    """`body` is the class's methods. Returns the policy's name."""
    path = folder / f"{name.lower()}.py"
    lines = "".join(f"    {line}\n" for line in body.strip("\n").splitlines())
    path.write_text(f"import os, random, time, mustache\nclass {name}(mustache.Policy):\n{lines}")
    return f"{path}:{name}"


def play(command, words=BLOCKS, **options):
    text = " ".join(map(str, words))
    return subprocess.run(command, input=text, capture_output=True, text=True, **options)


def victims_of(done):
    assert done.returncode == 0, done.stderr
    return list(map(int, done.stdout.split()))


def message(number, payload=b""):
    return struct.pack("<II", number, len(payload)) + payload


def event(block, slot, kind=0):
    return struct.pack("<QQQiBBH", block, 0, 0, slot, kind, 0, 0)


GREETING = b"MSTC\1\0\0\0"
OPENED = GREETING + message(
    1,
    b'{"name": "t", "kind": "tlb", "capacity": 1, "ways": 1, "block_size": 4096, "policy": "lru",'
    b' "seed": 0, "record": "", "directory": "/"}',
)


def exchange(path, sent):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(60)
        connection.connect(str(path))
        connection.sendall(sent)
        connection.shutdown(socket.SHUT_WR)
        return connection.makefile("rb").read().replace(message(103), b"")


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def children_of(pid):
    return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except (FileNotFoundError, ProcessLookupError):
        return True


def version_2(events, results, **keys):
    """All that a client sends, if its structure does with the events what `results` says."""
    opening = json.loads(OPENED[16:]) | {"capacity": 8, "ways": 4, "cores": 2} | keys
    sent = [b"MSTC\2\0\0\0", message(1, json.dumps(opening).encode())]
    for each, result in zip(np.split(events.copy(), len(events)), results, strict=True):
        if result["outcome"] >= REPLACED:
            each["slot"] = -2
            sent.append(message(3, each.tobytes()))
        each["slot"] = result["slot"]
        sent.append(message(2, each.tobytes()))
    return b"".join([*sent, message(5)])
