"""The flags that only full system takes, and the image and workload that they name.

Nothing here needs gem5, so a study can check them before it runs anything.
"""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from gem5_configs.checkpointing.checkpoints import CheckpointedWorkload, is_taken, read_manifest
from gem5_configs.errors import RunError
from gem5_configs.flags import Parser, add_checkpoint_flags, machine_parser, positive
from gem5_configs.guest import images
from gem5_configs.guest.guest_script import guest_script
from gem5_configs.guest.images import Image


def full_system_parser() -> Parser:
    parser = machine_parser(
        "Run a PARSEC benchmark in full-system gem5, with served replacement policies.",
        "gem5.opt -d OUT parsec_mustache.py --image DIR --benchmark NAME [flags]",
    )
    add = parser.add_argument_group("guest").add_argument
    add("--image", metavar="DIR", help=f"from `mustache image`, or gem5's own {images.RESOURCE}")
    add("--benchmark", metavar="NAME", help="one of the image's PARSEC programs")
    add("--size", default="simdev", help="one of the image's input sizes (simdev)")
    add("--threads", type=positive, metavar="N", help="$NTHREADS in the guest (as many as cores)")
    add("--command", help="any shell command; with --benchmark, it runs in that one's folder")
    add_checkpoint_flags(parser, "beside the image", "boot")
    add("--kernel", type=Path, metavar="VMLINUX", help="with --disk, in place of --image")
    add("--disk", type=Path, metavar="FILE", help="the disk image that goes with --kernel")
    add("--kernel-args", metavar="TEXT", help="the whole of the kernel's command line")
    add(
        "--parsec-dir",
        default=images.RESOURCE_PARSEC,
        metavar="PATH",
        help=f"where PARSEC is on a --disk ({images.RESOURCE_PARSEC})",
    )
    return parser


def image_of(flags: Namespace) -> Image:
    if flags.kernel and flags.disk and not flags.image:
        return images.other_image(flags.kernel, flags.disk, flags.kernel_args)
    if flags.kernel or flags.disk or not flags.image:
        raise RunError("give either --image (see `mustache image`), or both --kernel and --disk")
    if flags.image == images.RESOURCE and not Path(flags.image).is_dir():
        return images.resource_image(flags.kernel_args)
    return images.our_image(Path(flags.image), flags.cores, flags.clock_khz, flags.kernel_args)


def workload_of(flags: Namespace, image: Image) -> dict[str, Any]:
    if not flags.benchmark and not flags.command:
        if flags.checkpoint and is_taken(flags.checkpoint):
            return dict(read_manifest(flags.checkpoint)["workload"])
        raise RunError("give --benchmark or --command")
    setup, command = "cd /root", flags.command
    if flags.benchmark:
        setup, own_command = image.benchmark(flags.benchmark, flags.size, flags.parsec_dir)
        command = command or own_command
    roi = flags.roi
    if roi == "auto":
        roi = "marked" if image.marks_region(command) else "start"
    threads = flags.threads or flags.cores
    return {
        "benchmark": flags.benchmark,
        "size": flags.benchmark and flags.size,
        **image.input_label(flags.benchmark, flags.size),
        "command": command,
        "threads": threads,
        "roi": roi,
        "script": guest_script(setup, command, threads),
    }


def checkpointed_guest(
    flags: Namespace, image: Image, workload: dict[str, Any]
) -> CheckpointedWorkload:
    return CheckpointedWorkload(
        "command" if flags.command else f"{flags.benchmark}-{flags.size}",
        image.checkpoints,
        machine={**image.identity, "kernel_args": image.kernel_args},
        workload=workload,
        setup={"isa": "X86", "guest": image.setup},
        has_boot=bool(image.manifest),  # only our init pauses between the boot and the script
    )
