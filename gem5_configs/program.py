"""The program that syscall emulation runs. Nothing here needs gem5, so a study can check it."""

from __future__ import annotations

import os
import shutil
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gem5_configs.checkpointing.checkpoints import CheckpointedWorkload
from gem5_configs.checkpointing.program_files import digest_of
from gem5_configs.errors import RunError

# By an ELF header's e_machine.
_ISAS = {3: "X86", 62: "X86", 243: "RISCV", 40: "ARM", 183: "ARM"}

# gem5's instruction.
_WORK_BEGIN = {"X86": b"\x0f\x04\x5a\x00", "RISCV": b"\x7b\x00\x00\xb4", "ARM": b"\x10\x01\x5a\xff"}


@dataclass(frozen=True)
class Program:
    path: Path
    arguments: list[str]
    env: list[str]
    stdin: Path | None
    isa: str
    roi: str
    """Either "marked" or "start"."""

    @property
    def setup(self) -> dict[str, Any]:
        """What `set_program` takes."""
        stdin = self.stdin and str(self.stdin)
        return {
            "path": str(self.path),
            "arguments": self.arguments,
            "env": self.env,
            "stdin": stdin,
        }

    def likely_inputs(self) -> list[str | None]:
        """These keep a checkpoint for each content. Any other file's change replaces it."""
        return [digest_of(Path(word)) for word in self.arguments if os.path.isfile(word)]  # noqa: PTH113 - Path's raises on a long word

    def checkpointed(self, home: Path, inputs: list[Any]) -> CheckpointedWorkload:
        """Its checkpoints go in `home`, in a folder whose name depends on `inputs` too."""
        workload = {
            "command": [str(self.path), *self.arguments],
            "env": self.env,
            "program_sha256": digest_of(self.path),
            "stdin_sha256": self.stdin and digest_of(self.stdin),
            "roi": self.roi,
        }
        return CheckpointedWorkload(
            self.path.name,
            home,
            machine={"isa": self.isa},
            workload=workload,
            setup={"isa": self.isa, "program": self.setup},
            # Open files are restored by their whole paths. Releases that kept no list of the files
            # read gave other names, so their checkpoints are neither trusted nor replaced.
            inputs=[{"directory": str(Path.cwd())}, *inputs],
        )


def program_of(flags: Namespace) -> Program:
    if not flags.program:
        raise RunError("name a program after --")
    name, *arguments = flags.program
    program = Path(name if Path(name).is_file() else shutil.which(name) or name)
    for path in filter(None, (program, flags.stdin)):
        if not path.is_file():
            raise RunError(f"{path} does not exist")
    code = program.read_bytes()
    isa = _ISAS.get(int.from_bytes(code[18:20], "little"))
    if not code.startswith(b"\x7fELF") or isa is None:
        raise RunError(
            f"{program} is not an x86, RISC-V or Arm Linux program. "
            "For a script, name its interpreter"
        )
    if isa == "RISCV" and code[4] != 2:
        raise RunError(f"{program} is for 32-bit RISC-V. Compile it for RV64")
    marked = flags.roi == "marked" or (flags.roi == "auto" and _WORK_BEGIN[isa] in code)
    return Program(program, arguments, flags.env, flags.stdin, isa, "marked" if marked else "start")


def check_checkpointable(flags: Namespace) -> None:
    if flags.cores > 1:
        raise RunError(
            "gem5 cannot checkpoint a program's threads in syscall emulation, so regions and "
            "checkpoints need --cores 1 there. For several cores, use full system"
        )
