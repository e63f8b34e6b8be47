"""`mustache prefetch`, call stacks, their pictures, and the reproduction."""

import json

import networkx as nx
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from mustache.cli import build_app
from mustache.output.fault_plots import grouped_faults
from mustache.papers.reproduction import Request, reproduce
from mustache_base.errors import InputError
from traces.analysis.demands import load_demands
from traces.bundled import bundled_faults
from traces.opening import ReadOptions, open_trace

HEADER = "tstamp,ip,addr,pages,flags,tid,trace\n"


def run(*arguments):
    words = [str(each) for each in arguments]
    result = CliRunner().invoke(build_app(words[0]), words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def row(page, *stack):
    return f"5,{stack[0]:x},{page * 4096:x},1,0,7,{''.join(f'{pc:#x}|' for pc in stack)}\n"


@pytest.fixture
def trace(tmp_path):
    """One load with two callers, each with a stride of its own, twice over."""
    rows = [row(n, 0xC, 0xA, 1) + row(5000 + 3 * n, 0xC, 0xB, 1) for n in range(100)]
    (tmp_path / "t.csv").write_text(HEADER + "".join(rows * 2))
    return tmp_path / "t.csv"


def test_json(trace):
    flags = ["--top-k", 4, "--capacity", "25%", "--json"]
    result = run("prefetch", trace, "--prefetcher", "readahead:degree=4", *flags)
    assert "do not rely on the faults saved" in result.stderr
    assert json.loads(result.stdout) == [
        {
            "trace": str(trace),
            "fault_trace": True,
            "policy": "lru",
            "capacity": 50,
            "references": 400,
            "k": 4,
            "prefetcher": "readahead:degree=4",
            "group": "none",
            "groups": 1,
            "scored": 396,
            "success": 0,
            "precision_at_k": pytest.approx(3 / 8, abs=0.01),
            "group_scored": 396,
            "group_success": 0,
            "group_precision_at_k": pytest.approx(3 / 8, abs=0.01),
            "baseline_faults": 400,
            "faults": 140,  # one in five at stride 1, and one in two at stride 3
            "faults_saved": 0.65,
            "prefetches": 560,
            "useful_prefetches": 260,
            "accuracy": 260 / 560,
            "coverage": 0.65,
        }
    ]


def test_tables_and_the_listing(trace):
    table = run("prefetch", trace, "--prefetcher", "leap:group=stack", "--capacity", "1MiB").stdout
    assert "256 pages and no prefetcher has about 200 faults" in table and "own P@10" in table
    groups = run("prefetch", trace, "--next-group", "stack", "--warmup", 0.75).stdout
    assert groups.splitlines()[2].split() == ["nlinear", "2", "1.000", "1.000", "1.000"]
    listed = json.loads(run("prefetch", "--list", "--json").stdout)
    assert [each["name"] for each in listed if each["needs"]] == ["nlinear"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--prefetcher leap:group=pc", "no PCs"),
        ("--prefetcher leap:group=stack", "has no call stacks"),
        ("--next-group pc", "no PCs"),
        ("--prefetcher nlinear", "give --warmup"),
        ("--prefetcher nlinear --warmup 0.1", "too few faults"),
        ("--prefetcher leap --warmup 1", "fraction"),
        ("--prefetcher leap --policy opt", "no future"),
        ("--prefetcher leap --capacity 0%", "percentage"),
        ("--prefetcher leap --capacity 0", "outside"),
        ("", "either --prefetcher or --next-group"),
    ],
)
def test_refusals(tmp_path, flags, message):
    (tmp_path / "t").write_text("".join(f"{n * 4096:#x} R\n" for n in range(100)))
    with pytest.raises(InputError, match=message):
        run("prefetch", tmp_path / "t", *flags.split())


def stacks_of(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "s").write_bytes(text.encode(encoding))
    stacks = load_demands(open_trace(tmp_path / "s", ReadOptions(**options))).stacks()
    return [stacks.distinct[number] for number in stacks.numbers]


ROWS = row(1, 0xA, 0xB) + row(1, 0xA, 0xC) + row(2, 0xD)
STACKS = [(0xA, 0xB), (0xA, 0xC), (0xD,)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (ROWS, "utf-8"),
        (HEADER + ROWS.replace("5,", "#N/A,", 1).replace("5,", "#DIV/0!,", 1), "utf-8"),
        (ROWS.replace(",7,", ",7,1f|2e,").rstrip(), "utf-8"),
        (HEADER + "#" + row(1, 0xA, 0xE) + "\n" + ROWS, "utf-8-sig"),
        ((HEADER + ROWS).replace(",", ";").replace("\n", "\r\n"), "utf-16"),
    ],
)
def test_stacks_however_they_are_saved(tmp_path, text, encoding):
    assert stacks_of(tmp_path, text, encoding) == STACKS


