"""The public Python API of gem5-mustache."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mustache.array_trace import ArrayTrace as ArrayTrace
    from mustache.comparison.comparing import Comparison as Comparison
    from mustache.comparison.comparing import compare as compare
    from mustache.learning.environment import EvictionEnv as EvictionEnv
    from mustache.learning.streaming import EvictionDataset as EvictionDataset
    from mustache.replaying import replay as replay
    from mustache.report.figure_files import save_figures as save_figures
    from mustache.report.page import save_page as save_page
    from mustache_base.errors import InputError as InputError
    from replacement.features.candidates import Candidates as Candidates
    from replacement.features.policy import FeaturePolicy as FeaturePolicy
    from replacement.policy import BYPASS as BYPASS
    from replacement.policy import Policy as Policy
    from replacement.policy import Reference as Reference
    from replacement.policy import TrainablePolicy as TrainablePolicy
    from replacement.predictor import Predictor as Predictor
    from replacement.prefetching.prefetcher import Prefetcher as Prefetcher
    from replacement.replay.result import ReplayResult as ReplayResult
    from replacement.structure import Structure as Structure
    from traces.events import NO_CORE as NO_CORE
    from traces.events import Access as Access

# Each is imported on first use, so that a command that runs no kernel does not load Numba.
_MODULE_OF = {
    "Access": "traces.events",
    "ArrayTrace": "mustache.array_trace",
    "BYPASS": "replacement.policy",
    "Candidates": "replacement.features.candidates",
    "Comparison": "mustache.comparison.comparing",
    "EvictionDataset": "mustache.learning.streaming",
    "EvictionEnv": "mustache.learning.environment",
    "FeaturePolicy": "replacement.features.policy",
    "InputError": "mustache_base.errors",
    "NO_CORE": "traces.events",
    "Policy": "replacement.policy",
    "Predictor": "replacement.predictor",
    "Prefetcher": "replacement.prefetching.prefetcher",
    "Reference": "replacement.policy",
    "ReplayResult": "replacement.replay.result",
    "Structure": "replacement.structure",
    "TrainablePolicy": "replacement.policy",
    "compare": "mustache.comparison.comparing",
    "replay": "mustache.replaying",
    "save_figures": "mustache.report.figure_files",
    "save_page": "mustache.report.page",
}

__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'mustache' has no attribute '{name}'")
    return getattr(importlib.import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
