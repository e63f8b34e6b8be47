"""The manual: its examples run as they stand, and its generated pages are current."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import mustache
from benchmarks import speed
from docs.reference import generate
from mustache.studies.study_file import load_study
from tests.forecaster_server.serving import ROOT
from tests.gem5_configs.simulating import GEM5, needs_gem5
from traces.bundled import SAMPLES, bundled_recordings, study_recordings


def test_the_bundle_is_small_and_covers_both_structures():
    assert len(bundled_recordings("dtlb")) == len(bundled_recordings("l2")) >= 4
    of_study = sum(path.stat().st_size for path in study_recordings())
    assert 0 < of_study < 10**7
    assert sum(path.stat().st_size for path in SAMPLES.rglob("*")) - of_study < 10**7


@pytest.mark.parametrize(
    "path", [*bundled_recordings(), *sorted(SAMPLES.glob("server/*"))], ids=lambda path: path.stem
)
def test_a_recording_replays_to_gem5s_victims_and_leaves_a_gap(path):
    lru, opt = mustache.replay(path, ["lru", "opt"], check_victims=True)
    assert lru.victim_mismatches == 0
    assert lru.misses - opt.misses >= 250


@pytest.mark.slow
def test_the_demo_prints_the_manuals_misses_and_ends_with_its_report(shell, tmp_path):
    printed = shell("mustache demo 2> /dev/null")
    assert printed.splitlines()[-1].endswith(str(tmp_path / "mustache-demo/report.html"))
    assert "canneal (generated)" in (tmp_path / "mustache-demo/report.html").read_text()
    page = (ROOT / "docs/explanations/results.md").read_text()
    for path in study_recordings():
        shown = re.search(rf"(?m)^\| `{path.stem}` \|(.*)\|$", page)[1]
        shown = re.findall(r"([\d,]+)\** (?:\((\S+)\))?", shown)
        lru, *_, opt = misses = re.search(rf"{path.stem} +(.*)", printed)[1].split()
        assert [count for count, _ in shown] == misses
        for count, gap in shown[1:-1]:
            assert gap == f"{(number(lru) - number(count)) / (number(lru) - number(opt)):.2f}"


def number(text):
    return int(text.replace(",", ""))


def blocks_of(text):
    """The language and the content of each code block."""
    return re.findall(r"(?s)```(\w*)\n(.*?)```", text)


def example(page, language, holding=""):
    blocks = blocks_of((ROOT / page).read_text())
    return next(block for kind, block in blocks if kind == language and holding in block)


@pytest.fixture
def shell(tmp_path):
    """Runs the manual's lines as they stand, in a folder that looks like the checkout."""
    for name in ("traces", "configs"):
        (tmp_path / name).symlink_to(ROOT / name)
    (tmp_path / "rarely.py").write_text(example("docs/tutorial.md", "python"))
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

    def run(lines):
        lines = lines.replace("gem5.opt", f"'{GEM5}' --listener-mode=off")
        done = subprocess.run(
            [shutil.which("bash"), "-ec", lines], cwd=tmp_path, env=env, capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode() + done.stderr.decode()

    return run


def follow(shell, steps):
    """Runs those steps of the tutorial. Returns each output that they show, beside the real one."""
    sections = re.split(r"(?m)^## ", (ROOT / "docs/tutorial.md").read_text())
    pairs = []
    for kind, block in blocks_of("".join(sections[step] for step in steps)):
        if kind == "sh":
            printed = shell(block)
        elif kind == "text":
            pairs.append((block, printed))
    return pairs


def lines_of(output):
    """Without the last column of replay's rows, which is the host's time."""
    return [" ".join(re.sub(r" \d+\.\d\d$", "", line).split()) for line in output.splitlines()]


def assert_shows(shown, printed):
    """Each line as it stands, and in order. A line of three dots stands for any number of them."""
    lines = ["(?s:.*)" if line == "..." else re.escape(line) + "\n" for line in lines_of(shown)]
    assert re.search("(?m)^" + "".join(lines), "\n".join(lines_of(printed)) + "\n"), printed


def rows_of(printed):
    """The rows of the printed tables that have a column for the policy, by their headings."""
    rows, headings = [], []
    for cells in (re.split(r"  +", line.strip()) for line in printed.splitlines()):
        if {"policy", "prefetcher"} & set(cells):
            headings = cells
        elif len(cells) == len(headings):
            rows.append(dict(zip(headings, cells, strict=True)))
    return rows


def words_of(page):
    return " ".join((ROOT / page).read_text().split())


@pytest.mark.slow
def test_the_tutorials_replays_print_what_it_shows(shell):
    pairs = follow(shell, steps=(2, 3))
    assert len(pairs) == 3
    for shown, printed in pairs:
        assert_shows(shown, printed)


class TestInGem5:
    pytestmark = needs_gem5

    def test_the_tutorials_policy_runs_and_is_reported(self, shell, tmp_path):
        simulated, compared, replayed = follow(shell, steps=(4, 5))
        assert simulated[0] in simulated[1]
        for shown, printed in (compared, replayed):
            assert [list(row) for row in rows_of(shown)] == [list(row) for row in rows_of(printed)]

        # The figures depend on the host's gzip, so gem5's own statistics say what they must be.
        (stock, mine), (replay,) = rows_of(compared[1]), rows_of(replayed[1])
        for row, run in ((stock, "lru"), (mine, "mine")):
            stats = (tmp_path / "runs" / run / "stats.txt").read_text()
            l2 = dict(re.findall(r"l2cache\.(\S+) +(\S+)", stats))
            assert row["instructions"] == "400,000"
            assert number(row["L2 misses"]) == int(l2["demandMisses::total"])
            assert number(row["L2 write-backs"]) == int(l2["writebacks::total"])
        assert int(l2["replacement_policy.nonLruVictims"]) > 0
        assert replay["victim mismatches"] == "0"
        assert replay["misses"] == mine["L2 misses"]
        assert replay["writebacks"] == mine["L2 write-backs"]
        assert "RarelyUsed" in (tmp_path / "report.html").read_text()


def test_the_readmes_policy_prints_what_it_shows(shell, tmp_path):
    (tmp_path / "mine.py").write_text(example("README.md", "python"))
    assert_shows(example("README.md", "text"), shell(example("README.md", "sh", "replay")))


@pytest.mark.slow
def test_the_manuals_study_gives_the_verdict_that_it_shows(shell, tmp_path):
    page = "docs/guides/studies.md"
    (tmp_path / "study.toml").write_text(example(page, "toml"))
    printed = shell(example(page, "sh"))
    assert "8 ok, 0 failed" in printed
    assert_shows(example(page, "text"), printed)
    assert "foresight" in (tmp_path / "report.html").read_text()
    assert len(load_study(ROOT / "examples/parsec.toml").benchmarks) >= 6


REPLAYED = "It misses {misses} times, and closes {gap closed} of the gap"


@pytest.mark.parametrize(
    ("guide", "file", "sentence"),
    [
        ("own-policy", "streams.py", REPLAYED),
        ("compiled-policy", "rarely_compiled.py", REPLAYED),
        ("own-predictor", "stride.py", REPLAYED),
        ("training", "reuse.py", REPLAYED),
        ("prefetching", "successor.py", "It leaves {faults} faults, and so saves {saved} of them"),
    ],
)
@pytest.mark.slow
def test_a_guides_own_class_gives_the_figures_that_it_states(
    shell, tmp_path, guide, file, sentence
):
    page = f"docs/guides/{guide}.md"
    (tmp_path / file).write_text(example(page, "python"))
    (row,) = rows_of(shell(example(page, "sh", file)))
    assert sentence.format_map(row) in words_of(page)


def test_the_generated_pages_are_current():
    stale = [path.name for path, text in generate.pages().items() if path.read_text() != text]
    assert not stale, "run `make reference`, which is `python -m docs.reference.generate`"


def test_the_speed_benchmarks_rewrite_their_own_sections_only():
    page = speed.PAGE.read_text()
    names = re.findall(r"<!-- begin (\w+) -->", page)
    assert names == ["machine", *speed.BENCHMARKS]
    for name in names:
        before = re.search(rf"(?s)<!-- begin {name} -->(.*)<!-- end {name} -->", page)[1]
        assert speed.with_section(page, name, "new") == page.replace(before, "\n\nnew\n\n")


def test_the_citation_file_has_every_paper_that_a_policy_names():
    cited = words_of("CITATION.cff").lower()
    titles = re.findall(r'"([A-Z][^"]{20,})"', words_of("docs/reference/policies.md"))
    assert len(titles) > 20
    assert [title for title in titles if title.lower() not in cited] == []


def test_every_page_is_in_the_index_and_the_sites_menu():
    docs = ROOT / "docs"
    pages = {str(path.relative_to(docs)) for path in docs.rglob("*.md")}
    menu = tomllib.loads((ROOT / "zensical.toml").read_text())["project"]["nav"]
    assert set(re.findall(r"[\w/-]+\.md", str(menu))) == pages
    assert {"index.md", *re.findall(r"[\w/-]+\.md", (docs / "index.md").read_text())} == pages


def test_links_lead_somewhere_as_plain_markdown():
    """The site's build checks the site, but not the README, pictures, or a git host's anchors."""
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            text = (page.parent / (target or page.name)).read_text(errors="replace")
            headings = [
                re.sub(r"[^\w -]", "", h.lower()) for h in re.findall(r"(?m)^#+ (.*)", text)
            ]
            assert not anchor or anchor in [h.replace(" ", "-") for h in headings], (page, anchor)
