"""Runs a program that writes its own trace into a pipe."""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

from mustache_base.errors import InputError


def find_program(program: str) -> str:
    if path := shutil.which(program):
        return path
    hint = f" Write ./{program}." if shutil.which(f"./{program}") else ""
    raise InputError(f"{program}: no such program, or it is not executable.{hint}")


@contextmanager
def piped(
    name: str, start: Callable[[int], subprocess.Popen[bytes]]
) -> Iterator[tuple[BinaryIO, subprocess.Popen[bytes]]]:
    """`start` is given the descriptor to write to. Leaving the block early ends the program."""
    reader, writer = os.pipe()
    with os.fdopen(reader, "rb") as pipe:
        try:
            process = start(writer)
        except OSError as error:
            raise InputError(f"cannot run {name}: {error.strerror}") from None
        finally:
            os.close(writer)
        try:
            yield pipe, process
            process.wait()
        finally:
            process.kill()
            process.wait()
