"""Serves one of gem5's classic caches."""

from __future__ import annotations

from typing import Any

from gem5_configs.errors import RunError
from gem5_configs.overlay import has_current_overlay


def serve(cache: Any, link: Any) -> None:
    from m5.objects import ServedRP, ServedTags
    from m5.params import NULL

    for part, needed in (
        (cache.tags, "BaseSetAssoc"),
        (getattr(cache.tags, "indexing_policy", None), "TaggedSetAssociative"),
    ):
        if type(part).__name__ != needed:
            raise RunError(f"a served cache needs {needed}, not {type(part).__name__}")
    if str(cache.clusivity) == "mostly_excl":
        raise RunError(
            "an exclusive cache cannot be served: its misses bring no block in, so a policy would "
            'never see them. Set its clusivity to "mostly_incl", or give it one of gem5\'s policies'
        )
    if cache.partitioning_manager is not NULL:
        raise RunError(
            "a partitioned cache cannot be served: a policy chooses among all the ways of a set. "
            "Remove its partitioning_manager, or give it one of gem5's policies"
        )
    cache.tags = ServedTags()
    cache.replacement_policy = ServedRP(link=link)
    if has_current_overlay():
        cache.replacement_policy.prefetching = cache.prefetcher is not NULL
