"""A disk with no room: one line that names the file and the fix, and nothing lost."""

import csv
import errno
import os
import resource
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import pytest

from mustache import InputError
from mustache.commands import train
from mustache.report.output_files import write_text
from mustache_base.whole_files import disk_refusal
from replacement.learning.model import check_destination, load_model
from tests.forecaster_server.serving import MUSTACHE
from traces import generators
from traces.opening import open_trace
from traces.writing import write_trace

ROOM = 1000


@contextmanager
def little_room():
    """No file may grow beyond ROOM. It needs no privilege, as a small file system would."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (ROOM, usual[1]))
    try:
        with patch.object(sys, "dont_write_bytecode", True):  # it would be cut short
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def test_a_full_standard_output_is_named_and_the_files_are_still_saved(tmp_path):
    words = ["replay", "-", "--policy=lru", "--capacity=2", "--csv", tmp_path / "rows.csv"]
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = subprocess.run(
            [*MUSTACHE, *words], input="1\n2\n1\n", stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert "cannot write standard output: No space left on device. Free some" in done.stderr
    (row,) = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    assert row["misses"] == "2"


def test_unbuffered_output_that_is_cut_short_is_noticed(tmp_path):
    (tmp_path / "out").write_text("x" * (ROOM - 3))
    with (tmp_path / "out").open("a") as out, little_room():
        environment = os.environ | {"PYTHONUNBUFFERED": "1", "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [*MUSTACHE, "overlay"], stdout=out, stderr=subprocess.PIPE, text=True, env=environment
        )
    assert done.returncode == 2 and "standard output: File too large" in done.stderr


@pytest.mark.parametrize("name", ["old.parquet", "old.csv", "old.csv.gz", "old.oracleGeneral"])
def test_a_trace_that_does_not_fit_leaves_the_old_one(tmp_path, name):
    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match=f"cannot write .*{name}: .*ulimit -f"), little_room():
        write_trace(generators.zipf(5000, 1000), tmp_path / name)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "old")]


def test_a_file_behind_a_link_is_kept_too(tmp_path):
    (tmp_path / "old").write_text("old")
    (link := tmp_path / "link").symlink_to("old")
    with pytest.raises(InputError, match="cannot write"), little_room():
        write_text(link, ["x" * 2 * ROOM])
    assert link.read_text() == "old"
    write_text(link, ["new"])
    assert link.is_symlink() and (tmp_path / "old").read_text() == "new"


def test_a_pipe_with_no_room_for_its_copy():
    reader, writer = os.pipe()
    os.write(writer, b"1\n" * ROOM)
    os.close(writer)
    with pytest.raises(InputError, match="cannot write a copy of the trace in "), little_room():
        open_trace(f"/dev/fd/{reader}")
    os.close(reader)


def test_weights_without_their_manifest_do_not_bar_training_again(tmp_path):
    (tmp_path / "weights-0123.safetensors").touch()
    check_destination(tmp_path)
    (tmp_path / "notes").touch()
    with pytest.raises(InputError, match="not a model folder"):
        check_destination(tmp_path)


def test_a_model_that_cannot_be_saved_is_kept_elsewhere(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    model = load_model(Path(__file__).parents[1] / "fixtures/model-v2/pseudo-opt")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"cannot write .*file/model.*Meanwhile") as refusal:
        train._save(model, tmp_path / "file/model")
    assert load_model(Path(str(refusal.value).split()[-1])).manifest == model.manifest


def test_any_error_that_a_full_disk_caused_is_one_line():
    wrapped = RuntimeError("a library's own words")
    wrapped.__cause__ = OSError(errno.EDQUOT, os.strerror(errno.EDQUOT), "/home/cache")
    assert disk_refusal(wrapped).startswith("cannot write /home/cache: Disk quota exceeded. Free")
    quoted = InputError("cc failed:\nIn heap.c:\n  /tmp/a.s: No space left on device\nStop.")
    assert disk_refusal(quoted).startswith("cc failed: /tmp/a.s: No space left on device. Free")
    assert disk_refusal(OSError(errno.EIO, os.strerror(errno.EIO))) is None
