"""A policy's text, and the search for the built-in classes."""

import random
import subprocess
import sys
from pathlib import Path

import pytest

from gem5_configs.errors import RunError
from gem5_configs.serving import policy_text
from mustache_base.errors import InputError
from replacement.specs import named_classes, parse_text

TEXTS = {
    "lru": ("lru", {}),
    "lru:": ("lru", {}),
    "ship++:sampled = 4,": ("ship++", {"sampled": "4"}),
    "gem5:BRRIPRP:btp=3,num_bits=2": ("gem5:BRRIPRP", {"btp": "3", "num_bits": "2"}),
    "mine.py:Mine": ("mine.py:Mine", {}),
    "a=1/b:c/mine.py:Mine:like=other.py:It": ("a=1/b:c/mine.py:Mine", {"like": "other.py:It"}),
    "mustache:fallback=mine.py:Mine:depth=3": ("mustache", {"fallback": "mine.py:Mine:depth=3"}),
    "opt:guard=no,recording=a:b": ("opt", {"guard": "no", "recording": "a:b"}),
}


@pytest.mark.parametrize("text", TEXTS)
def test_both_parsers_take_a_text_apart(text):
    parsed = parse_text(text)
    assert parsed == policy_text.parse_text(text) == TEXTS[text]
    assert parse_text(str(parsed)) == parsed


def test_the_parser_inside_gem5_agrees_on_any_text_and_any_refusal():
    def outcome(parse, text):
        try:
            return tuple(parse(text))
        except (InputError, RunError) as error:
            return str(error)

    rng, parts = random.Random(0), ["gem5", "opt", "a.py", "k=v", "k", " ", *"::::,=/"]
    texts = ["".join(rng.choices(parts, k=rng.randrange(8))) for _ in range(5000)]
    ours = [outcome(parse_text, text) for text in texts]
    assert ours == [outcome(policy_text.parse_text, text) for text in texts]
    assert sum(isinstance(each, tuple) and bool(each[1]) for each in ours) > 100


def test_a_predictors_options_are_its_own_and_a_model_needs_neither():
    text = parse_text("mustache:forecaster=./f.py:F:depth=3:width=8,horizon=5")
    assert text.file is None and (text.predictor.file, text.predictor.name) == (Path("f.py"), "F")
    assert text.predictor.options == {"depth": "3", "width": "8"}
    assert str(text.learner.having(model=Path("m"))) == "mustache:forecaster=./f.py:F,model=m"
    assert str(parse_text("mine.py:Mine:forecaster=f.py:F").learner) == "mine.py:Mine"
    assert parse_text("mustache:forecaster=tdag").predictor is None


def test_a_class_is_found_whatever_its_file_is_called(tmp_path, monkeypatch):
    (package := tmp_path / "some_policies").mkdir()
    (package / "__init__.py").touch()
    (package / "network.py").write_text("class Net(dict):\n    name = 'net'\n")
    (package / "layers.py").write_text("raise ImportError('this one is slow to load')\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert [cls.name for cls in named_classes("some_policies", dict)] == ["net"]


def test_listing_the_built_in_classes_loads_no_torch():
    program = """
import sys
from replacement.prefetching.registry import built_in_prefetchers
from replacement.registry import built_in_policies, parse_policy
print(parse_policy("lru").text in built_in_policies(), "leap" in built_in_prefetchers())
print("torch" in sys.modules)
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.split() == ["True", "True", "False"]
