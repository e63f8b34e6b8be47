"""Starts gem5, for a study's job or to ask it something."""

import json
import subprocess
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from gem5_configs.overlay import ROOT, find_gem5
from mustache_base.errors import InputError

NO_GEM5 = "there is no gem5: put gem5.opt on the PATH, or set $GEM5"

_ASKING = """
import json, sys
root, reply, *words = sys.argv[1:]
sys.path.append(root)
answer = {{}}
{question}
with open(reply, "w") as file:
    json.dump(answer, file)
"""

_REFUSALS = """
from gem5_configs.errors import RunError
from gem5_configs.serving.gem5_policies import make_gem5_policy
for policy in words:
    try:
        make_gem5_policy(policy)
    except RunError as error:
        answer[policy] = str(error)
"""


class Workload(NamedTuple):
    script: str
    words: list[str]
    """Those after the machine's flags."""
    identity: dict[str, Any]
    """What any run of it has in run.json, or among the flags there."""


def gem5_command(folder: Path, script: str | Path, words: list[str]) -> list[str]:
    """`script` is one in configs/, or an absolute path."""
    path = ROOT / "configs" / script
    return [str(find_gem5()), "--listener-mode=off", "-d", str(folder), str(path), *words]


def refused_by_gem5(policies: Collection[str]) -> dict[str, str]:
    """Why gem5 would refuse each `gem5:NAME` that it would. Only the binary knows its own."""
    return ask_gem5(_REFUSALS, *policies)


def ask_gem5(question: str, *words: str) -> dict[str, Any]:
    """Runs Python inside gem5. It reads the list `words`, and fills the dictionary `answer`."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        script, answer = folder / "ask.py", folder / "answer.json"
        script.write_text(_ASKING.format(question=question))
        command = gem5_command(folder, script, [str(ROOT), str(answer), *words])
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if not answer.is_file():
            raise InputError(f"{command[0]} cannot run a script:\n{done.stderr.strip()}")
        return dict(json.loads(answer.read_text()))
