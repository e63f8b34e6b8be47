"""The recorder's filters, against an obvious version that is fed by valgrind's lackey."""

import shutil
import subprocess
from collections import OrderedDict, defaultdict

import pytest

import mustache
from benchmarks.programs.recorder import STRUCTURES, build_tool, record, save
from benchmarks.programs.sets import DESIGN, HELD_OUT
from mustache_base.errors import InputError
from traces.events import INSERT, REFERENCE, Access

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, ("valgrind", "pkg-config", "gcc"))),
    reason="needs valgrind, pkg-config and gcc",
)

# It uses no stack, whose place depends on the environment. Its lines crowd into a few sets.
PROGRAM = """
static volatile char heap[1 << 22];
void _start(void) {
    unsigned state = 1;
    for (int i = 0; i < 20000; i++) {
        state = state * 1664525 + 1013904223;
        unsigned at = (state >> 10 >> (i % 4 * 2)) & ~0xf80u;
        if (i % 3 == 0) heap[at] = heap[at ^ 64];
        else if (i % 7 == 0) __sync_fetch_and_add(&heap[at], 1);
        else state += heap[at];
    }
    __asm__ volatile("syscall" : : "a"(60), "D"(0));
}
"""
WHOLE = {"dtlb": 100_000, "stlb": 100_000, "llc": 100_000, "filter": 40}


class Lru:
    def __init__(self, sets, ways):
        self.sets, self.ways, self.held = sets, ways, defaultdict(OrderedDict)

    def use(self, block, write=False):
        """Whether it missed, and any dirty victim."""
        held = self.held[block % self.sets]
        missed = block not in held
        held[block] = held.pop(block, False) or write
        victim, dirty = held.popitem(last=False) if len(held) > self.ways else (None, False)
        return missed, victim if dirty else None


def lackeys_accesses(program):
    command = ["valgrind", "-q", "--tool=lackey", "--trace-mem=yes", "--basic-counts=no", program]
    for line in subprocess.run(command, capture_output=True, text=True).stderr.splitlines():
        operation, address = line[:2].strip(), int(line[2:].partition(",")[0], 16)
        if operation == "I":
            pc = address
        for write in {"I": [False], "L": [False], "S": [True], "M": [False, True]}[operation]:
            yield address, pc, write, Access.FETCH if operation == "I" else Access.DATA


def obvious_streams(accesses):
    seen = {name: [] for name in STRUCTURES}
    tlbs, l1s = defaultdict(lambda: Lru(16, 4)), defaultdict(lambda: Lru(64, 8))
    l2, pages, last_page = Lru(1024, 8), Lru(1, WHOLE["filter"]), {}

    def write_back(line):
        if line is not None:
            seen["llc"].append((line, 0, INSERT, True, Access.WRITEBACK))

    for address, pc, write, access in accesses:
        page, line, rest = address // 4096, address // 64, (pc, REFERENCE, write, access)
        if last_page.get(access) != page:
            last_page[access] = page
            seen["dtlb"] += [(page, *rest)] * (access == Access.DATA)
            seen["stlb"] += [(page, *rest)] * tlbs[access].use(page)[0]
            seen["memory"] += [(page, *rest)] * pages.use(page)[0]
        missed, from_l1 = l1s[access].use(line, write)
        if missed:
            missed, from_l2 = l2.use(line)
            seen["llc"] += [(line, *rest)] * missed
            write_back(from_l2)
        if from_l1 is not None:
            write_back(l2.use(from_l1, True)[1])
    return seen


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorder")
    build_tool(folder)
    command = ["gcc", "-O1", "-static", "-nostdlib", "-x", "c", "-", "-o", folder / "program"]
    subprocess.run(command, input=PROGRAM, text=True, check=True)
    return folder


@pytest.fixture(scope="module")
def whole(folder):
    return record(folder, ["./program"], folder, WHOLE)


@pytest.mark.slow
def test_each_structure_sees_what_the_obvious_filters_pass(folder, whole):
    accesses = list(lackeys_accesses(folder / "program"))
    instructions, streams = whole
    assert instructions == sum(access == Access.FETCH for *_, access in accesses)
    for name, expected in obvious_streams(accesses).items():
        assert len(expected) > 5000
        assert streams[name][["block", "pc", "kind", "flags", "access"]].tolist() == expected, name
    assert (streams["llc"]["kind"] == INSERT).sum() > 1000


def test_a_window_lies_around_the_middle_instruction(folder, whole):
    instructions, streams = whole
    lengths = {"dtlb": 1000, "stlb": 600, "llc": 2000}
    _, windows = record(folder, ["./program"], folder, WHOLE | lengths)
    for name, length in lengths.items():
        middle = streams[name]["tick"].searchsorted(instructions // 2)
        expected = streams[name][middle - length // 2 : middle + length // 2]
        assert windows[name].tolist() == expected.tolist()
    assert windows["memory"].tolist() == streams["memory"].tolist()


def test_a_recording_replays_with_no_flags(folder, whole):
    events = whole[1]["memory"]
    save(events, "memory", folder / "program.memory.parquet")
    (result,) = mustache.replay(folder / "program.memory.parquet", "lru")
    assert result.capacity == result.ways == len(set(events["block"].tolist())) // 2
    assert result.accesses == len(events) - len(events) // 4


def test_a_program_that_fails_is_not_recorded(folder):
    with pytest.raises(InputError, match="status 1"):
        record(folder, ["false"], folder)


def test_the_sets_share_no_program():
    design, held_out = ({each.package for each in s.values()} for s in (DESIGN, HELD_OUT))
    assert not design & held_out
