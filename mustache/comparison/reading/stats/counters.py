"""A dump's statistics, grouped by the core, cache or TLB that owns them."""

from collections import defaultdict
from contextlib import suppress

from mustache.comparison.metrics import Number
from mustache.comparison.reading.stats.dumps import Dump
from mustache.comparison.reading.stats.stat_names import meaning_of
from mustache_base.errors import InputError


class Counters:
    """One owner's, by role. A value is parsed only when asked for, so no other can fail a run."""

    def __init__(self, dump: Dump) -> None:
        self._dump = dump
        self._totals: dict[str, list[str]] = defaultdict(list)
        self._parts: dict[str, dict[str, str]] = defaultdict(dict)

    def add(self, role: str, part: str, name: str) -> None:
        if part:
            self._parts[role][part] = name
        else:
            self._totals[role].append(name)

    def has(self, *roles: str) -> bool:
        return any(role in self._totals for role in roles)

    def count(self, *roles: str) -> Number | None:
        """Of the first role that it has. For a figure that a run cannot do without."""
        names = next((self._totals[role] for role in roles if role in self._totals), None)
        return None if names is None else sum(map(self._dump.count, names))

    def detail(self, role: str) -> Number | None:
        """None too if it is not a count."""
        with suppress(InputError):
            return self.count(role)
        return None

    def parts(self, role: str) -> dict[str, Number]:
        """By requestor, or by core. Empty if any is not a count."""
        with suppress(InputError):
            return {part: self._dump.count(name) for part, name in self._parts[role].items()}
        return {}


def counters_of(dump: Dump) -> dict[str, Counters]:
    owners: dict[str, Counters] = defaultdict(lambda: Counters(dump))
    for name in dump.printed:
        if meaning := meaning_of(name):
            owners[meaning.owner].add(meaning.role, meaning.part, name)
    return dict(owners)
