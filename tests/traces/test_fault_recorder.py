"""The recorder, on programs whose faults are known."""

import platform
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from mustache.commands.trace.faults import faults
from mustache_base.errors import InputError
from replacement.prefetching.registry import parse_prefetcher
from replacement.prefetching.trial import Trial, with_warmup_share
from replacement.registry import parse_policy
from traces.analysis.demands import load_demands
from traces.opening import open_trace
from traces.recording import fault_recording
from traces.recording.fault_recording import record_faults

pytestmark = pytest.mark.skipif(
    not shutil.which("cc") or (platform.system(), platform.machine()) != ("Linux", "x86_64"),
    reason="needs a C compiler on x86-64 Linux",
)
COMPILE = fault_recording._compile


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorder")
    source = Path(__file__).with_name("faulting.c")
    subprocess.run(["cc", "-O0", source, "-o", folder / "faulting", "-pthread"], check=True)
    library = COMPILE(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fault_recording, "_compile", lambda _: library)
        yield str(folder / "faulting")


def test_the_faults_of_two_strided_arrays(program, tmp_path, capfd):
    faults([program, "strides"], "25%", tmp_path / "t.csv.xz")
    out, err = capfd.readouterr()
    a, b = (int(word, 16) // 4096 for word in out.split()[-2:])
    demands = load_demands(open_trace(tmp_path / "t.csv.xz"))
    assert f"{demands.footprint() // 4} of {demands.footprint()} pages" in err
    loop = demands.events[-384:]
    assert loop["block"].tolist() == [page for i in range(64) for page in (a + i, b + 2 * i)] * 3
    assert not loop["flags"].any() and demands.events["flags"][0]  # reads, and malloc's write
    assert len(set(loop["pc"])) == 1

    # The report's Figure 4b: the two strides share a PC, and only the stack parts them.
    first, second = (demands.stacks().distinct[n] for n in demands.groups("stack")[-2:])
    assert first[0] == second[0] and first[1] != second[1] and first[2:] == second[2:]
    trial = Trial(with_warmup_share(demands, 0.1), parse_policy("fifo"), 32)
    by_pc, by_stack = (
        trial.scores(parse_prefetcher(f"leap-always:group={group}"), 10).within_groups.success
        for group in ("pc", "stack")
    )
    assert by_pc < 0.1 and by_stack > 0.95


@pytest.mark.parametrize("work", ["files", "threads", "allocations"])
def test_programs_run_rightly_and_fault_as_fifo_does(program, tmp_path, work):
    recorded = record_faults([program, work, str(tmp_path / "data")], tmp_path / "t.csv", 16)
    rows = [line.split(",") for line in (tmp_path / "t.csv").read_text().splitlines()[1:]]
    assert len(rows) == recorded.faults > 100
    times = {}
    for time, row in enumerate(rows):
        assert (int(row[4]) >= 32) == (row[2] not in times)
        times.setdefault(row[2], []).append(time)
    assert min(b - a for each in times.values() for a, b in pairwise(each)) > 16
    assert (len({row[5] for row in rows}) > 1) == (work == "threads")


def test_two_recordings_are_alike(program, tmp_path, capfd):
    for name in ("a.csv", "b.csv.gz"):
        faults([program, "allocations"], "64KiB", tmp_path / name, limit=500)
    a, b = (load_demands(open_trace(tmp_path / name)).events for name in ("a.csv", "b.csv.gz"))
    assert len(a) == 500 and np.array_equal(a["block"], b["block"])
    assert np.array_equal(a["pc"], b["pc"]) or "random addresses" in capfd.readouterr().err


def test_a_child_runs_unrecorded(program, tmp_path):
    assert record_faults([program, "child"], tmp_path / "t.csv", 16).faults == 1


@pytest.mark.parametrize(
    ("work", "memory", "message"),
    [
        ("crash", "16", "Segmentation fault"),
        ("fail", "16", "status 3"),
        ("strides", "1%", "at least 8"),
        ("strides", "150%", "up to 100"),
    ],
)
def test_a_failure_leaves_no_trace(program, tmp_path, work, memory, message):
    with pytest.raises(InputError, match=message):
        faults([program, work], memory, tmp_path / "t.csv")
    assert not any(tmp_path.iterdir())


def test_a_wrapper_is_not_recorded_in_the_programs_place(program, tmp_path, capfd):
    with pytest.raises(InputError, match="not kept"):
        record_faults(["env", program, "strides"], tmp_path / "t.csv", 16)
    assert "only starts another" in capfd.readouterr().err
    script = tmp_path / "run"
    script.write_text("#!/bin/sh\n")
    script.chmod(0o755)
    with pytest.raises(InputError, match="is a script"):
        record_faults([str(script)], tmp_path / "t.csv", 16)


def test_no_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(InputError, match="needs a C compiler"):
        COMPILE(tmp_path)
