"""The study's parts and tables, without gem5."""

import re
import tomllib

import pytest
import tomli_w

import mustache
from benchmarks.parsec_study import parts, report, tables
from mustache.comparison.comparing import compare_replays
from mustache.comparison.reading.replay_runs import replay_run
from mustache.studies.study_file import load_study
from mustache_base.errors import InputError


@pytest.mark.parametrize("part", ["whole", "l3", "stlb", "four-cores"])
def test_a_part_is_a_valid_study_file(tmp_path, part):
    (study,) = parts.PARTS[part](tmp_path).values()
    (tmp_path / "study.toml").write_text(tomli_w.dumps(study))
    assert list(load_study(tmp_path / "study.toml").policies) == list(study["policies"])


@pytest.mark.parametrize("structure", ["l3", "stlb"])
def test_a_live_part_varies_one_structure_on_the_examples_machine(tmp_path, structure):
    study = parts.PARTS[structure](tmp_path)[structure]
    assert study["settings"] == tomllib.loads(parts.EXAMPLE.read_text())["settings"]
    rivals = [entry for label, entry in study["policies"].items() if label != study["baseline"]]
    assert {name for entry in rivals for name in entry} == {structure}


def test_the_table_of_replays_has_beladys_example():
    """At three frames LRU has 10 faults, FIFO 9 and OPT 7."""
    results = mustache.replay(list(map(int, "123412512345")), ["lru", "fifo", "opt"], 3)
    runs = [replay_run(each) for each in results]
    for run in runs:
        run.benchmark = "Belady"
    (group,) = compare_replays("", runs).groups
    assert tables.replayed(group).splitlines()[2:] == [
        "| `opt` | -30.0 | -30.0 | 1.00 |",
        "| `fifo` | -10.0 | -10.0 | 0.33 |",
    ]


def test_no_results_leave_the_page_as_it_was(tmp_path):
    before = report.PAGE.read_text()
    with pytest.raises(InputError, match="whole"):
        report.write_report(tmp_path)
    assert report.PAGE.read_text() == before


def test_the_readmes_speed_ups_are_the_pages():
    page, readme = report.PAGE.read_text(), (parts.ROOT / "README.md").read_text()
    shown = re.findall(r"(?m)^\| .* \| (\S+)% (\[.*\]) \|", readme)
    assert len(shown) >= 5
    for value, interval in shown:
        assert f"| {value} {interval} |\n" in page.replace("*", "")