def test_a_skipped_row_takes_its_stack_with_it(tmp_path):
    bad = row(1, 0xA, 0xE).replace(",1,0,", ",1,9,") + "5,zz,1000,1,0,7,0xf|\n"
    assert stacks_of(tmp_path, HEADER + bad + ROWS, skip_bad_lines=True) == STACKS


def test_damaged_or_missing_stacks(tmp_path):
    with pytest.raises(InputError, match=r"line 5: the call stack '0xa\|0x1' is damaged"):
        stacks_of(tmp_path, HEADER + ROWS + row(3, 0xA, 0x12)[:-3])
    with pytest.raises(InputError, match="has no call stacks"):
        stacks_of(tmp_path, "tstamp,ip,addr,pages,flags,tid\n5,a,1000,1,0,7\n")


def test_the_execution_graph(tmp_path):
    library = 0x7F00_0000_0000
    rows = row(1, 3, 2, 1) + row(2, 3, 2, 2, 2, 1) + row(1, library, 1) + row(1, 3, 2, 1)
    (tmp_path / "t.csv").write_text(HEADER + rows)
    outputs = ["-o", tmp_path / "g.gml", "-o", tmp_path / "g.png"]
    run("trace", "graph", tmp_path / "t.csv", *outputs)
    graph = nx.read_gml(tmp_path / "g.gml")
    assert sorted(graph.edges(data="faults")) == [
        ("0x1", "0x2", 3),
        ("0x1", hex(library), 1),
        ("0x2", "0x2", 1),
        ("0x2", "0x3", 3),
    ]
    assert graph.nodes["0x1"] == {"place": "program", "faults": 4, "own_faults": 0}
    assert graph.nodes[hex(library)] == {"place": "library", "faults": 1, "own_faults": 1}
    assert imread(tmp_path / "g.png").std() > 0

    run("trace", "graph", tmp_path / "t.csv", "--no-cold", *outputs[:2])
    assert [n for *_, n in nx.read_gml(tmp_path / "g.gml").edges(data="faults")] == [1, 1, 1]


def test_faults_are_coloured_by_group(trace, tmp_path):
    axes = grouped_faults(load_demands(open_trace(trace)), "stack", cold=False).axes[0]
    times = [sorted(dots.get_offsets()[:, 0]) for dots in axes.collections]
    assert times == [[], list(range(200, 400, 2)), list(range(201, 400, 2))]
    run("trace", "groups", trace, "--group", "pc", "-o", tmp_path / "p.svg")
    assert "0xc (400)" in (tmp_path / "p.svg").read_text()


def test_a_bundled_trace_misses_throughout_in_the_memory_that_it_was_recorded_in():
    path = next(each for each in bundled_faults(25) if each.name.startswith("freqmine"))
    flags = ["--prefetcher", "leap:group=stack", "--policy", "fifo", "--capacity", "25%", "--json"]
    (result,) = json.loads(run("prefetch", path, *flags).stdout)
    assert result["baseline_faults"] == result["references"] > 4 * result["capacity"] + 4


def test_a_larger_memory_than_the_recorded_one_shows_what_prefetches_cost():
    tight, same = (next(p for p in bundled_faults(n) if "canneal" in p.name) for n in (25, 75))
    flags = ["--prefetcher", "readahead", "--policy", "fifo", "--json"]
    sound, blind = run("prefetch", tight, *flags), run("prefetch", same, *flags)
    assert "do not rely" in blind.stderr and "do not rely" not in sound.stderr
    (estimate,), (recorded,) = json.loads(sound.stdout), json.loads(blind.stdout)
    assert estimate["baseline_faults"] == pytest.approx(recorded["references"], rel=0.1)
    assert estimate["faults_saved"] < 0 < recorded["faults_saved"]


def test_the_reproductions_verdicts_follow_the_traces(trace, tmp_path):
    def verdicts(path):
        claims = reproduce("prefetching", Request(traces=[open_trace(path)])).claims
        return {claim.statement.split()[0]: claim.holds for claim in claims}

    assert verdicts(trace).items() >= {"Grouping": False, "Stacks": False}.items()
    rows = [row(n, 0xA) + row(5000 + 3 * n, 0xB) for n in range(200)]
    (tmp_path / "pcs.csv").write_text(HEADER + "".join(rows))
    assert verdicts(tmp_path / "pcs.csv").items() >= {"Grouping": True, "Stacks": True}.items()
    (tmp_path / "bare").write_text("".join(f"{n * 4096:#x} R\n" for n in range(120)))
    assert verdicts(tmp_path / "bare").items() >= {"Grouping": None, "Stacks": None}.items()
