"""The binary formats, compression and pipes."""

import bz2
import gzip
import io
import lzma
import os
import struct
import tarfile
import threading
import tracemalloc

import numpy as np
import pytest
import zstandard

from mustache_base.errors import InputError
from traces import events as ev
from traces.io.decompression import CHUNK
from traces.io.native import NativeWriter
from traces.opening import ReadOptions, open_trace
from traces.trace import Recording, TraceInfo

PACKERS = {
    "gzip": gzip.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "bzip2": bz2.compress,
    "zstd": zstandard.ZstdCompressor(write_checksum=True).compress,
}


@pytest.fixture
def opened(tmp_path):
    def opened(data, **options):
        (tmp_path / "sample").write_bytes(data)
        return open_trace(tmp_path / "sample", ReadOptions(**options))

    return opened


def rows(trace, *fields):
    return np.concatenate(list(trace.batches()))[list(fields) or "block"].tolist()


def oracle_general(blocks):
    return b"".join(struct.pack("<IQIq", 9, block, 512, -1) for block in blocks)


def instruction(ip, stores=(0, 0), loads=(0, 0, 0, 0), branch=0):
    return struct.pack("<QB7x6Q", ip, branch, *stores, *loads)


def message(fields):
    body = bytearray()
    for number, value in fields.items():
        groups = [value >> shift & 127 for shift in range(0, max(1, value.bit_length()), 7)]
        body += bytes([number << 3, *(group | 128 for group in groups[:-1]), groups[-1]])
    return bytes([len(body)]) + body


GEM5_HEADER = b"gem5\x0f\x0a\x03mon\x18\xe8\x07\x22\x05\x08\x00\x12\x01a"


def packet(command, address, size=8, tick=5, pc=0x4A):
    return message({1: tick, 2: command, 3: address, 4: size, 5: 0, 6: 3, 7: pc})


def native(tmp_path, events, **info):
    with NativeWriter(tmp_path / "made", TraceInfo(**info)) as writer:
        writer.write(events)
    return (tmp_path / "made").read_bytes()


def recording(kind):
    return Recording(name="x", kind=kind, capacity=4, ways=4, policy="lru", seed=0)


def test_oracle_general(opened):
    trace = opened(oracle_general([7, 2**64 - 1, 0]))
    assert rows(trace) == [7, 2**64 - 1, 0]
    assert trace.info == TraceInfo(references=3)


def test_champsim_loads_come_before_stores(opened):
    data = instruction(0x4A, (0x5000, 0), (0x1000, 0, 0x2FFF, 0)) + instruction(0x4B, branch=1)
    data += instruction(0x4C, (0, 0x6000))
    expected = [(1, 0x4A, 0), (2, 0x4A, 0), (5, 0x4A, ev.WRITE), (6, 0x4C, ev.WRITE)]
    assert rows(opened(data), "block", "pc", "flags") == expected


def test_gem5_packets(opened):
    read, write, writeback, clean_evict, prefetch, upgrade = 1, 4, 7, 10, 13, 17
    data = GEM5_HEADER + packet(read, 60) + packet(write, 2**64 - 8, tick=2**40)
    data += b"".join(packet(each, 128, 64) for each in (writeback, clean_evict, prefetch, upgrade))
    trace = opened(data, block_size=64)
    assert trace.info.has_pcs
    assert rows(trace, "block", "kind", "flags", "tick") == [
        (0, ev.REFERENCE, 0, 5),
        (1, ev.REFERENCE, 0, 5),
        (2**58 - 1, ev.REFERENCE, ev.WRITE, 2**40),
        (2, ev.INSERT, ev.WRITE, 5),
        (2, ev.INSERT, 0, 5),
        (2, ev.TOUCH, 0, 5),
    ]


