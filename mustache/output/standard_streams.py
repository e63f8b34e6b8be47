"""Standard output and error, made to outlast a full disk or a closed pipe."""

import io
import sys
from typing import Any

from mustache_base.whole_files import cannot_write


class _Descriptor(io.FileIO):
    """Keeps its first failure and drops all after it, so that a command still saves its files."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            return len(data) if self.failure else super().write(data)
        except OSError as error:
            self.failure = error
            return len(data)


class StandardStreams:
    """Takes the place of both, unless a caller has redirected them within Python."""

    def __init__(self) -> None:
        self._streams: dict[str, tuple[io.TextIOWrapper, _Descriptor]] = {}
        for key, name in {"stdout": "standard output", "stderr": "standard error"}.items():
            old = getattr(sys, key)
            if old and old is getattr(sys, f"__{key}__"):
                descriptor = _Descriptor(old.fileno(), "w", closefd=False)
                new = io.TextIOWrapper(
                    io.BufferedWriter(descriptor),  # Python's unbuffered mode misses a short write
                    old.encoding,
                    # A name need not fit the terminal's encoding.
                    "replace" if key == "stdout" else old.errors,
                    line_buffering=old.line_buffering or old.write_through,
                )
                setattr(sys, key, new)
                self._streams[name] = new, descriptor

    def refusal(self) -> str | None:
        """Flushes them, and says if one could not be written. A reader may close its pipe."""
        for name, (stream, descriptor) in self._streams.items():
            stream.flush()
            if descriptor.failure and not isinstance(descriptor.failure, BrokenPipeError):
                return cannot_write(name, descriptor.failure)
        return None
