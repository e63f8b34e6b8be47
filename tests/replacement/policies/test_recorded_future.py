"""`opt:recording=`, beside the OPT that reads the replayed trace itself."""

import json

import numpy as np
import pytest

import mustache
from mustache_base.errors import InputError
from tests.forecaster_server.serving import BLOCKS, ROOT, play, victims_of
from traces import events as ev
from traces.trace import TraceInfo, trace_of
from traces.writing import write_trace

SAMPLES = ROOT / "traces/samples"


@pytest.mark.parametrize("name", ["canneal.l2", "swaptions.dtlb"])
@pytest.mark.parametrize("bypass", [False, True])
def test_a_run_that_never_strays_gets_opts_victims(name, bypass):
    path = SAMPLES / f"{name}.parquet"
    following, opt = mustache.replay(
        path, [f"opt:recording={path}", "opt"], keep_victims=True, bypass=bypass
    )
    assert bool(following.bypasses) == bypass
    assert following.victim_blocks.tolist() == opt.victim_blocks.tolist()
    assert following.gap_closed == 1 and not following.warnings


def test_it_is_served(server, driver, tmp_path):
    words, first = [*BLOCKS[:1000], "warm", *BLOCKS[1000:]], tmp_path / "first.parquet"
    victims_of(play(driver(server, "lru", record=first), words))
    second = play(driver(server, f"opt:recording={first}"), words)
    (opt,) = mustache.replay(first, "opt", keep_victims=True)
    assert victims_of(second) == opt.victim_blocks.tolist()
    assert json.loads(second.stderr)["strayed_events"] == 0


def interrupted(program, period):
    handler = np.random.default_rng(1).integers(1000, 1010, 300)
    pieces = np.split(program, range(period, len(program), period))
    return np.concatenate([each for piece in pieces for each in (piece, handler)])


def test_it_finds_its_place_again_when_interrupts_move(tmp_path):
    program = np.random.default_rng(0).zipf(1.2, 100_000) % 200
    first = tmp_path / "first.parquet"
    write_trace(trace_of(ev.references(interrupted(program, 9000)), TraceInfo()), first)
    policy = f"opt:recording={first}"
    following, _ = mustache.replay(interrupted(program, 9700), [policy, "opt"], capacity=32)
    assert 0.95 < following.gap_closed < 1 and not following.warnings

    (lost,) = mustache.replay(program[::-1].copy(), policy, capacity=32)
    assert "were not the ones" in lost.warnings[0]


def test_the_recording_of_another_structure_is_refused():
    policy = f"opt:recording={SAMPLES}/canneal.dtlb.parquet"
    with pytest.raises(InputError, match="block size of 4096, not 64"):
        mustache.replay(SAMPLES / "canneal.l2.parquet", policy)
