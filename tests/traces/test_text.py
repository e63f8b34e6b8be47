"""The text layouts: what they mean, how people save them, and how they get damaged."""

import codecs
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mustache_base.errors import InputError
from traces.io.decompression import CHUNK
from traces.io.trace_file import TraceFile
from traces.opening import ReadOptions, choose_format, open_trace
from traces.text.scanner import MAX_DEVICES, MAX_LINE

R, W = 0, 1
SECOND_DEVICE = 1 << 52

# Name: format, text, and the (block, PC, flags) of each reference.
LAYOUTS = {
    "pin": (
        "pin",
        "0x40a: R 0x7ff1a008\n0x40f: W 0x2ffc\n#eof\n",
        [(0x7FF1A, 0x40A, R), (2, 0x40F, W)],
    ),
    "pin with sizes": (
        "pin",
        "0x40a: R 0x1ffc  8  0x5\n0x40f: W 0x3000 64\n0x411: R 0x3ffc  4  0\n",
        [(1, 0x40A, R), (2, 0x40A, R), (3, 0x40F, W), (3, 0x411, R)],
    ),
    "lackey": (
        "lackey",
        "==7== Lackey\nI  0040a0,3\n L 00a000,8\n M 00bffe,4\nI  0040a3,2\n==7== x\n S 00c000,1\n",
        [
            *[(0xA, 0x40A0, R), (0xB, 0x40A0, R), (0xC, 0x40A0, R)],
            *[(0xB, 0x40A0, W), (0xC, 0x40A0, W), (0xC, 0x40A3, W)],
        ],
    ),
    "hexaddr R": ("address-list", "000083a0 R\n00019000 W\n", [(8, 0, R), (0x19, 0, W)]),
    "R hexaddr": ("address-list", "R 0x83a0\nW 0x19000\n", [(8, 0, R), (0x19, 0, W)]),
    "l 0xaddr n": ("address-list", "l 0x1fff 70\ns 0x2a00 0\n", [(1, 0, R), (2, 0, W)]),
    "pc,address": ("address-list", "0x4a,0xf000\n0x4b,0x1000\n", [(15, 0x4A, R), (1, 0x4B, R)]),
    "addresses": ("address-list", "0xa000\n0\n0x1fff\n", [(10, 0, R), (0, 0, R), (1, 0, R)]),
    "blocks": (
        "address-list",
        f"17\n0\n{2**64 - 1}\n",
        [(17, 0, R), (0, 0, R), (2**64 - 1, 0, R)],
    ),
    "msr": (
        "msr",
        "128166410318061256,web,3,Write,8191,2,933\n128166410318061327,web,4,Read,4096,4096,86\n",
        [(1, 0, W), (2, 0, W), (SECOND_DEVICE + 1, 0, R)],
    ),
    "fiu": (
        "fiu",
        "8996 48 kworker/0:1 15 2 W 6 0 53e1\n8997 49 nfsd 8 8 R 6 1 a1\n8998 4 x 8 1 R 6 0 b2\n",
        [(1, 0, W), (2, 0, W), (SECOND_DEVICE + 1, 0, R), (1, 0, R)],
    ),
    "fltrace": (
        "fltrace",
        "tstamp,ip,addr,pages,flags,tid,trace\n1,4010,11000,1,32,9,0x4010|0x40ab|\n"
        "2,0,12000,1,33,9,\n3,401f,11000,1,3,9,0x401f|\n",
        [(0x11, 0x4010, R), (0x12, 0, W), (0x11, 0x401F, W)],
    ),
    "csv": (
        "csv",
        "time,Size,pc,address,op\n0.5,2,0x4a,0xafff,store\n0.7,0,0x4b,0x1000,load\n",
        [(10, 0x4A, W), (11, 0x4A, W), (1, 0x4B, R)],
    ),
    "pin with threads": (
        "pin",
        "0x40a: R 0x1008; TID: 7\n0x40f: W 0x2ffc; TID: 8\n",
        [(1, 0x40A, R), (2, 0x40F, W)],
    ),
    "dinero": (
        "dinero",
        "2 4001a0\n0 a200 a remark\n1 b240\n",
        [(0x400, 0, R), (0xA, 0, R), (0xB, 0, W)],
    ),
    "dramsim": (
        "dramsim",
        "0x1A00 P_FETCH 10\n0x2B00 P_MEM_WR 25\n0x3A40 P_LOCK_RD 31\n",
        [(1, 0, R), (2, 0, W), (3, 0, R)],
    ),
    "usimm": ("usimm", "10 R 0x8c40 0x4a\n3 W 0x9c80\n", [(8, 0x4A, R), (9, 0, W)]),
    "spc": (
        "spc",
        "0,15,1024,w,0.000000\n1,8,512,r,0.026214,Alpha/NT\n",
        [(1, 0, W), (2, 0, W), (SECOND_DEVICE + 1, 0, R)],
    ),
    "alibaba": (
        "alibaba",
        "419,W,4096,8192,1577808144360767\n725,R,4096,512,1577808144360813\n",
        [(1, 0, W), (2, 0, W), (SECOND_DEVICE + 1, 0, R)],
    ),
    "tencent": (
        "tencent",
        "1538323199,8,16,1,1576\n1538323200,8,8,0,1283\n",
        [(1, 0, W), (2, 0, W), (SECOND_DEVICE + 1, 0, R)],
    ),
    "csv of blocks": ("csv", "lbn,is_write\n7,true\n12,0\n", [(7, 0, W), (12, 0, R)]),
}

