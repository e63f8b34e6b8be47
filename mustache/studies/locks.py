"""Locks that the kernel releases when their holder ends, however it ends."""

import fcntl
from typing import IO, Any

from mustache_base.errors import InputError


def try_lock(file: IO[Any]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        raise InputError(
            f"cannot lock {file.name}: {error.strerror}. Choose an --out on a file system that "
            "has locks"
        ) from None
    return True
