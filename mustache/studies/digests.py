"""Hashes of a study's inputs: files by their bytes, and Python sources by their code alone."""

import ast
import hashlib
import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from mustache_base.errors import InputError

# A file that changed this lately could change again within one tick of its clock.
_SETTLED_NS = 2 * 10**9


class Fingerprint(NamedTuple):
    sha256: str
    stamp: str
    """While this stays the same, so does the file. Empty if that cannot be relied on."""
    is_source: bool


def hash_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def fingerprint(path: Path, is_source: bool, earlier: Fingerprint | None = None) -> Fingerprint:
    """Reads the file only if it may differ from `earlier`."""
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    status = path.stat()
    stamp = f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
    if earlier and (earlier.stamp, earlier.is_source) == (stamp, is_source):
        return earlier
    if time.time_ns() - status.st_ctime_ns < _SETTLED_NS:
        stamp = ""
    if is_source:
        return Fingerprint(hash_of(_code_of(path)), stamp, True)
    with path.open("rb") as file:
        return Fingerprint(hashlib.file_digest(file, "sha256").hexdigest(), stamp, False)


def parse_source(path: Path) -> ast.Module:
    try:
        return ast.parse(path.read_bytes(), path)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}") from None


def _code_of(path: Path) -> str:
    """Without comments, docstrings or layout."""
    tree = parse_source(path)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [
                each
                for each in node.body
                if not (isinstance(each, ast.Expr) and isinstance(each.value, ast.Constant))
            ]
    return ast.unparse(tree)


def files_in(path: Path) -> list[Path]:
    """A file itself, or a folder's files at any depth, but for hidden ones."""
    if not path.is_dir():
        return [path]
    return sorted(each for each in path.rglob("[!.]*") if each.is_file())


class Digests:
    """Remembers hashes between batches, since a gem5 binary or a trace can be gigabytes."""

    def __init__(self, saved: Path | None = None) -> None:
        self._earlier: dict[str, Fingerprint] = {}
        self.seen: dict[str, Fingerprint] = {}
        with suppress(OSError, ValueError, TypeError, AttributeError):  # it only saves time
            entries = json.loads(saved.read_bytes()) if saved else {}
            self._earlier = {path: Fingerprint(*entry) for path, entry in entries.items()}

    def of_file(self, path: Path, *, is_source: bool = False) -> Fingerprint:
        key = str(path)
        if key not in self.seen or self.seen[key].is_source != is_source:
            # How code is hashed can differ between releases, so that is not remembered.
            earlier = None if is_source else self._earlier.get(key)
            self.seen[key] = fingerprint(path, is_source, earlier)
        return self.seen[key]

    def forget(self) -> None:
        """Look at each file afresh, since time has passed."""
        self._earlier, self.seen = self._earlier | self.seen, {}

    def of_folder(self, folder: Path) -> str | None:
        """None if it is missing or empty."""
        files = files_in(folder) if folder.is_dir() else []
        named = {str(path.relative_to(folder)): self.of_file(path).sha256 for path in files}
        return hash_of(named) if named else None
