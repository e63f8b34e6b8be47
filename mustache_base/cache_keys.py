"""A digest of all that Numba would compile into a function, which names its machine code.

It is taken from the objects in memory, as Numba takes them, and so no file can change under it.
To cover too much costs a needless compilation. To cover too little gives wrong figures.
"""

import hashlib
import inspect
import marshal
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core import imputils
from numba.core.typing import templates
from numba.extending import is_jitted

_COMPILERS = ("llvmlite", "numba", "numpy")
_STANDARD = sysconfig.get_path("stdlib")
_EVERYWHERE = ""  # in place of a name that code must mention


def is_library(namespace: Mapping[str, Any]) -> bool:
    """Whether a version number stands for the contents of this module."""
    package = namespace.get("__name__", "").partition(".")[0]
    if package in sys.stdlib_module_names:  # a user's module may have such a name
        return (namespace.get("__file__") or _STANDARD).startswith(_STANDARD)
    return package in _COMPILERS


def names_in(code: CodeType) -> list[str]:
    """Of every global and attribute that it reads, in its comprehensions too."""
    inner = (names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return list(dict.fromkeys(sum(inner, list(code.co_names))))


def attributes(module: ModuleType, names: list[str]) -> dict[str, Any]:
    """Those that code which mentions `names` may read. A module may make them on demand."""
    if module.__name__.partition(".")[0] in _COMPILERS:
        return {}
    return {name: getattr(module, name) for name in names if hasattr(module, name)}


def declared_signatures(dispatcher: Any) -> list[Any]:
    """Those of an `njit` function that converts its arguments, and compiles for no others."""
    return [] if getattr(dispatcher, "_can_compile", False) else dispatcher.nopython_signatures


class CacheKeys:
    """Each object is read once, so make a new one whenever a value may have changed."""

    def __init__(self) -> None:
        self._extensions = _extensions()
        self._read: dict[int, tuple[Any, bytes, list[Any]]] = {}

    def of(self, root: Any) -> tuple[str, list[Any]]:
        """The digest, and the functions, classes and other objects that it covers."""
        digest, reached, places = hashlib.sha256(), [root], {id(root): 0}
        for each in reached:
            if id(each) not in self._read:
                others: list[Any] = []
                text = repr(self._spelt(self._parts(each), others))
                self._read[id(each)] = each, hashlib.sha256(text.encode()).digest(), others
            _, own, others = self._read[id(each)]
            for other in others:
                if places.setdefault(id(other), len(reached)) == len(reached):
                    reached.append(other)
            digest.update(own + repr([places[id(other)] for other in others]).encode())
        return digest.hexdigest(), reached

    def _spelt(self, value: Any, others: list[Any]) -> Any:
        """Whatever could lead back to itself is left out, and added to `others`."""
        if isinstance(value, np.ndarray | np.generic):
            return value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()
        if value is None or isinstance(value, int | float | complex | str | bytes):
            return value
        if isinstance(value, tuple):
            named = () if type(value) is tuple else (type(value),)
            return [self._spelt(each, others) for each in (*named, *value)], bool(named)
        others.append(value)
        return ...

    def _parts(self, value: Any) -> tuple[Any, ...]:
        if is_jitted(value):
            options = sorted((value.targetoptions | getattr(value, "options", {})).items())
            declared = tuple(value.locals.items()), tuple(declared_signatures(value))
            return type(value).__name__, *options, declared, *self._code(value.py_func)
        if isinstance(value, FunctionType) and not is_library(value.__globals__):
            return *self._code(value), *self._extensions[value.__name__]
        if isinstance(value, type):
            return *_class_parts(value), *self._extensions[value.__module__]
        if isinstance(value, types.Type):
            return type(value), value.key
        if isinstance(value, dict):
            return tuple(value.items())
        if isinstance(value, list | tuple | set | frozenset):
            return tuple(value if isinstance(value, list | tuple) else sorted(value, key=repr))
        if isinstance(value, ModuleType):
            return (value.__name__,)
        if not _is_of_library(type(value)):
            slots = (getattr(value, name, None) for name in getattr(value, "__slots__", ()))
            return type(value), getattr(value, "__dict__", None), *slots
        if inspect.ismethod(value) and not _is_of_library(type(value.__self__)):
            return value.__func__, value.__self__
        name, inner = getattr(value, "__name__", ""), getattr(value, "__wrapped__", None)
        if inner or inspect.isroutine(value):  # an intrinsic, say. It may print its address
            return getattr(value, "__module__", ""), name, inner, *self._extensions[name]
        return repr(value), *self._extensions[name]

    def _code(self, function: Any) -> Iterator[Any]:
        names = names_in(function.__code__)
        yield marshal.dumps(function.__code__, 2)  # later formats depend on reference counts
        yield function.__defaults__, function.__kwdefaults__
        for cell in function.__closure__ or ():
            yield _with_attributes(cell.cell_contents, names)
        for name in names:
            if name in function.__globals__:
                yield name, _with_attributes(function.__globals__[name], names)
        for name in (*names, function.__module__, _EVERYWHERE):
            yield from self._extensions[name]


def _with_attributes(value: Any, names: list[str], outer: tuple[Any, ...] = ()) -> Any:
    if not isinstance(value, ModuleType) or value in outer:
        return value
    found = attributes(value, names).items()
    return value.__name__, *((k, _with_attributes(v, names, (*outer, value))) for k, v in found)


def _is_of_library(cls: type) -> bool:
    return cls.__module__ in sys.modules and is_library(vars(sys.modules[cls.__module__]))


def _class_parts(cls: Any) -> Iterator[Any]:
    yield cls.__module__, cls.__qualname__
    if issubclass(cls, tuple):
        yield getattr(cls, "_fields", None), getattr(cls, "_field_defaults", None)
    elif issubclass(cls, Enum):
        yield tuple((name, member.value) for name, member in cls.__members__.items())
    elif not _is_of_library(cls):
        yield cls.__bases__
        for name, value in vars(cls).items():
            if isinstance(value, property):
                yield name, value.fget
            elif isinstance(value, FunctionType) or not name.startswith(("__", "_abc_")):
                yield name, value


def _extensions() -> defaultdict[str, list[Any]]:
    """Overloads and their like, which no code refers to, by the name that brings each one in."""
    typing, lowering = templates.builtin_registry, imputils.builtin_registry
    unnamed = (*lowering.getattrs, *lowering.casts, *lowering.constants)
    found = defaultdict(list)
    for target, registered in (
        *((template.key, template) for template in typing.functions),
        *((target, function) for function, target, _ in lowering.functions),
        *((None, each) for each in (*typing.attributes, *(entry[0] for entry in unnamed))),
    ):
        if hasattr(target, "__wrapped__") and type(target).__module__.startswith("numba."):
            continue  # an intrinsic, to which code does refer
        for function in _written_outside_libraries(registered):
            options = tuple(getattr(registered, "_jit_options", {}).items())
            found[_trigger(target, function)].append((function, options))
    return found


@cache
def _written_outside_libraries(registered: Any) -> list[Any]:
    """Numba keeps the function that it was given in a class, or in a closure of its own."""
    is_class = isinstance(registered, type)
    held = [getattr(registered, name) for name in vars(registered)] if is_class else [registered]
    held += [cell.cell_contents for f in held for cell in getattr(f, "__closure__", None) or ()]
    return [f for f in held if isinstance(f, FunctionType) and not is_library(f.__globals__)]


def _trigger(target: Any, function: Any) -> str:
    if callable(target) and getattr(target, "__module__", None) != "_operator":
        return getattr(target, "__name__", _EVERYWHERE)
    # Code does not name an operator. One for a new type matters only where its module does.
    kinds = (type(each) for each in function.__globals__.values() if isinstance(each, types.Type))
    return _EVERYWHERE if all(map(_is_of_library, kinds)) else function.__module__
