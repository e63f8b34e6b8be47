"""Which code of ours made a result: the release's number, and a digest that any edit changes."""

from __future__ import annotations

import hashlib
from functools import lru_cache
from pathlib import Path

from gem5_configs.overlay import PACKAGE_VERSION, ROOT

_PACKAGES = (
    "configs",
    "forecaster_server",
    "gem5_configs",
    "mustache",
    "mustache_base",
    "replacement",
    "traces",
)


def own_files() -> list[Path]:
    """Our Python, and the models that we ship. The overlay has a digest of its own."""
    return sorted(
        path
        for package in _PACKAGES
        for path in (ROOT / package).rglob("[!.]*")  # an editor's own files are hidden
        if path.suffix in (".py", ".safetensors") or path.name == "model.json"
    )


@lru_cache(maxsize=None)
def code_digest() -> str:
    digest = hashlib.sha256()
    for path in own_files():
        digest.update(bytes(path.relative_to(ROOT)) + b"\0" + path.read_bytes() + b"\0")
    return digest.hexdigest()


def own_versions() -> dict[str, str]:
    """The keys that every result has under `versions`."""
    return {"gem5_mustache": PACKAGE_VERSION, "code_sha256": code_digest()}
