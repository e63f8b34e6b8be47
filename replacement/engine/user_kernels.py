"""Runs a user's `CompiledPolicy` as a built-in one runs, and explains what Numba says of it."""

import inspect
import linecache
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import is_jitted

from mustache_base.compiling import kernel
from mustache_base.dispatchers import frozen
from mustache_base.errors import InputError
from replacement.abilities import Learns, SeesFuture, UsesPython, decides_in_python
from replacement.compiled import CompiledPolicy, Hooks, PolicyOptions, Reference
from replacement.engine.user_code import UserCodeError, blame, blamed_on, is_ours, source_digest
from replacement.structure import Structure

_REFERENCE = Reference._make(kind() for kind in Reference.__annotations__.values())
# What each hook takes after the state.
_ARGUMENTS: dict[str, dict[str, Any]] = {
    "on_hit": {"slot": 0, "ref": _REFERENCE},
    "on_fill": {"slot": 0, "ref": _REFERENCE},
    "on_remove": {"slot": 0, "block": 0, "evicted": False},
    "victim": {"ref": _REFERENCE},
    "on_bypass": {"ref": _REFERENCE},
}
_CANNOT_COMPILE = (NumbaError, UnsupportedBytecodeError)
_ADVICE = {  # by what Numba says
    "NRT required|Only accept returning of array": "A kernel cannot make an array or a list, as "
    "arithmetic on whole arrays does. Make it in new_state, and loop over it",
    "Untyped global name": "A kernel can call only kernels, `math` and NumPy: add @kernel",
    "Unknown attribute": "Check the spelling",
}


class _Supervised(CompiledPolicy, SeesFuture, Learns, UsesPython):
    """Comes before the user's class among the bases of the one that runs."""

    def __init__(self, structure: Structure, options: Any, debug: bool) -> None:
        self._subject, self._debug = f"policy {self.name}", debug
        with blamed_on(self._subject):
            super().__init__(structure, options)
        if not hasattr(self, "state"):
            raise UserCodeError(f"{self._subject} must call super().__init__(structure, options)")
        self._check(self.state, "state")
        self._check_hooks()
        self.hooks = _prepare(self.hooks, debug)
        self.runs_python = self.observes or decides_in_python(self)
        self._digest = source_digest(self.new_state)

    def _check(self, part: Any, path: str) -> None:
        if isinstance(part, tuple):
            _set_apart(type(part))
            for name, each in zip(getattr(part, "_fields", range(len(part))), part, strict=True):
                self._check(each, f"{path}.{name}")
        elif not isinstance(part, np.ndarray | np.generic | int | float):
            raise UserCodeError(
                f"{self._subject}: {path} is a {type(part).__name__}, but new_state must return "
                "arrays and numbers, in named tuples"
            )

    def _check_hooks(self) -> None:
        if not isinstance(self.hooks, Hooks):
            raise UserCodeError(f"{self._subject}: `hooks` must be a Hooks(...) of kernels")
        if self.hooks.victim is Hooks().victim and not decides_in_python(self):
            raise UserCodeError(f"{self._subject} has no victim: set hooks = Hooks(victim=...)")
        for name, hook in self.hooks._asdict().items():
            if not is_jitted(hook):
                raise UserCodeError(f"{self._subject}: its hook {name} is not marked @kernel")
            try:
                inspect.signature(hook.py_func).bind("state", *_ARGUMENTS[name])
            except TypeError:
                raise UserCodeError(
                    f"{self._subject}: the hook {name} takes (state, {', '.join(_ARGUMENTS[name])})"
                    f", and {hook.py_func.__name__} does not\n{_definition(hook)}"
                ) from None

    @property
    def observes(self) -> bool:
        """The server must leave compiled code, for `explain` to be asked."""
        return self._debug or super().observes

    def explain(self, error: Exception) -> Exception:
        if isinstance(error, InputError):
            return error
        if isinstance(error, _CANNOT_COMPILE) or "NRT required" in str(error):
            return UserCodeError(f"{self._subject}: {next(self._compile_errors(), error)}")
        blamed = blame(self._subject, error)
        is_from_kernel = "\n" not in str(blamed)  # it names no line of Python
        if self._debug and is_from_kernel and (line := _bounds_checks().last_line()):
            return UserCodeError(f"{blamed}\n{_quoted(*line)}")
        return blamed

    def _compile_errors(self) -> Iterator[str]:
        """Alone, a hook fails with a message that is about its own lines, not the loop's."""
        for name, hook in self.hooks._asdict().items():
            taken = tuple(map(numba.typeof, (self.state, *_ARGUMENTS[name].values())))
            try:
                result = hook.get_call_template(taken, {})[0].cases[-1].return_type
            except (*_CANNOT_COMPILE, RuntimeError) as error:
                yield f"its hook {name} does not compile: {_summary(error, hook)}"
                continue
            if name == "victim" and not isinstance(result, numba.types.Integer):
                yield f"victim must return a slot, an integer, not {result}\n{_definition(hook)}"

    def report(self) -> dict[str, Any]:
        with blamed_on(self._subject):
            return super().report() | {"source_sha256": self._digest}


def supervised(cls: type[CompiledPolicy]) -> Any:
    """A subclass that is made with `(structure, options, debug)`."""
    if not (isinstance(cls.Options, type) and issubclass(cls.Options, PolicyOptions)):
        raise UserCodeError(f"policy {cls.__name__}: Options must subclass PolicyOptions")
    return type(cls.__name__, (_Supervised, cls), {"name": cls.__name__})


def _set_apart(cls: type) -> None:
    """Numba tells named tuples by name, and calls slowly with the second of two namesakes."""
    if cls is not tuple and not cls.__module__.startswith("replacement."):
        cls.__name__ = f"{cls.__qualname__.rpartition('.')[2]}__{id(cls)}"


def _bounds_checks() -> Any:
    """It reaches into Numba's compiler, so a change there must not break other runs."""
    from replacement.engine import bounds_checks

    return bounds_checks


def _prepare(hooks: Any, debug: bool) -> Hooks:
    """New ones, and so a new loop, if a value that they read has changed since their last use."""
    checks = _bounds_checks().options_for if debug else None
    return Hooks._make(frozen(kernel(hook.py_func), checks) for hook in hooks)


def _summary(error: Exception, hook: Any) -> str:
    text = re.sub(r"\x1b\[[\d;]*m|__\d+(?=\()", "", str(error))
    places = [
        (Path(f).resolve(), int(n)) for f, n in re.findall(r'File "(.+?)", line (\d+):', text)
    ]
    theirs = [_quoted(str(f), n) for f, n in places if not (is_ours(str(f)) or "numba" in f.parts)]
    said = re.sub(r"(?m)^Failed in .* pipeline .*\n", "", text).strip()
    cause = " ".join(re.split(r"\n\s*\n(?!\s*>>>)|\nDuring:", said)[0].split())
    cause = re.sub(r"No implementation of .*? >>> ", "there is no ", cause)
    cause = re.sub(r" of type (\w+)\(.*", r" of \1", cause)
    if "NRT required" in text:
        cause = "it allocates"
    advice = [each for sign, each in _ADVICE.items() if re.search(sign, text)][:1]
    return f"{'. '.join([cause, *advice])}\n{theirs[0] if theirs else _definition(hook)}"


def _definition(hook: Any) -> str:
    code = hook.py_func.__code__
    return _quoted(code.co_filename, code.co_firstlineno + 1)  # after the decorator


def _quoted(file: str, line: int) -> str:
    linecache.checkcache(file)
    return f'  File "{file}", line {line}\n    {linecache.getline(file, line).strip()}'
