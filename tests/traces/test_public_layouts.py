"""Files in the shapes of public traces, with counts that were worked out by hand."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import mustache
from mustache.cli import build_app
from mustache_base.errors import InputError
from traces.events import INVALIDATE, REFERENCE, WRITE, Access
from traces.io.decompression import CHUNK
from traces.io.requests import MAX_EXPANSION
from traces.opening import ReadOptions, open_trace
from traces.writing import write_trace

CASES = Path(__file__).parent / "cases"


def events_of(path, **options):
    return np.concatenate(list(open_trace(path, ReadOptions(**options)).batches()))


@pytest.fixture
def story(tmp_path):
    """Blocks are lettered as they appear: `a` is a read, `A` a write and `-a` a deletion."""

    def story(text, **options):
        (tmp_path / "sample").write_text(text)
        letters, words = {}, []
        for block, kind, flags in events_of(tmp_path / "sample", **options)[
            ["block", "kind", "flags"]
        ].tolist():
            letter = letters.setdefault(block, chr(ord("a") + len(letters)))
            words.append("-" * (kind == INVALIDATE) + (letter.upper() if flags & WRITE else letter))
        return "".join(words)

    return story


@pytest.mark.parametrize(
    ("name", "options", "misses", "accesses", "note"),
    [
        ("lun.csv", {}, 3, 4, "3 devices"),
        ("asu.csv", {}, 5, 6, "device=asu,sector=lba,size=size"),
        ("op-count.csv", {}, 3, 20, "count=opcount"),
        ("refstring.txt", {}, 10, 12, "reference-string"),
        ("refstring.txt", {"columns": "block"}, 10, 12, "reference-string"),
        ("first-key.txt", {"columns": "key"}, 2, 3, ""),
        ("few-letters.txt", {"block_size": 16}, 3, 6, "hexadecimal, since line 3"),
        ("ragged-ramulator.trace", {"columns": "address=2"}, 3, 4, "optional"),
        ("ragged-usimm.trace", {"columns": "op=2,address=3"}, 2, 3, "optional"),
        ("ragged-usimm.trace", {"columns": "-,op,address,pc"}, 2, 3, "optional"),
        ("ragged-usimm.trace", {}, 2, 3, "usimm"),
        ("pin-tid.out", {"columns": "pc,op,address"}, 2, 3, "divided at blanks.*at ';'"),
        ("pin-tid.out", {"columns": "pc,op,address", "delimiter": "space"}, 2, 3, ""),
        ("pin-tid.out", {}, 2, 3, ""),
        ("blkparse.txt", {"columns": "sector=8,sectors=10"}, 2, 2, "divided at blanks.*at ','"),
        ("blkparse.txt", {"columns": "sector=8,sectors=10", "delimiter": " "}, 2, 2, ""),
        ("blkparse.txt", {}, 2, 2, ""),
        ("dinero.din", {}, 3, 5, "dinero"),
        ("ifetch.trc", {"columns": "address,op"}, 2, 3, ""),
        ("ifetch.trc", {}, 2, 3, "dramsim"),
        ("kv-ops.csv", {}, 2, 3, "delete a block.*: 1"),
        ("comment.csv", {"columns": "key=3"}, 2, 3, ""),
        ("pandas-header.csv", {"columns": "block=2"}, 2, 3, "line 1 .*pandas"),
    ],
)
def test_lru_in_three_blocks(capsys, name, options, misses, accesses, note):
    (result,) = mustache.replay(CASES / name, "lru", 3, **options)
    assert (result.misses, result.accesses) == (misses, accesses)
    said = capsys.readouterr().err
    assert re.search(note, said) if note else said == ""


def test_one_of_dineros_references_is_a_write():
    assert events_of(CASES / "dinero.din")["flags"].tolist() == [0, 0, 0, WRITE, 0]


@pytest.mark.parametrize(("name", "fetches"), [("dinero.din", [0, 2]), ("ifetch.trc", [0])])
def test_instruction_fetches_are_marked_and_stay_so_when_saved(tmp_path, name, fetches):
    write_trace(open_trace(CASES / name), tmp_path / "saved.parquet")
    for path in (CASES / name, tmp_path / "saved.parquet"):
        assert np.flatnonzero(events_of(path)["access"] == Access.FETCH).tolist() == fetches


@pytest.mark.parametrize("options", [{}, {"columns": "-,-,address"}, {"format": "pin"}])
def test_a_file_of_comments_is_called_that(options):
    with pytest.raises(InputError, match="every line is a comment"):
        events_of(CASES / "all-hash.trace", **options)


@pytest.mark.parametrize("policy", ["lru", "opt", "arc", "s3-fifo"])
def test_a_deleted_key_misses_again(tmp_path, policy):
    (tmp_path / "kv").write_text("key,op\na,set\na,get\na,delete\nb,delete\na,get\n")
    (result,) = mustache.replay(tmp_path / "kv", policy, 10)
    assert (result.misses, result.accesses) == (2, 3)


BLKPARSE = """\
  8,0    3        1     0.000000000   697  A  WS 2056 + 8 <- (8,1) 8
  8,0    3        2     0.000001000   697  Q  WS 2056 + 16 [Web Content]
  8,0    3        3     0.000002000   697  G  WS 2056 + 16 [Web Content]
  8,0    3        4     0.000003000   697  P   N [Web Content]
  8,0    3        0     0.000003500     0  m   N cfq697 insert_request
  8,0    3        5     0.000004000   697  U   N [Web Content] 1
  8,0    3        6     0.000005000   697  D  WS 2056 + 16 [Web Content]
  8,0    0        1     0.000900000     0  C  WS 2056 + 16 [0]
  8,0    1        1     0.001000000   301  Q FWS [jbd2/sda1-8]
  8,0    1        2     0.001100000   301  Q  RA 2064 + 8 [cat]
  8,0    1        3     0.001200000   301  D   R 36 (12 01 00 00 24 00 ..) [smartd]
  8,16   1        4     0.001300000   301  Q  RM 2064 + 8 [cat]
  8,0    1        5     0.001400000   302  Q  DS 2056 + 8 [fstrim]
