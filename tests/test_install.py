"""Installs the package outside the checkout, from a wheel and from a git URL, and uses it there."""

import ast
import json
import os
import re
import shutil
import site
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from tests.forecaster_server.serving import ROOT
from tests.gem5_configs.simulating import GEM5, SMALL, Run, compile_workload, needs_gem5
from tests.mustache.guest.parsec_stand_in import make_tree, require

pytestmark = pytest.mark.slow

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = [each[:-1] for each in PROJECT["tool"]["setuptools"]["packages"]["find"]["include"]]
PIP = [sys.executable, "-m", "pip", "--quiet", "--no-cache-dir"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]
FIRST_IN_FIRST_OUT = """
from mustache import Policy

class Mine(Policy):
    def __init__(self, structure):
        self.filled_at, self.fills = {}, 0

    def on_fill(self, ref):
        self.filled_at[ref.block] = self.fills = self.fills + 1

    def victim(self, residents, ref):
        return min(residents, key=self.filled_at.get)
"""


def succeeds(*command, **how):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **how)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Installed:
    """A new environment. It borrows the libraries, but cannot import from the checkout."""

    def __init__(self, home, source):
        self.home = home
        succeeds(sys.executable, "-m", "venv", "--without-pip", home / "env")
        (self.site,) = home.glob("env/lib/python*/site-packages")
        (self.site / "libraries.pth").write_text("\n".join(site.getsitepackages()))
        python = home / "env/bin/python"
        succeeds(*PIP, "--python", python, "install", "--ignore-installed", *OFFLINE, source)
        self.env = {"PATH": os.defpath, "HOME": str(home)} | ({"GEM5": GEM5} if GEM5 else {})

    def mustache(self, *words):
        return succeeds(self.home / "env/bin/mustache", *words, cwd=self.home, env=self.env)


def files_under(root):
    found = (path for package in PACKAGES for path in (root / package).rglob("*"))
    return {p.relative_to(root) for p in found if p.is_file() and "__pycache__" not in p.parts}


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """Of the files as they are now, committed or not."""
    require("git")
    copy = tmp_path_factory.mktemp("repository")
    for name in (*files_under(ROOT), "pyproject.toml", "README.md", "LICENSE"):
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        succeeds(*git, *words)
    return copy


@pytest.fixture(scope="module")
def installed(repository, tmp_path_factory):
    home = tmp_path_factory.mktemp("from a wheel")
    succeeds(*PIP, "wheel", *OFFLINE, "--wheel-dir", home, repository)
    return Installed(home, *home.glob("*.whl"))


def test_a_wheel_and_a_git_url_install_every_file(installed, repository, tmp_path):
    cloned = Installed(tmp_path, f"git+{repository.as_uri()}")
    for each in (installed, cloned):
        assert files_under(each.site) == files_under(ROOT)
        assert each.mustache("overlay") == f"{each.site / 'scons_overlay'}\n"


