"""Regions of programs in syscall emulation."""

import gzip
import json
import re
from pathlib import Path

import pytest

from mustache_base.fingerprints import fingerprint
from tests.gem5_configs.simulating import compile_workload, needs_gem5

pytestmark = needs_gem5
QUICK = "--dram-size 64MiB"
MISSES = r"l1dcaches\.demandMisses::total"


def test_a_region_measures_what_a_run_from_the_start_does_there(se):
    flags = f"{QUICK} --regions 3 --warmup-insts 20000 --max-insts 5000"
    second = se(f"{flags} --region 2", "600")
    region = second.record["region"]
    whole = se(f"{QUICK} --cpu atomic", "600").record["instructions"]
    assert whole - 1 <= region["roi_instructions"] <= whole
    assert (region["index"], region["count"], region["method"]) == (2, 3, "even")
    assert region["start"] + 2500 == pytest.approx(whole / 2, abs=2)

    before = region["start"] + whole - region["roi_instructions"]
    direct = se(f"{QUICK} --warmup-insts {before} --max-insts 5000", "600")
    for counted in (MISSES, r"dtb\.rdMisses"):
        assert second.total(counted) == direct.total(counted) > 0
    # A checkpoint waits for the instruction that has begun.
    assert second.total("simOps") == pytest.approx(direct.total("simOps"), abs=10)

    other = se(f"{flags} --region 3 --l2 gem5:FIFORP --l2-size 32KiB --cpu o3", "600")
    assert other.status == 0 and "taking" in second.stderr and "taking" not in other.stderr
    assert Path(other.record["checkpoint"]).parent == Path(second.record["checkpoint"]).parent

    longer = se(f"{flags} --max-insts 7000 --region 2", "600")
    assert "regions: taking" in longer.stderr and "profile: taking" not in longer.stderr
    assert longer.record["region"]["start"] == region["start"] - 1000

    se(flags, "600").assert_failed("give --region K, from 1 to 3")
    se(f"{flags} --regions 500 --region 1", "600").assert_failed("500 regions of 5,000")


def test_simpoints_choose_among_the_intervals_of_the_vectors(se, case, tmp_path):
    flags, program = f"{QUICK} --max-insts 4000", ("30 64 6000", case("chase"))
    profile = se(f"{flags} --checkpoint-only profile", *program)
    lines = gzip.decompress(Path(profile.record["basic_block_vectors"]).read_bytes()).splitlines()
    lengths = [sum(map(int, re.findall(rb":\d+:(\d+)", line))) for line in lines]
    assert lengths == pytest.approx([4000] * len(lines), abs=50)

    (tmp_path / "points").write_text(f"{len(lines) - 1} 0\n1 1\n")
    (tmp_path / "weights").write_text("0.75 0\n0.25 1\n")
    files = f"--simpoints {tmp_path / 'points'} --weights {tmp_path / 'weights'}"
    run = se(f"{flags} {files} --region 1 --warmup-insts 6000", *program)
    region = run.record["region"]
    assert "profile: taking" not in run.stderr and run.record["roi"] == "marked"
    assert region["roi_instructions"] // 4000 == len(lines)
    assert (region["start"], region["weight"], region["method"]) == (4000, 0.25, "simpoint")
    assert run.record["warmup_instructions"] == 4000
    assert any("its warm-up is that long" in warning for warning in run.record["warnings"])


def test_a_restored_program_reads_on_from_where_it_was(se, case, tmp_path):
    numbers = tmp_path / "numbers"
    numbers.write_bytes(bytes(i % 251 for i in range(3000)))
    flags = f"{QUICK} --cpu atomic --regions 2 --region 2 --stdin {numbers}"
    run = se(flags, str(numbers), case("reader"))
    assert run.status == 0, run.stderr
    assert run.record["instructions"] == pytest.approx(run.record["region"]["start"], abs=2)


@pytest.mark.parametrize("kind", ["dynamic", "riscv64-linux-gnu-gcc", "aarch64-linux-gnu-gcc"])
def test_other_programs_are_restored_and_warmed_fast(se, case, tmp_path, kind):
    program = compile_workload(tmp_path / "w") if kind == "dynamic" else case("workload", kind)
    flags = f"{QUICK} --cpu o3 --warmup-cpu atomic --warmup-insts 9000 --max-insts 3000"
    run = se(f"{flags} --regions 2 --region 2", "100", program, "--l1d-size 2KiB")
    assert run.total(MISSES) > 0 and 3000 <= run.total("simInsts") < 3020


def test_a_changed_input_is_not_restored(se, case, tmp_path):
    numbers, folders = tmp_path / "numbers", []
    for content in (b"\0", b"\0\1"):
        numbers.write_bytes(content)
        run = se(f"{QUICK} --checkpoint-only", str(numbers), case("reader"))
        folders.append(run.record["checkpoint"])
    assert folders[0] != folders[1]


def test_a_checkpoint_does_not_outlive_a_file_that_only_the_program_names(
    se, case, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    flags, program = f"{QUICK} --cpu atomic --max-insts 20000", ("", case("masked"))
    (mask := tmp_path / "mask.txt").write_text("65535")
    named = f"{flags} --checkpoint {tmp_path}/kept"
    wide = se(named, *program).total(MISSES)
    manifest = json.loads((tmp_path / "kept/checkpoint.json").read_text())
    assert manifest["files_read"]["mask.txt"] == fingerprint(mask).digest
    assert manifest["files_read"]["absent.txt"] is None
    assert "written.txt" not in manifest["files_read"]

    mask.write_text("15")
    se(named, *program).assert_failed("mask.txt has changed since the checkpoint")
    assert se(f"{named} --checkpoint-only", *program).status == 0
    again = se(named, *program)
    assert again.total(MISSES) < wide / 100 and "taking" not in again.stderr

    del manifest["files_read"]  # as earlier releases wrote it
    (tmp_path / "kept/checkpoint.json").write_text(json.dumps(manifest))
    assert "which files" in se(named, *program).record["warnings"][-1]


def test_a_program_that_fails_or_has_threads_gets_no_regions(se):
    se(f"{QUICK} --regions 2 --region 1", "1 1 7").assert_failed("exited with status 7")
    se("--regions 2 --region 1 --cores 2").assert_failed("cannot checkpoint a program's threads")
