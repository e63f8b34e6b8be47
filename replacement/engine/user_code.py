"""Loads a user's `FILE.py:Class`, makes instances of it, and reports its faults as its own."""

import hashlib
import inspect
import random
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mustache_base.errors import InputError
from mustache_base.readings import has_source, watching
from replacement.compiled import CompiledPolicy
from replacement.engine.user_modules import UserModules, modules_of, use_modules_of
from replacement.options import arguments_for

Instance = TypeVar("Instance")

_PACKAGE = Path(__file__).parents[1]

_last_run: dict[Path, UserModules] = {}


class UserCodeError(InputError):
    """A user's class raised an exception or broke its interface."""


def is_ours(filename: str) -> bool:
    """Whether a line of this file would only distract from the user's own."""
    is_plumbing = filename == contextmanager.__code__.co_filename or "<frozen" in filename
    return is_plumbing or Path(filename).is_relative_to(_PACKAGE)


def blame(subject: str, error: BaseException) -> UserCodeError:
    """`subject` is a noun and a name, such as `policy Mine`."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = "".join(traceback.format_list([f for f in frames if not is_ours(f.filename)]))
    return UserCodeError(f"{subject} raised {type(error).__name__}: {error}\n{lines}".rstrip())


@contextmanager
def blamed_on(subject: str) -> Iterator[None]:
    try:
        yield
    except UserCodeError:
        raise
    except (Exception, SystemExit) as error:
        raise blame(subject, error) from error


def load_class(noun: str, path: Path, class_name: str, *bases: type) -> Any:
    """Errors name the first of `bases`.

    The file is run afresh, so that no global state passes from one use to the next. A compiled
    policy's is not, unless it or what it read has changed: Numba would take its state for a new
    type.
    """
    modules = _last_run.get(path.absolute())
    cls = modules and vars(modules.main).get(class_name)
    is_compiled = isinstance(cls, type) and issubclass(cls, CompiledPolicy)
    if modules and is_compiled and CompiledPolicy in bases and modules.readings.are_current():
        with watching(modules.readings):
            return cls
    if not has_source(path):
        raise InputError(f"{noun} file {path} does not exist")
    modules = UserModules(path)
    with blamed_on(f"{noun} file {path}"):
        modules.run()
    _last_run[path.absolute()] = modules
    classes = {
        name: value
        for name, value in vars(modules.main).items()
        if isinstance(value, type) and issubclass(value, bases) and value not in bases
    }
    if class_name not in classes:
        raise InputError(
            f"{path} has no subclass of mustache.{bases[0].__name__} named '{class_name}'. "
            f"It has: {', '.join(classes) or 'none'}"
        )
    return classes[class_name]


def source_digest(function: Callable[..., Any]) -> str | None:
    """Of the file that defines it, which a notebook's cell does not have."""
    code = getattr(function := inspect.unwrap(function), "__code__", None)
    if code and (modules := modules_of(function)) and code.co_filename in modules.sources:
        return hashlib.sha256(modules.sources[code.co_filename]).hexdigest()
    if code is None or not (source := Path(code.co_filename)).is_file():
        return None
    return hashlib.sha256(source.read_bytes()).hexdigest()


def seed_globals(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)


def seed_torch(seed: int) -> None:
    """Only if the user's file has imported it, which takes seconds."""
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)  # or else the host's core count would order its sums
        torch.manual_seed(seed)


def instantiate(
    noun: str, cls: type[Instance], options: Mapping[str, str], **leading: Any
) -> Instance:
    """The values of `leading` are passed first, by position."""
    name = cls.__name__
    arguments = arguments_for(f"{noun} {name}", cls, options)
    try:
        inspect.signature(cls).bind(*leading.values(), **arguments)
    except TypeError as error:
        raise UserCodeError(
            f"{noun} {name} is made as {name}({', '.join([*leading, '**options'])}), but its "
            f"__init__ takes {inspect.signature(cls)}: {error}"
        ) from None
    use_modules_of(cls.__init__)
    with blamed_on(f"{noun} {name}"):
        return cls(*leading.values(), **arguments)
