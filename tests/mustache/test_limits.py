"""Stats files and studies past their limits: one line that names the limit, in bounded memory."""

import gzip
import resource
import subprocess

import pytest

import mustache
from mustache.studies.study_file import load_study
from tests.forecaster_server.serving import MUSTACHE
from tests.mustache.comparison.written_runs import BEGIN, END, dump, write_run

pytestmark = pytest.mark.slow

HEAD = 'version = 1\nbaseline = "stock"\n'
TAIL = '[benchmarks.true]\nprogram = "true"\n[policies.stock]\n'
MIB = 1 << 20


def capped(*words):
    """As under `ulimit -v 4000000` and `timeout 60`. Returns the status and standard error."""

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (4_000_000 * 1024,) * 2)

    command = [*MUSTACHE, *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, preexec_fn=cap)
    return done.returncode, done.stderr


def policies(count):
    return "".join(f'[policies.p{i}]\nl2 = "fifo"\n' for i in range(count))


@pytest.mark.parametrize(
    ("start", "repeated", "gib", "limit"),
    [
        (BEGIN, "x", 8, "line over the limit of 16 MiB"),
        (BEGIN, f"{'system.cpu.numCycles':<100} 1 # {'cycles ' * 20}\n", 6, "limit of 256 MiB"),
        (BEGIN, "a 1\n", 6, "limit of 2,000,000 lines"),
        (dump(), "\n", 6, "after dump 1 is over the limit"),
        ("", f"{BEGIN}simSeconds 1{END}", 1, "limit of 100,000 dumps"),
    ],
    ids=["line", "dump", "short lines", "padding", "dumps"],
)
def test_a_stats_file_past_a_limit_is_refused(tmp_path, start, repeated, gib, limit):
    member = gzip.compress((repeated * (MIB // len(repeated))).encode())
    (tmp_path / "stats.txt.gz").write_bytes(gzip.compress(start.encode()) + member * (gib << 10))
    status, said = capped("compare", tmp_path)
    assert status == 1 and limit in said and said.count("\n") == 1


@pytest.mark.parametrize(
    ("middle", "limit"),
    [
        (f"x = {'[' * 600}{']' * 600}\n", "nested beyond the limit of 32"),
        (f"x = {'[' * 40}{']' * 40}\n", "nested beyond the limit of 32"),
        (f"{'a.' * 200_000}a = 1\n", "nested beyond the limit of 32"),
        (f"seeds = [{'9' * 4400}]\n", "limit of 64 bits"),
        (f"seeds = [0x{'f' * 4400}]\n", "limit of 64 bits"),
        (f"seeds = {list(range(1000))}\n{policies(999)}", "1,000,000 jobs, over the limit"),
        ("#" * MIB + "\n", "limit of 1 MiB"),
    ],
    ids=["deep", "less deep", "dotted", "long int", "long hex", "million", "large"],
)
def test_a_study_past_a_limit_is_refused(tmp_path, middle, limit):
    (tmp_path / "study.toml").write_text(HEAD + middle + TAIL)
    status, said = capped("batch", tmp_path / "study.toml", "--dry-run")
    assert status == 2 and limit in said and said.count("\n") == 1


def test_a_study_at_the_limit_is_read_and_endless_mistakes_are_cut_short(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(f"{HEAD}seeds = {list(range(100))}\n{policies(999)}{TAIL}")
    assert len(load_study(path).policies) == 1000
    path.write_text(HEAD + "".join(f"key{i} = 1\n" for i in range(5000)) + TAIL)
    with pytest.raises(mustache.InputError, match="at least 50 mistakes"):
        load_study(path)


@pytest.mark.parametrize(
    ("text", "cause"), [("[" * 10**5, "nested"), (" " * 17 * MIB, "16 MiB")], ids=["deep", "large"]
)
def test_run_json_has_limits_too(tmp_path, text, cause):
    (write_run(tmp_path) / "run.json").write_text(text)
    assert cause in mustache.compare(tmp_path).runs[0].error
