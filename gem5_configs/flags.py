"""The machine flags that both config scripts take."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

from gem5_configs.errors import RunError
from gem5_configs.geometry import LATENCIES, PRESETS, STLB_LATENCY, STRUCTURES
from gem5_configs.overlay import TRANSPORTS


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise RunError(f"{message} (see --help)")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """A preset takes the place of the defaults, wherever it stands among the flags."""
        flags, rest = super().parse_known_args(args, namespace)
        if getattr(flags, "preset", None) is None:
            return flags, rest
        preset = PRESETS[flags.preset]
        defaults = {key: preset[key] for key in preset if self.get_default(key) is not None}
        return super().parse_known_args(args, argparse.Namespace(**defaults))


def count(text: str) -> int:
    if not re.fullmatch(r"\d+(_\d+)*", text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number")
    return int(text)


def positive(text: str) -> int:
    if count(text) == 0:
        raise argparse.ArgumentTypeError("it must be at least 1")
    return int(text)


def seconds(text: str) -> float:
    if not 0.001 <= float(text) <= 1e6:
        raise argparse.ArgumentTypeError("it must be from 0.001 to 1000000 seconds")
    return float(text)


def size(text: str) -> int:
    """Bytes. As in gem5, kB and KiB both mean 1,024."""
    match = re.fullmatch(r"([1-9]\d*) ?(?:([kmg])i?)?b", text.lower())
    if not match:
        raise argparse.ArgumentTypeError(f"'{text}' is not a size, such as 256KiB")
    return int(match[1]) * 1024 ** " kmg".index(match[2] or " ")


def latency(text: str) -> str:
    if not re.fullmatch(r"\d+(\.\d+)?[pnum]?s", text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a time, such as 10us")
    return text


def kilohertz(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)([MG])Hz", text)
    if not match or float(match[1]) < 0.1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a frequency, such as 3GHz")
    return round(float(match[1]) * {"M": 1e3, "G": 1e6}[match[2]])


def _stretch(text: str) -> range:
    first, _, end = text.partition(":")
    return range(count(first), count(end))


def machine_parser(description: str, usage: str) -> Parser:
    parser = Parser(description=description, usage=usage, allow_abbrev=False)

    add = parser.add_argument_group(
        "policies",
        "P is NAME[:key=value,...] (see `mustache policies`), FILE.py:Class, or for a cache one of "
        "gem5's, such as gem5:BRRIPRP. A structure without a policy is LRU.",
    ).add_argument
    for name, what in STRUCTURES.items():
        add(f"--{name}", metavar="P", help=f"for the {what}")
    add(
        "--bypass",
        action="store_true",
        help="let the policy of a cache or the second-level TLB decline to admit a block",
    )
    add(
        "--decision-latency",
        type=count,
        default=0,
        metavar="CYCLES",
        help="added to each fill for which a served policy other than lru chose a victim (0)",
    )
    add("--seed", type=count, default=0, metavar="N", help="for policies and training (0)")
    add("--record", action="store_true", help="save each served structure's events in OUT")
    add("--server", metavar="SOCKET", help="use this `mustache serve`, and start none")
    add(
        "--transport",
        choices=TRANSPORTS,
        default=TRANSPORTS[0],
        help="how events reach the server; no simulated result depends on it (shared-memory)",
    )
    add(
        "--server-timeout",
        type=seconds,
        default=120.0,
        metavar="SECONDS",
        help="fail if the server is silent for so long; training is not silence (120)",
    )
    add(
        "--training-timeout",
        type=seconds,
        default=86400.0,
        metavar="SECONDS",
        help="fail if a policy takes so long to load or to train (86400)",
    )

    add = parser.add_argument_group("measurement", "Counts are over all cores.").add_argument
    add("--warmup-insts", type=count, default=0, metavar="N", help="not measured (0)")
    add(
        "--warmup-cpu",
        choices=("atomic",),
        help="warm up on this faster CPU, and switch to --cpu to measure",
    )
    add("--max-insts", type=positive, metavar="N", help="measured (to the end of the region)")
    add(
        "--roi",
        choices=("auto", "marked", "start"),
        default="auto",
        help="begin at the program's mark, or at its start (auto: at the mark if it has one)",
    )
    add(
        "--roi-limit",
        type=seconds,
        default=60.0,
        metavar="SECONDS",
        help="fail if the region has not begun in this much simulated time (60)",
    )

    add = parser.add_argument_group(
        "regions",
        "Short regions stand for the whole region of interest. A run measures one of them, of "
        "--max-insts instructions, after its own warm-up.",
    ).add_argument
    add("--regions", type=positive, metavar="N", help="spread so many evenly over it")
    add("--region", type=positive, metavar="K", help="the one to run, from 1")
    add("--simpoints", type=Path, metavar="FILE", help="SimPoint's choice, in place of --regions")
    add("--weights", type=Path, metavar="FILE", help="the weights that go with --simpoints")
    # A study's: the instructions of this workload that one of its shared models has learned from.
    add("--trained-on", type=_stretch, action="append", help=argparse.SUPPRESS)

    add = parser.add_argument_group("machine").add_argument
    add(
        "--preset",
        choices=list(PRESETS),
        help="other defaults: an O3 core, three levels of cache, two of TLB and page-walk caches",
    )
    add(
        "--cpu", choices=("atomic", "timing", "o3"), default="timing", help="the CPU model (timing)"
    )
    add("--cores", type=positive, default=1, metavar="N", help="each runs one thread (1)")
    add(
        "--clock",
        type=kilohertz,
        default="3GHz",
        dest="clock_khz",
        metavar="HZ",
        help="of the cores and the caches (3GHz)",
    )
    add(
        "--dram-size",
        type=size,
        default="512MiB",
        metavar="SIZE",
        help="of the simulated memory (512MiB)",
    )

    add = parser.add_argument_group("caches", "Lines are 64 bytes.").add_argument
    for name, capacity, ways in (("l1i", "32KiB", 8), ("l1d", "32KiB", 8), ("l2", "256KiB", 16)):
        add(
            f"--{name}-size",
            type=size,
            default=capacity,
            metavar="SIZE",
            help=f"capacity ({capacity})",
        )
        add(
            f"--{name}-ways",
            type=positive,
            default=ways,
            metavar="N",
            help=f"lines in a set ({ways})",
        )
    add("--l3-size", type=size, metavar="SIZE", help="add a shared L3; each core then has an L2")
    add("--l3-ways", type=positive, metavar="N", help="lines in a set (16)")
    for name, cycles in LATENCIES.items():
        add(f"--{name}-latency", type=positive, metavar="CYCLES", help=f"of a lookup ({cycles})")
    add("--prefetcher", choices=("none", "stride"), default="none", help="in every cache (none)")
    add("--ruby", action="store_true", help="Ruby's MESI_Two_Level in place of classic caches")

    add = parser.add_argument_group("TLBs").add_argument
    for name in ("itlb", "dtlb"):
        add(f"--{name}-entries", type=positive, default=64, metavar="N", help="capacity (64)")
        add(f"--{name}-ways", type=positive, metavar="N", help="entries in a set (all)")
    add("--stlb-entries", type=positive, metavar="N", help="give each core a second-level TLB")
    add(
        "--stlb-ways",
        type=positive,
        metavar="N",
        help="entries in a set (12 if that divides them, or else 8)",
    )
    add("--stlb-latency", type=count, metavar="CYCLES", help=f"of a lookup ({STLB_LATENCY})")
    add("--walk-cache", type=size, metavar="SIZE", help="give each page walker a cache (none)")

    add = parser.add_argument_group("paged memory", "These need --memory.").add_argument
    add(
        "--memory-model",
        choices=("bus", "paging"),
        help="see what reaches DRAM, or every use of a page (bus; with a preset, paging)",
    )
    add("--memory-frames", type=positive, metavar="N", help="resident pages (256)")
    add("--memory-page-size", type=size, metavar="SIZE", help="of a page (4KiB)")
    add("--memory-fault-latency", type=latency, metavar="TIME", help="to bring a page in (10us)")
    add(
        "--memory-writeback-latency",
        type=latency,
        metavar="TIME",
        help="added if the victim is dirty (20us)",
    )
    add("--memory-prefetcher", metavar="P", help="see `mustache prefetch --list` (none)")
    return parser


def add_checkpoint_flags(parser: Parser, default_place: str, *earlier_stages: str) -> None:
    add = parser.add_argument_group("checkpoints").add_argument
    add(
        "--checkpoint",
        type=Path,
        metavar="DIR",
        help="of the region of interest's beginning: restore this, after taking it if it is new. "
        f"Those of regions go beside it (by default, {default_place})",
    )
    add(
        "--checkpoint-only",
        nargs="?",
        const="region",
        choices=("region", *earlier_stages, "profile"),
        help="take the checkpoints, or stop at an earlier stage, and measure nothing. The profile "
        "is the basic-block vectors, for intervals of --max-insts",
    )


def syscall_emulation_parser() -> Parser:
    parser = machine_parser(
        "Run a program in syscall emulation, with served replacement policies.",
        "gem5.opt -d OUT se_mustache.py [flags] -- PROGRAM [ARG...]",
    )
    add = parser.add_argument_group("program").add_argument
    add("--env", action="append", default=[], metavar="NAME=VALUE", help="otherwise it has none")
    add("--stdin", type=Path, metavar="FILE", help="its standard input")
    add_checkpoint_flags(parser, "none, or for regions one in checkpoints/ beside OUT")
    return parser
