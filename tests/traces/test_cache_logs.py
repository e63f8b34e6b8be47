"""Text traces with write-backs, prefetches and cores."""

import re

import numpy as np
import pytest

import mustache
from mustache import NO_CORE, Access, InputError
from tests.traces.test_public_layouts import CASES, events_of
from traces.analysis.summary import summarise
from traces.events import INSERT, REFERENCE, WRITE
from traces.opening import ReadOptions, open_trace
from traces.writing import write_trace

FIELDS = ["kind", "flags", "access", "core"]
LOAD, STORE, WALK = (REFERENCE, 0, 0), (REFERENCE, WRITE, 0), (REFERENCE, 0, Access.WALK)
PREFETCH, WRITEBACK = (INSERT, 0, Access.PREFETCH), (INSERT, WRITE, Access.WRITEBACK)


@pytest.fixture
def log(tmp_path):
    def written(text):
        (tmp_path / "log").write_text(text)
        return tmp_path / "log"

    return written


@pytest.mark.parametrize("columns", [None, "core,pc,address,op", "core=cpu,address=3,op=type"])
def test_three_demands_a_writeback_and_a_prefetch(capsys, columns):
    found = events_of(CASES / "llc-types.csv", columns=columns)[FIELDS].tolist()
    assert found == [(*each, 0) for each in (LOAD, STORE, WRITEBACK, PREFETCH, LOAD)]
    assert "blocks of 4096 bytes" in capsys.readouterr().err
    (result,) = mustache.replay(CASES / "llc-types.csv", "lru", 1, columns=columns, block_size=64)
    assert (result.accesses, result.misses, result.writebacks) == (3, 3, 2)
    assert "4096" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "columns", "expected", "note"),
    [
        ("block,type\n1,RFO\n2,WRITE\n3,TRANSLATION\n", None, [STORE, WRITEBACK, WALK], "WRITE"),
        ("block,type\n1,LOAD\n2,WRITE\n3,PREFETCH\n", None, [LOAD, STORE, PREFETCH], ""),
        ("1,LOAD\n2,WRITE\n", "block,champsim_type", [LOAD, WRITEBACK], "WRITE"),
        ("1,1\n2,2\n3,3\n4,4\n", "block,champsim_type", [STORE, PREFETCH, WRITEBACK, WALK], ""),
        ("block,req\n1,ld\n2,wb\n3,pf\n", None, [LOAD, WRITEBACK, PREFETCH], "op=req"),
        ("pc,block,op\n0x4a,1,R\n,2,Write-Back\n", None, [LOAD, WRITEBACK], ""),
        ("0x1040 LOAD\n0x2080 WRITEBACK\n0x30c0 RFO\n", None, [LOAD, WRITEBACK, STORE], "4096"),
        (
            "block,op\n" + "1,LOAD\n" * 1200 + "2,RFO\n3,WRITE\n",
            None,
            [*[LOAD] * 1200, STORE, STORE],
            "champsim_type",
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_the_words_of_a_log(log, capsys, text, columns, expected, note):
    assert events_of(log(text), columns=columns)[FIELDS[:3]].tolist() == expected
    said = capsys.readouterr().err
    assert re.search(note, said) if note else said == ""


def test_cores_are_counted_over_the_whole_file(log):
    path = log("cpu,block,op\n" + "cpu0,1,R\n" * 60_000 + "-1,2,WB\n,2,WB\n5.0,3,R\n")
    assert open_trace(path).info.cores == summarise(open_trace(path))["cores"] == 6
    assert events_of(path)["core"][-4:].tolist() == [0, NO_CORE, NO_CORE, 5]


def test_a_column_called_cpu_that_holds_no_cores_is_left_out(log, capsys):
    assert not open_trace(log("cpu,block\n0.75,1\n12.5,2\n")).info.has_access
    assert "without 'cpu'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("0,1\n300,2\n", "core,block", "line 2: the core .*0 to 254"),
        ("cpu,block\n0,1\nNaN,2\n", None, "line 3: the core"),
        ("0,1\n-2,2\n", "core,block", "line 2: the core"),
        ("pc,block,op\n0x4a,1,R\n,2,R\n", None, "line 3: the pc in column 1 is empty"),
        ("block,type\n1,3\n", None, "line 2: .*champsim_type"),
        ("block,op\n1,WRITEBACK\n", None, "holds no references"),
    ],
)
def test_refusals(log, text, columns, message):
    with pytest.raises(InputError, match=message):
        events_of(log(text), columns=columns)


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz", "out.parquet"])
def test_a_log_and_its_conversion_hold_what_the_same_arrays_do(log, tmp_path, name):
    random = np.random.default_rng(0)
    blocks, pcs, cores, accesses = (random.integers(most, size=300) for most in (40, 9, 3, 5))
    writes = (accesses == Access.WRITEBACK) | ((accesses == Access.DATA) & (blocks % 2 == 0))
    words = np.array(["LOAD", "IFETCH", "TRANSLATION", "PREFETCH", "WRITEBACK"])[accesses]
    words[writes & (accesses == Access.DATA)] = "RFO"
    rows = map("{} {:#x} {:#x} {}\n".format, cores, pcs, blocks * 64, words)
    trace = open_trace(log("".join(rows)), ReadOptions(None, 64, "core,pc,address,op"))
    assert write_trace(trace, tmp_path / name) == np.count_nonzero(accesses < Access.PREFETCH)
    arrays = mustache.ArrayTrace(
        blocks=blocks, pcs=pcs, writes=writes, cores=cores, accesses=accesses
    ).open(None)
    for each in (trace, open_trace(tmp_path / name)):
        assert np.array_equal(next(each.batches()), next(arrays.batches()))
        assert each.info.cores == 3
