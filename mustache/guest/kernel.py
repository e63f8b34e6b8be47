"""Compiles a small kernel from Debian's source, once for each source and configuration."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from mustache.guest import host_tools
from mustache.guest.host_tools import FILES, ImageError
from mustache_base.whole_files import whole_file, writing_to

CONFIG = FILES / "kernel.config"
DEBIAN_SOURCES = Path("/usr/src")


def debian_source() -> Path:
    found = sorted(DEBIAN_SOURCES.glob("linux-source-*.tar.xz"))
    if not found:
        raise ImageError(
            f"no kernel source in {DEBIAN_SOURCES}: install Debian's linux-source, flex, bison, bc "
            "and libelf-dev, or give --kernel-source or --kernel"
        )
    return found[-1]


def build_kernel(source: Path, say: Callable[[str], None]) -> Path:
    """The path of a vmlinux made from this tar file of Linux's source."""
    if not source.is_file():
        raise ImageError(f"the kernel source {source} is not a file; name a tar file")
    with source.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256")
    digest.update(CONFIG.read_bytes())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gem5-mustache"
    kernel = cache / f"vmlinux-{digest.hexdigest()[:16]}"
    if kernel.exists():
        return kernel

    for program in ("make", "gcc", "flex", "bison", "bc", "xz"):
        host_tools.find(program)
    with writing_to(f"the kernel's cache {cache}, which XDG_CACHE_HOME places"):
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()  # now, and not after ten minutes
    say(f"compiling {source.name}: about 10 CPU-minutes, kept in {cache} for next time")
    # Linux cannot be compiled under a path with a space, which a home folder may have.
    with tempfile.TemporaryDirectory(prefix="mustache-kernel-") as scratch:
        tree = Path(scratch)
        host_tools.run("tar", "-xf", source.resolve(), "--strip-components=1", cwd=tree)
        host_tools.run("make", "tinyconfig", cwd=tree)
        host_tools.run("sh", "scripts/kconfig/merge_config.sh", "-m", ".config", CONFIG, cwd=tree)
        host_tools.run("make", "olddefconfig", cwd=tree)
        _check_options(tree / ".config")
        # The build's user, host and date would otherwise make every kernel differ.
        stamps = ("KBUILD_BUILD_USER=user", "KBUILD_BUILD_HOST=guest", "KBUILD_BUILD_TIMESTAMP=0")
        host_tools.run("make", f"-j{len(os.sched_getaffinity(0))}", *stamps, "vmlinux", cwd=tree)
        with whole_file(kernel) as partial:
            shutil.copy(tree / "vmlinux", partial)
    return kernel


def _check_options(config: Path) -> None:
    wanted = {line for line in CONFIG.read_text().splitlines() if line.startswith("CONFIG_")}
    if dropped := wanted - set(config.read_text().splitlines()):
        raise ImageError(f"this kernel source does not accept {', '.join(sorted(dropped))}")
