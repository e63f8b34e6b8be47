"""The flags with which `replay` and `compare` choose their output."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mustache_base.errors import InputError

if TYPE_CHECKING:
    from mustache.comparison.comparing import Comparison

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")]
CsvFlag = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write CSV here too; with -, print it, not a table."),
]
HtmlFlag = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write a report here, as one offline page.")
]
FiguresFlag = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the report's figures here as PDF and SVG.")
]


def csv_file_of(csv: Path | None, as_json: bool) -> Path | None:
    """None if there is no CSV, or it goes to standard output."""
    if csv != Path("-"):
        return csv
    if as_json:
        raise InputError("--json and --csv - both want standard output: give --csv a file")
    return None


def save_report(comparison: "Comparison", html: Path | None, figures: Path | None) -> None:
    """Matplotlib loads only if one of the two is wanted."""
    if html:
        from mustache.report.page import save_page

        save_page(comparison, html)
        print(f"wrote {html}", file=sys.stderr)
    if figures:
        from mustache.report.figure_files import save_figures

        print(f"wrote {len(save_figures(comparison, figures))} files in {figures}", file=sys.stderr)
