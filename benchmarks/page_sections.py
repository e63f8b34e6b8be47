"""The parts of a manual's page that a benchmark writes. Each stands between two markers."""

import sys
from collections.abc import Iterable, Sequence


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column names a row, and the others are aligned as numbers."""
    rule = ["---", *["--:"] * (len(headings) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, rule, *rows))


def with_section(page: str, name: str, text: str) -> str:
    """The page, with `text` in place of what stands between that name's markers."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    if begin not in page or end not in page:
        sys.exit(f"the page lacks {begin} or {end}")
    return f"{page.partition(begin)[0]}{begin}\n\n{text.strip()}\n\n{end}{page.partition(end)[2]}"