def imported_by(*packages):
    for path in (path for package in packages for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def test_gem5_needs_no_library_and_every_other_import_is_declared():
    in_gem5 = {"_m5", "m5", "gem5", "gem5_configs", *sys.stdlib_module_names}
    assert set(imported_by("configs", "gem5_configs", "scons_overlay")) <= in_gem5
    declared = {re.match(r"[\w-]+", each)[0] for each in PROJECT["project"]["dependencies"]}
    providers = packages_distributions()
    needed = {
        providers[name][0].lower() for name in set(imported_by(*PACKAGES)) - in_gem5 - {*PACKAGES}
    }
    assert needed - declared == {"llvmlite", "gymnasium"}  # part of Numba; the extra `rl`


def test_the_demo_data_replays_to_a_report(installed):
    sample = installed.site / "traces/samples/freqmine.l2.parquet"
    printed = installed.mustache("replay", sample, "--policy=lru", "--json", "--html=page.html")
    assert json.loads(printed)[0]["misses"] == 5012
    assert "<svg" in (page := (installed.home / "page.html").read_text()) or "<img" in page


def test_a_policy_file_imports_its_own_experiments_and_guest(installed, tmp_path):
    for package in ("experiments", "guest"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").write_text("OWNER = 'the user'")
    check = "import experiments, guest\nassert experiments.OWNER == guest.OWNER == 'the user'\n"
    (tmp_path / "mine.py").write_text(check + FIRST_IN_FIRST_OUT)
    (tmp_path / "trace").write_text("\n".join("123412512345"))  # Belady's anomaly
    flags = [f"--policy={tmp_path}/mine.py:Mine", "--capacity=3", "--json"]
    assert json.loads(installed.mustache("replay", tmp_path / "trace", *flags))[0]["misses"] == 9


@pytest.mark.parametrize("package", ["traces", "replacement"])
def test_the_doctor_notices_a_package_that_another_has_overwritten(installed, tmp_path, package):
    ours = installed.site / package / "__init__.py"
    original = ours.read_bytes()
    (tmp_path / package).mkdir()
    (tmp_path / package / "__init__.py").write_text("import a_library_that_is_missing")
    (tmp_path / "pyproject.toml").write_text("[project]\nname = 'rival'\nversion = '1'")
    pip = [*PIP, "--python", installed.home / "env/bin/python"]

    def verdict(**more):
        doctor = [installed.home / "env/bin/mustache", "doctor"]
        env = {"PATH": os.defpath} | more
        done = subprocess.run(doctor, cwd=installed.home, env=env, capture_output=True, text=True)
        assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
        return done.stdout.splitlines()[-1]

    assert re.match(rf"FAILED +packages {tmp_path}.* in place of", verdict(PYTHONPATH=tmp_path))
    try:
        succeeds(*pip, "install", *OFFLINE, tmp_path)
        assert re.match(rf"FAILED +packages {ours} has been overwritten.* rival ", verdict())
        succeeds(*pip, "uninstall", "--yes", "rival")
        assert re.match(rf"FAILED +packages {ours} is missing.*--force-reinstall", verdict())
    finally:
        ours.write_bytes(original)


def test_an_image_is_made_and_the_doctor_notices_damage(installed):
    require("busybox", "gcc")
    make_tree(installed.home / "parsec")
    (installed.home / "vmlinux").write_bytes(Path(sys.executable).read_bytes())
    installed.mustache("image", "image", "--parsec=parsec", "--kernel=vmlinux")

    def verdicts():
        doctor = [installed.home / "env/bin/mustache", "doctor", "--image=image"]
        env = {key: value for key, value in installed.env.items() if key != "GEM5"}
        done = subprocess.run(doctor, cwd=installed.home, env=env, capture_output=True, text=True)
        assert done.returncode == 1 and "EXTRAS" in done.stdout, done.stderr
        return {line.split()[1]: line for line in done.stdout.splitlines()[1:]}

    before = verdicts()
    assert [line.split()[0] for line in before.values()] == ["ok", "FAILED", "-", *["ok"] * 3]
    manifest = json.loads((installed.home / "image/image.json").read_text())
    with (installed.home / "image" / manifest["disk"]).open("ab") as disk:
        disk.write(b"!")
    assert re.match(r"FAILED .*has changed.*mustache image", verdicts()["image"])


class TestWithGem5:
    pytestmark = needs_gem5

    def test_the_script_finds_its_own_server_without_the_path(self, installed):
        program, out = compile_workload(installed.home / "work", "-static"), installed.home / "out"
        script = installed.site / "configs/se_mustache.py"
        flags = [*SMALL.split(), "--dtlb=mru", "--", program, 50]
        succeeds(GEM5, "--listener-mode=off", "-d", out, script, *flags, env=installed.env)
        assert Run(out, 0, "", "").total("nonLruVictims") > 0

    def test_the_doctor_notices_an_overlay_that_has_changed(self, installed):
        doctor = [installed.home / "env/bin/mustache", "doctor", "--server=nowhere"]
        source = installed.site / "scons_overlay/caches/served_rp.cc"
        original, printed = source.read_text(), []
        for text in (f"{original}\n", original):
            source.write_text(text)
            printed += [subprocess.run(doctor, env=installed.env, capture_output=True).stdout]
        assert re.search(rb"FAILED +overlay .*other overlay sources.*EXTRAS", printed[0])
        assert re.search(rb"ok +gem5 +v25\.1.*\nok +overlay", printed[1])
        assert re.search(rb"FAILED +server .*mustache serve", printed[1])
