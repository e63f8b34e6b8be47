"""Damages traces at random, and checks that every reader answers or refuses cleanly.

    python -m benchmarks.fuzz_readers [--cases N] [--seed N]

A case fails if it raises anything but InputError, if the refusal does not name the file, if damage
under a checksum changes the events, or if damage to one line changes the events of other lines.
Kernels are compiled afresh with bounds checks. A failing input is kept, and its path printed.
"""

import argparse
import bz2
import contextlib
import gzip
import io
import lzma
import os
import random
import shutil
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import zstandard

from benchmarks.trace_layouts import LAYOUTS, Layout, random_accesses
from mustache_base.errors import InputError
from traces.events import Events
from traces.io.read_options import ReadOptions

RECORDS = 60
MOST_EVENTS = 1 << 18  # a damaged size can be valid and huge

PACKERS: dict[str, Callable[[bytes], bytes]] = {
    "gzip": lambda data: gzip.compress(data, mtime=0),
    "xz": lambda data: lzma.compress(data, preset=0),
    "bzip2": bz2.compress,
    "zstd": zstandard.ZstdCompressor(write_checksum=True).compress,
}
SPLINTERS = [
    *(bytes([byte]) for byte in b'\0\n\r\t ,;:|"#-+.xXeE09aF\x1a\x80\xff'),
    *(b"0x", b'""', b"//", b"==", b"\xef\xbb\xbf", b"\xff\xfe", b"1.5E+11", b"#N/A", b"9" * 20),
    *(
        b"f" * 16,
        b"address",
        b"block",
        b"pid",
        b"lba",
        b"key",
        b"size",
        b"\xc2\xb2",
        b"\xff" * 10,
        b"\0" * 64,
    ),
]
COLUMNS = ["address", "block", "pc,address", "key,op", "sector=2,sectors=1", "block=op", "offset=9"]
COLUMNS += ["key", "key=2,...", "op=2,address=3,pc=4", "block=1,count=3", "sector=8,sectors=10"]
DELIMITERS = [",", ":", "tab", "space", "]"]


def damaged(data: bytes, chance: random.Random) -> bytes:
    at = chance.randrange(len(data) + 1)
    if chance.random() < 0.3:
        at %= 64  # detection depends most on the start
    end = at + chance.choice((0, 1, 1, 2, 8, 100))
    replacement = chance.choice(
        (
            b"",
            chance.choice(SPLINTERS),
            chance.choice(SPLINTERS) * chance.choice((1, 2, 40, 9000)),
            chance.randbytes(end - at),
            bytes(byte ^ 1 << chance.randrange(8) for byte in data[at:end]),
            data[at:end] * 2,
        )
    )
    return data[:at] + replacement + (b"" if chance.random() < 0.1 else data[end:])


def random_options(format: str, chance: random.Random) -> ReadOptions:
    return ReadOptions(
        format=chance.choice((None, None, format, chance.choice(list(LAYOUTS.values())).format)),
        block_size=chance.choice((None, None, 1, 100, 1 << 30)),
        columns=chance.choice(COLUMNS) if chance.random() < 0.15 else None,
        delimiter=chance.choice(DELIMITERS) if chance.random() < 0.1 else None,
        radix=chance.choice((None, None, None, "hex", "dec")),
        skip_bad_lines=chance.random() < 0.3,
    )


