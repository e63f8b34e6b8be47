"""Stands between a user's prefetcher and the memory, to check it and to report its faults."""

import operator
from pathlib import Path
from typing import Any

from replacement.engine import user_code
from replacement.engine.misspellings import check_names
from replacement.engine.user_code import UserCodeError, blamed_on
from replacement.prefetching.prefetcher import MAX_DEGREE, Prefetcher, PrefetcherOptions


class UserPrefetcher(Prefetcher):
    theirs: type[Prefetcher]
    source_sha256: str | None

    def __init__(self, options: Any, seed: int) -> None:
        self._subject = f"prefetcher {self.name}"
        with blamed_on(self._subject):
            self._own = self.theirs(options, seed)
        if not hasattr(self._own, "deltas") and self.theirs.observe is Prefetcher.observe:
            raise UserCodeError(f"{self._subject} must call super().__init__(options, seed)")

    def observe(self, page: int, faulted: bool) -> None:
        with blamed_on(self._subject):
            self._own.observe(page, faulted)

    def predict(self) -> list[int]:
        with blamed_on(self._subject):
            answer = self._own.predict()
        try:
            if len(answer) <= MAX_DEGREE:
                return list(map(operator.index, answer))
        except TypeError:
            pass
        raise UserCodeError(
            f"{self._subject} predicted {answer!r:.200}, which is not a list of at most "
            f"{MAX_DEGREE:,} whole page numbers"
        )

    def reward(self) -> None:
        with blamed_on(self._subject):
            self._own.reward()

    def train(self) -> bool:
        with blamed_on(self._subject):
            return (trained := self._own.train()) is None or bool(trained)


def load_prefetcher(file: Path, name: str) -> type[UserPrefetcher]:
    cls = user_code.load_class("prefetcher", file, name, Prefetcher)
    check_names("prefetcher", cls)
    subject = f"prefetcher {name}"
    if cls.predict is Prefetcher.predict:
        raise UserCodeError(f"{subject} has no method predict(self)")
    if not (isinstance(cls.Options, type) and issubclass(cls.Options, PrefetcherOptions)):
        raise UserCodeError(f"{subject}: Options must subclass mustache.Prefetcher.Options")
    fields = {
        "name": name,
        "theirs": cls,
        "Options": cls.Options,
        "needs_warmup": cls.train is not Prefetcher.train,
        "source_sha256": user_code.source_digest(cls.predict),
    }
    return type(name, (UserPrefetcher,), fields)
