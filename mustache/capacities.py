"""Capacities as people write them: `512`, `40KiB`, `64,128,1MiB`."""

import operator
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from mustache_base.errors import InputError
from traces.trace import Trace

Capacity: TypeAlias = int | np.integer | str

_WRITTEN = re.compile(r"([0-9]{1,30}) *(?:([kmgt]i?)?(b))?", re.IGNORECASE)


def split_capacities(capacities: Capacity | Iterable[Capacity]) -> list[Capacity]:
    """One capacity for each element, or for each item between commas."""
    if isinstance(capacities, str):
        if re.search(r",0[0-9]{2}", capacities):
            raise InputError(f"commas separate capacities: write '{capacities}' without thousands")
        return list(capacities.split(","))
    if isinstance(capacities, Iterable):
        return [each for item in capacities for each in split_capacities(item)]
    return [capacities]


def in_blocks(capacity: Capacity, trace: Trace, flag: str) -> int:
    """A bare number counts blocks. As in gem5, both KB and KiB are 1,024 bytes."""
    if not isinstance(capacity, str):
        return whole_number(capacity, flag)
    written = _WRITTEN.fullmatch(capacity.strip())
    if not written:
        raise InputError(
            f"{flag} '{capacity}' is neither a number of blocks, such as 512, "
            "nor a whole number of B, KiB, MiB, GiB or TiB, such as 32KiB"
        )
    number, prefix, is_bytes = written.groups()
    if not is_bytes:
        return int(number)
    block_size = trace.info.block_size
    if block_size is None:
        raise InputError(
            f"{flag} {capacity} is in bytes, but {trace.name} numbers its blocks and does not say "
            "how large they are: count blocks, or give --block-size"
        )
    size = int(number) << 10 * ("kmgt".index(prefix[0].lower()) + 1 if prefix else 0)
    if size % block_size:
        raise InputError(f"{flag} {capacity} is not a whole number of {block_size}-byte blocks")
    return size // block_size


def percentage(capacity: str, flag: str) -> Fraction | None:
    """The share that `25%` stands for. None for a capacity with no percent sign."""
    number, sign, rest = capacity.strip().partition("%")
    if not sign:
        return None
    is_number = re.fullmatch(r"[0-9]{0,3}\.?[0-9]{1,9} *", number)
    if rest or not is_number or not 0 < Fraction(number) <= 100:
        raise InputError(f"{flag} '{capacity}' is not a percentage above 0 and up to 100, like 25%")
    return Fraction(number) / 100


def whole_number(value: int | np.integer, flag: str) -> int:
    """A numpy integer becomes Python's, which cannot overflow and which JSON takes."""
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"{flag} takes a whole number, not {value!r}") from None
