"""Finds what a user's class defines in vain: a hook under a name that we never call.

A name that the user's own code mentions is theirs. Of the rest, one is refused if it can only be a
slip for a hook that the class lacks, and draws a warning if it may be one.
"""

import difflib
import inspect
import re
import sys
from collections.abc import Iterator
from types import CodeType
from typing import Any

from mustache_base.errors import InputError
from replacement.compiled import Hooks

_OUR_MODULES = ("replacement.", "mustache.")
# What other simulators and libraries call each hook, without `on` and underscores.
_OTHER_NAMES = {
    "on_remove": "evict(ed|ion|s)?|remov(e|ed|al)|delete|invalidat(e|ion)",
    "on_fill": "fill|miss|insert(ed|ion)?|add|admit",
    "on_hit": "hit|access|touch|use|reference",
    "on_bypass": "bypass",
    "observe": "update|access|fault|miss|reference",
    "reward": "hit|useful",
    "fit": "train|learn",
    "train": "fit|learn|endwarmup",
    "end_warmup": ".*warm(up|ed).*|fit|train",
}


def check_names(noun: str, cls: type) -> None:
    ours = [each for each in reversed(cls.__mro__) if each.__module__.startswith(_OUR_MODULES)]
    members = {k: getattr(each, k) for each in ours for k in vars(each) if not k.startswith("_")}
    unset = {name for name, default in members.items() if getattr(cls, name, default) is default}
    kernels = Hooks()._asdict() if "hooks" in members else {}
    unset |= {k for k, v in kernels.items() if getattr(getattr(cls, "hooks", 0), k, None) is v}
    own = {k: v for each in reversed(cls.__mro__) if _is_users(each) for k, v in vars(each).items()}
    mentioned = set(_mentions(own))
    for name, value in own.items():
        if name.startswith("_") or name in members or name in mentioned:
            continue
        is_method = inspect.isroutine(value) or hasattr(value, "py_func")
        if not (is_method or isinstance(value, bool)) or _has_alias(name, own):
            continue
        like = inspect.isroutine if is_method else lambda each: isinstance(each, bool)
        names = [k for k, v in members.items() if like(v)] + [*kernels] * is_method
        meant = _meant(name, names)
        is_event = is_method and bool(re.match("[oO]n[_A-Z]|ON_", name))
        if not (is_event or meant in unset):
            continue
        advice = f"Did you mean {meant}?" if meant else f"The hooks are {', '.join(names)}."
        if meant in kernels:
            advice = f"A hook is a kernel, given as hooks = Hooks({meant}=...)."
        complaint = (
            f"{noun} {cls.__name__} defines {name}, which nothing uses. {advice} "
            "If it is your own, begin its name with _"
        )
        is_slip = meant in unset and (is_event or _is_slip(name, str(meant)))
        if is_slip and "getattr" not in mentioned:  # with that, any name may be called
            raise InputError(complaint)
        print(f"warning: {complaint}", file=sys.stderr)


def _plain(name: str) -> str:
    return name.lower().replace("_", "")


def _meant(name: str, known: list[str]) -> str | None:
    by_plain = {_plain(each): each for each in known}
    jumbled = [each for each in by_plain if sorted(each) == sorted(_plain(name))]
    for close in jumbled + difflib.get_close_matches(_plain(name), by_plain, n=1, cutoff=0.8):
        return by_plain[close]
    word = _plain(name).removeprefix("on")
    alike = (k for k, others in _OTHER_NAMES.items() if re.fullmatch(f"{k}|{others}", word))
    return next((hook for hook in alike if hook in known), None)


def _is_slip(name: str, meant: str) -> bool:
    """`obsevre` is one, but `observer`, `preserve` and `update` are words of their own."""
    name, meant = _plain(name), _plain(meant)
    extends = name.startswith(meant) or meant.startswith(name)
    is_near = name[0] == meant[0] and abs(len(name) - len(meant)) <= 1
    return name == meant or (is_near and not extends)


def _is_users(cls: type) -> bool:
    """Not ours, and not a library's, such as `torch.nn.Module`."""
    is_ours, *are_ours = (each.__module__.startswith(_OUR_MODULES) for each in cls.__mro__)
    if is_ours or any(are_ours):
        return not is_ours
    file = getattr(sys.modules.get(cls.__module__), "__file__", None) or ""
    return cls.__module__ not in sys.stdlib_module_names and "-packages" not in file


def _has_alias(name: str, own: dict[str, Any]) -> bool:
    """As in `on_hit = on_fill = touch`, or in a table of functions."""
    for value in (value for other, value in own.items() if other != name):
        held = value.values() if isinstance(value, dict) else [value]
        if any(each is own[name] for each in (value if isinstance(value, tuple | list) else held)):
            return not isinstance(own[name], bool)
    return False


def _mentions(own: dict[str, Any]) -> Iterator[str]:
    """The names and strings in the files that define these. A function's own does not count."""
    files = {id(f.__globals__): f.__globals__ for f in _functions(own)}
    beside = [f for each in files.values() for f in _functions(each) if id(f.__globals__) in files]
    for function in (*_functions(own), *beside):
        yield from set(_names_in(function.__code__)) - {function.__name__}


def _functions(namespace: Any) -> Iterator[Any]:
    """Those of its classes too, and those behind a property or a decorator."""
    for outer in list(namespace.values()):
        for value in vars(outer).values() if isinstance(outer, type) else [outer]:
            inner = (inspect.getattr_static(value, key, None) for key in ("func", "__wrapped__"))
            held = (getattr(value, key, None) for key in ("fget", "__func__"))
            is_descriptor = isinstance(value, property | staticmethod | classmethod)
            yield from filter(inspect.isfunction, (value, *(held if is_descriptor else inner)))


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
        else:
            yield from map(str, constant if isinstance(constant, tuple) else [constant])
