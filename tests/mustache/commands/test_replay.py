"""`mustache replay` and `mustache policies`, as a shell sees them."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from gem5_configs.release import PACKAGE_VERSION, code_digest
from mustache import cli
from mustache.output import delayed_progress
from replacement.compiled import REPLACED
from replacement.engine.driver import Engine
from replacement.registry import built_in_policies, parse_policy
from replacement.structure import Structure
from tests.replacement.obvious.engine import mixed_events
from traces import events as ev
from traces.io.native import NativeWriter
from traces.trace import Recording, TraceInfo


@pytest.fixture
def shell(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.txt").write_text("".join(f"0x{page}000 W\n" for page in "70120304230321201701"))

    def run(line):
        monkeypatch.setattr(sys, "argv", ["mustache", *line.split()])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def recorded(tmp_path):
    """A recording of `random`, whose victims depend on the seed. Returns (counts, victims)."""
    events = np.insert(mixed_events(1), 200, ev.warmup_end())
    engine = Engine(parse_policy("random").create(Structure(8, 2, seed=5)))
    results = engine.feed(events)
    victims, evicted = results["victim"], results["outcome"] == REPLACED
    recording = Recording(name="l2", kind="cache", capacity=8, ways=2, policy="random", seed=5)
    with NativeWriter(tmp_path / "l2.parquet", TraceInfo(block_size=64, recording=recording)) as w:
        w.write(events, victims, evicted)
    return engine.counts, victims[evicted].tolist()


def test_json_and_csv_hold_the_same_rows(shell, tmp_path):
    code, out, err = shell("replay t.txt --policy opt --capacity 12KiB,6 --json --csv rows.csv")
    assert (code, err) == (0, "")
    rows = json.loads(out)
    assert rows[0] | {"seconds": 0} == {
        "trace": "t.txt",
        "policy": "opt",
        "capacity": 3,
        "ways": 3,
        "accesses": 20,
        "hits": 11,
        "misses": 9,
        "miss_ratio": 0.45,
        "writebacks": 6,
        "gap_closed": 1,
        "seconds": 0,
        "warmup_seconds": 0,
        "versions": {"gem5_mustache": PACKAGE_VERSION, "code_sha256": code_digest()},
    }
    for row in rows:
        row |= {f"versions_{key}": value for key, value in row.pop("versions").items()}
    as_text = [{key: "" if v is None else str(v) for key, v in row.items()} for row in rows]
    assert list(csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())) == as_text


def test_the_table(shell):
    lines = shell("replay t.txt --policy fifo --capacity 3 --capacity 6 --gap")[1].splitlines()
    assert lines[0] == "t.txt"
    assert [line.split()[:-1] for line in lines[2:]] == [
        ["fifo", "3", "3", "20", "15", "75.0000%", "12", "-1.000"],
        ["fifo", "6", "6", "20", "6", "30.0000%", "0", "-"],
    ]


def test_a_recording_supplies_its_structure_seed_and_warmup(shell, recorded, tmp_path):
    counts, victims = recorded
    code, out, _ = shell("replay l2.parquet --policy random --check-victims --victims v --json")
    (row,) = json.loads(out)
    assert (code, row["capacity"], row["ways"]) == (0, 8, 2)
    assert (row["accesses"], row["misses"], row["writebacks"]) == counts
    assert (row["victims"], row["victim_mismatches"]) == (len(victims), 0)
    assert list(map(int, (tmp_path / "v").read_text().split())) == victims


def test_flags_replace_what_a_recording_supplies(shell, recorded):
    (row,) = json.loads(shell("replay l2.parquet --policy lru --capacity 6 --warmup 0 --json")[1])
    assert row["ways"] == 6
    assert row["accesses"] == np.count_nonzero(mixed_events(1)["kind"] == ev.REFERENCE)


@pytest.mark.parametrize("change", ["--seed 6", "--capacity 100"])
def test_other_victims_than_gem5s_fail_the_check(shell, recorded, change):
    code, out, err = shell(f"replay l2.parquet --policy random --check-victims --json {change}")
    assert code == 1
    assert json.loads(out)[0]["victim_mismatches"] > 0
    assert "differs from the recording" in err


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--json --csv -", "both want standard output"),
        ("--csv absent/rows.csv", "cannot write"),
        ("--csv t.txt", "would be overwritten"),
        ("--policy fifo --victims v", "one policy"),
        ("--policy ship", "needs PCs"),
        ("absent.txt", "absent.txt"),
    ],
)
def test_refuses_without_printing_results(shell, flags, complaint):
    code, out, err = shell(f"replay t.txt --policy lru --capacity 3 {flags}")
    assert (code, out) == (2, "")
    assert complaint in err


def test_a_long_run_logs_its_progress(shell, monkeypatch):
    monkeypatch.setattr(delayed_progress, "SECONDS_BETWEEN_LINES", 0)
    assert "t.txt: replaying: 20 of 20\n" in shell("replay t.txt --policy lru --capacity 3")[2]


def test_lru_from_a_pipe_loads_no_heavy_library():
    command = "-X importtime -m mustache replay - --policy lru --capacity 2 --warmup .5 --csv -"
    done = subprocess.run(
        [sys.executable, *command.split()], input="1\n2\n1\n3\n", capture_output=True, text=True
    )
    (row,) = csv.DictReader(done.stdout.splitlines())
    assert (row["hits"], row["misses"]) == ("1", "1")
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert not loaded & {"torch", "rich", "pyarrow", "matplotlib"}


def test_policies_counts_the_bits_of_hardware(shell):
    shape = "--capacity 32768 --ways 16"
    assert "98,304 bits, or 12.00 KiB" in shell(f"policies srrip:bits=3 {shape}")[1]
    counted = json.loads(shell(f"policies drrip {shape} --json")[1])
    assert [table["bits"] for table in counted["tables"]] == [65_536, 10]
    assert counted["state_bits"] == 65_546
    assert "arc has no form for hardware" in shell(f"policies arc {shape}")[2]
    assert "--capacity" in shell("policies srrip --ways 16")[2]


def test_policies_lists_options_and_needs(shell):
    listed = {entry["name"]: entry for entry in json.loads(shell("policies --json")[1])}
    assert list(listed) == list(built_in_policies())
    assert [listed[name]["needs"] for name in ("lru", "opt", "ship")] == [[], ["future"], ["pcs"]]
    assert "small=0.25" in shell("policies")[1]
    assert "Megiddo" in shell("policies arc")[1]
    assert "Did you mean 'arc'" in shell("policies ark")[2]
