"""The switch for each use of Numba's private names and of CPython's C API.

A trick saves time and changes no result. Each has a check, and a plain way for when that fails.
"""

import os
import sys
from collections.abc import Callable
from functools import cache

ARE_WANTED = os.environ.get("MUSTACHE_NO_TRICKS", "") in ("", "0")


@cache
def notice(text: str) -> None:
    """Each text is said once."""
    print(text, file=sys.stderr, flush=True)


def works(check: Callable[[], object], loss: str, fix: str) -> bool:
    """Whether a trick is wanted, and `check` returns something true and raises nothing."""
    if not ARE_WANTED:
        return False
    try:
        if check():
            return True
        cause = "a check failed"
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
    notice(f"{loss} ({cause}). Results are the same. For full speed, {fix}")
    return False
