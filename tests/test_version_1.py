"""Files that version 1 of each format wrote. Every later release must open them as they are."""

import json
import shutil
from pathlib import Path

import pytest

import mustache
from mustache.studies.study_file import load_study
from tests.forecaster_server.serving import exchange, message
from tests.mustache.studies.studying import batch

V1 = Path(__file__).parent / "fixtures/v1"
EXPECTED = json.loads((V1 / "expected.json").read_text())
"""What the release that wrote them got."""
RECORDING = V1 / "run/dtlb0.parquet"


def test_a_recording_replays_to_gem5s_victims():
    (result,) = mustache.replay(RECORDING, "fifo", check_victims=True)
    recorded = json.loads((V1 / "run/run.json").read_text())["structures"]["dtlb0"]
    assert (result.victim_mismatches, result.misses) == (0, recorded["misses"])


def test_an_unfinished_recording_reads_to_its_cut():
    (result,) = mustache.replay(V1 / "cut.parquet.unfinished", "lru")
    assert result.accesses == EXPECTED["unfinished"]


@pytest.mark.parametrize("policy", EXPECTED["models"])
def test_a_model_decides_as_it_did(policy):
    capacity, misses = EXPECTED["models"][policy]
    lru, result = mustache.replay(RECORDING, ["lru", f"{policy}:model={V1 / policy}"], capacity)
    # Another host may round a few ties the other way.
    assert result.misses == pytest.approx(misses, rel=0.02) != lru.misses


def test_loading_a_model_runs_no_code_that_it_names(tmp_path):
    model, mark = shutil.copytree(V1 / "mustache", tmp_path / "model"), tmp_path / "ran"
    (tmp_path / "planted.py").write_text(f"open({str(mark)!r}, 'w')")
    manifest = json.loads((model / "model.json").read_text())
    manifest["options"]["fallback"] = f"{tmp_path}/planted.py:Planted"
    (model / "model.json").write_text(json.dumps(manifest))
    assert mustache.replay(RECORDING, f"mustache:model={model}")[0].misses and not mark.exists()


@pytest.mark.parametrize("folder", ["run", "study-results"])
def test_results_give_the_figures_that_they_gave(folder):
    rows = mustache.compare(V1 / folder).rows()
    for row, expected in zip(rows, EXPECTED[folder], strict=True):
        assert {key: row[key] for key in expected} == expected


@pytest.mark.slow
def test_a_study_file_still_runs(tmp_path):
    assert load_study(V1 / "study.toml").retries == 1
    assert batch(V1 / "study.toml", "--out", tmp_path / "again").returncode == 0
    misses = [row["misses"] for row in mustache.compare(tmp_path / "again").rows()]
    assert misses == [row["misses"] for row in EXPECTED["study-results"]]


def test_a_protocol_exchange_is_answered_byte_for_byte(server):
    sent, received = ((V1 / f"protocol-{name}.bin").read_bytes() for name in ("sent", "received"))
    assert exchange(server, sent) == received and message(102)[:4] in received
