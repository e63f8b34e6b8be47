"""Attaches served policies to the structures of a gem5 system."""

from __future__ import annotations

import json
import signal
import sys
from pathlib import Path
from typing import Any

from gem5_configs.errors import RunError
from gem5_configs.geometry import CACHES, FIXED_BY_PROTOCOL, TLBS
from gem5_configs.overlay import (
    TRANSPORTS,
    built_overlay,
    check_gem5_version,
    check_overlay,
    has_current_overlay,
    require_current_overlay,
)
from gem5_configs.serving import classic, ruby
from gem5_configs.serving.end_checks import check_counts, check_warmup
from gem5_configs.serving.followed_recordings import for_structure
from gem5_configs.serving.gem5_policies import is_gem5_policy, make_gem5_policy, unequal_terms
from gem5_configs.serving.hierarchy import after_connecting, caches_of, cpus_by_core, is_a
from gem5_configs.serving.server_access import PrivateServer
from gem5_configs.serving.tlbs import overlay_tlb

BUS_MODEL_TIMES = (
    "the paged memory's bus model sees only what the caches pass down, and nothing waits for a "
    "write-back's fault, so its times do not rank policies. Compare its faults, or use the paging "
    "model (--memory-model paging)"
)


class Forecaster:
    """A server, and the structures that it serves. Attach them before instantiating.

    Without `socket`, a private server starts now and stops with gem5. `record` is a folder in which
    to save each structure's events. `timeout` is the server's longest silence, and
    `training_timeout` the longest that a policy may load or train, both in host seconds.
    `bypass` lets the policies of classic caches and second-level TLBs decline a block, and
    `decision_latency` is the cycles that a fill waits for its victim, under any served policy
    but `lru`. With `transport` as "socket", no memory is shared with the server, and nothing
    spins on a spare host core.
    """

    def __init__(
        self,
        socket: str | Path | None = None,
        *,
        seed: int = 0,
        record: str | Path | None = None,
        timeout: float = 120.0,
        training_timeout: float = 86400.0,
        bypass: bool = False,
        decision_latency: int = 0,
        transport: str = TRANSPORTS[0],
    ) -> None:
        from _m5 import core

        check_gem5_version(core.gem5Version)
        self.warnings: list[str] = []
        for warning in check_overlay(built_overlay()):
            self._warn(warning)
        if isinstance(bypass, str):
            raise RunError(f"bypass is True or False, not the string {bypass!r}")
        if bypass or decision_latency:
            require_current_overlay("bypass" if bypass else "a decision latency")
        if transport not in TRANSPORTS:
            raise RunError(f"the transport is {' or '.join(TRANSPORTS)}, not '{transport}'")
        self._transport = transport
        self._bypass, self._decision_latency = bypass, decision_latency
        self._server = PrivateServer(training_timeout) if socket is None else None
        self.socket = self._server.socket if self._server else str(socket)
        self._record = record
        self._settings = {"seed": seed, "timeout": timeout, "training_timeout": training_timeout}
        self._links: dict[str, Any] = {}
        self._warmed: dict[str, float] = {}
        if record is not None:
            Path(record).mkdir(parents=True, exist_ok=True)

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)
            print(f"warning: {warning}", file=sys.stderr)

    def attach(
        self,
        board: Any,
        *,
        itlb: str | None = None,
        dtlb: str | None = None,
        stlb: str | None = None,
        l1i: str | None = None,
        l1d: str | None = None,
        l2: str | None = None,
        l3: str | None = None,
        memory: str | None = None,
        **paging: Any,
    ) -> None:
        """Set policies on a standard-library board, with classic caches or MESI_Two_Level.

        A cache's level is its distance from the cores. `paging` goes to `paged_memory`.
        """
        if paging and memory is None:
            raise RunError(f"{', '.join(paging)} would set the paged memory, which needs memory=")
        for kind, policy in zip(TLBS, (itlb, dtlb, stlb)):
            for i, cpus in enumerate(cpus_by_core(board) if policy else []):
                self._serve_tlbs(cpus, kind, str(policy), f"{kind}{i}", i)
        is_on_bus = paging.get("model", "bus") == "bus"
        if memory is not None and not is_on_bus:
            board.paged_memory = self.paged_memory(memory, **paging)
            for cpu in (cpu for each in cpus_by_core(board) for cpu in each):
                self.page_through_tlbs(cpu, board.paged_memory)

        def serve_the_rest() -> None:
            for level, policy in zip(CACHES, (l1i, l1d, l2, l3)):
                if policy is not None:
                    self._serve_level(board, level, policy)
            if memory is not None and is_on_bus:
                self._page_the_bus(board, self.paged_memory(memory, **paging))

        after_connecting(board, serve_the_rest)

    def _serve_level(self, board: Any, level: str, policy: str) -> None:
        caches = caches_of(board, level)
        if not caches:
            raise RunError(f"this board has no {level}. For another cache, call serve_cache")
        if is_gem5_policy(policy):
            is_ruby = board.get_cache_hierarchy().is_ruby()
            for warning in unequal_terms(policy, level, self._decision_latency, is_ruby=is_ruby):
                self._warn(warning)
        for i, (cache, cores) in enumerate(caches.items()):
            name = level if len(caches) == 1 and level in ("l2", "l3") else f"{level}{i}"
            self.serve_cache(cache, policy, name, cores[0] if len(cores) == 1 else None)

    def _page_the_bus(self, board: Any, paged: Any) -> None:
        ports = board.get_mem_ports()
        if len(ports) != 1:
            raise RunError("the paged memory needs a memory with a single channel")
        board.paged_memory = paged
        ports[0][1].splice(paged.cpu_side_port, paged.mem_side_port)
        if has_current_overlay():
            parts = board.get_memory().descendants()
            paged.memories = [each for each in parts if is_a(each, "AbstractMemory")]

    def serve_cache(
        self, cache: Any, policy: str, name: str | None = None, core: int | None = None
    ) -> None:
        """A classic cache, or a RubyCache whose controllers are all in their RubySystem.

        `name` names its recording and its entry in `finish`. `core` is a private cache's.
        """
        if not (is_a(cache, "BaseCache") or is_a(cache, "RubyCache")):
            raise RunError(f"{type(cache).__name__} is no cache")
        if is_gem5_policy(policy):
            cache.replacement_policy = make_gem5_policy(policy)
            return
        link = self._link(name or "cache", policy, core, may_bypass=True)
        if is_a(cache, "BaseCache"):
            classic.serve(cache, link)
        elif self._bypass or self._decision_latency:
            raise RunError(FIXED_BY_PROTOCOL)
        else:
            ruby.serve(cache, link, self._warn)

    def serve_tlb(self, cpu: Any, kind: str, policy: str, name: str | None = None) -> None:
        """`kind` is "itlb", "dtlb" or "stlb". Call it before the CPU's ports are connected."""
        self._serve_tlbs([cpu], kind, policy, name or kind, None)

    def _serve_tlbs(
        self, cpus: list[Any], kind: str, policy: str, name: str, core: int | None
    ) -> None:
        """The CPUs take turns at being one core, so their TLBs share one policy."""
        link = None
        for cpu in cpus:
            tlb = overlay_tlb(cpu, kind)
            if link is None or not has_current_overlay():
                link = self._link(name, policy, core, may_bypass=kind == "stlb")
            tlb.link = link

    def paged_memory(
        self,
        policy: str,
        name: str = "memory",
        prefetcher: str = "",
        *,
        model: str = "bus",
        **parameters: Any,
    ) -> Any:
        """With the "bus" model, a PagedMemory to connect between the memory bus and DRAM.

        With "paging", a DemandPaging to make a child of the system, and give to
        `page_through_tlbs`.
        """
        from m5 import objects

        if model not in ("bus", "paging"):
            raise RunError(f"a memory's model is 'bus' or 'paging', not '{model}'")
        link = self._link(name, policy, None, may_bypass=False)
        link.prefetcher = prefetcher
        if model == "bus":
            self._warn(BUS_MODEL_TIMES)
            return objects.PagedMemory(link=link, **parameters)
        require_current_overlay("the paging model")
        return objects.DemandPaging(link=link, **parameters)

    def page_through_tlbs(self, cpu: Any, memory: Any) -> None:
        """Have an x86 CPU use a DemandPaging. Call it before the CPU's ports are connected."""
        for kind in ("itlb", "dtlb"):
            overlay_tlb(cpu, kind).paging = memory

    def _link(self, name: str, policy: str, core: int | None, *, may_bypass: bool) -> Any:
        from m5.objects import ForecasterLink

        if is_gem5_policy(policy):
            raise RunError(f"{policy} is for caches only, not for {name}")
        if name in self._links:
            name = f"{name}.{len(self._links)}"
        record = (
            "" if self._record is None else str(Path(self._record, f"{name}.parquet").resolve())
        )
        link = self._links[name] = ForecasterLink(
            socket=self.socket, policy=for_structure(policy, name), record=record, **self._settings
        )
        if has_current_overlay():
            link.core = -1 if core is None else core
            link.bypass = self._bypass and may_bypass
            # LRU is the machine's own policy, and gem5's takes no time either.
            link.decision_latency = 0 if policy.rstrip(":") == "lru" else self._decision_latency
            link.shared_memory = self._transport != "socket"
        return link

    def end_warmup(self) -> None:
        """Have the learned policies train. Call it between simulations, where you reset stats."""
        self._warmed = self._filled_shares()
        # Python would put Ctrl-C off until the training is over.
        handler = signal.getsignal(signal.SIGINT)
        if handler is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        for link in self._links.values():
            link.endWarmup()
        if handler is signal.default_int_handler:
            signal.signal(signal.SIGINT, handler)

    def _filled_shares(self) -> dict[str, float]:
        if not hasattr(built_overlay(), "filled_share"):  # an earlier overlay keeps no count
            return {}
        return {
            name: built_overlay().filled_share(link.path()) for name, link in self._links.items()
        }

    def finish(self) -> dict[str, dict[str, Any]]:
        """Complete the recordings, and return each structure's report. Serving goes on."""
        reports = {
            name: {
                "policy": link.policy,
                "recording": link.record or None,
                "transport": "socket",  # unless the server names another
                **json.loads(link.finish()),
            }
            for name, link in self._links.items()
        }
        filled = self._filled_shares()
        for name, report in reports.items():
            warnings = []
            if hasattr(built_overlay(), "counts"):
                counts = built_overlay().counts(self._links[name].path())
                warnings += check_counts(name, report, counts)
            if name in self._warmed:
                report["filled_by_warmup"] = self._warmed[name]
                warnings += check_warmup(self._warmed[name], filled[name])
            for warning in warnings:
                self._warn(f"{name}: {warning}")
                report.setdefault("warnings", []).append(warning)
        return reports

    def stop(self) -> None:
        """Stop a private server now, and not when gem5 exits. Call `finish` first."""
        if self._server is not None:
            self._server.stop()
