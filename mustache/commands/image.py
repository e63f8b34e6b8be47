import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mustache.guest.host_tools import ImageError
from mustache.guest.image import make_image
from mustache.guest.parsec_tree import ParsecTree
from mustache_base.errors import InputError


def command(
    folder: Annotated[Path, Argument(help="The folder to make. gem5 takes it as --image.")],
    parsec: Annotated[Path | None, Option(help="A PARSEC tree that you have built.")] = None,
    build: Annotated[
        str | None, Option(help="Which of the tree's builds. Default: gcc-hooks, or the only one.")
    ] = None,
    benchmark: Annotated[
        list[str] | None, Option(help="Repeat for several. Default: all that are built.")
    ] = None,
    size: Annotated[
        list[str] | None,
        Option(
            help="Repeat for several. Default: test, simdev and simsmall, where present. "
            "generated-16MiB makes a random input with that footprint."
        ),
    ] = None,
    add: Annotated[
        list[str] | None,
        Option(
            metavar="PATH[:GUEST_PATH]",
            help="Another file, program or folder, for --command. It goes in /root by default.",
        ),
    ] = None,
    kernel: Annotated[Path | None, Option(help="Use this vmlinux, and compile none.")] = None,
    kernel_source: Annotated[
        Path | None, Option(help="A tar file of Linux. Default: Debian's linux-source.")
    ] = None,
) -> None:
    """Make a kernel and a disk image for full-system runs."""
    if parsec is None and (build or benchmark or size or not add):
        raise InputError("give --parsec TREE, or only --add for an image of your own programs")
    extras = []
    for item in add or []:
        source, colon, place = item.partition(":/")
        extras.append(
            (Path(source), f"/{place}" if colon else f"/root/{Path(source).resolve().name}")
        )
    try:
        manifest = make_image(
            folder,
            ParsecTree(parsec, build) if parsec else None,
            benchmarks=benchmark or (),
            sizes=size or (),
            extras=extras,
            kernel=kernel,
            kernel_source=kernel_source,
            say=lambda text: print(text, file=sys.stderr),
        )
    except (ImageError, OSError) as error:
        raise InputError(f"cannot make {folder}: {error}") from None
    for name, sizes in manifest.benchmarks.items():
        program = Path(next(iter(sizes.values())).command.split()[0]).name
        note = "" if program in manifest.marking_programs else " (marks no region of interest)"
        print(f"{name}: {', '.join(sizes)}{note}")
        for size_name, workload in sizes.items():
            if label := workload.generated_input:
                print(f"  {size_name} is ours, not PARSEC's: {label.description}")
    print(f"made {folder}")
