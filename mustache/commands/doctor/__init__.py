"""`mustache doctor`."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from gem5_configs.errors import RunError
from gem5_configs.overlay import PACKAGE_VERSION, ROOT
from mustache.commands.doctor import checks as checkup
from mustache.commands.doctor.installation import check_packages
from mustache.commands.doctor.trial_run import check_simulation
from mustache.guest.host_tools import ImageError
from mustache_base.errors import InputError


def command(
    image: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Check this image, and its checkpoints.")
    ] = None,
    server: Annotated[
        Path | None, typer.Option(metavar="SOCKET", help="Check this shared server.")
    ] = None,
) -> None:
    """Check gem5 with a trial run, the image, the server and the install. Exits 1 on a fault."""
    print(f"gem5-mustache {PACKAGE_VERSION}; its scripts for gem5 are in {ROOT / 'configs'}")
    if not _show("packages", check_packages):
        raise typer.Exit(1)  # the other checks would only fail in its wake
    about = cache(checkup.about_gem5)
    passed = [_show("gem5", lambda: checkup.check_gem5(about()))]
    if about.cache_info().currsize:
        passed.append(_show("overlay", lambda: checkup.check_built_overlay(about())))
        if all(passed):
            passed.append(_show("trial", lambda: check_simulation(about()["parts"])))
    else:
        print(f"{'-':8}{'overlay':9}not checked without a gem5 that runs")
    passed += [
        _show("image", lambda: checkup.check_image(image)),
        _show("server", lambda: checkup.check_server(server)),
        _show("torch", checkup.check_torch),
    ]
    if not all(passed):
        raise typer.Exit(1)


def _show(subject: str, check: Callable[[], str]) -> bool:
    try:
        verdict, found = "ok", check()
    except (RunError, ImageError, InputError, OSError) as error:
        verdict, found = "FAILED", str(error)
    print(f"{verdict:8}{subject:9}{found}", flush=True)
    return verdict == "ok"
