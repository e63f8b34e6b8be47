"""The checks of `mustache doctor`. Each returns what it found, or raises with the remedy."""

import hashlib
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from gem5_configs.checkpointing.checkpoints import REGIONS, read_manifest
from gem5_configs.errors import RunError
from gem5_configs.guest.images import our_image
from gem5_configs.overlay import OVERLAY, REBUILD, check_gem5_version, check_overlay, find_gem5
from gem5_configs.serving.server_access import PrivateServer, try_policy
from mustache.guest import host_tools
from mustache.guest.kernel import debian_source
from mustache.studies.gem5_command import ask_gem5

SERVER_SECONDS = 120

_IMAGE_TOOLS = ("busybox", "gcc", "make", "flex", "bison", "bc", "mke2fs", "strip", "ldd", "xz")
_ABOUT_GEM5 = """
from _m5 import core
from m5.defines import buildEnv
from gem5_configs.overlay import built_overlay
parts = {"X86": "USE_X86_ISA", "RISC-V": "USE_RISCV_ISA", "Arm": "USE_ARM_ISA"}
parts["Ruby's MESI_Two_Level"] = "RUBY_PROTOCOL_MESI_Two_Level"
built = [name for name, option in parts.items() if buildEnv.get(option)]
answer.update(version=core.gem5Version, parts=built, overlay=None)
if built_overlay():
    keys = ("protocol_version", "source_digest")
    answer["overlay"] = {key: getattr(built_overlay(), key) for key in keys}
"""


def about_gem5() -> dict[str, Any]:
    if (path := find_gem5()) is None:
        raise RunError(
            f"there is no gem5.opt on the PATH, and no $GEM5. Replay works without it. {REBUILD}"
        )
    return ask_gem5(_ABOUT_GEM5) | {"path": path}


def check_gem5(about: dict[str, Any]) -> str:
    check_gem5_version(about["version"])
    return f"v{about['version']} at {about['path']}, with {', '.join(about['parts']) or 'no ISA'}"


def check_built_overlay(about: dict[str, Any]) -> str:
    built = about["overlay"] and SimpleNamespace(**about["overlay"])
    for warning in check_overlay(built):
        raise RunError(warning)
    return f"protocol {built.protocol_version}, built from the sources in {OVERLAY}"


def check_server(shared: Path | None) -> str:
    """Started and asked just as the config scripts do it."""
    private = None if shared else PrivateServer(SERVER_SECONDS)
    try:
        socket = private.socket if private else str(shared)
        try_policy(socket, "lru", "tlb", (64, 64, 4096), SERVER_SECONDS)
    finally:
        if private:
            private.stop()
    return f"the one at {shared} answers" if shared else "a private one starts and answers"


def check_torch() -> str:
    command = [sys.executable, "-c", "import torch; print(torch.__version__)"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2]
        raise RunError(f"it does not load ({cause}), so nothing can train. Run: pip install torch")
    return done.stdout.strip()


def check_image(folder: Path | None) -> str:
    if folder is None:
        return _check_image_tools()
    image = our_image(folder, cores=1, clock_khz=1, kernel_args=None)
    for part, path in (("kernel", image.kernel), ("disk", image.disk)):
        with path.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() != image.manifest[f"{part}_sha256"]:
                raise RunError(
                    f"{path} has changed since the image was made. Make it again: "
                    f"mustache image {folder} --parsec TREE"
                )
    found = [*image.checkpoints.glob("[!.]*"), *image.checkpoints.glob(f"*{REGIONS}/[!.]*")]
    checkpoints = sorted(each for each in found if each.suffix != REGIONS)
    for checkpoint in checkpoints:
        try:
            read_manifest(checkpoint)
        except RunError:
            raise RunError(
                f"the checkpoint {checkpoint} is damaged. Remove it, and a run takes it again"
            ) from None
    benchmarks = ", ".join(image.manifest["benchmarks"]) or "no benchmark"
    return f"{folder} is whole, with {benchmarks}; checkpoints: {len(checkpoints)}"


def _check_image_tools() -> str:
    source = debian_source()
    for program in _IMAGE_TOOLS:
        host_tools.find(program)
    return f"none given with --image; `mustache image` has its tools, and {source}"
