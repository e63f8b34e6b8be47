"""The FIU block traces: time, pid, process, sector, sectors, R or W, major, minor, hash."""

from traces.text.layout import UNUSED, Column, Layout, Role
from traces.text.reading import text_format
from traces.text.sample import GAP

_WORD = r'[^ \t,;"]+'
_LINE = GAP.join((_WORD, r"\d+", _WORD, _WORD, r"\d+", "[rw]", r"\d+", r"\d+", _WORD))
_REQUEST = (Column(Role.SECTOR), Column(Role.SECTORS), Column(Role.OP))
_COLUMNS = (UNUSED, UNUSED, UNUSED, *_REQUEST, Column(Role.DEVICE), Column(Role.DEVICE), UNUSED)

FORMAT = text_format(
    "fiu",
    "FIU: time pid process sector sectors R|W major minor hash",
    lambda sample, _: sample.share(_LINE),
    lambda *_: Layout(_COLUMNS),
)
