import json

import numpy as np
import pytest

from benchmarks import policy_quality
from benchmarks.policy_quality import Part, measure, show
from benchmarks.programs.recorder import save
from mustache_base.errors import InputError
from traces.events import references


def test_means_leads_and_losses_worked_by_hand(capsys):
    misses = {
        "a": {"lru": 2000, "opt": 1000, "ours": 1200, "arc": 1500, "lirs": 1100},
        "b": {"lru": 4000, "opt": 2000, "ours": 4400, "arc": 4200, "lirs": 6000},
        "tiny gap": {"lru": 1000, "opt": 990, "ours": 1150, "arc": 990, "lirs": 990},
    }
    show(Part("llc", "A cache", [], ["ours"], ["lirs", "arc"]), misses)
    shown = capsys.readouterr().out
    assert "| `ours` | 0.80 | -0.20 | - | **0.300** |" in shown
    assert "best rival's mean: +0.100 (`arc`)" in shown
    assert "best rival, at worst: -0.200 (b, `lru`)" in shown
    assert "LRU's, at worst: +15.0% (tiny gap)" in shown


def test_kept_misses_are_used_for_their_own_trace_only(tmp_path):
    path, keep = tmp_path / "loop.dtlb.parquet", tmp_path / "kept.json"
    save(references(np.arange(4000) % 65), "dtlb", path)
    part = Part("dtlb", "A TLB", [path], ["mru"], ["fifo"])
    first = measure(part, keep, 1)["loop"]
    assert first["lru"] == first["fifo"] == 3000
    kept = json.loads(keep.read_text())
    assert kept == {"loop.dtlb": {"lru": 3000, "opt": first["opt"], "fifo": 3000}}

    assert policy_quality.replay(part, path, kept["loop.dtlb"] | {"fifo": 7}) == first | {"fifo": 7}
    save(references(np.arange(4000) % 64), "dtlb", path)
    with pytest.raises(InputError, match="not those of"):
        policy_quality.replay(part, path, kept["loop.dtlb"])
