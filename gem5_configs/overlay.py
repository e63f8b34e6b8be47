"""The overlay's sources, and whether a gem5 binary was built from them."""

from __future__ import annotations

import hashlib
import os
import shutil
from pathlib import Path
from typing import Any

from gem5_configs.errors import RunError

ROOT = Path(__file__).resolve().parent.parent
OVERLAY = ROOT / "scons_overlay"
PACKAGE_VERSION = "0.3.0"
PROTOCOL_VERSION = 3
OLDEST_SERVER = 2  # as in client/forecaster_protocol.hh
TRANSPORTS = ("shared-memory", "socket")
SUPPORTED_GEM5 = "25.1."

REBUILD = f"Build gem5 v25.1 with EXTRAS set to {OVERLAY}"

# By protocol version, what was wrong with the overlay before it.
_MENDED_IN = {
    2: "shows policies page walks and prefetches from above as data, and on O3 can give a miss "
    "the wrong PC",
    3: "gives the server too many write-backs at an L2 or L3, lets prefetches skip the decision "
    "latency, and on O3 pages in what only a mispredicted path reads",
}


def find_gem5() -> str | None:
    """$GEM5, or else gem5.opt on the PATH."""
    named = os.environ.get("GEM5")
    found = shutil.which(named or "gem5.opt")
    if named and not found:
        raise RunError(f"$GEM5 is {named}, which is not a program")
    return found and str(Path(found).absolute())


def source_digest() -> str:
    """What scons_overlay/SConscript would compile into a binary built now."""
    digest = hashlib.sha256()
    for path in sorted(OVERLAY.rglob("*")):
        if path.suffix in (".cc", ".hh", ".py") or path.name == "SConscript":
            digest.update(path.name.encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


def built_overlay() -> Any:
    """Inside gem5: the module that build_info.cc defines, or None."""
    import _m5

    return getattr(_m5, "mustache", None)


def check_gem5_version(version: str) -> None:
    if not version.startswith(SUPPORTED_GEM5):
        raise RunError(f"this is gem5 v{version}, and only v25.1 is supported. {REBUILD}")


def has_current_overlay() -> bool:
    """Inside gem5. An overlay of protocol version 1 still serves what it knows of."""
    return getattr(built_overlay(), "protocol_version", 0) > 1


def require_current_overlay(feature: str, function: str = "on_failure") -> None:
    """`function` is one that the feature calls in the overlay's module."""
    if not (has_current_overlay() and hasattr(built_overlay(), function)):
        cause = "has an earlier one" if built_overlay() else "was built without it"
        raise RunError(f"{feature} needs this release's overlay, and this gem5 {cause}. {REBUILD}")


def check_overlay(built: Any) -> list[str]:
    """Refuse a binary that cannot be served. Returns any warnings."""
    if built is None:
        raise RunError(f"this gem5 was built without the gem5-mustache overlay. {REBUILD}")
    if built.protocol_version > PROTOCOL_VERSION:
        raise RunError(
            f"this gem5's overlay speaks protocol version {built.protocol_version}, and these "
            f"scripts speak version {PROTOCOL_VERSION}. {REBUILD}"
        )
    if built.protocol_version < PROTOCOL_VERSION:
        faults = "; it ".join(
            _MENDED_IN[v + 1] for v in range(built.protocol_version, PROTOCOL_VERSION)
        )
        return [
            f"this gem5 was built from other overlay sources, of an earlier release. It {faults}. "
            f"{REBUILD}"
        ]
    if built.source_digest != source_digest():
        return [f"this gem5 was built from other overlay sources than these. {REBUILD}"]
    return []
