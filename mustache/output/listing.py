"""A policy or a prefetcher as listings describe it, from its docstring and its options."""

import inspect
import json
import shutil
import textwrap
from typing import Any

from replacement.compiled import CompiledPolicy
from replacement.prefetching.prefetcher import Prefetcher


def entry_for(described: type[CompiledPolicy | Prefetcher], needs: list[str]) -> dict[str, Any]:
    summary, _, details = inspect.cleandoc(described.__doc__ or "").partition("\n")
    schema = described.Options.model_json_schema()["properties"]
    return {
        "name": described.name,
        "summary": summary,
        "details": details.strip(),
        "needs": needs,
        "options": [
            {
                "name": key,
                "default": option.get("default"),
                "choices": option.get("enum"),
                "description": option.get("description", ""),
            }
            for key, option in schema.items()
        ],
    }


_NEEDS = {
    "pcs": "Needs a trace with PCs.",
    "future": "Needs the future: a trace, or in gem5 a recording to follow.",
    "training": "Needs a warm-up to train on, or model=DIR.",
    "warmup": "Needs a warm-up to train on.",
}


def listing(entries: list[dict[str, Any]], as_json: bool) -> str:
    if as_json:
        return json.dumps(entries, indent=2)
    margin = max(len(entry["name"]) for entry in entries) + 2
    return "\n".join(_entry_text(entry, margin) for entry in entries)


def _entry_text(entry: dict[str, Any], margin: int) -> str:
    width = max(60, min(100, shutil.get_terminal_size().columns))
    summary = " ".join([entry["summary"], *(_NEEDS[need] for need in entry["needs"])])
    paragraphs = [(entry["name"].ljust(margin), summary)]
    for option in entry["options"]:
        default = "..." if option["default"] is None else json.dumps(option["default"]).strip('"')
        choices = f" ({', '.join(map(str, option['choices']))})" if option["choices"] else ""
        label = f"{'':{margin + 2}}{option['name']}={default}  "
        paragraphs.append((label, (option["description"] + choices) or "."))
    return "\n".join(
        textwrap.fill(text, width, initial_indent=label, subsequent_indent=" " * len(label))
        for label, text in paragraphs
    )
