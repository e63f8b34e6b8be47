"""gem5's own replacement policies, written `gem5:NAME[:key=value,...]`."""

from __future__ import annotations

from typing import Any

from gem5_configs.errors import RunError
from gem5_configs.serving.policy_text import parse_text

PREFIX = "gem5:"

# Our lru counts every lookup as a use, as gem5's does, and the other two ignore hits.
_SEE_WHAT_OURS_DO = ("LRURP", "FIFORP", "RandomRP")


def is_gem5_policy(policy: str) -> bool:
    return policy.startswith(PREFIX)


def unequal_terms(policy: str, level: str, decision_latency: int, *, is_ruby: bool) -> list[str]:
    """Warnings of how this one of gem5's is treated otherwise than a served rival would be."""
    name = parse_text(policy)[0][len(PREFIX) :]
    warnings = []
    if level in ("l2", "l3") and not is_ruby and name not in _SEE_WHAT_OURS_DO:
        warnings.append(
            f"{level}: gem5's {name} takes each write-back and notice of a clean eviction from "
            "above for a hit, where served policies can tell them from demands. For a rival on "
            "equal terms, serve one of `mustache policies`"
        )
    if decision_latency and name != "LRURP":
        warnings.append(f"{level}: gem5's {name} pays no decision latency, and served policies do")
    return warnings


def make_gem5_policy(policy: str) -> Any:
    from m5 import objects

    known = {
        name: value
        for name, value in sorted(vars(objects).items())
        if isinstance(value, type)
        and issubclass(value, objects.BaseReplacementPolicy)
        and name not in ("BaseReplacementPolicy", "ServedRP", "ServedRubyRP")
    }
    head, options = parse_text(policy)
    name = head[len(PREFIX) :]
    if name not in known:
        raise RunError(f"gem5 has no policy '{name}'. Choose from: {', '.join(known)}")
    made = known[name]()
    for key, value in options.items():
        if key not in made._params:
            raise RunError(
                f"{name} has no parameter '{key}'. It has: {', '.join(made._params.keys())}"
            )
        try:
            setattr(made, key, value)
        except (TypeError, ValueError) as error:
            raise RunError(f"{name} does not take {key}={value}: {error}") from None
    return made
