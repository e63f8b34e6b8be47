"""`mustache storage`, and `mustache reproduce ml-clock`."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from mustache.cli import build_app
from mustache.papers.file_server import file_server
from mustache.papers.reproduction import Request, reproduce
from mustache_base.errors import InputError
from replacement.registry import parse_policy
from replacement.replay.storage_costs import Latencies, storage_costs
from replacement.structure import Structure
from tests.replacement.obvious.engine import mixed_events, run
from traces import events as ev
from traces import generators
from traces.trace import Trace, TraceInfo


@pytest.fixture
def storage(tmp_path):
    trace = tmp_path / "t.txt"
    trace.write_text(
        "".join(f"0x{word[0]}000 {word[1]}\n" for word in ("3W 1W 2W 9R 9R " * 2).split())
    )
    return lambda flags: CliRunner().invoke(build_app("storage"), f"storage {trace} {flags}")


def test_the_command_by_hand(storage):
    """Two blocks. LRU writes back 3, 1, 2, 3, 1, and only the repeats of 9 hit."""
    flags = "--policy lru --policy ml-clock --capacity 2 --read-us 10 --write-us 100 --memory-us 1"
    lru, ml_clock = json.loads(storage(f"{flags} --json").stdout)
    assert (lru["accesses"], lru["misses"], lru["writebacks"], lru["hit_ratio"]) == (10, 8, 5, 0.2)
    assert lru["elapsed_seconds"] == pytest.approx((8 * 10 + 5 * 100 + 10) / 1e6)
    assert (lru["rising_writebacks"], lru["adjacent_writebacks"]) == (0.5, 0.5)
    assert lru["prediction_error"] is None
    assert 0 <= ml_clock["prediction_error"] <= 1
    assert "0.000590" in storage(flags).stdout


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--capacity 2 --write-us -1", "--write-us"),
        ("--capacity 2 --read-us nan", "--read-us"),
        ("", "give --capacity"),
    ],
)
def test_the_command_refuses(storage, flags, cause):
    error = storage(f"--policy lru {flags}").exception
    assert isinstance(error, InputError)
    assert cause in str(error)


@pytest.mark.parametrize("policy", ["sp-clock", "ml-clock"])
def test_writebacks_agree_with_the_engine_whatever_the_batches(policy):
    structure = Structure(8, 4)
    events = np.insert(mixed_events(3, 2000), 500, ev.warmup_end())
    counts = run(policy, structure, events)[0]
    trace = Trace("t", TraceInfo(has_warmup=True), lambda: iter(np.array_split(events, 300)))
    [costs] = storage_costs(trace, [parse_policy(policy)], [structure], Latencies())
    written = costs.last_writebacks
    assert (costs.misses, costs.writebacks, len(written)) == (counts.misses, *[counts[2]] * 2)
    assert costs.rising_writebacks == pytest.approx(np.mean(written[1:] > written[:-1]))


def test_the_stand_in_is_seeded_and_has_its_length_and_writes():
    first, again, other = (
        np.concatenate(list(file_server("t", 100_000, 0.8, 0.5, seed).batches()))
        for seed in (1, 1, 2)
    )
    assert len(first) == 100_000
    assert first["flags"].mean() == pytest.approx(0.8, abs=0.02)
    assert (first == again).all()
    assert (first != other).any()


def test_verdicts_follow_the_trace():
    def verdict(trace):
        claims = reproduce("ml-clock", Request(traces=[trace])).claims
        return next(claim.holds for claim in claims if "rising order" in claim.statement)

    assert verdict(file_server("t", 20_000, 0.8, 1, 0)) is True
    assert verdict(generators.scan(1000, writes=1)) is False  # every policy writes in order
    assert verdict(generators.loop(100, 3)) is None  # nothing is written, or even evicted
