"""One refusal for running out of memory, whichever library noticed."""

import errno
import mmap
import os
import re
import resource

_LIMITS = {resource.RLIMIT_AS: "ulimit -v", resource.RLIMIT_DATA: "ulimit -d"}

# PyTorch and C++ have no exception of their own for it.
_SIGNS = re.compile("can't allocate memory|bad_alloc")
# Without a limit on memory, these more likely have another cause.
_SIGNS_UNDER_A_LIMIT = re.compile("can't start new thread|failed to map segment")


_HEADROOM = 128 << 20


def require_headroom() -> None:
    """Call it after large allocations. The compiler aborts if it runs out, with no exception."""
    mmap.mmap(-1, _HEADROOM, mmap.MAP_PRIVATE).close()


def memory_refusal(error: BaseException | None) -> str | None:
    """One line that names the limit, if this error or one that led to it is a lack of memory."""
    limits = [(resource.getrlimit(kind)[0], f"set by {name}") for kind, name in _LIMITS.items()]
    limits = [limit for limit in limits if limit[0] != resource.RLIM_INFINITY]
    while error is not None:
        text = str(error) if isinstance(error, RuntimeError | ImportError | OSError) else ""
        if (
            isinstance(error, MemoryError)
            or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
            or _SIGNS.search(text)
            or (limits and _SIGNS_UNDER_A_LIMIT.search(text))
        ):
            installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
            size, origin = min(limits, default=(installed, "that this machine has"))
            return (
                f"out of memory: this needs more than the limit of {size / 2**30:.1f} GiB "
                f"{origin}. Ask for a smaller capacity, fewer policies at once or a shorter "
                "trace, or run with more memory."
            )
        error = error.__cause__ or error.__context__
    return None
