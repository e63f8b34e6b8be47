"""Other people's SimPoint runs, combined by SimPoint's own files."""

import shutil

import pytest
from pytest import approx

import mustache
from tests.mustache.comparison.written_runs import dump, run_mustache, write_stats

INTERVALS, CLUSTERS, WEIGHTS = (12, 3, 40), (0, 2, 3), (0.5, 0.3, 0.11)
MISSES = {"lru": (1000, 5000, 9000), "ship2": (500, 5000, 3000)}
CHECKPOINT = "cpt.simpoint_{:02}_inst_{}_weight_{}_interval_1000000_warmup_100"


@pytest.fixture
def compare(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, values in (("p", INTERVALS), ("w", WEIGHTS)):
        lines = (f"{value} {cluster}\n" for value, cluster in zip(values, CLUSTERS, strict=True))
        (tmp_path / name).write_text("".join(lines))
    return lambda path="runs", **more: mustache.compare(path, simpoints="p", weights="w", **more)


def write(folder, layout, numbers, restored=False):
    """A miss takes 100 cycles, and a core overshoots its count."""
    for policy, counts in MISSES.items():
        for number, interval, count in zip(numbers, INTERVALS, counts, strict=True):
            ticks = 500 * (10**6 + 100 * count)
            text = dump(
                ticks, 10**6 + interval % 4, count, final=ticks + restored * interval * 10**9
            )
            write_stats(folder / "runs" / layout.format(policy=policy, n=number), text)


def check(comparison):
    lru, ship = sorted(comparison.rows(), key=lambda row: row["policy"])
    assert (lru["l2_mpki"], ship["l2_mpki"]) == approx((2.99 / 0.91, 2.08 / 0.91), rel=1e-4)
    assert ship["speedup"] == approx((0.91 + 0.299) / (0.91 + 0.208), rel=1e-4)
    assert (ship["regions"], ship["instructions"], lru["speedup"]) == (3, 10**6, 1)
    assert any("sum to 0.91" in warning for warning in ship["warnings"])


@pytest.mark.parametrize(
    ("layout", "numbers"),
    [
        ("{policy}/{n}", INTERVALS),
        ("{policy}/simpoint_{n}/m5out", CLUSTERS),
        ("sp{n}/{policy}", INTERVALS),
        ("{policy}_ckpt{n}", CLUSTERS),
        ("{policy}/{n}", list(map(CHECKPOINT.format, (1, 0, 2), INTERVALS, WEIGHTS))),
    ],
)
def test_a_number_that_can_name_only_one_point_does(compare, tmp_path, layout, numbers):
    write(tmp_path, layout, numbers)
    check(compare())
    assert {run.policy.split("/")[1] for run in compare().runs} == set(MISSES)


@pytest.mark.parametrize(("field", "numbers"), [("line", (1, 2, 3)), ("region", (1, 0, 2))])
def test_one_that_could_name_two_takes_the_users_word_or_the_clocks(
    compare, tmp_path, field, numbers
):
    write(tmp_path, "{policy}/sp{n}", numbers)
    with pytest.raises(mustache.InputError, match=r"more than one.*\{line\}.*\{region\}"):
        compare()
    check(compare(names=f"{{policy}}/sp{{{field}}}"))
    write(tmp_path, "{policy}/sp{n}", numbers, restored=True)
    check(compare())


def test_a_point_without_a_run_gives_no_figure(compare, tmp_path, monkeypatch, capsys):
    write(tmp_path, "{policy}/{n}", INTERVALS)
    check(compare("runs/ship2", baseline="runs/lru"))
    shutil.rmtree("runs/ship2/40")
    words = ["compare", "runs", "--simpoints", "p", "--weights", "w"]
    status, _, err = run_mustache(monkeypatch, capsys, *words)
    assert status == 1 and "region 3 of 3 is missing" in err
    with pytest.raises(mustache.InputError, match="a point has no run"):
        compare("runs/ship2")
    assert "go together" in run_mustache(monkeypatch, capsys, *words[:4])[2]
