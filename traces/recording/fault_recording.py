"""Records a program's page faults and their call stacks, with the library in `preload/`."""

import ctypes
import gzip
import lzma
import os
import platform
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from mustache_base.errors import InputError
from mustache_base.whole_files import check_writable, whole_file
from traces.io.trace_file import Origin

PAGE = 4096
MIN_FRAMES = 8
"""One instruction can need several pages at once, and would fault for ever without them."""

_HEADER = b"tstamp,ip,addr,pages,flags,tid,trace\n"
_OPENERS: dict[str, Callable[..., Any]] = {".csv": open, ".csv.gz": gzip.open, ".csv.xz": lzma.open}
_SOURCES = Path(__file__).parent / "preload"
_ASK_PERSONALITY, _ADDR_NO_RANDOMIZE = 0xFFFFFFFF, 0x0040000


class Recorded(NamedTuple):
    faults: int
    frames: int
    footprint: int | None
    """Heap pages that the program touches, if a run was spent on counting them."""


def record_faults(
    command: Sequence[str],
    output: Path,
    frames: int | Callable[[int], int],
    limit: int | None = None,
) -> Recorded:
    """Write fltrace's layout. `frames` may be a function of the footprint, which costs a run."""
    opener = next((each for end, each in _OPENERS.items() if output.name.endswith(end)), None)
    if opener is None:
        raise InputError(f"{output}: end the name of a fault trace in {', '.join(_OPENERS)}")
    check_writable(output)
    _check_program(command[0])
    origin, footprint, stdin = Origin(command[0]), None, None
    with tempfile.TemporaryDirectory() as folder:
        library = _compile(Path(folder))
        if callable(frames):
            stdin = subprocess.DEVNULL  # two runs could not both read it
            footprint = sum(1 for _ in _faults(origin, command, library, 0, stdin))
            frames = frames(footprint)
        if frames < MIN_FRAMES:
            whole = "" if footprint is None else f" of the {footprint:,} that it has from malloc"
            raise InputError(
                f"{command[0]} would get {frames} pages{whole}, and needs at least {MIN_FRAMES}: "
                "raise --memory, or give it a larger input"
            )
        count = 0
        with (
            whole_file(output) as partial,
            opener(partial, "wb") as file,
            closing(_faults(origin, command, library, frames, stdin)) as rows,
        ):
            file.write(_HEADER)
            for row in islice(rows, limit):
                file.write(row)
                count += 1
            if not count:
                raise InputError(f"{command[0]} touched no memory from malloc, so had no faults")
    return Recorded(count, frames, footprint)


def _check_program(program: str) -> None:
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        raise InputError("recording faults needs Linux on x86-64")
    path = shutil.which(program)
    if not path:
        hint = f" Write ./{program}." if shutil.which(f"./{program}") else ""
        raise InputError(f"{program}: no such program, or it is not executable.{hint}")
    if os.access(path, os.R_OK):
        with Path(path).open("rb") as file:
            if file.read(4) != b"\x7fELF":
                raise InputError(
                    f"{program} is a script, and only the first process is recorded: "
                    "name the program that it starts, or its interpreter"
                )


def _compile(folder: Path) -> Path:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if not shutil.which(compiler[0]):
        raise InputError(
            f"recording faults needs a C compiler, and '{compiler[0]}' is not on the PATH: "
            "install gcc or clang, or set CC"
        )
    library = folder / "fault_recorder.so"
    # Builtins would turn malloc into a call of itself, and lazy binding would run in a handler.
    flags = ["-O2", "-shared", "-fPIC", "-fno-builtin", "-fvisibility=hidden", "-Wl,-z,now"]
    built = subprocess.run(
        [*compiler, *flags, *sorted(_SOURCES.glob("*.c")), "-o", library, "-pthread", "-ldl"],
        capture_output=True,
        text=True,
    )
    if built.returncode:
        raise InputError(f"cannot compile the fault recorder, which needs glibc:\n{built.stderr}")
    return library


@contextmanager
def _fixed_addresses(origin: Origin) -> Iterator[None]:
    """Programs that this thread starts meanwhile have the same PCs on every run."""
    personality = ctypes.CDLL(None).personality
    usual = personality(ctypes.c_ulong(_ASK_PERSONALITY))
    if personality(usual | _ADDR_NO_RANDOMIZE) < 0:
        origin.note("this system insists on random addresses, so PCs will differ between runs")
    try:
        yield
    finally:
        personality(usual)


def _faults(
    origin: Origin, command: Sequence[str], library: Path, frames: int, stdin: int | None
) -> Generator[bytes, None, None]:
    """One run's rows; 0 frames is no limit. Closing this ends the program."""
    reader, writer = os.pipe()
    environment = os.environ | {
        "LD_PRELOAD": f"{library} {os.environ.get('LD_PRELOAD', '')}".strip(),
        "MUSTACHE_FAULT_RECORDER": f"{writer} {frames}",
    }
    with os.fdopen(reader, "rb") as rows:
        try:
            with _fixed_addresses(origin):
                process = subprocess.Popen(command, stdin=stdin, env=environment, pass_fds=[writer])
        except OSError as error:
            raise InputError(f"cannot run {origin.name}: {error.strerror}") from None
        finally:
            os.close(writer)
        try:
            loaded = rows.readline() == _HEADER
            yield from rows
            status = process.wait()
        finally:
            process.kill()
            process.wait()
    if status:
        end = f"a signal ({signal.strsignal(-status)})" if status < 0 else f"status {status}"
        raise InputError(
            f"{origin.name} ended with {end}, so its trace is not kept. If it runs well by itself, "
            "see the recorder's limits in docs/guides/page-faults.md"
        )
    if not loaded:
        raise InputError(
            f"{origin.name} did not load the recorder. It must be dynamically linked and not "
            "setuid, and TMPDIR must allow programs to run"
        )
