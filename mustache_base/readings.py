"""Records the user's files that a policy loads and reads, as it does so.

A module is hashed from the very bytes that run. Python's audit hook tells of any other file as it
is opened, and its stamp then shows whether it changed while it was in use.

A study's worker names a folder in $MUSTACHE_STEP. Each process that it starts, such as gem5's
server, adds to the journal there, and runs the modules as the batch saw them when it began.
"""

import json
import os
import re
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from mustache_base.fingerprints import (
    CODE,
    NAMES,
    STUDY_MANIFEST,
    Fingerprint,
    code_digest,
    files_in,
    fingerprint,
    hash_of,
    stamp_of,
)

STEP_VARIABLE = "MUSTACHE_STEP"
PLANNED, JOURNAL = ".planned.json", ".readings.jsonl"
USER_FRAME = "__mustache_modules__"
"""Among the builtins of a user's module, and of no other."""

_ROOT = Path(__file__).parents[1]
_OURS = "configs forecaster_server gem5_configs mustache mustache_base replacement traces"
_INSTALLED = (
    *(f"{_ROOT / package}/" for package in _OURS.split()),
    f"{sysconfig.get_path('stdlib')}/",
    *("/etc/", "/proc/", "/sys/", "/usr/lib/", "/usr/share/"),
)
_INSTALLED_OR_CACHED = re.compile(r"/(site-packages|dist-packages|__pycache__)(/|$)|\.nb[ci]$")
_NOT_FOR_A_POLICY = (
    "traces.",  # our readers of traces
    *("importlib._bootstrap", "importlib.metadata", "_frozen_importlib"),  # the search for modules
    *("linecache", "numba."),  # they read sources to quote them, and Numba only if it compiles
)
# Which argument of each audit event is its path.
_PATH_OF = {"os.rename": 1, "import": 1} | dict.fromkeys(
    ("open", "os.mkdir", "os.listdir", "os.scandir", "ctypes.dlopen", "sqlite3.connect"), 0
)


class Reading(NamedTuple):
    path: str
    digest: str | None
    stamp: str
    named_as: str = ""
    """If no one saw it opened: the file or folder, holding it, that an option names."""

    @property
    def is_code(self) -> bool:
        return (self.digest or "").startswith(CODE)

    @property
    def is_file(self) -> bool:
        return self.digest is not None and not self.digest.startswith(NAMES)

    def has_changed(self) -> bool:
        """Under its reader. A module is read at once, so nothing can change under that."""
        return self.is_file and not self.is_code and stamp_of(Path(self.path)) != self.stamp


@dataclass(eq=False)
class Readings:
    read: set[Reading] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    sources: dict[str, bytes] = field(default_factory=dict)

    def inputs(self) -> list[Reading]:
        """All but the policy's own output, in an order that moving its folder does not change."""
        outputs = {str(each) for path in map(Path, self.written) for each in (path, *path.parents)}
        kept = [
            each
            for each in self.read
            if each.path not in self.written and each.named_as not in outputs
        ]
        return sorted(kept, key=lambda each: (Path(each.path).parts[::-1], str(each)))

    def are_current(self) -> bool:
        """Whether each path still holds what was read there."""
        with _unobserved(), suppress(OSError):
            return all(
                Path(each.path).read_bytes() == self.sources[each.path]
                if each.is_code
                else fingerprint(Path(each.path), Fingerprint(*each[1:3])) == each[1:3]
                for each in self.inputs()
            )
        return False

    def digest(self) -> str | None:
        """Of the files' contents. One that changed in use makes it unlike any other digest."""
        contents = {
            (each.path, each.digest): each if each.has_changed() else each.digest
            for each in self.inputs()
            if each.is_file
        }
        return hash_of(list(contents.values())) if contents else None


_open_records: list[Readings] = []
_known: dict[str, Fingerprint] = {}
_planned_sources: dict[str, str] = {}
_journaled: set[Reading | str] = set()
_in_hook = threading.local()


@contextmanager
def watching(readings: Readings) -> Iterator[Readings]:
    """Adds what any thread reads meanwhile. Whoever is watching already is told all of it."""
    _install_hook()
    for record in _open_records:
        record.read |= readings.read
        record.written |= readings.written
        record.sources |= readings.sources
    _open_records.append(readings)
    try:
        yield readings
    finally:
        _open_records.remove(readings)


