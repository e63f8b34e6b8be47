"""The host's files that a program opens in syscall emulation, as gem5's own trace tells them.

The digests are those of mustache_base/fingerprints.py, which cannot be imported inside gem5.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
from functools import lru_cache
from pathlib import Path
from typing import Any, Dict, Optional

from gem5_configs.errors import RunError

FilesRead = Dict[str, Optional[str]]
"""Digests by path, relative if below the current folder. None for one that was not found."""

_TRACE = ".syscalls.log"
_CALL = re.compile(r"syscall Calling open(?:at\(-?\w+, |\()\w+, (\d+)")
_OUTCOME = re.compile(
    r"syscall open\w*: (?:(failed)|sim_fd.*?) -> path:(.*?)(?: \(inferred from:.*)?$"
)
# gem5 makes some of these up, and the rest differ among a cluster's nodes.
_OF_THE_HOST = ("/dev/", "/etc/", "/platform/", "/proc/", "/sys/", "/system/")
_MAKES_ANEW = 0o1 | 0o100  # O_WRONLY and O_CREAT, on every ISA that we run


def digest_of(path: Path) -> str | None:
    if path.is_dir():
        names = sorted(each.name for each in path.iterdir() if not each.name.startswith("."))
        return "names:" + hashlib.sha256(json.dumps(names).encode()).hexdigest()
    return _sha256(path.resolve(), path.stat().st_ctime_ns) if path.is_file() else None


@lru_cache(maxsize=None)
def _sha256(path: Path, changed_at: int) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def first_changed(files: FilesRead) -> str | None:
    return next((name for name, digest in files.items() if digest_of(Path(name)) != digest), None)


def can_trace() -> bool:
    """Inside gem5. Without a trace, only the program and its standard input are known."""
    from _m5 import core

    return bool(core.TRACING_ON)


class OpenedFiles:
    """Inside gem5, from before the program is loaded. It takes over gem5's debugging output."""

    def __init__(self, program: dict[str, Any], earlier: FilesRead) -> None:
        """`program` is what `set_program` takes. `earlier` is from before a checkpoint."""
        import m5

        self._trace = Path(m5.options.outdir, _TRACE)
        self._trace.write_bytes(b"")
        if can_trace():
            for flag in ("SyscallBase", "SyscallVerbose"):
                m5.debug.flags[flag].enable()
            m5.trace.output(_TRACE)
        self._began = self._trace.stat().st_ctime_ns
        self._found = {_name(program[key]): True for key in ("path", "stdin") if program[key]}
        self._earlier = earlier

    def finish(self) -> FilesRead:
        """Fails if one has changed since the run began, even if it was changed back."""
        found = {name: digest is not None for name, digest in self._earlier.items()}
        found.update(self._found)
        outputs: set[str] = set()
        updated: set[str] = set()
        flags = 0
        with self._trace.open(errors="surrogateescape") as trace:
            for line in trace:
                if call := _CALL.search(line):
                    flags = int(call[1])
                elif (opened := _OUTCOME.search(line)) and not opened[2].startswith(_OF_THE_HOST):
                    name = _name(opened[2])
                    found[name] = found.get(name) or not opened[1]
                    if not opened[1] and flags & (_MAKES_ANEW | os.O_RDWR):
                        (outputs if flags & _MAKES_ANEW else updated).add(name)
        self._trace.unlink()
        files = {}
        for name in sorted(found.keys() - outputs):
            path = Path(name)
            digest = digest_of(path) if found[name] else None
            is_changed = self._earlier.get(name, digest) != digest
            if found[name] and (is_changed or self._was_touched(path)):
                if name in updated:
                    continue
                raise RunError(f"{name} changed while the program was reading it: run it again")
            files[name] = digest
        return files

    def _was_touched(self, path: Path) -> bool:
        if not path.is_file():
            return not path.exists()
        links = [each.lstat() for each in (path, *path.parents) if each.is_symlink()]
        return any(status.st_ctime_ns > self._began for status in (path.stat(), *links))


def _name(path: str) -> str:
    whole = Path(path).absolute()
    return str(whole.relative_to(Path.cwd()) if Path.cwd() in whole.parents else whole)
