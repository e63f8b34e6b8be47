"""A study that replays the recordings of a benchmark's regions."""

import shutil

import pytest
from pytest import approx

import mustache
from mustache_base.errors import InputError
from tests.mustache.comparison.test_opt_bound import LRU, OPT
from tests.mustache.comparison.test_regions import edit_record, write_recorded
from tests.mustache.studies.studying import batch, out_of, plan

STUDY = """
version = 1
baseline = "opt"
[benchmarks.loop]
trace = "live/*/r.parquet"
structure = "l2"
[policies.opt]
l2 = "opt"
"""


@pytest.fixture
def path(tmp_path):
    write_recorded(tmp_path / "live", [LRU, LRU])
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_one_job_replays_every_region(path):
    done = batch(path)
    assert done.returncode == 0, done.stderr
    (row,) = mustache.compare(out_of(path)).rows()
    assert (row["regions"], row["gap_closed"]) == (2, 1)
    assert row["mpki"] == approx(1.5 * OPT / 1000)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (shutil.rmtree, "no recording of region 2 of 2"),
        (lambda p: shutil.rmtree(p.parent), "no file matches"),
        (lambda p: shutil.copytree(p, p.with_name("again")), "both of region 2"),
        (lambda p: edit_record(p, status="failed"), "a region that finished"),
    ],
)
def test_each_region_must_be_there_once(path, damage, cause):
    damage(path.parent / "live/region2")
    with pytest.raises(InputError, match=cause):
        plan(path)
