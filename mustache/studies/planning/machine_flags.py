"""A study's machine settings as flags of the config scripts, checked by their own parser."""

from argparse import Namespace
from collections.abc import Mapping
from functools import cache
from typing import Any

from gem5_configs.errors import RunError
from gem5_configs.flags import Parser, machine_parser
from gem5_configs.geometry import STRUCTURES
from mustache_base.errors import InputError
from replacement.specs import suggest

_SET_ELSEWHERE = {
    **dict.fromkeys(
        (*STRUCTURES, "memory-prefetcher"), "a policy goes in a table under [policies]"
    ),
    "seed": "list the seeds at the top of the file: seeds = [0, 1]",
    "server": "each job starts its own server, whose code the study can hash",
    "region": "each region is a job of its own: set only regions = N",
    **dict.fromkeys(("simpoints", "weights"), "SimPoint's files go in their benchmark's table"),
    "trained-on": "it is no setting",
    "help": "it is no setting",
}
# They decide whether a run fails or how long it takes, and never what it measures.
_NOT_HASHED = ("transport", "server_timeout", "training_timeout", "roi_limit")
_HASHED_AS_FILES = ("simpoints", "weights")


@cache
def _parser() -> Parser:
    return machine_parser("", "")


def as_words(flags: Mapping[str, Any]) -> list[str]:
    """Those that are None or false are left out."""
    return [
        f"--{name}" if value is True else f"--{name}={value}"
        for name, value in flags.items()
        if value is not None and value is not False
    ]


def check_setting(name: str, value: Any) -> None:
    if name in _SET_ELSEWHERE:
        raise InputError(_SET_ELSEWHERE[name])
    actions = {flag[2:]: each for each in _parser()._actions for flag in each.option_strings[-1:]}
    if name not in actions:
        known = [each for each in actions if each not in _SET_ELSEWHERE]
        raise InputError(f"unknown setting. {suggest(name, known)}")
    if isinstance(value, list | dict):
        raise InputError("it takes one value. For several, give each a table under [machines]")
    if isinstance(value, bool) != (actions[name].nargs == 0):
        raise InputError("it takes a value" if isinstance(value, bool) else "it is true or false")
    parse_machine({name: value})


def parse_machine(flags: Mapping[str, Any]) -> Namespace:
    try:
        return _parser().parse_args(as_words(flags))
    except RunError as error:
        raise InputError(str(error).partition(": ")[2].removesuffix(" (see --help)")) from None


def hashed_flags(parsed: Namespace) -> dict[str, Any]:
    """With the defaults, so that spelling one out changes nothing."""
    return {
        name: value
        for name, value in vars(parsed).items()
        if value is not None and value is not False and name not in _NOT_HASHED + _HASHED_AS_FILES
    }
