"""Where regions fall, and which flags and files are refused. None of this needs gem5."""

import pytest

from gem5_configs.checkpointing.regions import sampling_of
from gem5_configs.errors import RunError
from gem5_configs.flags import machine_parser
from gem5_configs.running.run_record import RunRecord
from gem5_configs.serving.followed_recordings import for_region


def sampling(flags):
    return sampling_of(machine_parser("", "").parse_args(flags.split()))


@pytest.fixture
def simpoints(tmp_path):
    def read(points, weights, flags="--max-insts 100"):
        (tmp_path / "p").write_text(points)
        (tmp_path / "w").write_text(weights)
        return sampling(f"--simpoints {tmp_path / 'p'} --weights {tmp_path / 'w'} {flags}")

    return read


def test_each_region_is_in_the_middle_of_its_share():
    regions = sampling("--regions 4 --max-insts 50 --warmup-insts 120").regions(1000)
    assert [each.start for each in regions] == [100, 350, 600, 850]
    assert [each.warmup(120) for each in regions] == [100, 120, 120, 120]
    assert [(each.index, each.weight) for each in regions] == [(k, 0.25) for k in (1, 2, 3, 4)]


def test_regions_that_fit_never_overlap_or_pass_the_end():
    for count in range(1, 8):
        chosen = sampling(f"--regions {count} --max-insts 7")
        for whole in range(7 * count, 7 * count + 30):
            starts = [each.start for each in chosen.regions(whole)]
            assert starts[0] >= 0
            assert all(a + 7 <= b for a, b in zip(starts, [*starts[1:], whole], strict=True))
        with pytest.raises(RunError, match=f"do not fit.* at most {count - 1} do"):
            chosen.regions(7 * count - 1)


def test_without_a_length_the_regions_divide_the_whole():
    regions = sampling("--regions 3").regions(900)
    assert [(each.start, each.instructions) for each in regions] == [
        (k * 300, 300) for k in range(3)
    ]
    with pytest.raises(RunError, match="do not fit"):
        sampling("--regions 3").regions(2)


def test_weights_meet_their_points_by_cluster(simpoints):
    regions = simpoints("7 0\n2 3\n\n4 1\n", "0.33 3\n0.11 1\n0.55 0\n").regions(800)
    assert [each.start for each in regions] == [200, 400, 700]
    assert [each.weight for each in regions] == pytest.approx([3 / 9, 1 / 9, 5 / 9])
    with pytest.raises(RunError, match=r"interval 7 does not fit.* 7 intervals"):
        simpoints("7 0\n", "1 0\n").regions(799)


@pytest.mark.parametrize("points", ["12\n3\n40\n", "12 5\n3 1\n40 0\n"])
def test_files_of_one_column_are_matched_by_line(simpoints, points):
    found = simpoints(points, "0.5\n0.3\n0.2\n")
    assert list(found.simpoints.items()) == [(3, 0.3), (12, 0.5), (40, 0.2)] and not found.warnings


def test_partial_weights_are_scaled_with_a_warning(simpoints):
    found = simpoints("12 0\n3 2\n40 3\n", "0.5 0\n0.3 2\n0.11 3\n")
    assert found.simpoints == pytest.approx({3: 30 / 91, 12: 50 / 91, 40: 11 / 91})
    assert "sum to 0.91, and were scaled to 1" in found.warnings[0]


@pytest.mark.parametrize(
    ("points", "weights", "cause"),
    [
        ("1 0\n2 1\n", "1 0\n", "weights do not match their points: .*p has cluster 1"),
        ("1 0\n", "0.5 0\n0.5 2\n", "weights do not match their points: .*w has cluster 2"),
        ("1 0\n2 1\n", "0.5 0\n0.6 1\n", "sum to 1.1"),
        ("1\n2\n", "1\n", "p has 2 and .*w has 1"),
        ("1\n2 1\n", "0.5\n0.5\n", "line 2: '2 1' is not an interval's number$"),
        ("1 0\n2\n", "0.5\n0.5\n", "line 2: '2' is not an interval's number and a cluster's"),
        ("1 0\n2 1\n", "1 0\n0 1\n", "the least is 0"),
        ("1 0\n2 1\n", "1.5 0\n-0.5 1\n", "line 2: '-0.5 1' is not a weight"),
        ("1 0\n", "nan 0\n", "is not a weight"),
        ("0.5 0\n0.5 1\n", "1 0\n2 1\n", "line 1: '0.5 0' is not an interval"),
        ("1 0\n1 1\n", "0.5 0\n0.5 1\n", "one interval to two clusters"),
        ("1 0\n2 0\n", "1 0\n", "cluster 0 appears twice"),
        ("", "1 0\n", "is empty"),
    ],
)
def test_bad_simpoint_files(simpoints, points, weights, cause):
    with pytest.raises(RunError, match=cause):
        simpoints(points, weights)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--region 1", "needs --regions"),
        ("--regions 2 --region 3", "numbered 1 to 2"),
        ("--simpoints p", "go together"),
        ("--simpoints p --weights w --regions 2", "either"),
        ("--simpoints p --weights w", "needs --max-insts"),
        ("--simpoints p --weights w --max-insts 9 --cores 2", "for one core"),
        ("--simpoints absent --weights w --max-insts 9", "cannot read absent"),
    ],
)
def test_bad_flags(flags, cause):
    with pytest.raises(RunError, match=cause):
        sampling(flags)


def test_opt_follows_the_recording_of_its_own_region(tmp_path):
    for name, region in (("a", 2), ("b", 1)):
        (tmp_path / name).mkdir()
        RunRecord(tmp_path / name).update(flags={"region": region})
    assert for_region(f"opt:recording={tmp_path}", 1) == f"opt:recording={tmp_path / 'b'}"
    with pytest.raises(RunError, match="one run of region 3, and it has 0"):
        for_region(f"opt:recording={tmp_path}", 3)
    with pytest.raises(RunError, match="would follow region 2"):
        for_region(f"opt:recording={tmp_path / 'a/l2.parquet'}", 1)
