"""Whether our top-level packages are still ours. pip lets another distribution write over them."""

import base64
import hashlib
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from gem5_configs.overlay import ROOT
from mustache_base.errors import InputError

# Only these have names that others might use. Nothing here may import them.
PACKAGES = ("traces", "replacement")
DISTRIBUTION = "gem5-mustache"


def check_packages() -> str:
    providers = metadata.packages_distributions()
    for package in PACKAGES:
        if problem := _problem(package):
            others = " and ".join(sorted({*providers.get(package, ())} - {DISTRIBUTION}))
            cause = f" The distribution {others} has that name too: uninstall it." * bool(others)
            raise InputError(
                f"{problem}.{cause} Install {DISTRIBUTION} again, with pip's --force-reinstall, "
                "in a virtual environment of its own"
            )
    return f"{' and '.join(PACKAGES)} are ours"


def _problem(package: str) -> str | None:
    # A checkout has no record of its files, and nothing installs over it.
    for distribution in metadata.distributions(name=DISTRIBUTION, path=[str(ROOT)]):
        for line in (distribution.read_text("RECORD") or "").splitlines():
            name, recorded, _ = line.rsplit(",", 2)
            if name.startswith(f"{package}/") and name.endswith(".py"):
                if not (path := ROOT / name).is_file():
                    return f"{path} is missing"
                digest = base64.urlsafe_b64encode(hashlib.sha256(path.read_bytes()).digest())
                if recorded.startswith("sha256=") and recorded[7:] != digest.decode().rstrip("="):
                    return f"{path} has been overwritten"
    spec = find_spec(package)
    if spec and spec.origin and Path(spec.origin).resolve().parent != ROOT / package:
        return f"{spec.origin} is imported in place of {ROOT / package}"
    return None
