"""A kernel and a disk, and the commands that run benchmarks on them."""

from __future__ import annotations

import json
import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gem5_configs.checkpointing.program_files import digest_of
from gem5_configs.errors import RunError

FORMAT_VERSION = 1
GENERATED = "generated"
"""Begins the name of each size whose input `mustache image` generated."""
RESOURCE = "x86-parsec"
RESOURCE_PARSEC = "/home/gem5/parsec-benchmark"

# The first five keep the boot from spinning while it calibrates timers.
_OUR_ARGUMENTS = (
    "nolapic_timer no_timer_check tsc_early_khz={khz} tsc=reliable idle=halt "
    "console=ttyS0 quiet root=/dev/sda rw norandmaps"
)
# Without these, each further core spends some 400 million instructions calibrating its delay loop.
_SEVERAL_CORES = " lpj={khz}0 cpu_init_udelay=0"  # loops in a jiffy, at 100 Hz
_GEM5_ARGUMENTS = "earlyprintk=ttyS0 console=ttyS0 lpj=7999923 root=/dev/hda1"


@dataclass(frozen=True)
class Image:
    kernel: Path
    disk: Path
    kernel_args: str
    identity: dict[str, str]
    """Changes whenever the kernel or the disk does."""
    checkpoints: Path
    manifest: dict[str, Any] = field(default_factory=dict)
    """Empty unless `mustache image` made this."""

    @property
    def setup(self) -> dict[str, str]:
        """What `set_guest` takes, but for the script."""
        return {"kernel": str(self.kernel), "disk": str(self.disk), "kernel_args": self.kernel_args}

    def benchmark(self, name: str, size: str, parsec_dir: str) -> tuple[str, str]:
        """Shell text that sets the benchmark up, and shell text that runs it."""
        if not self.manifest:
            return _through_parsecmgmt(name, size, parsec_dir)
        benchmarks = self.manifest["benchmarks"]
        if name not in benchmarks:
            raise RunError(f"the image has no {name}. It has: {', '.join(benchmarks) or 'none'}")
        if size not in benchmarks[name]:
            raise RunError(
                f"the image has no {size} for {name}. It has: {', '.join(benchmarks[name])}"
            )
        return benchmarks[name][size]["setup"], benchmarks[name][size]["command"]

    def input_label(self, name: str | None, size: str) -> dict[str, Any]:
        """For run.json. Empty for an input of PARSEC's own."""
        workload = self.manifest.get("benchmarks", {}).get(name, {}).get(size, {})
        label = workload.get("generated_input")
        return {"generated_input": label} if label else {}

    def marks_region(self, command: str) -> bool:
        """Whether the command names a program that is known to mark a region of interest."""
        known = {"workbegin", "parsecmgmt", *self.manifest.get("marking_programs", [])}
        words = re.findall(r"""[^\s;&|()<>`'"]+""", command)
        return any(word.rpartition("/")[2] in known for word in words)


def _through_parsecmgmt(name: str, size: str, parsec_dir: str) -> tuple[str, str]:
    # parsecmgmt drops the benchmark's exit status, so its submit command keeps it.
    keep = shlex.quote('"$@"; echo $? > /tmp/mustache-status')
    setup = f"cd {shlex.quote(parsec_dir)} && echo {keep} > /tmp/mustache-submit"
    command = (
        f"bin/parsecmgmt -a run -p {shlex.quote(name)} -c gcc-hooks -i {shlex.quote(size)} "
        "-n ${NTHREADS} -s 'sh /tmp/mustache-submit'; exit $(cat /tmp/mustache-status || echo 127)"
    )
    return setup, command


def our_image(folder: Path, cores: int, clock_khz: int, kernel_args: str | None) -> Image:
    path = folder / "image.json"
    if not path.is_file():
        raise RunError(
            f"no image at {folder}: it has no image.json. Make one with "
            f"`mustache image {folder} --parsec TREE`, or give --kernel and --disk"
        )
    try:
        manifest = json.loads(path.read_text())
        if manifest["version"] != FORMAT_VERSION:
            raise RunError(
                f"{path} has format version {manifest['version']}, and this release reads version "
                f"{FORMAT_VERSION}. Upgrade gem5-mustache"
            )
        kernel, disk = (_existing(folder / manifest[part], part) for part in ("kernel", "disk"))
        identity = {part: manifest[f"{part}_sha256"] for part in ("kernel", "disk")}
        for part, file in (("kernel", kernel), ("disk", disk)):
            if file.stat().st_ctime_ns > path.stat().st_ctime_ns:  # it may have been edited since
                identity[part] = digest_of(file)
    except (ValueError, KeyError, TypeError) as error:
        raise RunError(f"{path} is damaged ({error!r}). Make the image again") from None
    ours = _OUR_ARGUMENTS + (_SEVERAL_CORES if cores > 1 else "")
    arguments = kernel_args or ours.format(khz=clock_khz)
    return Image(kernel, disk, arguments, identity, folder.resolve() / "checkpoints", manifest)


def other_image(kernel: Path, disk: Path, kernel_args: str | None) -> Image:
    """Its init must run the script that `m5 readfile` gives, as gem5's own images do."""
    parts = {"kernel": _existing(kernel, "kernel"), "disk": _existing(disk, "disk")}
    # Hashing tens of gigabytes for each run would take longer than many runs do.
    identity = {
        part: f"{path.name}, {path.stat().st_size} bytes, modified {path.stat().st_mtime:.0f}"
        for part, path in parts.items()
    }
    checkpoints = parts["disk"].with_name(f"{disk.name}.checkpoints")
    return Image(
        parts["kernel"], parts["disk"], kernel_args or _GEM5_ARGUMENTS, identity, checkpoints
    )


def resource_image(kernel_args: str | None) -> Image:
    """gem5 downloads this (33 GB unpacked) unless $GEM5_RESOURCE_DIR or its cache has it."""
    from gem5.resources.resource import obtain_resource

    try:
        kernel, disk = (
            Path(obtain_resource(name, resource_version="1.0.0").get_local_path())
            for name in ("x86-linux-kernel-4.19.83", RESOURCE)
        )
    except Exception as error:  # gem5 raises nothing narrower
        raise RunError(
            f"gem5 cannot obtain {RESOURCE} ({error}). If you have it, give --kernel and --disk"
        ) from None
    return other_image(kernel, disk, kernel_args)


def _existing(path: Path, part: str) -> Path:
    if not path.is_file():
        raise RunError(f"the {part} {path} does not exist")
    return path.resolve()
