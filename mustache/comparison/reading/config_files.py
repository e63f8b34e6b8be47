"""A run's machine, from the config.ini or config.json that gem5 leaves beside its statistics."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mustache_base.bounded_files import read_bounded
from mustache_base.errors import InputError

MOST_MIB = 64

_POLICY_PARTS = frozenset({"replacement_policy", "replacement", "link"})
_IGNORED_KEYS = _POLICY_PARTS | {"cxx_class", "cwd", "errout", "output", "readfile", "name", "path"}
_STOCK_TYPES = {"ServedTags": "BaseSetAssoc", "ServedX86TLB": "X86TLB"}


def read_config(folder: Path) -> dict[str, str]:
    """Every parameter but the replacement policies and where output goes. Empty without a file."""
    for name in ("config.ini", "config.json"):
        if (path := folder / name).is_file():
            try:
                text = read_bounded(path, MOST_MIB).decode("utf-8-sig", "replace")
                is_ini = path.suffix == ".ini"
                return dict(_ini_entries(text) if is_ini else _object_entries(json.loads(text)))
            except (OSError, ValueError, RecursionError) as error:
                raise InputError(f"cannot read {name} ({error})") from None
    return {}


def _ini_entries(text: str) -> Iterator[tuple[str, str]]:
    """configparser would take several times as long as reading the statistics does."""
    section, skipping = "", True
    for line in text.splitlines():
        if line.startswith("["):
            section = line[1:-1]
            skipping = not _POLICY_PARTS.isdisjoint(section.split("."))
        elif line and not skipping:
            key, _, value = line.partition("=")
            if key == "children":
                value = " ".join(child for child in value.split() if child not in _POLICY_PARTS)
            if key not in _IGNORED_KEYS:
                yield f"{section}.{key}", _STOCK_TYPES.get(value, value)


def _object_entries(fields: Any) -> Iterator[tuple[str, str]]:
    if not isinstance(fields, dict) or "path" not in fields:
        raise ValueError("it is not gem5's")
    children = []
    for key, value in fields.items():
        if key in _IGNORED_KEYS:
            continue
        items = value if isinstance(value, list) else [value]
        if not any(isinstance(item, dict) for item in items):
            text = " ".join(item if isinstance(item, str) else json.dumps(item) for item in items)
            yield f"{fields['path']}.{key}", _STOCK_TYPES.get(text, text)
        for child in (item for item in items if isinstance(item, dict) and "path" in item):
            children.append(str(child.get("name")))
            yield from _object_entries(child)
    yield f"{fields['path']}.children", " ".join(sorted(children))
