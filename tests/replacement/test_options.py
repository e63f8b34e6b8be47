"""A word such as `no` means no, or is refused, whoever takes the option."""

from typing import Any

import pytest

import mustache
from mustache_base.errors import InputError
from replacement.compiled import PolicyOptions
from replacement.options import arguments_for, checked_options
from replacement.prefetching.registry import built_in_prefetchers
from replacement.registry import built_in_policies, parse_policy
from replacement.structure import Structure
from tests.forecaster_server.serving import policy_file
from tests.replacement.obvious.engine import mixed_events, run


class Takes:
    def __init__(
        self,
        untyped,
        typed: "bool | None",
        switch=True,
        mode="fast",
        name: str | None = None,
        either: bool | str = False,
        number=0,
        limit=None,
        **rest,
    ):
        pass


def read(key, word):
    return arguments_for("policy Takes", Takes, {key: word})[key]


@pytest.mark.parametrize("key", ["switch", "typed"])
def test_a_switch_takes_every_word_for_yes_and_no(key):
    assert all(read(key, word) is False for word in ["no", "No", "off", "OFF", "FALSE", "n"])
    assert all(read(key, word) is True for word in ["yes", "On", "TRUE", "true", "y"])
    with pytest.raises(InputError, match=f"{key}=flase .* Write true, false"):
        read(key, "flase")


@pytest.mark.parametrize("key", ["untyped", "either", "number", "limit", "among_the_rest"])
def test_a_denial_that_may_be_a_word_or_a_switch_is_refused(key):
    for word in ("no", "Off", "none", "null"):
        with pytest.raises(InputError, match=f"policy Takes: {key}={word} would arrive as a"):
            read(key, word)
    words = ["FALSE", "False", "false", "None", "'no'", "lru", "3"]
    assert [read(key, word) for word in words] == [False, False, False, None, "no", "lru", 3]


def test_a_word_stays_a_word_where_one_is_asked_for():
    assert [read("mode", "off"), read("name", "no"), read("switch", "'x'")] == ["off", "no", "x"]


def test_no_reaches_a_policy_as_false(tmp_path):
    policy = policy_file(
        tmp_path,
        "def __init__(self, structure, opt=True): self.opt = opt\n"
        "def victim(self, residents, ref): return residents[-1 if self.opt else 0]",
    )
    structure, events = Structure(4, 4), mixed_events(1)
    assert run(f"{policy}:opt=no", structure, events) == run("lru", structure, events)
    assert run(f"{policy}:opt=yes", structure, events) != run("lru", structure, events)


def test_a_field_that_would_keep_a_denial_as_a_string_is_refused():
    class Options(PolicyOptions):
        anything: Any = False
        either: bool | str = False
        switch: bool = True
        word: str = "on"

    for key in ("anything", "either"):
        with pytest.raises(InputError, match=f"{key}=false would arrive as a string"):
            checked_options("policy", "Mine", Options, {key: "false"})
    options = checked_options("policy", "Mine", Options, {"switch": "no", "word": "no"})
    assert (options.switch, options.word) == (False, "no")


def test_no_is_false_or_refused_in_every_built_in_option():
    names_something = {"model", "recording", "fallback"}
    for name, cls in [*built_in_policies().items(), *built_in_prefetchers().items()]:
        for key in cls.Options.model_fields.keys() - names_something:
            if cls.Options.model_fields[key].annotation is bool:
                assert getattr(checked_options("", name, cls.Options, {key: "no"}), key) is False
            else:
                with pytest.raises(InputError, match=key):
                    checked_options("", name, cls.Options, {key: "no"})
    for text in ("mustache:model=no", "mustache:fallback=no", "opt:recording=no"):
        with pytest.raises((InputError, FileNotFoundError), match=r"\bno\b"):
            parse_policy(text).create(Structure(4, 4))


def test_the_python_api_takes_no_string_for_a_switch():
    for key in ("bypass", "gap", "check_victims", "keep_victims", "skip_bad_lines"):
        with pytest.raises(InputError, match=f"{key} is True or False, not the string 'no'"):
            mustache.replay([1, 2], "lru", 1, **{key: "no"})
    for key in ("gap", "combine"):
        with pytest.raises(InputError, match=f"{key} is True or False"):
            mustache.compare([], **{key: "off"})
