"""Runs a user's file, and keeps the modules that it imports apart from any other file's.

Two policies may each have a `scoring` of their own. Python has one table of modules and one search
path, so these hold the part of one user's file at a time: that of the last to run or to import.
"""

import builtins
import hashlib
import importlib.util
import linecache
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, ClassVar

from mustache_base.readings import (
    USER_FRAME,
    Readings,
    is_installed,
    note_file,
    read_source,
    watching,
)

_exec_module, _import_module = SourceFileLoader.exec_module, importlib.import_module


class UserModules:
    """One run of a user's file, with the modules of the user's that it imports."""

    _current: ClassVar["UserModules | None"] = None
    _seen_path: ClassVar[list[str]] = []

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._name = "mustache_user_" + hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]
        self._modules: dict[str, ModuleType] = {}
        self._first: list[str] = []
        self._last: list[str] = []
        """Its entries in sys.path, before and after the others."""
        self._builtins = vars(builtins) | {"__import__": self._import, USER_FRAME: self}
        self.readings = Readings()
        self.sources: dict[str, bytes] = {}

    def run(self) -> None:
        SourceFileLoader.exec_module = _exec_any_module  # type: ignore[method-assign, assignment]
        importlib.import_module = _import_any_module
        UserModules._seen_path = list(sys.path)
        self.make_current()
        spec = importlib.util.spec_from_file_location(self._name, self._path)
        assert spec is not None
        self.main = importlib.util.module_from_spec(spec)
        with watching(self.readings):
            if (path := self._path).is_symlink():
                note_file(path)  # where it leads decides which modules are beside it
                path = path.resolve()
            if str(path.parent) not in sys.path:
                sys.path.append(str(path.parent))
            importlib.invalidate_caches()
            sys.modules[self._name] = self.main
            try:
                self.execute(self.main, path)
            finally:
                self.make_current()

    def execute(self, module: ModuleType, path: Path) -> None:
        """Never from bytecode, whose check of size and whole seconds can miss a quick edit."""
        source = self.sources[str(path)] = read_source(path)
        name, package = module.__name__, None
        while name and (package is None or not getattr(package, "__file__", None)):
            if name in sys.modules and name != self._name:  # no other file has that name
                self._modules[name] = sys.modules[name]
            name = name.rpartition(".")[0]
            package = sys.modules.get(name)  # one that is only a folder has no file to execute
        code = compile(source, path, "exec", dont_inherit=True)
        lines = importlib.util.decode_source(source).splitlines(keepends=True)
        linecache.cache[str(path)] = len(source), None, lines, str(path)
        vars(module)["__builtins__"] = self._builtins
        try:
            exec(code, vars(module))
        except BaseException:
            self._modules.pop(module.__name__, None)
            raise

    def make_current(self) -> None:
        """Its own code is running, so whatever is new in sys.path is its own too."""
        earlier, seen = UserModules._current, UserModules._seen_path
        if earlier is self and sys.path == seen:
            return
        start = next((i for i, each in enumerate(sys.path) if each in seen), 0)
        added = [each for each in sys.path if not (each in seen or is_installed(str(each)))]
        self._first[:0] = [each for each in added if each in sys.path[:start]]
        self._last += [each for each in added if each not in self._first]
        if earlier is not self:
            if earlier is not None:
                for name in earlier._modules.keys() & sys.modules.keys():
                    earlier._modules[name] = sys.modules.pop(name)
                added += earlier._first + earlier._last
            sys.modules.update(self._modules)
            sys.path[:] = [*self._first, *(p for p in sys.path if p not in added), *self._last]
        UserModules._current, UserModules._seen_path = self, list(sys.path)

    def _import(self, *arguments: Any, **named: Any) -> Any:
        self.make_current()
        return builtins.__import__(*arguments, **named)


def modules_of(function: Any) -> UserModules | None:
    """None unless a user's file, or a module that it imported, defined the function."""
    return getattr(function, "__builtins__", {}).get(USER_FRAME)


def use_modules_of(function: Any) -> None:
    """Before an instance is made, since pickle and Numba look classes up in sys.modules."""
    if modules := modules_of(function):
        modules.make_current()


def _import_any_module(name: str, package: str | None = None) -> ModuleType:
    if modules := sys._getframe(1).f_builtins.get(USER_FRAME):
        modules.make_current()
    return _import_module(name, package)


def _exec_any_module(loader: SourceFileLoader, module: ModuleType) -> None:
    """However a module was found, by sys.path, an editable install or its file, this runs it."""
    frame: FrameType | None = None if is_installed(loader.path) else sys._getframe(1)
    while frame and USER_FRAME not in frame.f_builtins:
        is_for_a_library = frame.f_code.co_name == "<module>"
        frame = None if is_for_a_library else frame.f_back
    if frame is None:
        return _exec_module(loader, module)
    return frame.f_builtins[USER_FRAME].execute(module, Path(loader.path).absolute())
