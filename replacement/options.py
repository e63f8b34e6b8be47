"""From the words after `key=` to values, for a model of options or for a user's `__init__`."""

import ast
import inspect
import re
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from mustache_base.errors import InputError, describe
from replacement.specs import suggest

Options = TypeVar("Options", bound=BaseModel)

# The words that pydantic takes for a bool, so that every switch reads alike.
_YES, _NO = ("true", "t", "on", "yes", "y", "1"), ("false", "f", "off", "no", "n", "0")
# Left as a string, each of these would be true.
_DENIALS = ("false", "off", "no", "none", "null", "nil", "disable", "disabled")


def switch(key: str, word: str) -> bool:
    if word.lower() not in _YES + _NO:
        raise InputError(f"{key} is true or false, not '{word}'")
    return word.lower() in _YES


def take_switch(pairs: dict[str, str], key: str, default: bool = False) -> bool:
    return switch(key, pairs.pop(key, str(default)))


def checked_options(
    noun: str, name: str, model: type[Options], pairs: Mapping[str, Any], *elsewhere: str
) -> Options:
    """`elsewhere` names options that the caller has taken out already."""
    for key in pairs:
        if key not in (fields := [*model.model_fields, *elsewhere]):
            fields = [each for each in fields if each != "arguments"]  # never written as such
            advice = suggest(key, fields) if fields else "It takes none"
            raise InputError(f"{noun} {name} has no option '{key}'. {advice}")
    try:
        options = model.model_validate(pairs)
    except ValidationError as error:
        raise InputError(f"{noun} {name}: {describe(error)}") from None
    for key in pairs:
        field, value = model.model_fields[key], getattr(options, key)
        is_denial = isinstance(value, str) and value.lower() in _DENIALS
        if is_denial and _kind_of(field.annotation, field.default) is not str:
            raise InputError(
                f"{noun} {name}: {key}={value} would arrive as a string, which is true. "
                f"Annotate {key} as a bool, or as a str if the word is meant"
            )
    return options


def arguments_for(subject: str, cls: type, pairs: Mapping[str, str]) -> dict[str, Any]:
    """Python's literals are themselves. A bare word is read as its parameter asks."""
    parameters, arguments = inspect.signature(cls).parameters, {}
    for key, word in pairs.items():
        taker = parameters.get(key)
        kind = _kind_of(taker.annotation, taker.default) if taker else None
        arguments[key] = literal(word)
        if arguments[key] != word or kind is str:
            continue
        if word.lower() in (_YES + _NO if kind is bool else ("true", "false")):
            arguments[key] = switch(key, word)
        elif kind is bool or word.lower() in _DENIALS:
            raise InputError(
                f"{subject}: {key}={word} would arrive as a string, which is true. Write true, "
                f"false or None. If the word is meant, annotate {key} as a str in __init__"
            )
    return arguments


def _kind_of(annotation: Any, default: Any) -> type | None:
    """`bool` or `str`, if it is declared as that one and not the other."""
    named = re.findall(r"\w+", str(annotation))  # an annotation may be a string itself
    is_switch = "bool" in named or isinstance(default, bool)
    is_word = bool({"str", "Literal", "Path"} & {*named}) or isinstance(default, str)
    return None if is_switch == is_word else bool if is_switch else str


def literal(text: str) -> Any:
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError):
        return text
