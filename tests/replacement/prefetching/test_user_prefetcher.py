import json
import subprocess

import pytest

from mustache_base.errors import InputError
from replacement.prefetching.registry import parse_prefetcher
from tests.forecaster_server.serving import MUSTACHE
from tests.replacement.prefetching.test_prefetchers import trial_of


def prefetcher_file(folder, body):
    lines = "".join(f"    {line}\n" for line in body.strip("\n").splitlines())
    (folder / "mine.py").write_text(
        f"import random, numpy as np, mustache\nclass Mine(mustache.Prefetcher):\n{lines}"
    )
    return f"{folder}/mine.py:Mine"


AHEAD = """
class Options(mustache.Prefetcher.Options):
    stride: int = 2
def predict(self):
    return self.page + self.options.stride * np.arange(1, self.options.degree + 1)
"""


def test_the_command_scores_it_as_it_does_the_built_in_twin(tmp_path):
    (tmp_path / "pages.txt").write_text("".join(f"{page}\n" for page in range(100)))
    mine = prefetcher_file(tmp_path, AHEAD) + ":stride=1,degree=4"
    words = ["--prefetcher", mine, "--prefetcher", "readahead:degree=4", "--json"]
    command = [*MUSTACHE, "prefetch", tmp_path / "pages.txt", *words]
    ours, theirs = json.loads(subprocess.check_output(command))
    assert ours | {"prefetcher": ""} == theirs | {"prefetcher": ""}
    assert ours["faults"] == 20


def test_one_that_has_train_needs_a_warm_up_and_is_trained_when_it_ends(tmp_path):
    body = """
stride = 0
def train(self): self.stride = self.deltas[-1]
def predict(self): return self.along(self.stride, 4)
"""
    spec = parse_prefetcher(prefetcher_file(tmp_path, body))
    with pytest.raises(InputError, match="trains on the warm-up"):
        trial_of(range(0, 600, 3), 20).in_memory(spec)
    assert trial_of(range(0, 600, 3), 20, warmup=0.5).in_memory(spec).faults == 20


def test_random_choices_follow_the_seed(tmp_path):
    body = "def predict(self): return [self.page + random.randrange(1, 4)]"
    spec, trial = parse_prefetcher(prefetcher_file(tmp_path, body)), trial_of(range(2000), 20)
    assert trial.in_memory(spec) == trial.in_memory(spec)


@pytest.mark.parametrize(
    ("body", "suffix", "cause"),
    [
        ("pass", "", "has no method predict"),
        (AHEAD, ":strid=1", "Did you mean 'stride'"),
        ("def predict(self): return None", "", "predicted None"),
        ("def predict(self): return [1.5]", "", "whole page numbers"),
        ("def predict(self): return range(2000)", "", "at most 1,024"),
        ("def predict(self): return 1 / 0", "", r"(?s)ZeroDivisionError.*mine.py\", line 3"),
        ("def __init__(self, *_): pass\ndef predict(self): return []", "", "must call super"),
    ],
)
def test_a_faulty_prefetcher_is_named(tmp_path, body, suffix, cause):
    with pytest.raises(InputError, match=cause):
        trial_of(range(10), 4).in_memory(parse_prefetcher(prefetcher_file(tmp_path, body) + suffix))
