"""The instructions of a trace, and the MPKI that they give."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import mustache
from mustache.cli import build_app
from tests.traces.test_binary import instruction
from traces.analysis.summary import summarise
from traces.events import BATCH
from traces.opening import ReadOptions, open_trace
from traces.streams import excerpt
from traces.writing import write_trace

# By instruction, the pages that it reads. The first and the last read none.
_RANDOM = np.random.default_rng(0)
PROGRAM = [[], *(_RANDOM.integers(1, 30, n).tolist() for n in _RANDOM.integers(3, size=300)), []]
NUMBERS = [number for number, pages in enumerate(PROGRAM, 1) for _ in pages]
"""Of each reference's instruction."""


def champsim(program):
    loads = ([page << 12 for page in pages] + [0] * (4 - len(pages)) for pages in program)
    return b"".join(instruction(0x400000, loads=each) for each in loads)


def lackey(program):
    lines = ("I  00400000,3\n" + "".join(f" L {p << 12:x},4\n" for p in each) for each in program)
    return "".join(lines).encode()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sample"


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("written", [champsim, lackey])
def test_mpki_is_over_the_counted_part(path, written, saved):
    path.write_bytes(written(PROGRAM))
    if saved:
        write_trace(open_trace(path), path := path.with_suffix(".parquet"))
    half = len(PROGRAM) - NUMBERS[len(NUMBERS) // 2 - 1]
    for flags, expected in (
        ({}, len(PROGRAM)),
        ({"stream": "pc+data"}, len(PROGRAM)),
        ({"warmup": 0.5}, half),
        ({"warmup": 0.5, "upper": 4}, half),
    ):
        for result in mustache.replay(path, ["lru", "opt"], 8, **flags):
            assert result.instructions == expected
            assert result.mpki == result.as_dict()["mpki"] == 1000 * result.misses / expected
    assert summarise(excerpt(open_trace(path), 10, 50))["instructions"] == NUMBERS[59] - NUMBERS[9]


@pytest.mark.parametrize("written", [champsim, lackey])
def test_instructions_after_a_full_batch_count(path, written):
    path.write_bytes(written([[1]]) * BATCH + written([[]]) * 20_000)
    assert summarise(open_trace(path))["instructions"] == BATCH + 20_000


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("2 4001a0\n0 a200\n2 4001a4\n2 4001a8\n1 b240\n", None, 3),
        ("i 400ffe 4\nr 7000 10\n", None, 1),
        ("10 R 0x8c40 0x4a\n3 W 0x9c80\n", None, 15),
        ("l 0x1fff 7\ns 0x2a00 0\n", None, 9),
        ("3 40960\n1 81920 4096\n", "gap,address", 6),
        ("instr_id,block\n1000,1\n1010,2\n1008,3\n1020,4\n", None, 21),
        ("cpu,instr_id,block\n0,10,1\n1,900000,2\n0,19,3\n1,900004,4\n", None, 15),
        ("instr_id,block,op\n0,1,WB\n50,2,R\n,3,PF\n0,4,WALK\n54,5,R\n", None, 5),
        ("instructions,block\n5,1\n9,2\n", None, 5),
        ("instructions,block\n5,1\n2,2\n7,3\n", None, None),
        ("l 0x1fff 8\ns 0x2a00 4\n", None, None),
        ("0x1A00 IFETCH 10\n0x2B00 READ 25\n", None, None),
        (" L 00a000,8\n S 00c000,1\n", None, None),
    ],
)
def test_formats_that_count_instructions(path, text, columns, expected):
    path.write_text(text)
    (result,) = mustache.replay(path, "lru", 2, columns=columns)
    assert result.instructions == expected
    assert ("mpki" in result.as_dict()) == (expected is not None)


@pytest.mark.parametrize("last", [7, 2**40, 2**63])
def test_a_count_that_starts_again_or_leaps_is_refused(path, last):
    path.write_text(f"900000,1\n{last},2\n")
    with pytest.raises(mustache.InputError, match="line 2: the count of instructions"):
        summarise(open_trace(path, ReadOptions(columns="icount,block", skip_bad_lines=True)))


def test_replay_says_the_block_size_and_mpki(path):
    path.write_bytes(champsim([[1], [], [2], [1]]))
    words = ["replay", str(path), "--policy=lru", "--capacity=2"]
    said = CliRunner().invoke(build_app("replay"), words)
    title, headings, row = said.stdout.splitlines()
    assert title == f"{path}: 4 instructions counted, blocks of 4,096 bytes"
    assert "MPKI" in headings and "500.000" in row and "--block-size 64" in said.stderr
    said = CliRunner().invoke(build_app("replay"), [*words, "--block-size=64", "--json"])
    (row,) = json.loads(said.stdout)
    assert (row["instructions"], row["mpki"], row["block_size"], said.stderr) == (4, 500, 64, "")


def test_a_stored_trace_keeps_its_instructions():
    (result,) = mustache.replay(Path(__file__).parents[1] / "fixtures/v3/lackey.parquet", "lru", 2)
    assert (result.accesses, result.misses, result.instructions) == (3, 2, 5)
