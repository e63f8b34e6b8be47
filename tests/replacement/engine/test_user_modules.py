"""Each user's file has its own modules, and a result names all that its policy read."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import mustache
from mustache_base.readings import Readings, watching

BELADY = (1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5)

LRU, MRU = 10, 7  # by hand: the misses of BELADY in three frames

POLICY = """
import importlib, importlib.util, os, pathlib, sys
import mustache
HERE = pathlib.Path(__file__).parent

def place():
    {place}

PLACE = {at_load}

class P(mustache.Policy):
    def __init__(self, structure, **options): pass
    def victim(self, residents, ref):
        return residents[place() if PLACE is None else PLACE]
"""
WAYS = {
    "beside": "import scoring; return scoring.PLACE",
    "importlib": "return importlib.import_module('scoring').PLACE",
    "sys.path": "sys.path.append(str(HERE / 'lib')); import deep; return deep.PLACE",
    "folder": "from lib import deep; return deep.PLACE",
    "by its file": "spec = importlib.util.spec_from_file_location('s', HERE / 'scoring.py'); "
    "spec.loader.exec_module(s := importlib.util.module_from_spec(spec)); return s.PLACE",
    "data": "return int((HERE / 'scoring.py').read_text().partition('=')[2])",
}


def write_policy(folder, way, place, is_lazy=False):
    (folder / "lib").mkdir(parents=True, exist_ok=True)
    for name in ("scoring.py", "lib/deep.py"):
        (folder / name).write_text(f"PLACE = {place:2}\n")
        os.utime(folder / name, (0, 0))  # so that bytecode would pass for it after any edit
    text = POLICY.format(place=WAYS[way], at_load=None if is_lazy else "place()")
    (folder / "policy.py").write_text(text)
    return f"{folder}/policy.py:P"


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("way", WAYS)
def test_two_policies_share_no_helper_and_an_edit_is_seen_at_once(tmp_path, way, is_lazy):
    places = {"a": 0, "b": -1, "copy of a": 0}
    policies = [write_policy(tmp_path / name, way, at, is_lazy) for name, at in places.items()]
    a, b, copy = mustache.replay(BELADY, policies, 3)
    assert [each.misses for each in (a, b, copy)] == [LRU, MRU, LRU]
    assert copy.loaded_sha256 == a.loaded_sha256 != b.loaded_sha256

    (edited,) = mustache.replay(BELADY, write_policy(tmp_path / "a", way, -1, is_lazy), 3)
    assert (edited.misses, edited.loaded_sha256) == (MRU, b.loaded_sha256)


def test_a_helper_imported_late_counts_at_every_capacity(tmp_path):
    results = mustache.replay(BELADY, write_policy(tmp_path, "beside", 0, is_lazy=True), [3, 4])
    assert results[0].loaded_sha256 == results[1].loaded_sha256


def test_only_the_users_own_files_have_a_digest(tmp_path):
    (trace := tmp_path / "trace.txt").write_text("".join(f"{block}\n" for block in BELADY))
    policy = write_policy(tmp_path / "a", "beside", 0)
    lru, from_file = mustache.replay(trace, ["lru", policy], 3)
    assert "loaded_sha256" not in lru.as_dict()
    with (tmp_path / "a/scoring.py").open("a") as helper:
        helper.write("import wave, zoneinfo  # a library's files are not the user's\n")
    (with_libraries,) = mustache.replay(BELADY, policy, 3)
    with (tmp_path / "a/scoring.py").open("a") as helper:
        helper.write("# nor is a comment code\n")
    (again,) = mustache.replay(trace, policy, 3)
    assert from_file.loaded_sha256 != with_libraries.loaded_sha256 == again.loaded_sha256


def test_compiling_reads_nothing_that_counts(tmp_path, monkeypatch):
    (source := tmp_path / "kernels.py").write_text("def twice(x):\n    return 2 * x\n")
    twice = runpy.run_path(str(source))["twice"]
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    with watching(Readings()) as readings:
        assert numba.njit(twice)(2) == 4
        Path(os.path.relpath(mustache.__file__)).read_bytes()
    assert not readings.inputs()


def test_a_file_in_an_option_counts_unless_the_policy_writes_it(tmp_path):
    policy, digests = write_policy(tmp_path, "beside", 0), []
    with (tmp_path / "policy.py").open("a") as source:
        source.write("with open(HERE / 'log', 'a') as log: log.write('loaded')")
    for weights in ("1", "1", "2"):
        (tmp_path / "w.bin").write_text(weights)
        options = f"weights={tmp_path}/w.bin,log={tmp_path}/log"
        digests.append(mustache.replay(BELADY, f"{policy}:{options}", 3)[0].loaded_sha256)
    assert digests[0] == digests[1] != digests[2]


def test_a_file_changed_in_use_and_changed_back_gives_a_digest_of_its_own(tmp_path):
    policy, helper = write_policy(tmp_path, "data", 0, is_lazy=True), tmp_path / "scoring.py"

    def save_again(*_):
        helper.write_text(helper.read_text())

    (disturbed,) = mustache.replay(BELADY, policy, 3, progress=save_again)
    assert disturbed.loaded_sha256 != mustache.replay(BELADY, policy, 3)[0].loaded_sha256


def test_a_module_that_the_caller_imported_stays_the_callers(tmp_path):
    policy = write_policy(tmp_path, "beside", 0)
    script = (
        "import mustache, scoring; scoring.PLACE = -1\n"
        f"print(*(each.misses for each in mustache.replay({BELADY}, [{policy!r}] * 2, 3)))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.split() == [str(MRU)] * 2
