"""Results of two versions of a policy, or of our code, are never joined."""

import shutil

import pytest

import mustache
from gem5_configs.release import own_versions
from tests.mustache.comparison.test_regions import BASE, edit_record, write_regions
from tests.mustache.comparison.written_runs import run_mustache, write_run, write_study
from tests.test_version_1 import V1


def served(policy="p.py:P", **digests):
    return {"structures": {"l2": {"policy": policy, "accesses": 9, "misses": 9} | digests}}


def made(release, code=None):
    return {"versions": {"gem5_mustache": release, "code_sha256": code}}


@pytest.mark.parametrize(
    ("record", "what"),
    [
        (lambda digest: served(source_sha256=digest), "the source of its policy (a and b)"),
        (lambda digest: served(loaded_sha256=digest), "the files of its policy"),
        (lambda digest: served(prefetching={"source_sha256": digest}), "its prefetcher"),
        (lambda digest: served("mustache:model=m", model_sha256=digest), "its model"),
        (lambda digest: made("0.3.0", digest), "gem5-mustache's code"),
        (lambda digest: made("0.1.0") | {"isa": "X86" * (digest == "b")}, "(0.1.0 and 0.2.0)"),
        (lambda digest: served("mustache", model_sha256=digest), None),
        (lambda digest: served(f"opt:recording={digest}", loaded_sha256=digest), None),
    ],
)
def test_regions_of_two_versions_make_no_row(tmp_path, record, what):
    write_regions(tmp_path, "mine", BASE, record=record("a"))
    assert not mustache.compare(tmp_path).unfinished
    edit_record(tmp_path / "canneal/mine/region4", **record("b"))
    (row,) = mustache.compare(tmp_path).rows()
    if what:
        assert what in row["error"] and "region4" in row["error"] and row["l2_misses"] is None
    else:
        assert row["l2_mpki"] == pytest.approx(10)


@pytest.mark.parametrize("is_study", [False, True])
def test_seeds_of_two_versions_are_not_averaged(tmp_path, is_study):
    jobs = []
    for seed, (digest, misses) in enumerate([("a", 500), ("b", 3000), ("a", 700)]):
        mine = {"flags": {"l2": "mine"}, "l2": misses, "record": served(source_sha256=digest)}
        jobs += [{"policy": "lru", "seed": seed}, mine | {"policy": "l2=mine", "seed": seed}]
    if is_study:
        write_study(tmp_path, [job | {"benchmark": "canneal"} for job in jobs])
    else:
        for job in jobs:
            write_run(tmp_path / f"{job.pop('policy')}{job['seed']}", **job)
    comparison = mustache.compare(tmp_path)
    (group,) = comparison.groups
    means = {name: r.value for name, r in group.means[group.miss_metrics[0]].by_policy.items()}
    assert means == pytest.approx({"l2=mine": 0.6, "l2=mine [version 2]": 3})
    assert "so they are not averaged" in comparison.warnings[0]


def test_other_code_across_benchmarks_or_in_the_baseline_is_remarked(tmp_path):
    for name, flags, code in (("x", {}, "a"), ("x", {"l2": "arc"}, "b"), ("y", {}, "b")):
        write_run(tmp_path / f"{name}{code}", flags, name, record=made("0.3.0", code))
    rival, later = mustache.compare(tmp_path).warnings
    assert "was made by other code" in rival and "a mean mixes them" in later


def test_it_says_which_release_made_a_result(tmp_path, monkeypatch, capsys):
    def release(path):
        row = mustache.compare(path, gap=False).rows()[0]
        assert row["versions"] == own_versions()
        return row["made_by"]["gem5_mustache"]

    assert (release(V1 / "run"), release(V1 / "study-results")) == ("0.1.0", "0.1.0-or-0.2.0")
    (study,) = (V1.parent / "study-0.2.0").rglob("study.json")
    assert release(study.parent) == "0.2.0"
    second = shutil.copytree(V1 / "run", tmp_path / "run")
    edit_record(second, isa="X86")
    words = ["compare", second, "--no-gap", "--html", tmp_path / "p", "--csv", tmp_path / "c"]
    for text in (run_mustache(monkeypatch, capsys, *words)[1], (tmp_path / "p").read_text()):
        assert "gem5-mustache 0.2.0 made" in text
    assert ",0.2.0," in (tmp_path / "c").read_text()