def is_installed(path: str) -> bool:
    """Whether it is part of Python, of a library, of the system or of ourselves."""
    path = os.path.normpath(path)
    return f"{path}/".startswith(_INSTALLED) or bool(_INSTALLED_OR_CACHED.search(path))


def has_source(path: Path) -> bool:
    return str(path.absolute()) in _planned_sources or path.is_file()


def read_source(path: Path) -> bytes:
    """The bytes of a user's module, for the caller to run."""
    with _unobserved():
        stamp, planned = stamp_of(path), _planned_sources.get(str(path))
        source = path.read_bytes() if planned is None else planned.encode("latin-1")
        _add(Reading(str(path), code_digest(source), stamp))
    for record in _open_records:
        record.sources[str(path)] = source
    return source


def note_file(path: Path, named_as: str = "") -> None:
    """For a file that may be read by other code than Python's."""
    with _unobserved(), suppress(OSError):  # the reader will meet the same error
        if path.is_file() or path.is_dir() or not path.exists():  # and so no pipe or device
            found = _known[str(path)] = fingerprint(path, _known.get(str(path)))
            _add(Reading(str(path), *found, named_as))


def note_options(text: str) -> None:
    """Each file that a user's class has among its options, and each folder below the current one.

    Libraries such as safetensors open files without a word to Python.
    """
    for value in re.findall(r"""=\s*['"]?([^,:'"]*[^,:'"\s])""", text) if ".py:" in text else ():
        with _unobserved(), suppress(OSError, RuntimeError):
            path = Path(value).expanduser().absolute()
            is_below = Path.cwd() in path.parents and ".." not in path.parts
            is_results = any((each / STUDY_MANIFEST).exists() for each in (path, *path.parents))
            # A module is hashed as code when it is loaded.
            if (path.is_file() and path.suffix != ".py") or (
                path.is_dir() and is_below and not is_results
            ):
                for file in files_in(path):
                    note_file(file, named_as=str(path))


def read_journal(folder: Path) -> Readings:
    readings = Readings()
    for entry in map(json.loads, (folder / JOURNAL).read_bytes().splitlines()):
        if isinstance(entry, str):
            readings.written.add(entry)
        else:
            readings.read.add(Reading(*entry))
    return readings


def _add(entry: Reading | str) -> None:
    """A reading, or the path of a file that is written."""
    for record in _open_records:
        record.written.add(entry) if isinstance(entry, str) else record.read.add(entry)
    if _step and entry not in _journaled:
        _journaled.add(entry)
        try:
            with _unobserved(), Path(_step, JOURNAL).open("a") as journal:
                journal.write(json.dumps(entry) + "\n")
        except OSError as error:  # no handler of a policy's may hide that the journal has a gap
            print(f"error: cannot write in {_step}: {error.strerror}", file=sys.stderr, flush=True)
            os._exit(1)


@contextmanager
def _unobserved() -> Iterator[None]:
    before, _in_hook.is_set = getattr(_in_hook, "is_set", False), True
    try:
        yield
    finally:
        _in_hook.is_set = before


@cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _PATH_OF or not _open_records or getattr(_in_hook, "is_set", False):
        return
    named = arguments[_PATH_OF[event]]
    if named is None and event.startswith("os."):
        named = "."
    if not isinstance(named, str | bytes | os.PathLike):
        return
    path = Path(os.fsdecode(named)).absolute()
    # Opening a folder reads nothing, and neither does making one that is there.
    if is_installed(str(path)) or (event in ("open", "os.mkdir") and os.path.isdir(path)):  # noqa: PTH112 - Path's can raise
        return
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT)
    if writes or event in ("os.rename", "os.mkdir"):
        _add(str(path))
    elif any(str(path) in record.sources for record in _open_records):
        return  # it is known already, as code
    elif event == "import" or _is_for_a_policy(sys._getframe(1)):
        note_file(path)


def _is_for_a_policy(frame: FrameType | None) -> bool:
    if frame and frame.f_globals.get("__name__") == "zipimport":
        return True
    while frame and USER_FRAME not in frame.f_builtins:
        if str(frame.f_globals.get("__name__")).startswith(_NOT_FOR_A_POLICY):
            return False
        frame = frame.f_back
    return True


if _step := os.environ.get(STEP_VARIABLE):
    _planned = json.loads(Path(_step, PLANNED).read_bytes())
    _planned_sources |= _planned["sources"]
    _known |= {path: Fingerprint(*each) for path, each in _planned["files"].items()}
    _install_hook()
    _open_records.append(Readings())
