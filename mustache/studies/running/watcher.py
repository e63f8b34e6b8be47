"""What a running batch tells whoever shows it."""

from typing import Protocol

from mustache.studies.step import StepId


class Watcher(Protocol):
    def started(self, step_id: StepId) -> None: ...

    def ended(self, step_id: StepId, error: str | None) -> None: ...

    def waited(self) -> None:
        """Time has passed, in which the running steps have gone on."""

    def warn(self, message: str) -> None: ...
