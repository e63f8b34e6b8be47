"""The `mustache` command. Each module in `mustache/commands/` is the command of that name."""

import importlib
import logging
import pkgutil
import sys
from typing import Annotated

import typer

import mustache.commands
from mustache.output.standard_streams import StandardStreams
from mustache_base.errors import InputError
from mustache_base.memory import memory_refusal
from mustache_base.whole_files import disk_refusal


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        from gem5_configs.release import PACKAGE_VERSION, code_digest

        print(f"gem5-mustache {PACKAGE_VERSION} (code {code_digest()[:12]})")
        raise typer.Exit


def build_app(wanted: str | None = None) -> typer.Typer:
    """A command module defines `command`: a function, or a Typer with commands of its own.

    Only the `wanted` one is imported, if it exists, which keeps every command quick to start.
    """
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def describe(
        version: Annotated[
            bool,
            typer.Option("--version", callback=_print_version, help="Print the release, and exit."),
        ] = False,
    ) -> None:
        """Learned replacement policies, in gem5 and on traces."""

    names = [info.name for info in pkgutil.iter_modules(mustache.commands.__path__)]
    for name in [wanted] if wanted in names else names:
        command = importlib.import_module(f"mustache.commands.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    # With a read-only home, its next line or our refusal says the same, with the fix.
    logging.getLogger("matplotlib").addFilter(lambda record: "mkdir -p" not in str(record.msg))
    streams, refusal = StandardStreams(), None
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="mustache")
    except Exception as error:
        refusal = memory_refusal(error) or disk_refusal(error)
        if not (refusal or isinstance(error, InputError)):
            raise
        refusal = refusal or str(error)
    finally:
        if refusals := [each for each in (refusal, streams.refusal()) if each is not None]:
            print(f"error: {' And '.join(refusals)}", file=sys.stderr, flush=True)
            sys.exit(2)
