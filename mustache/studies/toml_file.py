"""Reads a study's TOML, within limits that keep the parser and our messages quick."""

import re
import tomllib
from pathlib import Path
from typing import Any

from mustache.studies.mistakes import shortened
from mustache_base.bounded_files import read_bounded
from mustache_base.errors import InputError
from traces.text.decoding import decode

MOST_MIB = 1
MOST_DEPTH = 32
MOST_BITS = 64

_TOO_DEEP = f"its tables and lists are nested beyond the limit of {MOST_DEPTH}"
_TOO_LARGE = f"it has a number beyond the limit of {MOST_BITS} bits"
# The parser's time and memory grow with the square of a dotted key's parts.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(
    rf"(?:^|[{{,\[])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MOST_DEPTH}}}", re.M
)


def read_toml(path: Path) -> dict[str, Any]:
    text = _read_text(path)
    if _LONG_KEY.search(text):
        raise InputError(f"{path}: {_TOO_DEEP}")
    try:
        fields = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        shown = shortened(text.split("\n")[int(place[1]) - 1].strip()) if place else ""
        advice = "Text, and a label with a space, go between plain double quotes"
        cause = shortened(str(error))
        raise InputError(f"{path} is not TOML: {cause}. {advice}\n  {shown}".rstrip()) from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except ValueError:  # Python's own limit on digits
        raise InputError(f"{path}: {_TOO_LARGE}") from None
    _check_values(path, fields, 0)
    return fields


def _read_text(path: Path) -> str:
    try:
        data = read_bounded(path, MOST_MIB)
    except OSError as error:
        raise InputError(f"cannot read the study file {path}: {error.strerror}") from None
    data = b"".join(decode(data, [data]))
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8") from None


def _check_values(path: Path, value: Any, depth: int) -> None:
    if isinstance(value, int) and value.bit_length() > MOST_BITS:
        raise InputError(f"{path}: {_TOO_LARGE}")
    if isinstance(value, dict | list):
        if depth > MOST_DEPTH:
            raise InputError(f"{path}: {_TOO_DEEP}")
        for each in value.values() if isinstance(value, dict) else value:
            _check_values(path, each, depth + 1)
