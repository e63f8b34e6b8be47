"""What a path holds, and whether anything has touched it since."""

import ast
import hashlib
import json
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

CODE, NAMES = "code:", "names:"
"""They begin the digests of a module and of a folder's listing. A file's is its plain SHA-256."""

STUDY_MANIFEST = "study.json"

_CLOCK_TICK_NS, _COARSE_CLOCK_TICK_NS = 2 * 10**7, 2 * 10**9


class Fingerprint(NamedTuple):
    digest: str | None
    """None if nothing is there."""
    stamp: str
    """A file's. Any write, move or new link changes it, even one that is then undone."""


def hash_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def stamp_of(path: Path) -> str:
    """Empty for anything but a file."""
    with suppress(OSError):
        if path.is_file():
            status = path.stat()
            # A second write within one tick of the file system's clock would get the same time.
            tick = _CLOCK_TICK_NS if status.st_ctime_ns % 10**9 else _COARSE_CLOCK_TICK_NS
            if 0 <= (age := time.time_ns() - status.st_ctime_ns) < tick:
                time.sleep((tick - age) / 1e9)
            links = [each.lstat() for each in (path, *path.parents) if each.is_symlink()]
            return " ".join(f"{s.st_ino}:{s.st_size}:{s.st_ctime_ns}" for s in (status, *links))
    return ""


def fingerprint(path: Path, earlier: Fingerprint | None = None) -> Fingerprint:
    """Reads a file only if it may differ from `earlier`, and as code if that was."""
    if path.is_dir():
        return Fingerprint(NAMES + hash_of([each.name for each in _listed(path)]), "")
    if not (stamp := stamp_of(path)):
        return Fingerprint(None, "")
    if earlier and earlier.stamp == stamp:
        return earlier
    with path.open("rb") as file:
        if earlier and (earlier.digest or "").startswith(CODE):
            return Fingerprint(code_digest(file.read()), stamp)
        return Fingerprint(hashlib.file_digest(file, "sha256").hexdigest(), stamp)


def code_digest(source: bytes) -> str:
    """Of a module, without its comments, docstrings or layout."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return CODE + hashlib.sha256(source).hexdigest()
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [
                each
                for each in node.body
                if not (isinstance(each, ast.Expr) and isinstance(each.value, ast.Constant))
            ]
    return CODE + hash_of(ast.unparse(tree))


def files_in(path: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """A file itself, or a folder's files at any depth, through links too."""
    if not path.is_dir():
        yield path
    elif (real := path.resolve()) not in above:
        for each in filter(Path.exists, _listed(path)):
            yield from files_in(each, (*above, real))


def _listed(folder: Path) -> list[Path]:
    """Without what comes and goes as jobs run: hidden files, bytecode and a study's results."""
    return sorted(
        each
        for each in folder.iterdir()
        if not (each.name.startswith(".") or each.name == "__pycache__")
        and not os.access(each / STUDY_MANIFEST, os.F_OK)
    )
