"""From `NAME[:key=value,...]` to a prefetcher that follows a paged memory, in gem5 or not."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from mustache_base.errors import InputError
from mustache_base.readings import note_options
from replacement.compiled import FILLED, HIT, REPLACED, Progress, Results, no_progress
from replacement.engine.user_code import seed_globals, seed_torch
from replacement.options import checked_options
from replacement.prefetching.prefetcher import Prefetcher, PrefetcherOptions
from replacement.prefetching.user_prefetcher import UserPrefetcher, load_prefetcher
from replacement.specs import named_classes, parse_text, suggest
from traces.events import INSERT, REFERENCE, Events


class TooFewFaults(InputError):
    """To train on, or to score."""


@cache
def built_in_prefetchers() -> dict[str, type[Prefetcher]]:
    return {c.name: c for c in named_classes("replacement.prefetching.prefetchers", Prefetcher)}


@dataclass(frozen=True)
class PrefetcherSpec:
    """A prefetcher whose name and options have been checked."""

    text: str
    cls: type[Prefetcher]
    options: PrefetcherOptions


def parse_prefetcher(text: str) -> PrefetcherSpec:
    named, known = parse_text(text, "prefetcher"), built_in_prefetchers()
    note_options(text)
    cls = load_prefetcher(named.file, named.name) if named.file else known.get(named.head)
    if cls is None:
        advice = suggest(named.head, known)
        raise InputError(f"unknown prefetcher '{named.head}'. {advice}, or FILE.py:Class")
    options = checked_options("prefetcher", named.name, cls.Options, named.options)
    return PrefetcherSpec(text, cls, options)


class Groups(dict[int, Prefetcher]):
    """One prefetcher for each group, made when the group first appears."""

    def __init__(self, spec: PrefetcherSpec, seed: int) -> None:
        self._spec, self._seed = spec, seed
        self.trained: int | None = None
        """The groups that saw enough to train on, once a prefetcher that trains has."""
        if issubclass(spec.cls, UserPrefetcher):
            seed_globals(seed)
            seed_torch(seed)

    def __missing__(self, group: int) -> Prefetcher:
        self[group] = self._spec.cls(self._spec.options, self._seed)
        return self[group]

    def end_warmup(self, progress: Progress) -> None:
        if not self._spec.cls.needs_warmup:
            return
        self.trained = 0
        for done, prefetcher in enumerate(self.values(), 1):
            self.trained += prefetcher.train()
            progress(f"training {self._spec.text}", done, len(self))
        if not self.trained:
            where = "" if self._spec.options.group == "none" else " in any one group"
            raise TooFewFaults(
                f"prefetcher {self._spec.text}: the warm-up has too few faults{where} to train "
                "on. Lengthen it, shrink the memory, or lower history or degree"
            )


class LivePrefetcher:
    """Sees what an Engine made of a memory's events, and says what to prefetch at each fault."""

    def __init__(self, spec: PrefetcherSpec, seed: int = 0, *, has_stacks: bool = False) -> None:
        if spec.options.group == "stack" and not has_stacks:
            raise InputError(
                f"prefetcher {spec.text} needs call stacks, which gem5 cannot supply: use "
                "group=pc, or run `mustache prefetch` on a trace from `mustache trace faults`"
            )
        self.spec = spec
        self.needs_warmup = spec.cls.needs_warmup
        self._groups = Groups(spec, seed)
        self._asker: Prefetcher | None = None  # that of the last fault's group
        self._asked: dict[int, None] = {}  # the pages predicted at that fault
        self._unused: dict[int, Prefetcher] = {}  # resident prefetched pages, and who asked
        self._from_warmup: set[int] = set()  # those of them that came in during the warm-up
        self._faults = self._prefetches = self._useful = self._useful_from_warmup = 0

    def observe(self, events: Events, results: Results, stacks: Sequence[int] = ()) -> None:
        """Events past the last result, such as a request for a victim, are left out.

        `stacks` numbers each reference's call stack, for group=stack.
        """
        grouping, unused = self.spec.options.group, self._unused
        for i, ((page, pc, _, _, kind, *_), (victim, _, outcome, _)) in enumerate(
            zip(events.tolist(), results.tolist(), strict=False)
        ):
            if outcome == REPLACED:
                unused.pop(victim, None)
                self._from_warmup.discard(victim)
            # A cache above sends its write-backs and its own prefetches as inserts too.
            if kind == INSERT and outcome in (FILLED, REPLACED) and page in self._asked:
                assert self._asker is not None
                unused[page] = self._asker
                del self._asked[page]
                self._prefetches += 1
            elif kind == REFERENCE and (outcome != HIT or page in unused):
                group = 0 if grouping == "none" else pc if grouping == "pc" else stacks[i]
                self._demand(self._groups[group], page, outcome != HIT)

    def _demand(self, prefetcher: Prefetcher, page: int, faulted: bool) -> None:
        if faulted:
            self._faults += 1
            self._asker = prefetcher
        else:
            self._unused.pop(page).reward()
            self._useful += 1
            self._useful_from_warmup += page in self._from_warmup
            self._from_warmup.discard(page)
        prefetcher.observe(page, faulted)

    def predict(self) -> list[int]:
        """Distinct blocks to prefetch for the last fault observed. Some may be resident."""
        pages = self._asker.predict() if self._asker else []
        self._asked = dict.fromkeys(page for page in pages if 0 <= page < 1 << 64)
        return list(self._asked)

    def end_warmup(self, progress: Progress = no_progress) -> None:
        self._groups.end_warmup(progress)
        self._from_warmup = set(self._unused)
        self._faults = self._prefetches = self._useful = self._useful_from_warmup = 0

    def report(self) -> dict[str, Any]:
        """Counted since the warm-up ended, as gem5's statistics are."""
        useful, demands = self._useful, self._useful + self._faults
        earned = useful - self._useful_from_warmup
        cls = self.spec.cls
        return {
            "prefetcher": self.spec.text,
            **({"source_sha256": cls.source_sha256} if issubclass(cls, UserPrefetcher) else {}),
            "groups": len(self._groups),
            "trained_groups": self._groups.trained,
            "faults": self._faults,
            "prefetches": self._prefetches,
            "useful_prefetches": useful,
            "accuracy": earned / self._prefetches if self._prefetches else None,
            "coverage": useful / demands if demands else None,
        }
