"""Files that appear under their name whole, or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mustache_base.errors import InputError


def check_writable(path: Path) -> None:
    """For use before long work. The output replaces `path`, so that must be a plain file."""
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is a folder or a device. Name a file.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: {path.parent} is no folder that you can write to")


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Names the file in a failure such as a full disk."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot write {path}: {cause}") from None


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
        partial.unlink(missing_ok=True)
