"""Keeps machine code in Numba's cache, and works on where that is damaged or cannot be written."""

import fcntl
import gc
import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from numba import njit

from mustache_base.tricks import notice

NOTICE = "compiling to machine code, which takes some seconds. It is kept for later runs"


def load_or_compile(function: Any, options: dict[str, Any], signature: Any, is_large: bool) -> Any:
    """A dispatcher that has this signature. The function's name must stand for its machine code.

    Only a large one takes long enough to be worth a line in a log.
    """
    with ExitStack() as held:
        try:
            dispatcher = njit(cache=True, **options)(function)
            # It holds a checksum of Numba's files, which Numba would run unchecked.
            seal = Path(dispatcher.stats.cache_path, f"{function.__qualname__}.seal")
            is_wanted = is_large or sys.stderr.isatty()
            if is_wanted and not _read(seal) and not os.environ.get("MUSTACHE_COMPILE_QUIETLY"):
                notice(NOTICE)
            # Of the processes that miss together, one compiles, and the others wait for it.
            with suppress(OSError):  # where there are no locks, each compiles its own
                fcntl.flock(held.enter_context(seal.open("a")), fcntl.LOCK_EX)
            _discard_unless_sound(seal)
        except (RuntimeError, OSError) as error:  # the first is Numba's, for finding no folder
            _say_not_kept(error)
            dispatcher, seal = njit(**options)(function), None
        try:
            with _no_collecting():
                dispatcher.compile(signature)
            if seal and dispatcher.stats.cache_misses:
                seal.write_bytes(_checksum(seal))
        except OSError as error:
            if not dispatcher.signatures:
                raise
            _say_not_kept(error)
    return dispatcher


def _files(seal: Path) -> list[Path]:
    return sorted(seal.parent.glob(f"*.{seal.stem}-*.nb[ic]"))


def _read(file: Path) -> bytes:
    with suppress(OSError):
        return file.read_bytes()
    return b""


def _checksum(seal: Path) -> bytes:
    return hashlib.sha256(b"".join(map(_read, _files(seal)))).hexdigest().encode()


def _discard_unless_sound(seal: Path) -> None:
    """Files with an empty seal are those of a process that was stopped as it wrote them."""
    if (expected := _read(seal)) == _checksum(seal):
        return
    if expected and _files(seal):
        notice(
            f"machine code in {seal.parent} was damaged, and is compiled again. "
            "If that recurs, set NUMBA_CACHE_DIR to a folder on another disk"
        )
    for file in _files(seal):
        file.unlink(missing_ok=True)


def _say_not_kept(error: Exception) -> None:
    cause = getattr(error, "strerror", None) or "no folder for it can be written"
    notice(
        f"machine code cannot be kept ({cause}), so every run compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to and that has room"
    )


@contextmanager
def _no_collecting() -> Iterator[None]:
    """Python would scan Numba's millions of objects over and over."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            if not gc.get_freeze_count():  # make them all old, which spares two more scans
                gc.freeze()
                gc.unfreeze()
            gc.enable()