class Fuzzer:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "case"
        self.accesses = random_accesses(RECORDS)

    def read(self, data: bytes, options: ReadOptions) -> Events | None:
        """None for a clean refusal."""
        from traces.opening import open_trace

        self.path.write_bytes(data)
        batches: list[Events] = []
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                for events in open_trace(self.path, options).batches():
                    batches.append(events)
                    if sum(map(len, batches)) >= MOST_EVENTS:
                        break
        except InputError as error:
            message = str(error)
            assert str(self.path) in message or message.startswith("--columns"), message
            assert len(message) < 1000, "the refusal is too long to read"
            return None
        return np.concatenate(batches)

    def clean(self, data: bytes) -> Events:
        events = self.read(data, ReadOptions())
        assert events is not None, "the undamaged trace is refused"
        return events

    def any_damage(self, format: str, data: bytes, chance: random.Random) -> bool:
        if chance.random() < 0.1:
            data = data.decode("latin-1").encode(chance.choice(("utf-16", "utf-16-be", "utf-32")))
        for _ in range(chance.choice((1, 1, 2, 5))):
            data = damaged(data, chance)
        return self.read(data, random_options(format, chance)) is not None

    def checksummed(self, data: bytes, expected: Events, chance: random.Random) -> bool:
        events = self.read(damaged(data, chance), ReadOptions())
        assert events is None or np.array_equal(events, expected), "damage changed the events"
        return events is not None

    def one_record(self, layout: Layout, expected: Events, chance: random.Random) -> bool:
        records = list(map(layout.record, self.accesses))
        index = chance.choice((0, RECORDS - 1, chance.randrange(RECORDS)))
        records[index] = damaged(records[index], chance) + b"\n"
        options = ReadOptions(skip_bad_lines=chance.random() < 0.5)
        events = self.read(layout.header + b"".join(records), options)
        if events is not None and len(events) < MOST_EVENTS:
            expected = expected.copy()
            for each in (events, expected):  # a new device on the first line renumbers the others
                each["block"] %= 1 << 52
            before, after = expected[:index], expected[index + 1 :]
            assert np.array_equal(events[:index], before), "lines above the damage changed"
            assert np.array_equal(events[len(events) - len(after) :], after), "lines below changed"
        return events is not None

    def targets(self) -> dict[str, Callable[[random.Random], bool]]:
        """Each runs one case, and says whether the file was read."""
        from traces.trace import TraceInfo, trace_of
        from traces.writing import write_trace

        targets: dict[str, Callable[[random.Random], bool]] = {}
        for name, layout in LAYOUTS.items():
            data = layout.header + layout.render(self.accesses)
            targets[name] = partial(self.any_damage, layout.format, data)
            if data.isascii():
                targets[f"{name}, one line"] = partial(self.one_record, layout, self.clean(data))
        string = ", ".join(str(access.page % 100) for access in self.accesses).encode()
        targets["reference string"] = partial(self.any_damage, "reference-string", string)
        data = LAYOUTS["pin"].render(self.accesses)
        expected = self.clean(data)
        for name, pack in PACKERS.items():
            targets[name] = partial(self.checksummed, pack(data), expected)
        native = self.path.with_name("seed.parquet")
        write_trace(trace_of(expected, TraceInfo(block_size=4096, has_pcs=True)), native)
        targets["native"] = partial(self.checksummed, native.read_bytes(), expected)
        return targets


def parse_arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--cases", type=int, default=2000, help="for each target")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="targets whose names contain this")
    return parser.parse_args()


def main() -> int:
    arguments = parse_arguments(__doc__)
    folder = Path(tempfile.mkdtemp(prefix="fuzz_readers_"))
    # Numba reads these when it is imported, which is why the readers are imported late.
    os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(folder / "kernels"))
    fuzzer = Fuzzer(folder)
    return run_cases(fuzzer.targets(), fuzzer.path, arguments)


def run_cases(
    targets: dict[str, Callable[[random.Random], bool]], path: Path, arguments: argparse.Namespace
) -> int:
    """Each target writes its input to `path`, whose folder is removed unless a case fails."""
    folder, failures = path.parent, 0
    for name, run in targets.items():
        if arguments.only not in name:
            continue
        outcomes: Counter[str] = Counter()
        began = time.process_time()
        for case in range(arguments.cases):
            try:
                was_read = run(random.Random(f"{arguments.seed} {name} {case}"))
                outcomes["read" if was_read else "refused"] += 1
            except Exception:
                outcomes["FAILED"] += 1
                failures += 1
                kept = shutil.copy(path, folder / f"failure{failures}")
                print(f"{name}, case {case}: {kept}\n{traceback.format_exc(-2)}", file=sys.stderr)
        counts = ", ".join(f"{count:,} {outcome}" for outcome, count in sorted(outcomes.items()))
        print(f"{name:<28} {time.process_time() - began:5.1f} s  {counts}", flush=True)
    if not failures:
        shutil.rmtree(folder)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
