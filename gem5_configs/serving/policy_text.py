"""Takes a policy's text apart inside gem5, where `replacement.specs` cannot be imported."""

from __future__ import annotations

import re

from gem5_configs.errors import RunError


def parse_text(text: str) -> tuple[str, dict[str, str]]:
    """`NAME`, `gem5:NAME` or `FILE.py:Class`, and the options. A test holds it to its twin."""
    named = re.match(r"([^:]*(:[^=]*?)??\.py:|gem5:)?[^:]*", text)
    head = named[0] if named else text
    if head.endswith(".py"):
        raise RunError(f"name the class too: {head}:CLASS")
    options: dict[str, str] = {}
    for item in filter(None, text[len(head) + 1 :].split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise RunError(f"policy option '{item}' is not of the form key=value")
        if key in options:
            raise RunError(f"policy option '{key}' is given twice")
        options[key] = value
    return head, options
