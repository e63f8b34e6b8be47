"""The release's number, and the digest of our own code."""

import shutil
import subprocess
import sys

from gem5_configs.overlay import PACKAGE_VERSION, ROOT
from gem5_configs.release import code_digest
from tests.forecaster_server.serving import MUSTACHE


def test_the_command_gives_its_version():
    printed = subprocess.check_output([*MUSTACHE, "--version"], text=True)
    assert printed == f"gem5-mustache {PACKAGE_VERSION} (code {code_digest()[:12]})\n"


def test_the_digest_follows_code_and_shipped_models_and_not_their_place(tmp_path):
    for package in ROOT.iterdir():
        if (package / "__init__.py").exists() or package.name == "configs":
            ignored = shutil.ignore_patterns("__pycache__", "samples", "fixtures")
            shutil.copytree(package, tmp_path / package.name, ignore=ignored)

    def digest():
        code = "from gem5_configs.release import code_digest; print(code_digest(), end='')"
        return subprocess.check_output([sys.executable, "-Sc", code], cwd=tmp_path, text=True)

    seen = [digest()]
    assert seen == [code_digest()]
    for pattern in ("ship.py", "*.safetensors", "se_mustache.py"):
        with next(tmp_path.rglob(pattern)).open("ab") as file:
            file.write(b"\n")
        seen.append(digest())
    assert len(set(seen)) == 4
