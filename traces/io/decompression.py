"""Compressed streams, known by their first bytes and unpacked in bounded pieces.

The standard file objects end quietly at a cut-off zstd frame or a damaged second xz or bzip2
stream, so this drives the decompressors itself.
"""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from mustache_base.errors import InputError

CHUNK = 1 << 20
"""Bytes handled at a time."""

_SIGNATURES = {
    "gzip": rb"\x1f\x8b\x08",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18...\x00",  # a frame, or a skippable one
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
}

# zstd's decompressor has no output limit, and a byte can unpack to 32 KiB.
_ZSTD_INPUT = 1 << 10


def compression_of(start: bytes) -> str | None:
    matching = (name for name, magic in _SIGNATURES.items() if re.match(magic, start, re.DOTALL))
    return next(matching, None)


def _decompressor(compression: str) -> tuple[Callable[[], Any], type[Exception]]:
    """How to start one stream, and what it raises at damage."""
    if compression == "gzip":
        return lambda: zlib.decompressobj(wbits=31), zlib.error
    if compression == "xz":
        return lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ), lzma.LZMAError
    if compression == "bzip2":
        return bz2.BZ2Decompressor, OSError
    import zstandard

    return zstandard.ZstdDecompressor(max_window_size=1 << 31).decompressobj, zstandard.ZstdError


def _unpack(compression: str, stream: Any, data: bytes) -> Iterator[bytes]:
    """All that `data` adds to the stream's output."""
    if compression == "zstd":
        yield stream.decompress(data)
        return
    while True:
        piece = stream.decompress(data, CHUNK)
        yield piece
        if stream.eof or len(piece) < CHUNK:
            return
        data = stream.unconsumed_tail if compression == "gzip" else b""


def decompress(name: str, compression: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The content of one or more streams, end to end."""
    start_stream, damage = _decompressor(compression)
    step = _ZSTD_INPUT if compression == "zstd" else CHUNK // 8
    stream, offset = None, 0
    held = bytearray()
    for data in (chunk[at : at + step] for chunk in chunks for at in range(0, len(chunk), step)):
        offset += len(data)
        # Zeros may pad the gap after a stream.
        while data := data if stream else data.lstrip(b"\0"):
            stream = stream or start_stream()
            try:
                for piece in _unpack(compression, stream, data):
                    held += piece
                    if len(held) >= CHUNK:
                        yield bytes(held)
                        held.clear()
            except damage as error:
                raise InputError(
                    f"{name}: damaged {compression} data before offset {offset:,} ({error}). "
                    "Fetch or record the file again."
                ) from None
            data, stream = (stream.unused_data, None) if stream.eof else (b"", stream)
    if stream:
        raise InputError(
            f"{name}: cut off at offset {offset:,}, in the middle of its {compression} data. "
            "Fetch or record the file again."
        )
    if held:
        yield bytes(held)
