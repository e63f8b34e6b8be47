"""A short simulation with every kind of structure served, of a program that needs no compiler."""

import struct
import subprocess
import tempfile
from pathlib import Path

from gem5_configs.errors import RunError
from gem5_configs.overlay import REBUILD
from gem5_configs.running.run_record import read_record
from mustache.studies.gem5_command import gem5_command

_INSTRUCTIONS = 4000
_START = 0x10000

# An ELF header's e_machine, and a four-byte instruction that does nothing.
_ISAS = {"X86": (62, 0x00401F0F), "RISC-V": (243, 0x00000013), "Arm": (183, 0xD503201F)}

_CACHES = "--dram-size 64MiB --l1i-size 1KiB --l2-size 2KiB --l1i fifo --l2 fifo"
_MEMORY = "--memory fifo --memory-frames 2"
_X86_ONLY = "--itlb-entries 1 --itlb fifo --stlb-entries 2 --stlb-ways 2 --stlb fifo"


def _idle_program(machine: int, instruction: int) -> bytes:
    """A 64-bit Linux program of one segment, which is longer than the run."""
    headers = 64 + 56
    code = struct.pack("<I", instruction) * (_INSTRUCTIONS + 100)
    size = headers + len(code)
    identity = b"\x7fELF\2\1\1\3"
    fields = (2, machine, 1, _START + headers, 64, 0, 0, 64, 56, 1, 64, 0, 0)
    segment = struct.pack("<2I6Q", 1, 5, 0, _START, _START, size, size, 4096)
    return struct.pack("<16s2HI3QI6H", identity, *fields) + segment + code


def check_simulation(parts: list[str]) -> str:
    """`parts` are what gem5 was built with."""
    isa = next((each for each in _ISAS if each in parts), None)
    if isa is None:
        raise RunError(f"this gem5 has no ISA that the scripts can run. {REBUILD}")
    flags = f"{_CACHES} {_MEMORY} --max-insts {_INSTRUCTIONS}"
    if isa == "X86":
        flags += f" {_X86_ONLY} --memory-model paging"
    with tempfile.TemporaryDirectory() as temporary:
        folder, program = Path(temporary, "out"), Path(temporary, "idle")
        program.write_bytes(_idle_program(*_ISAS[isa]))
        command = gem5_command(folder, "se_mustache.py", [*flags.split(), "--", str(program)])
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
        record = read_record(folder)
    if done.returncode or record.get("status") != "ok":
        lines = done.stderr.strip().splitlines() or [f"status {done.returncode}"]
        cause = next((each for each in lines if "fatal:" in each or "panic:" in each), lines[-1])
        raise RunError(f"a trial run failed ({cause.strip()}). {REBUILD}")
    return f"{record['instructions']:,} instructions, serving {', '.join(record['structures'])}"
