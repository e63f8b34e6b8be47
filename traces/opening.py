"""From a path to a trace: detects the compression and the format, and starts the reader."""

import importlib
import pkgutil
import re
from functools import cache
from pathlib import Path

import traces.formats
from mustache_base.errors import InputError
from traces.io.format import Format
from traces.io.read_options import ReadOptions
from traces.io.trace_file import TraceFile
from traces.text.errors import quote
from traces.text.sample import refuse_only_comments, sample_of
from traces.trace import Trace

__all__ = ["ReadOptions", "choose_format", "formats", "open_trace"]

_ARCHIVES = {"zip (or spreadsheet)": rb"PK\x03\x04", "tar": rb".{257}ustar", "7z": rb"7z\xbc\xaf"}


@cache
def formats() -> dict[str, Format]:
    modules = pkgutil.walk_packages(traces.formats.__path__, "traces.formats.")
    found = [getattr(importlib.import_module(module.name), "FORMAT", None) for module in modules]
    return {each.name: each for each in sorted(filter(None, found), key=lambda each: each.name)}


def format_named(name: str) -> Format:
    """Letter case, hyphens and underscores do not matter."""
    for each in formats().values():
        if re.sub("[-_]", "", each.name).lower() == re.sub("[-_]", "", name).lower():
            return each
    raise InputError(f"no trace format is called {name!r}. The formats: {', '.join(formats())}")


def open_trace(path: str | Path, options: ReadOptions = ReadOptions()) -> Trace:  # noqa: B008
    """`-` is standard input. Damage past the start of the file is raised by `Trace.batches`."""
    source = TraceFile(path)
    return choose_format(source, options).read(source, options)


def choose_format(source: TraceFile, options: ReadOptions) -> Format:
    if not source.head:
        raise InputError(f"{source.name}: empty, so it holds no references")
    for kind, signature in _ARCHIVES.items():
        if re.match(signature, source.head, re.DOTALL):
            raise InputError(f"{source.name}: a {kind} archive. Extract the trace from it first.")
    chosen = format_named(options.format) if options.format else _detect(source, options)
    for option in ("columns", "delimiter", "radix", "skip_bad_lines"):
        if getattr(options, option) and option not in chosen.takes:
            source.note(f"--{option.replace('_', '-')} has no effect on format {chosen.name}")
    return chosen


def _detect(source: TraceFile, options: ReadOptions) -> Format:
    evidence = {name: each.evidence(source, options) for name, each in formats().items()}
    strongest = max(evidence.values())
    names = [name for name in evidence if evidence[name] == strongest]
    if strongest == 0:
        refuse_only_comments(source)
        rows = sample_of(source.head).rows
        start = f", line {rows[0].number}: {quote(rows[0].bare)} is" if rows else ", offset 0:"
        raise InputError(
            f"{source.name}{start} in no known trace format. The file may be damaged; if not, "
            f"give --columns for a table, or --format: {', '.join(evidence)}."
        )
    if len(names) > 1:
        raise InputError(f"{source.name}: could be {' or '.join(names)}. Say which with --format.")
    found = formats()[names[0]]
    if found.is_guessed:
        source.note(f"read as --format {found.name} ({found.summary}), since it has that shape")
    return found
