"""What divides a table's fields. A comma or semicolon in every line need not be it."""

import re

from traces.io.trace_file import TraceFile
from traces.text.layout import OPERATIONS, SEPARATORS, Role, division
from traces.text.sample import DELIMITERS, HEX, Sample


def with_delimiter(sample: Sample, delimiter: str | None) -> Sample:
    """As --delimiter says, or as guessed."""
    if delimiter is None:
        return sample
    return _at_blanks(sample) if delimiter == " " else sample.divided_at(delimiter)


def _at_blanks(sample: Sample) -> Sample:
    """Punctuation that only ends a word, as in `0x40a: R 0x10;`, is no part of the field."""
    words, trimmed = sample.divided_at(None, ""), sample.divided_at(None, SEPARATORS + ":")
    same = all(len(words.fields(row.text)) == len(trimmed.fields(row.text)) for row in sample.body)
    return trimmed if same else words


def divided_for(source: TraceFile, sample: Sample, chosen: dict[int, Role]) -> Sample:
    """Another division where the guess leaves these columns missing, or several words each."""

    def most_rows_fit(divided: Sample, pattern: str | None) -> bool:
        def fits(value: str, role: Role) -> bool:
            if role in (Role.KEY, Role.DEVICE, Role.CORE):
                return True
            return bool(re.fullmatch(pattern or (r"[\w.]+" if role in OPERATIONS else HEX), value))

        rows = [divided.fields(row.text.lower()) for row in sample.body]
        fitting = sum(
            all(i < len(row) and fits(row[i], role) for i, role in needed.items()) for row in rows
        )
        return fitting >= len(rows) / 2

    last = max((index for index, role in chosen.items() if role != Role.PC), default=0)
    needed = {index: role for index, role in chosen.items() if index <= last}
    if most_rows_fit(sample, r"[^\s:;]*"):
        return sample
    delimited = [sample.divided_at(each) for each in DELIMITERS + "|"]
    for other in (_at_blanks(sample), *delimited, sample.divided_at(None)):
        if other.width > 1 and most_rows_fit(other, None):
            source.note(
                f"fields are divided at {division(other.delimiter, other.separators)}, since at "
                f"{division(sample.delimiter)} they do not fit --columns. --delimiter settles it."
            )
            return other
    return sample
