"""What a trace holds, counted in one pass."""

from typing import Any

import numpy as np

from traces.analysis.reuse import Distinct
from traces.events import INSERT, INSTRUCTIONS, KIND_NAMES, REFERENCE, WARMUP_END, WRITE, Access
from traces.trace import Trace


def summarise(trace: Trace) -> dict[str, Any]:
    """Figures are over references, the warm-up's included. None where one does not apply.

    The shares of each access are over inserts as well, since prefetches and write-backs are those.
    """
    kinds = np.zeros(len(KIND_NAMES), np.int64)
    accesses = np.zeros(len(Access), np.int64)
    blocks, pcs = Distinct(), Distinct()
    writes, instructions, warmup = 0, 0, None
    for events in trace.batches():
        is_reference = events["kind"] == REFERENCE
        for end in np.flatnonzero(events["kind"] == WARMUP_END):
            warmup = int(kinds[REFERENCE] + np.count_nonzero(is_reference[:end]))
        kinds += np.bincount(events["kind"], minlength=len(kinds))
        accesses += np.bincount(events["access"][events["kind"] <= INSERT], minlength=len(Access))
        writes += int(np.count_nonzero(events["flags"][is_reference] & WRITE))
        instructions += int(events[INSTRUCTIONS].sum())
        blocks.add(events["block"][is_reference])
        pcs.add(events["pc"][is_reference & (events["pc"] != 0)])
    info, references, distinct = trace.info, int(kinds[REFERENCE]), len(blocks.sorted())
    total = int(accesses.sum()) or 1
    shares = {each.name.lower(): round(int(accesses[each]) / total, 4) for each in Access}
    return {
        "block_size": info.block_size,
        "stream": info.stream,
        "references": references,
        "reads": references - writes,
        "writes": writes,
        **({"instructions": instructions} if info.has_instructions else {}),
        "blocks": distinct,
        "footprint_bytes": distinct * info.block_size if info.block_size else None,
        "pcs": len(pcs.sorted()) if info.has_pcs else None,
        "cores": info.cores if info.has_access else None,
        "access_shares": shares if info.has_access or accesses[1:].any() else None,
        "warmup_references": warmup,
        "other_events": {
            name: int(kinds[kind])
            for kind, name in enumerate(KIND_NAMES)
            if kinds[kind] and kind not in (REFERENCE, WARMUP_END)
        },
        "recording": info.recording.model_dump() if info.recording else None,
    }