CPU0 (8,0):
 Reads Queued:           0,        0KiB\t Writes Queued:           1,        8KiB
 Read Dispatches:        0,        0KiB\t Write Dispatches:        1,        8KiB
 Read depth:             1        \t Write depth:             1
 IO unplugs:             1        \t Timer unplugs:           0

Total (8,0):
 Reads Completed:        0,        0KiB\t Writes Completed:        1,        8KiB
Throughput (R/W): 0KiB/s / 8KiB/s
Events (8,0): 13 entries
Skips: 0 forward (0 -   0.0%)
Input file sda.blktrace.0 added
"""
SYSTOR = "Timestamp,Response,IOType,LUN,Offset,Size\n"
META = "op_time,key,key_size,op,op_count,size,cache_hits,ttl,usecase,sub_usecase\n"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (BLKPARSE, {}, "ABbc-a"),
        (BLKPARSE, {"columns": "op=7,sector=8,sectors=10"}, "ABbc-a"),
        (re.sub(r".* Q .*\n", "", BLKPARSE), {}, "AB"),
        (SYSTOR + "1.5,0.1,W,0,0,512\n1.6,,,0,512,512\n1.7,0.1,R,2,0,512\n", {}, "Aab"),
        ("Timestamp,Offset,Size,IOType,VolumeID\n1,0,512,R,7\n2,0,512,W,8\n", {}, "aB"),
        ("Timestamp,Offset,Size,IOType,VolumeID\n1538323199,8,16,1,7\n", {}, "AB"),
        ("Timestamp,Offset,Size,IOType,VolumeID\n1,0,8192,1,7\n2,4096,512,0,7\n", {}, "ABb"),
        ("device_id,opcode,offset,length,timestamp\n1,R,0,4097,5\n2,R,0,1,6\n", {}, "abc"),
        ("lba,size,op\n8,8192,R\n16,4096,W\n", {}, "abB"),
        ("lba,sectors,is_read\n7,2,1\n8,1,0\n", {}, "abB"),
        (META + "1,k1,9,GET_LEASE,2,0,0,0,5,6\n1,k1,9,SET,1,8,0,9,7,8\n", {}, "aaA"),
        (
            META + "1,k1,9,GET,0,0,0,0,5,6\n1,k2,9,DELETE,1,8,0,9,7,8\n1,k2,9,GET,1,0,0,0,5,6",
            {},
            "-aa",
        ),
        ("offset,size,n\n4095,2,2\n", {"columns": "offset=1,size=2,count=n"}, "abab"),
        ("0,q:q:1:8W,17,0,1,gets,0\n0,yD-q,9,40,2,cas,60\n1,q:q:1:8W,17,0,1,incr,0\n", {}, "aBA"),
        (
            "12 REST.PUT.OBJECT 8d4f 1056\n13 REST.GET.OBJECT 8d4f 1056 0 1055\n"
            "14 REST.HEAD.OBJECT 39d1 528\n15 REST.DELETE.OBJECT 8d4f\n",
            {},
            "Aab-a",
        ),
        ("i 400ffe 4\nr 7000 10\nw 7ff0 11\n", {}, "abcCD"),
        ("LD 0x1a00\nST 0x1a40\n", {}, "aA"),
        ("0 0x40a: R 0x1000\n1 0x40b: W 0x1008\n", {"columns": "-,pc,op,address"}, "aA"),
        ("page,method\n1,GET\n1,POST\n", {}, "aA"),
        # Columns that cannot change the result.
        ("pid,address,repeat\n7,0x1000,1\n7,0x2000,1\n", {}, "ab"),
        ("pid,offset,inst_count,tid\n7,0,5,1\n8,0,9,2\n", {}, "aa"),
        ("page,size,content_type\n1,4096,3\n2,4096,4\n", {}, "ab"),
        ("obj_id,obj_size\n1,70000\n1,9\n", {}, "aa"),
        # Reference strings.
        ("7 0 1 7", {}, "abca"),
        ("Reference string: [7, 0, 1, 7]\n", {}, "abca"),
        ("Exercise 3\n# with 3 frames\nA;B;C;A\n", {}, "abca"),
        ("7-0-1-7\n", {"delimiter": "-"}, "abca"),
        ("7,0,1\n7,0,2\n", {"format": "reference-string"}, "abcabd"),
        ("1 2 3 4 1 2 5 1\n2 3 4 5\n", {"columns": "block"}, "abcdabeabcde"),
        ("7,0,1\n7,0,2\n", {"columns": "block"}, "aa"),
        ("a,b,c\n7,0,1\n", {"columns": "block"}, "a"),
        # A header above keys, or none.
        ("key\nhome\nhome\n", {"columns": "key"}, "aa"),
        ("home\npage\nhome\n", {"columns": "key"}, "aba"),
        ("when,url\n1,/a\n2,/a\n", {"columns": "key=2"}, "aa"),
        ("Visits,,\n1,/a,5\n2,/a,6\n", {"columns": "key=2"}, "aa"),
        ("id,get\nb,set\n", {"columns": "key,op"}, "aB"),
        ("# visits\na\n#b\na\n", {"columns": "key"}, "aba"),
        # The header that pandas gives to nameless columns.
        (",0,1\n0,7,R\n1,7,W\n", {"columns": "-,block,op"}, "aA"),
        ('"";"0"\n0;7\n1;7\n', {"columns": "key=2"}, "aa"),
        (",Unnamed: 0,0\n0,0,7\n1,1,7\n", {"columns": "block=3"}, "aa"),
        ("0,1\n7,R\n7,W\n", {"columns": "block"}, "aa"),
        ("0,1\n0x4a,0x7000\n0x4b,0x7008\n", {}, "aa"),
        ("0,1\n1,7\n2,7\n", {"columns": "block=2"}, "abb"),
        (",0\n,7\n,7\n", {"columns": "block=2"}, "abb"),
        # Optional last fields.
        ("1,R\n2,W,late\n1,R\n", {"columns": "block,op"}, "aBa"),
        ("op,address,pc\nR,0x1000,0x4a\nW,0x2000\nR,0x1000,0x4b\n", {}, "aBa"),
        ("3 4096\n" * 1500 + "1 8192 12288\n", {"columns": "address=2"}, "a" * 1500 + "b"),
        ("3,1\n" * 1500 + "1,2,3\n", {"columns": "block=2,..."}, "a" * 1500 + "b"),
        # Delimiters.
        ("time:block\n1,5:7\n2,5:7\n", {"delimiter": ":"}, "aa"),
        ("a,b\t1\na,c\t1\n", {"columns": "key", "delimiter": "tab"}, "ab"),
        (" L 00a000,8\n S 00affc,8\n", {"columns": "op,address,size"}, "aAB"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_readings(story, text, options, expected):
    assert story(text, **options) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("offset,PartitionIndex\n0,1\n0,2\n", {}, "line 3: .*device=partitionindex.*if not"),
        ("pid,address\n" + "7,0x10\n" * 1500 + "8,0x10\n", {}, "line 1502: .*'pid'"),
        ("offset,file_name\n0,a\n0,b\n", {"skip_bad_lines": True}, "line 3: .*'file_name'"),
        ("key,repeats\na,3\n", {}, "line 1: .*count=repeats"),
        ("offset,size_kb\n0,64\n", {}, "line 1: .*length of a request"),
        ("lbn,size\n7,8192\n", {}, "line 1: .*sector=lbn,size=size.*block=lbn"),
        ("block,size\n7,8\n", {}, "line 1: .*length of a request"),
        ("block,dirty\n7,0\n7,1\n", {}, "line 3: .*reads from writes"),
        ("block,what\n7,L\n7,M\n", {}, "line 3: .*reads from writes"),
        ("block,op\n7,1\n", {}, "line 2: .*role write.*role read"),
        ("1;2\n3;4\n", {"columns": "block=3"}, "rows have 2 when divided at ';' .a guess"),
        ("a|b\n1|2\n", {"columns": "block=c"}, r"divided at '\|'"),
        ("1\t2\n3\t4\n", {}, "divided at tabs.*reference-string"),
        ("1,R\n" * 30 + "1,000,R\n1,R\n", {"columns": "block"}, "line 31: .*3 fields.*at ','"),
        ("a\nb c\na\nb\nc\n", {"columns": "key"}, "line 2: .*2 fields"),
        ("time,block,latency\n1,22,3\n2,22,3\n3,2", {}, "line 4: .*2 fields"),
        ("".join(f"{n}\n" for n in range(100, 150)) + "15a\n", {}, "line 51: .*--radix hex"),
        ("1 2 3\n4 x 5\n", {"format": "reference-string"}, "line 2: 'x' is not"),
        ("0 0x817ae8\n2 0x1b\n1 0x817af8\n2 0x3\n", {}, "no known"),
        ("3 40960\n1 81920\n", {}, "no known"),
        ("0x1000 READ 8\n0x2000 WRITE 64\n", {}, "no known"),
        ("1538323199,4096,8,1,7\n1538323199,512,16,1,7\n", {}, "no known"),
        (BLKPARSE.replace("RA 2064", "RA 20x4"), {}, "line 10: the sector"),
        (f"key,op_count\na,{MAX_EXPANSION + 1}\n", {}, "line 2: the count .*limit"),
        (f"offset,size,op_count\n0,8192,{MAX_EXPANSION}\n", {}, "line 2: .*limit of 16,777,216"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(story, text, options, message):
    with pytest.raises(InputError, match=f"sample.*{message}"):
        story(text, **options)


@pytest.mark.parametrize("delimiter", ["", "ab", "7", '"', "\n", "é"])
def test_bad_delimiters(delimiter):
    with pytest.raises(InputError, match="--delimiter is"):
        ReadOptions(delimiter=delimiter)


def test_the_commands_take_a_delimiter(tmp_path):
    (tmp_path / "t").write_text("time:block\n1:7\n2:7\n")
    for words in (["replay", "--policy=lru", "--capacity=1"], ["trace", "info"]):
        flags = [str(tmp_path / "t"), "--delimiter=:", "--json"]
        (found,) = json.loads(CliRunner().invoke(build_app(words[0]), words + flags).stdout)
        assert found.get("accesses", found.get("references")) == 2


def test_a_reference_string_longer_than_a_chunk(tmp_path):
    blocks = list(range(10**12, 10**12 + CHUNK // 12))
    (tmp_path / "t").write_text(", ".join(map(str, blocks)))
    assert events_of(tmp_path / "t")["block"].tolist() == blocks


def test_a_count_larger_than_a_batch(tmp_path):
    (tmp_path / "t").write_text("offset,size,op_count\n0,3,50000\n7,1,1\n")
    events = events_of(tmp_path / "t", block_size=1)
    assert events["block"].tolist() == [0, 1, 2] * 50_000 + [7]
    assert (events["kind"] == REFERENCE).all()


def test_many_devices_are_refused_only_where_their_blocks_could_collide(tmp_path):
    rows = "".join(f"5,{disk}\n" for disk in range(5000))
    (tmp_path / "t").write_text(f"block,disk\n{2**48 + 5},0\n{rows}")
    with pytest.raises(InputError, match="line 4099: more devices"):
        events_of(tmp_path / "t")


def test_a_trace_that_falls_into_one_block_gets_a_warning(capsys):
    mustache.replay(CASES / "small-ids.csv", "lru", 4)
    assert re.search("warning: .*one block of 4096 bytes.*--block-size 1", capsys.readouterr().err)
    (result,) = mustache.replay(CASES / "small-ids.csv", "lru", 4, block_size=1)
    assert (result.misses, result.accesses, capsys.readouterr().err) == (4, 6, "")


@pytest.mark.parametrize(("step", "is_noted"), [(37, True), (8, False), (2**20 + 1, False)])
def test_addresses_that_look_like_block_numbers_are_pointed_out(story, capsys, step, is_noted):
    story("".join(f"0x4a,{step * (n * 7 % 900 + 1):#x}\n" for n in range(900)))
    assert ("--block-size 1" in capsys.readouterr().err) == is_noted
