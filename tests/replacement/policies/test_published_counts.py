"""The known answers for other people's traces, which lie beside the repository, not in it."""

import numpy as np
import pytest

import mustache
from mustache_base.errors import InputError
from replacement.structure import Structure
from tests.forecaster_server.serving import ROOT
from tests.replacement.obvious.engine import run
from traces.events import WRITE, warmup_end
from traces.opening import ReadOptions, open_trace

FOLDER = ROOT.parent / "shared" / "traces"

pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="no ../shared/traces")


def read(name, **options):
    return np.concatenate(list(open_trace(FOLDER / name, ReadOptions(**options)).batches()))


def misses(policy, events, capacity, ways=None):
    return run(policy, Structure(capacity, ways or capacity), events)[0].misses


def footprint(events):
    return len(np.unique(events["block"]))


@pytest.mark.parametrize("name", ["cloudPhysicsIO.oracleGeneral.bin", "cloudPhysicsIO.csv"])
def test_cloud_physics(name):
    events = read(name)
    assert len(events) == 113_872
    lru = [misses("lru", events, capacity) for capacity in (128, 256, 512, 1024)]
    assert lru == [99_411, 96_397, 95_370, 94_816]
    assert [misses("opt", events, capacity) for capacity in (128, 1024)] == [93_495, 86_881]


def test_scsi_codes_are_reads_and_writes():
    rows = (FOLDER / "cloudPhysicsIO.csv").read_text().splitlines()[1:]
    writes = read("cloudPhysicsIO.csv")["flags"] == WRITE
    assert writes.tolist() == [row.split(",")[2] == "2a" for row in rows]


def test_lirs_gli():
    events = read("lirs_gli.trace.gz")
    assert len(events) == 6_015
    found = [misses(policy, events, size) for size in (500, 1000) for policy in ("lru", "opt")]
    assert found == [5_958, 3_954, 5_341, 2_819]


@pytest.mark.parametrize(
    ("name", "authors"),
    [
        ("lirs_gli.trace.gz", [5_470, 3_994, 2_964]),
        ("cloudPhysicsIO.oracleGeneral.bin", [96_390, 95_297, 94_638]),
    ],
)
def test_lirs_equals_its_authors_program(name, authors):
    assert [misses("lirs", read(name), size) for size in (128, 500, 1000)] == authors


@pytest.mark.parametrize(
    ("policy", "name", "caffeine", "within"),
    [
        ("w-tinylfu", "lirs_gli.trace.gz", [5_550, 4_021, 3_000], 0.013),
        ("w-tinylfu", "cloudPhysicsIO.oracleGeneral.bin", [97_184, 94_921, 93_331], 0.013),
        ("clock-pro", "lirs_gli.trace.gz", [5_546, 4_046, 2_964], 0.001),
        ("clock-pro", "cloudPhysicsIO.oracleGeneral.bin", [96_335, 94_778, 94_067], 0.001),
    ],
)
def test_near_caffeines_simulator(policy, name, caffeine, within):
    found = [misses(policy, read(name), size) for size in (128, 500, 1000)]
    assert found == pytest.approx(caffeine, rel=within)


def test_ucsd_gcc():
    events = read("ucsd_gcc.trace.gz")
    assert (len(events), footprint(events), misses("lru", events, 64)) == (515_683, 294, 409)


def test_cache_lab_lackey():
    events = read("lackey_long.trace.gz", block_size=32)
    missed = misses("lru", events, 32, ways=1)
    assert (len(events) - missed, missed) == (265_189, 21_775)


def test_pinatrace():
    events = read("pinatrace.out.gz")
    assert (len(events), footprint(events)) == (40_508, 77)


def test_champsim():
    events = read("champsim_1M.trace.xz")
    assert np.bincount(events["flags"]).tolist() == [302_194, 119_734]
    assert footprint(events) == 82


def test_msr_requests_touch_every_page_that_they_overlap():
    rows = [line.split(",") for line in (FOLDER / "msr_wdev_3.csv").read_text().splitlines()]
    spans = [(int(row[4]), int(row[4]) + int(row[5]) - 1) for row in rows]
    pages = [page for first, last in spans for page in range(first // 4096, last // 4096 + 1)]
    assert read("msr_wdev_3.csv")["block"].tolist() == pages
    assert len(read("msr_wdev_3.csv", block_size=1 << 30)) == 682


def test_msr_spoiled_by_a_spreadsheet():
    with pytest.raises(InputError, match=r"damaged.tsv.gz, line 2: .*1\.82083E\+11.*lost digits"):
        read("msr_web3_damaged.tsv.gz")


def test_balduz():
    assert len(read("balduz_test2.trace")) == 43


@pytest.mark.parametrize(
    ("program", "lru", "opt"),
    [
        ("bzip", 7_031, 3_104),
        ("omnetpp", 55_083, 39_214),
        ("sphinx3", 35_689, 9_459),
        ("xalanc", 4_345, 2_977),
    ],
)
def test_last_level_cache(program, lru, opt):
    events = read(f"llc_{program}.csv.gz", block_size=64)
    events = np.insert(events, len(events) // 2, warmup_end())
    assert [misses(policy, events, 32_768, ways=16) for policy in ("lru", "opt")] == [lru, opt]


def last_level_misses(policy, bypass=False):
    paths = [FOLDER / f"llc_{name}.csv.gz" for name in ("bzip", "omnetpp", "sphinx3", "xalanc")]
    shape = {"ways": 16, "block_size": 64, "warmup": 0.5, "bypass": bypass}
    return np.array([result.misses for result in mustache.replay(paths, policy, 32_768, **shape)])


def test_srrip_equals_the_published_counts():
    assert last_level_misses("srrip").tolist() == [6_621, 55_034, 32_129, 4_189]


def test_mockingjay_equals_its_authors_program():
    assert last_level_misses("mockingjay").tolist() == [6_169, 51_825, 10_469, 4_081]
    assert last_level_misses("mockingjay", bypass=True).tolist() == [6_038, 51_204, 9_221, 4_093]


def gap_closed(misses):
    lru, opt = np.array([[7_031, 55_083, 35_689, 4_345], [3_104, 39_214, 9_459, 2_977]])
    return (lru - misses) / (lru - opt)


def test_hawkeye_against_its_authors_program():
    """The championship lets a policy evict while a way is empty. gem5 and replay do not."""
    in_the_championship = np.array([6_005, 52_935, 14_091, 3_764])
    with_empty_ways_first = [5_990, 52_868, 14_215, 3_767]
    assert last_level_misses("hawkeye:sampler=2800").tolist() == with_empty_ways_first
    ours, theirs = gap_closed(last_level_misses("hawkeye")), gap_closed(in_the_championship)
    assert ours == pytest.approx(theirs, abs=0.03)
    assert ours.mean() == pytest.approx(theirs.mean(), abs=0.01)


def test_glider_against_a_third_partys_copy():
    ours, theirs = gap_closed(last_level_misses("glider")), [0.22, 0.28, 0.95, 0.44]
    assert ours == pytest.approx(theirs, abs=0.09)
    assert ours.mean() > max(0.44, gap_closed(last_level_misses("hawkeye")).mean())


def test_ship_plus_plus_against_its_authors_program():
    """Exactly, once that program fills empty ways first and learns nothing from them."""
    ours = last_level_misses("ship++")
    assert ours.tolist() == [6_012, 52_248, 15_355, 3_888]
    assert gap_closed(ours) == pytest.approx([0.25, 0.17, 0.75, 0.29], abs=0.05)