def test_records_that_straddle_chunks(opened):
    blocks = list(range(90_000))
    assert rows(opened(PACKERS["zstd"](oracle_general(blocks)))) == blocks
    data = GEM5_HEADER + b"".join(packet(1, block << 12) for block in blocks)
    assert len(data) > CHUNK
    assert rows(opened(data)) == blocks


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (oracle_general(range(9))[:-1], "offset 192: cut off 23 bytes"),
        (gzip.compress(oracle_general(range(9))[:-1]), "offset 192 once unpacked: cut off"),
        (oracle_general(range(9)) + bytes(24), "offset 216: .*all zeros"),
        (oracle_general(range(9)) + b"x" * 24, "offset 216: .*next use"),
        (instruction(1, (8, 0)) * 9 + b"x", "offset 576: cut off"),
        (instruction(1, (8, 0)) * 9 + instruction(1, branch=7), "offset 576: .*branch flag"),
        (instruction(1) * 9, "holds no references"),
        (GEM5_HEADER + packet(1, 0)[:-1], "offset 20: cut off inside a packet"),
        (GEM5_HEADER + packet(2, 0), "offset 20: command 2 is no request"),
        (GEM5_HEADER + packet(1, 2**64 - 1), "offset 20: .*out of range"),
        (GEM5_HEADER + message({1: 5, 2: 1}), "offset 20: not a packet"),
        (b"gem5" + message({3: 1000, 4: 1}), "instruction traces"),
        (bytes(100), "offset 0: in no known trace format"),
        (b"PK\x03\x04", "zip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(opened, data, message):
    with pytest.raises(InputError, match=f"sample.*{message}"):
        rows(opened(data))


def test_a_tar_archive_is_not_taken_for_its_member(opened):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("trace"))
    with pytest.raises(InputError, match="tar archive"):
        opened(packed.getvalue())


def test_format_overrides_detection(opened):
    sizeless = struct.pack("<IQIq", 0, 7, 0, -1)
    assert rows(opened(sizeless, format="oracle-general")) == [7]
    with pytest.raises(InputError, match=r"no trace format is called 'pine'.*pin"):
        opened(sizeless, format="pine")


def test_paths_that_are_no_trace(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        open_trace(tmp_path / "absent")
    with pytest.raises(InputError, match="a folder"):
        open_trace(tmp_path)


@pytest.mark.parametrize("name", PACKERS)
def test_compression(opened, name):
    first, second = PACKERS[name](b"1\n2\n"), PACKERS[name](b"3\n")
    assert rows(opened(first + second + bytes(8))) == [1, 2, 3]
    for cut in range(1, len(second)):
        with pytest.raises(InputError, match=f"sample: cut off at offset {len(first) + cut},"):
            rows(opened(first + second[:cut]))
    with pytest.raises(InputError, match=f"sample: damaged {name} data"):
        rows(opened(first + b"?" + second[1:]))


@pytest.mark.parametrize("name", PACKERS)
def test_memory_does_not_grow_with_the_content(opened, name):
    blank = (b" " * 1023 + b"\n") * 1024
    stream = PACKERS[name](b"7\n" + blank * 2)
    trace = opened(stream * 40)
    tracemalloc.start()
    try:
        assert rows(trace) == [7] * 40
        assert tracemalloc.get_traced_memory()[1] < 24 * CHUNK
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_pipe_can_be_read_twice_at_once(tmp_path, pack):
    os.mkfifo(pipe := tmp_path / "pipe")
    blocks = list(range(100_000))
    writer = threading.Thread(target=pipe.write_bytes, args=[pack(oracle_general(blocks))])
    writer.start()
    trace = open_trace(pipe)
    for one, other in zip(trace.batches(), trace.batches(), strict=True):
        assert np.array_equal(one, other)
    writer.join()
    assert rows(trace) == blocks


def test_native_compressed_or_cut_off(opened, tmp_path):
    data = native(tmp_path, ev.references([3, 4]), block_size=64)
    assert rows(opened(gzip.compress(data))) == [3, 4]
    with pytest.raises(InputError, match="sample: damaged or cut-off Parquet"):
        opened(gzip.compress(data[:-9]))


def test_native_with_a_page_that_arrow_passes_over(opened, tmp_path):
    data = bytearray(native(tmp_path, ev.references([3, 4])))
    data[5] = 2  # the first page's type: an index page instead of data
    with pytest.raises(InputError, match="sample: damaged"):
        rows(opened(data))


def test_native_blocks_merge_only_where_that_is_sound(opened, tmp_path):
    events = ev.references([63, 64, 200])
    cache = native(tmp_path, events, block_size=64, recording=recording("cache"))
    assert opened(cache).info.block_size == 64
    assert opened(cache, block_size=64).info.recording
    pages = opened(cache, block_size=4096)
    assert (rows(pages), pages.info.block_size, pages.info.recording) == ([0, 1, 3], 4096, None)
    for size in (32, 100):
        with pytest.raises(InputError, match="multiple of 64"):
            opened(cache, block_size=size)
    with pytest.raises(InputError, match="TLB"):
        opened(native(tmp_path, events, block_size=64, recording=recording("tlb")), block_size=128)
    events["kind"][1] = ev.INVALIDATE
    with pytest.raises(InputError, match="invalidates"):
        rows(opened(native(tmp_path, events, block_size=64), block_size=128))