SAVED = {
    "as it is": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub(r"(?<=\S) +|,", "\t", text).encode(),
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "space after commas": lambda text: text.replace(",", ", ").encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "blank lines": lambda text: ("\n \n" + text.replace("\n", "\n\n")).encode(),
    "trailing blanks": lambda text: text.replace("\n", " \n").encode(),
    "comments": lambda text: ("# page trace\n" + text.replace("\n", "\n// 1, 2\n")).encode(),
    "title": lambda text: ("gem5 run 3, exported 2024-03-01\n-----\n\n" + text).encode(),
    "title like a header": lambda text: ("page trace\n" + text).encode(),
    "title in a code page": lambda text: ("Résumé\n" + text).encode("cp1252"),
    "no final newline": lambda text: text.rstrip("\n").encode(),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sample"


@pytest.fixture
def read(path):
    def read(data, **options):
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        trace = open_trace(path, ReadOptions(**options))
        return [row for each in trace.batches() for row in each[["block", "pc", "flags"]].tolist()]

    return read


@pytest.fixture
def blocks(read):
    return lambda data, **options: [row[0] for row in read(data, **options)]


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_however_it_is_saved(read, path, layout, saved):
    format, text, expected = LAYOUTS[layout]
    assert read(SAVED[saved](text)) == expected
    assert choose_format(TraceFile(path), ReadOptions()).name == format
    assert open_trace(path).info.has_pcs == any(pc for _, pc, _ in expected)
    assert read(SAVED[saved](text), format=format) == expected


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_bad_line_is_named_or_counted_once(read, path, layout, capsys):
    _, text, expected = LAYOUTS[layout]
    number = text.count("\n") + 1
    with pytest.raises(InputError, match=f"sample, line {number}: .*--skip-bad-lines"):
        read(text + "oops?\n")
    capsys.readouterr()
    path.write_text(text + "oops?\n\noops again\n")
    trace = open_trace(path, ReadOptions(skip_bad_lines=True))
    assert [sum(map(len, trace.batches())) for _ in range(2)] == [len(expected)] * 2
    counts = re.findall(
        r"skipped (\d+) bad lines. The first was line (\d+)", capsys.readouterr().err
    )
    assert counts == [("2", str(number))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("12x4\n5\n6\n", "line 1: .*'12x4', is not a whole decimal"),
        ("NaN\n5\n6\n", "line 1"),
        ("0x4a: R banana\n0x4b: W 0x10\n0x4c: W 0x10\n", "line 1: the address .*'banana'"),
        ("zzzz R\n1a00 W\n2b00 R\n", "line 1: the address"),
        ("1\n2\nbad\n3\n", "line 3: .*--radix hex"),
        ("1\n2\n-3\n", "line 3"),
        ("1\n2\n#N/A\n", "line 3"),
        ("1\n2\n1.000\n", "line 3"),
        ("1\n2\n1,000\n", "line 3: '1,000' has 2 fields, not 1"),
        ("1.2E+11\n1.3E+11\n", "line 1: .*scientific notation"),
        (f"1\n2\n{2**64}\n", "line 3: .*64 bits"),
        (f"0x1\n0x2\n{2**64:#x}\n", "line 3: .*64 bits"),
        ("0x1a\n0x2b\n31\n", "line 3: .*with 0x"),
        ("0x4a: R 0x10\n0x4b: W 0x20\n0x4c: R", "line 3: .*2 fields, not 3"),
        ("0x4a: R 0x10\n0x4b: W 0x20\n0x4c: R 0x", "line 3: the address"),
        ("1a00 R\n2b00 W\n3c00 X\n", "line 3: the op .*none of r, read"),
        ("block,op\n1,R\n,W\n", "line 3: the block in column 1 is empty"),
        ("block,op\n1,R\n2,W,7\n", "line 3: .*3 fields, not 2"),
        ("block,op\n1,R\nblock,op\n2,W\n", "line 3"),
        ('block,time\n1,a\n2,"b\n', "line 3: a quoted field"),
        ("block,time\n1,a\n2,b\0\0\0c\n", "line 3: a zero byte"),
        ("1\n2\n# a hole \0\0\0 4\n", "line 3: a zero byte"),
        (f"offset,size\n0,{2**30 + 1}\n", "line 2: the size .*limit"),
        (f"offset,size\n{2**64 - 1},2\n", "line 2: .*past the last block"),
        (f"block,disk\n{2**52},1\n", "line 2: .*past the last block"),
        (f"sector,op\n{2**55},R\n", "line 2: .*64 bits"),
        ("vaddr,paddr\n0x1,0x2\n", "line 1: .*only one column.*--columns"),
        ("target,ip\n0x1,0x2\n", "line 1: .*--columns address,pc"),
        ("1,2,3\n4,5,6\n", "line 1: .*--columns"),
        ("0x1000 8\n0x2000 4\n", "line 1: .*--columns"),
        ("block,op\n", "holds no references"),
        ("I  0040a0,3\n", "holds no references"),
        ("bad\n", "line 1: .*no known trace format"),
        ("", "empty"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=f"sample.*{message}"):
        read(text)


def test_half_a_utf16_character_is_a_cut(read):
    with pytest.raises(InputError, match=r"line 3: .*cut off"):
        read("11\n22\n33".encode("utf-16")[:-1])


def test_a_cut_inside_the_last_number_is_pointed_out(blocks, capsys):
    text = "0x4a: R 0x7f001000\n" * 20
    blocks(text[:-1])
    assert capsys.readouterr().err == ""
    blocks(text[:-4])
    assert "line 20 has no newline" in capsys.readouterr().err


def test_limits_hold_even_when_skipping(blocks):
    assert blocks("1\n2\n" + "3".ljust(MAX_LINE) + "\n") == [1, 2, 3]
    for long in ("3".ljust(MAX_LINE + 1) + "\n", "3" * (3 * CHUNK)):
        with pytest.raises(InputError, match="line 3: longer than the limit of 65,536"):
            blocks("1\n2\n" + long, skip_bad_lines=True)
    rows = "block,disk\n" + "".join(f"5,{disk}\n" for disk in range(MAX_DEVICES))
    assert len(set(blocks(rows))) == MAX_DEVICES
    with pytest.raises(InputError, match="more devices"):
        blocks(rows + "5,extra\n", skip_bad_lines=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_lines_that_straddle_chunks(blocks, encoding):
    numbers = range(10**6, 10**6 + CHUNK // 4)
    text = "".join(f"{number}\r\n" for number in numbers)
    assert blocks(text.encode(encoding)) == list(numbers)
    with pytest.raises(InputError, match=f"line {len(numbers) + 1}:"):
        blocks((text + "?").encode(encoding))


def test_a_request_larger_than_a_batch(blocks):
    assert blocks("offset,size\n5,200000\n1,1\n", block_size=1) == [*range(5, 200_005), 1]


@pytest.mark.parametrize("text", ["10000 R\n20000 W\n", "00010000\n00020000\n"])
def test_bare_digits_that_could_be_either_are_refused(blocks, text):
    with pytest.raises(InputError, match=r"line 1: .*hexadecimal or decimal.*--radix"):
        blocks(text)
    assert blocks(text, radix="hex") == [0x10, 0x20]


@pytest.mark.parametrize(
    ("text", "options", "expected", "note"),
    [
        ("10000 R\n20000 W\n", {"radix": "dec"}, [2, 4], ""),
        ("00010000 R\n00020000 W\n", {}, [0x10, 0x20], "read as hexadecimal. --radix"),
        ("address\n10000\n20000\n", {}, [2, 4], "read as decimal. --radix"),
        ("address\n10000\n20000\n", {"radix": "hex"}, [0x10, 0x20], ""),
        ("address (hex),op\n10000,R\n", {}, [0x10], ""),
        ("1a000\n2b000\n30000\n", {}, [0x1A, 0x2B, 0x30], "--columns block"),
        ("0x1a\n0x2b\n", {"columns": "block"}, [0x1A, 0x2B], ""),
        ("8192\n4096\n", {"block_size": 4096}, [8192, 4096], "--columns address"),
        ("8192\n4096\n", {"columns": "address", "radix": "dec"}, [2, 1], ""),
        ("1 R\n2 W\n", {}, [0, 0], "--columns block,op"),
        ("".join(f"{n:#x},0x4a\n" for n in range(1, 6)), {}, [0] * 5, "--columns address,pc"),
        ("7.0\n8.0\n", {}, [7, 8], ""),
        ("Blocks of run 3\n7\n8\n", {}, [7, 8], r"line 1 .* taken as a title"),
        ("id,page,kind\n1,7,W\n", {}, [7], "block=page,op=kind"),
        ("time,op,size,lbn\n1,28,8192,7\n", {}, [7], "without 'size'"),
        ("# time, object\n1,7\n2,8\n", {}, [7, 8], ""),
        ("time,block\n1,7\n#2,8\n", {}, [7], "left out as comments"),
        ('note;block;;\n"a;""b"" ";" 7";;\n;;;\n;8;;\n', {"columns": "block=2"}, [7, 8], ""),
        ("a,b,c\n1,2,3\n4,5,6\n", {"columns": "block=B"}, [2, 5], ""),
        ("1,2,3\n4,5,6\n", {"columns": "-,-,block"}, [3, 6], ""),
        ("1  16 9\n4 8  1\n", {"columns": "sector=2,sectors=3"}, [2, 3, 1], ""),
        ("PC\tOP\tMEM\tN_BYTES\tMEM_PREF\n0x4a\tR\t0x1ffc\t8\t0x5\n", {}, [1, 2], ""),
        ("host,block\na,1\nb,1\nA,1\n", {}, [1, SECOND_DEVICE + 1, 1], "2 devices"),
        ("0x4a: R 0x1000\n", {"radix": "dec"}, [1], "--radix has no effect"),
    ],
)
def test_readings_and_what_is_said_about_them(blocks, capsys, text, options, expected, note):
    assert blocks(text, **options) == expected
    said = capsys.readouterr().err
    assert re.search(note, said) if note else said == ""


def test_keys_are_any_text(blocks):
    found = blocks('key,op\n/a,get\n#b,set\n"/a",get\n/A,get\n007,get\n7,get\n')
    assert [found.index(block) for block in found] == [0, 1, 0, 3, 4, 5]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("adress", "no role"),
        ("pc,op", "one column must be"),
        ("block,address", "only one column"),
        ("block,size", "a size needs"),
        ("block,op=2", "every item"),
        ("block=0", "from 1"),
        ("block=4", "column 4, and rows have 3"),
        ("block=1,pc=1", "two roles"),
        ("block=lbn", "no header row names lbn"),
        ("block=a", "two columns are called a"),
    ],
)
def test_bad_columns(read, columns, message):
    with pytest.raises(InputError, match=message):
        read("a,a,c\n1,2,3\n", columns=columns)


@settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(
    st.lists(
        st.tuples(st.integers(0, 2**64 - 300), st.integers(0, 299), st.integers(0, 2**64 - 1)),
        min_size=1,
    ),
    st.sampled_from([1, 7, 64, 4096]),
    st.sampled_from(["{}", "{:#x}", "{:#018X}", '" {} "']),
)
def test_the_scanner_agrees_with_python(read, requests, size, style):
    rows = [f"{style.format(address)},{length},{pc:#x}\n" for address, length, pc in requests]
    expected = [
        (block, pc, R)
        for address, length, pc in requests
        for block in range(address // size, (address + max(length, 1) - 1) // size + 1)
    ]
    assert read("address,size,pc\n" + "".join(rows), block_size=size, radix="dec") == expected


def test_fltrace_without_pcs_or_with_runs_of_pages_says_so(tmp_path, capsys):
    path = tmp_path / "faults.csv"
    rows = "".join(f"{i},0,7f000{i}000,{i},0,1,0x401000|\n" for i in range(1, 5))
    path.write_text(f"tstamp,ip,addr,pages,flags,tid,trace\n{rows}")
    assert not open_trace(path).info.has_pcs
    assert "run of pages" in capsys.readouterr().err
