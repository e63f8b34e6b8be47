"""What a study's inputs hold now, and the names under which a job keeps those that it read."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from mustache_base.errors import InputError
from mustache_base.fingerprints import CODE, Fingerprint, fingerprint

_MODELS = "$OUT/models/"
_SEARCH_PATH = "$PYTHONPATH"


def stored_names(read: Mapping[str, str | None], home: Path, out: Path) -> dict[str, str | None]:
    """Digests by path, under names that stay right when the study's folders are moved or copied.

    Nothing tells whether a file outside `home` would move along with it, so that has two names.
    """
    named: dict[str, str | None] = {}
    for written, digest in read.items():
        path = home / written
        if path.is_relative_to(out / "models"):
            named[f"{_MODELS}{path.relative_to(out / 'models')}"] = digest
        elif path.is_relative_to(out):
            continue  # its own files, or those of a job that is in its hash
        elif path.is_relative_to(home):
            named[str(path.relative_to(home))] = digest
        else:
            named[str(path)] = digest
            if ".." not in path.parts and path.parts[:2] == home.parts[:2]:
                named[os.path.relpath(path, home)] = digest
        if digest and digest.startswith(CODE):
            named[_SEARCH_PATH] = os.environ.get("PYTHONPATH")
    return named


class Digests:
    """Remembers hashes between batches, since a gem5 binary or a trace can be gigabytes."""

    def __init__(self, saved: Path | None = None) -> None:
        self._earlier: dict[str, Fingerprint] = {}
        self.seen: dict[str, Fingerprint] = {}
        with suppress(OSError, ValueError, TypeError, AttributeError):  # it only saves time
            entries = json.loads(saved.read_bytes()) if saved else {}
            self._earlier = {key: Fingerprint(*entry) for key, entry in entries.items()}

    def of_file(self, path: Path) -> Fingerprint:
        if not path.is_file():
            raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
        return self._look(path)

    def _look(self, path: Path, like: str | None = None) -> Fingerprint:
        is_code = like is not None and like.startswith(CODE)
        if (key := f"{CODE * is_code}{path}") not in self.seen:
            # How code is hashed differs between versions of Python, so that is not remembered.
            earlier = Fingerprint(like, "") if is_code else self._earlier.get(key)
            self.seen[key] = fingerprint(path, earlier)
        return self.seen[key]

    def forget(self) -> None:
        """Look at each file afresh, since time has passed."""
        self._earlier, self.seen = self._earlier | self.seen, {}

    def first_changed(self, read: Mapping[str, str | None], home: Path, out: Path) -> str | None:
        """Among `stored_names`. A shared model may be deleted, once its jobs are done."""
        for name, digest in read.items():
            if name == _SEARCH_PATH:
                now = os.environ.get("PYTHONPATH")
            elif name.startswith(_MODELS):
                now = self._look(out / "models" / name.removeprefix(_MODELS)).digest or digest
            else:
                now = self._look(home / name, digest).digest
            if now != digest:
                return name
        return None
