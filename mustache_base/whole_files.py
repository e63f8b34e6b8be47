"""Files that appear under their name whole, or not at all, and the refusal if they cannot."""

import errno
import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mustache_base.errors import InputError

_MAKE_ROOM = "Free some space there, or write elsewhere (TMPDIR places temporary files)."
_NO_ROOM = {
    os.strerror(errno.ENOSPC): _MAKE_ROOM,
    os.strerror(errno.EDQUOT): _MAKE_ROOM,
    os.strerror(errno.EFBIG): "Raise the limit on a file's size (ulimit -f), or write elsewhere.",
    "No usable temporary directory": "Set TMPDIR to a folder with room that you can write to.",
}
_FIXES = _NO_ROOM | {
    os.strerror(errno.EROFS): "Choose a place that you can write to.",
    os.strerror(errno.EACCES): "Change its permissions, or choose another place.",
}


def check_writable(path: Path) -> None:
    """For use before long work. The output replaces `path`, so that must be a plain file."""
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is a folder or a device. Name a file.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: {path.parent} is no folder that you can write to")


def cannot_write(place: Path | str, error: OSError) -> str:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return disk_refusal(error, place) or f"cannot write {place}: {cause}"


def disk_refusal(error: BaseException | None, place: Path | str | None = None) -> str | None:
    """One line with the file and the fix, if a full or read-only disk led to this error."""
    if isinstance(error, InputError):  # it may quote many lines from a compiler, or from gem5
        first, *rest = str(error).splitlines() or [""]
        for line, (cause, fix) in itertools.product([first, *rest], _NO_ROOM.items()):
            if cause in line:
                said = first if line is first else f"{first} {line.strip()}"
                return said if fix in said else f"{said.rstrip('.')}. {fix}"
        return None
    while error is not None:
        for cause, fix in _FIXES.items() if isinstance(error, OSError) else ():
            if cause in str(error):
                where = place or getattr(error, "filename", None) or "a temporary file"
                verb = "write" if place or cause in _NO_ROOM else "use"
                return f"cannot {verb} {where}: {cause}. {fix}"
        error = error.__cause__ or error.__context__
    return None


@contextmanager
def writing_to(path: Path | str) -> Iterator[None]:
    """Names the file in a failure such as a full disk."""
    try:
        yield
    except OSError as error:
        raise InputError(cannot_write(path, error)) from None


def partial_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}.partial")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A place to write, which becomes `path` if the block ends well."""
    partial = partial_name(path)
    try:
        with writing_to(path):
            yield partial
            partial.replace(path)
    finally:
        with suppress(OSError):  # a read-only disk refuses even where there is nothing to remove
            partial.unlink()
