"""A hook under a wrong name is refused or warned of, and a class's own methods are let be."""

import textwrap

import pytest

from mustache_base.errors import InputError
from replacement.prefetching.registry import parse_prefetcher
from replacement.registry import parse_policy

REQUIRED = {
    "Policy": "def victim(self, residents, ref): return residents[0]",
    "TrainablePolicy": "def victim(self, r, ref): return r[0]\ndef fit(self, traces): pass",
    "FeaturePolicy": "def choose(self, candidates): return 0",
    "CompiledPolicy": "hooks = Hooks(victim=kernel(lambda state, ref: 0))",
    "Predictor": "def forecast(self, missed, horizon): return []",
    "Prefetcher": "def predict(self): return []",
}


@pytest.fixture
def load(tmp_path):
    def load(base, body, above="class Extra: pass"):
        body = f"def {body}(self, *_): pass" if body.isidentifier() else body
        (tmp_path / "mine.py").write_text(
            "import collections, functools\nfrom mustache.compiled import *\nfrom mustache import "
            f"Policy, TrainablePolicy, FeaturePolicy, Predictor, Prefetcher\n{above}\n"
            f"class Mine(Extra, {base}):\n" + textwrap.indent(f"{REQUIRED[base]}\n{body}", "    ")
        )
        text = f"{tmp_path}/mine.py:Mine"
        if base == "Prefetcher":
            return parse_prefetcher(text)
        return parse_policy(f"mustache:forecaster={text}" if base == "Predictor" else text)

    return load


@pytest.mark.parametrize(
    ("base", "body", "meant"),
    [
        ("Policy", "on_hits", "on_hit"),
        ("Policy", "onHit", "on_hit"),
        ("Policy", "onfill", "on_fill"),
        ("Policy", "on_evict", "on_remove"),
        ("Policy", "on_miss", "on_fill"),
        ("Policy", "end_warm_up", "end_warmup"),
        ("Policy", "on_warmup_end", "end_warmup"),
        ("Policy", "needs_PCs = True", "needs_pcs"),
        ("Policy", "def on_hti(self, ref): super().on_hti(ref)", "on_hit"),
        ("TrainablePolicy", "laod", "load"),
        ("TrainablePolicy", "on_removed", "on_remove"),
        ("FeaturePolicy", "endWarmup", "end_warmup"),
        ("CompiledPolicy", "newstate", "new_state"),
        ("CompiledPolicy", "need_pcs = True", "needs_pcs"),
        ("CompiledPolicy", "on_hit", r"Hooks\(on_hit="),
        ("Predictor", "obsevre", "observe"),
        ("Prefetcher", "trian", "train"),
        ("Prefetcher", "on_fault", "observe"),
    ],
)
def test_a_slip_is_refused(load, base, body, meant):
    with pytest.raises(InputError, match=f"Mine defines .* {meant}") as raised:
        load(base, body)
    assert "\n" not in str(raised.value)


def test_a_slip_in_a_base_class_is_refused(load):
    with pytest.raises(InputError, match="on_evict"):
        load("Policy", "score", "class Extra:\n def on_evict(self, block): pass")


@pytest.mark.parametrize(
    ("base", "body", "advice"),
    [
        ("Policy", "on_epoch", "on_bypass"),
        ("Policy", "fit", "end_warmup"),
        ("Policy", "evict", "on_remove"),
        ("Policy", "needs_pc = True", "needs_pcs"),
        ("Policy", "def on_hit(self, ref): pass\ndef on_access(self, ref): pass", "on_hit"),
        (
            "Policy",
            "def on_miss(self): pass\ndef _do(self, x): getattr(self, x)",
            "on_fill",
        ),
        ("Predictor", "train", "fit"),
        ("Predictor", "update", "observe"),
        ("Prefetcher", "fit", "train"),
        ("Prefetcher", "rewards", "reward"),
    ],
)
def test_a_name_that_may_be_a_slip_draws_a_warning(load, capsys, base, body, advice):
    load(base, body)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("warning: ") and advice in line


@pytest.mark.parametrize(
    ("base", "body", "above"),
    [
        ("Policy", "score", ""),
        ("Policy", "victims", ""),
        ("Policy", "online", ""),
        ("Policy", "_on_hits", ""),
        ("Policy", "def on_evict(self): pass\ndef on_fill(self, ref): self.on_evict()", ""),
        ("Policy", "def on_use(self, ref): pass\non_hit = on_fill = on_use", ""),
        ("Policy", "def on_use(self, ref): pass\nTABLE = {1: on_use}", ""),
        ("Policy", "on_miss", "def tell(all): [each.on_miss() for each in all]"),
        ("Policy", "on_miss", "@functools.cache\ndef tell(policy): policy.on_miss()"),
        ("Policy", "def on_miss(self): pass\n@property\ndef x(self): return self.on_miss", ""),
        ("Predictor", "score", "Extra = collections.Counter"),
        ("Prefetcher", "forward", ""),
        ("CompiledPolicy", "on_hit = kernel(lambda *_: 0)\nhooks = Hooks(on_hit)", ""),
    ],
)
def test_a_class_may_have_names_of_its_own(load, capsys, base, body, above):
    assert "Mine" in load(base, body, f"class Extra: pass\n{above}").text
    assert not capsys.readouterr().err
