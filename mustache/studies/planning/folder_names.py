"""Turns labels, which can be any text, into parts of folder names."""

import re
from collections import Counter
from collections.abc import Collection

from mustache_base.fingerprints import hash_of

LONGEST = 48


def folder_names(labels: Collection[str]) -> dict[str, str]:
    """Each is of letters, digits, - and _, and differs from the others in more than case."""
    plain = {label: re.sub(r"[^A-Za-z0-9_]+", "-", label)[:LONGEST].strip("-") for label in labels}
    uses = Counter(name.lower() for name in plain.values())
    return {
        label: name if name and uses[name.lower()] == 1 else f"{name}_{hash_of(label)[:10]}"
        for label, name in plain.items()
    }
