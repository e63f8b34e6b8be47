"""One connection: one simulated structure, its policy and its recording."""

import json
import os
import struct
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from forecaster_server.compiled_service import Begun, compiled_service
from forecaster_server.protocol import SLOT, Channel, Message, Opening, ProtocolError, decode_events
from mustache_base.errors import InputError
from mustache_base.memory import memory_refusal
from mustache_base.readings import Readings, watching
from replacement.abilities import SeesFuture, ability
from replacement.compiled import REPLACED, Results
from replacement.engine.driver import Engine
from replacement.prefetching.registry import LivePrefetcher, parse_prefetcher
from replacement.registry import parse_policy
from replacement.structure import Structure
from traces.events import EVENT, Events, warmup_end
from traces.trace import Recording, TraceInfo

if TYPE_CHECKING:
    from traces.io.journal import JournalWriter

HEARTBEAT_SECONDS = 0.25
# Events in a message, on a spare core. With fewer, less is left to do when a victim is wanted,
# but each message costs gem5 a cache miss, which only a policy that learns online repays.
# Python takes as long over one message as compiled code does over hundreds of events.
LEARNING_BATCH, COMPILED_BATCH, PYTHON_BATCH = 2, 8, 512


class Session:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._writer: JournalWriter | None = None
        self._prefetcher: LivePrefetcher | None = None
        self._serve_compiled: Callable[[], Begun] | None = None
        self._warm = self._reports_transport = False
        self._last_beat = 0.0
        self._readings = Readings()

    def run(self) -> None:
        """Serve until the client goes. Any failure is sent to it, and ends the session."""
        try:
            opening, self._rules = self._channel.open()
            with watching(self._readings):
                self._open(opening)
                learns = self._engine.learning.learns_online
                batch = LEARNING_BATCH if learns else COMPILED_BATCH
                while True:
                    serve = None if self._engine.python.observes else self._serve_compiled
                    self._channel.ask_for_batches(batch if serve else PYTHON_BATCH)
                    begun = serve() if serve else None
                    self._handle(*self._channel.receive(), begun)
        except (EOFError, ConnectionError):
            pass
        except Exception as error:
            cause = memory_refusal(error) or (
                str(error) if isinstance(error, InputError | OSError) else traceback.format_exc()
            )
            with suppress(OSError):
                self._channel.send_text(Message.FAILURE, cause)
        finally:
            if self._writer is not None:
                self._writer.abandon()

    @contextmanager
    def _busy(self) -> Iterator[None]:
        """Tell the client that a long step is no hang."""
        over = threading.Event()

        def beat() -> None:
            with suppress(OSError):
                while not over.wait(HEARTBEAT_SECONDS):
                    self._channel.send(Message.BUSY)

        heart = threading.Thread(target=beat, daemon=True)
        heart.start()
        try:
            yield
        finally:
            over.set()
            heart.join()

    def _on_progress(self, task: str, done: int, total: int) -> None:
        """A policy that retrains within a decision is busy for as long as it makes progress."""
        if time.monotonic() - self._last_beat > HEARTBEAT_SECONDS:
            self._last_beat = time.monotonic()
            self._channel.send(Message.BUSY)

    def _open(self, opening: Opening) -> None:
        # A session has a process to itself, so relative paths can mean what they do to gem5.
        os.chdir(opening.directory)
        with self._busy():
            spec = parse_policy(opening.policy)
            if spec.needs_pcs and not opening.has_pcs:
                raise InputError(f"policy {spec.text} needs PCs, and {opening.name} is given none")
            shared = {
                "capacity",
                "ways",
                "block_size",
                "kind",
                "has_pcs",
                "seed",
                "cores",
                "bypass",
            }
            structure = Structure(**opening.model_dump(include=shared))
            policy = spec.create(structure)
            if spec.needs_future and not ability(policy, SeesFuture).knows_future:
                raise InputError(
                    f"{spec.text} needs the future, so it runs only in replay. Run with --record "
                    "first; then replay the recording, or follow it with opt:recording=THAT_RUN"
                )
            self._engine = Engine(policy, self._on_progress, live=True)
            decode_events(bytes(EVENT.itemsize), self._rules)  # compiles while the client is told
            if opening.prefetcher:
                self._prefetcher = LivePrefetcher(
                    parse_prefetcher(opening.prefetcher), opening.seed
                )
            if opening.record:
                self._writer = _start_recording(opening, self._rules.has_access)
            if not (self._writer or self._prefetcher):
                self._serve_compiled = compiled_service(self._channel, self._rules, self._engine)
        for warning in self._engine.learning.early_warnings:
            self._channel.send_text(Message.WARNING, warning)
        self._reports_transport = opening.session_number is not None
        self._channel.ask_for_batches(PYTHON_BATCH)
        self._reply({"needs_warmup": bool(self._learners())})

    def _learners(self) -> list[str]:
        """The names of whatever trains when the warm-up ends."""
        engine, prefetcher = self._engine, self._prefetcher
        names = [engine.policy.name] if engine.learning.needs_warmup else []
        return names + ([prefetcher.spec.text] if prefetcher and prefetcher.needs_warmup else [])

    def _handle(self, message: int, payload: bytes, begun: Begun) -> None:
        if message in (Message.DECIDE, Message.EVENTS):
            events = decode_events(payload, self._rules)
            results = self._engine.feed(events, begun)
            unapplied = len(events) - len(results)
            if unapplied != (message == Message.DECIDE):
                raise ProtocolError("DECIDE, and only DECIDE, ends with a request for a victim")
            try:
                if unapplied:
                    self._channel.answer(Message.VICTIM, SLOT.pack(self._engine.chosen))
            finally:  # after the answer, so that gem5 can run on meanwhile
                self._pass_on(events, results)
        elif message == Message.PREDICT and self._prefetcher is not None:
            blocks = self._prefetcher.predict()
            self._channel.answer(Message.BLOCKS, struct.pack(f"<{len(blocks)}Q", *blocks))
        elif message == Message.END_WARMUP:
            with self._busy():
                self._pass_on(warmup_end(), self._engine.feed(warmup_end()))
                if self._prefetcher is not None:
                    self._prefetcher.end_warmup()
            self._warm = True
            self._reply({})
        elif message == Message.FINISH:
            self._finish()
        else:
            raise ProtocolError(f"unexpected message {message}")

    def _pass_on(self, events: Events, results: Results) -> None:
        if self._prefetcher is not None:
            self._prefetcher.observe(events, results)
        if self._writer is not None:
            self._writer.write(
                events[: len(results)], results["victim"], results["outcome"] >= REPLACED
            )

    def _finish(self) -> None:
        if self._writer is not None:
            with self._busy():
                self._writer.finish()
            self._writer = None
        report = self._engine.policy.report()
        if self._prefetcher is not None:
            report["prefetching"] = self._prefetcher.report()
        if (bypasses := self._engine.bypasses) is not None:
            report |= {"bypass": True, "bypasses": bypasses}
        if self._reports_transport:
            report["transport"] = self._channel.transport
        # The plainest clients of versions 1 and 2 are answered byte for byte as they were.
        if (self._reports_transport or self._rules.has_dirtiness) and self._readings.digest():
            report["loaded_sha256"] = self._readings.digest()
        if self._learners() and not self._warm:
            names = " and ".join(self._learners())
            report["warnings"] = [f"the warm-up never ended, so {names} never trained or decided"]
        for warning in report.get("warnings", []):
            if warning not in self._engine.learning.early_warnings:
                self._channel.send_text(Message.WARNING, warning)
        self._reply(report | self._engine.counts._asdict())

    def _reply(self, answer: dict[str, Any]) -> None:
        self._channel.send(Message.DONE, json.dumps(answer).encode())


def _start_recording(opening: Opening, has_access: bool) -> "JournalWriter":
    from traces.io.journal import JournalWriter

    prefetching = opening.prefetching or bool(opening.prefetcher)
    info = TraceInfo(
        block_size=opening.block_size,
        has_pcs=opening.has_pcs,
        has_access=has_access,
        cores=opening.cores,
        prefetching=prefetching,
        recording=Recording.model_validate(opening.model_dump() | {"prefetching": prefetching}),
    )
    return JournalWriter(Path(opening.record), info)
