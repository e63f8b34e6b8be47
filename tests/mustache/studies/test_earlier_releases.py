"""Studies that earlier releases finished."""

import json
import shutil
from pathlib import Path

import pytest

import mustache
from gem5_configs.release import own_versions
from mustache.studies.results import read_outcome, read_study
from mustache.studies.study_folder import earlier_results, set_aside
from tests.mustache.studies.studying import batch, out_of

FIXTURES = Path(__file__).parents[2] / "fixtures"


def contents(folder):
    files = (each for each in folder.rglob("*") if each.is_file())
    return {each.relative_to(folder): each.read_bytes() for each in files}


def misses(out):
    return {row["policy"]: row["misses"] for row in mustache.compare(out).rows()}


@pytest.mark.slow
def test_a_batch_names_the_release_and_keeps_its_results_beside_the_new(tmp_path):
    path = shutil.copytree(FIXTURES / "study-0.2.0", tmp_path / "study") / "study.toml"
    out, kept = out_of(path), out_of(path) / "release-0.2.0"
    before, jobs = contents(out), contents(out / "jobs")
    assert misses(out) == {"stock": 10, "newest": 7} and read_study(out).release == "0.2.0"

    listed = batch(path, "--dry-run")
    assert "Release 0.2.0 made 2 of the results" in listed.stderr and contents(out) == before

    path.with_name("newest.py").write_text(
        path.with_name("newest.py").read_text().replace("-1", "0")
    )
    done = batch(path)
    assert done.returncode == 0 and f"the earlier ones in {kept}" in done.stderr
    assert contents(kept / "jobs") == jobs and read_study(kept).release == "0.2.0"
    assert (misses(kept), misses(out)) == ({"stock": 10, "newest": 7}, {"stock": 10, "newest": 10})
    for job in read_study(out).jobs:
        (row,) = json.loads((job.folder / "replay.json").read_text())
        assert row["versions"] == read_outcome(job.folder)["versions"] == own_versions()
    assert not earlier_results(out)


def test_results_that_are_set_aside_never_replace_others(tmp_path):
    for name in ("release-0.1.0-or-0.2.0", "release-0.1.0-or-0.2.0-2"):
        shutil.copytree(FIXTURES / "v1/study-results", tmp_path, dirs_exist_ok=True)
        ((release, folders),) = earlier_results(tmp_path).items()
        set_aside(tmp_path, release, folders)
        assert [job.status for job in read_study(tmp_path / name).jobs] == ["ok"] * 4
