"""Checks and writes the files that a command was asked for."""

import os
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path

from mustache_base.errors import InputError
from mustache_base.whole_files import whole_file, writing_to


def check_writable(
    files: Iterable[Path | None], folder: Path | None, inputs: Iterable[Path], an_input: str
) -> None:
    """Before the work, which may be long. `an_input` is what to call one of the `inputs`."""
    taken = dict.fromkeys((path.resolve() for path in inputs), an_input)
    for path in filter(None, files):
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: name a file in a folder that you can write to")
        if path.resolve() in taken:
            raise InputError(f"{path} is {taken[path.resolve()]}, and would be overwritten")
        taken[path.resolve()] = "another output too"
    if folder:
        nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise InputError(f"cannot write in {folder}: name a folder that you can write to")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None


def write_text(path: Path, parts: Iterable[str]) -> None:
    write_bytes(path, (part.encode(errors="surrogateescape") for part in parts))


def write_bytes(path: Path, parts: Iterable[bytes]) -> None:
    """Whole or not at all, unless it is a device, an open file, or in a folder that is not ours."""
    real = path.resolve() if path.is_symlink() else path
    is_open = str(path.absolute()).startswith(("/dev/std", "/dev/fd/", "/proc/"))
    is_plain = not is_open and (real.is_file() or not real.exists())
    place = whole_file(real) if is_plain and os.access(real.parent, os.W_OK) else nullcontext(path)
    with writing_to(path), place as target, target.open("wb") as file:
        file.writelines(parts)
