"""Trains the models that `pseudo-opt` and `mustache-long` start from, and saves them in place.

    python -m benchmarks.train_online_priors DIR [--policy NAME] [--without PROGRAM...] [--out DIR]

DIR holds the design set's recordings, PROGRAM.STRUCTURE.parquet. Each is sampled at its own
structure, and gives an equal share of the samples. To judge a model on a program of that set,
leave the program out with --without, and save the model elsewhere with --out.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from replacement.learning.experience import Experience
from replacement.learning.model import TrainingRun, save_model
from replacement.learning.online import training
from replacement.registry import parse_policy
from replacement.replay.runner import structure_for
from replacement.structure import Structure
from traces.events import WARMUP_END
from traces.opening import open_trace

POLICIES = ("pseudo-opt", "mustache-long")
OPTIONS = "prior=false,rounds=2,steps=6000"
MOST_SETS = 256
"""Of a larger cache only these are replayed. Times are scaled by the sets in use."""


def recordings(paths: list[Path], limit: int) -> Iterator[tuple[Structure, Experience]]:
    for path in paths:
        trace = open_trace(path)
        structure, experience = structure_for(trace, None, None, 0), Experience(path.name, limit)
        for events in trace.batches():
            is_sampled = events["block"] % np.uint64(structure.sets) < MOST_SETS
            experience.add(events[is_sampled & (events["kind"] != WARMUP_END)])
        yield structure, experience


def train(name: str, paths: list[Path], out: Path | None) -> None:
    policy: Any = parse_policy(f"{name}:{OPTIONS},guard=false").create(Structure(64, 64))
    read = list(recordings(paths, policy.options.history))
    streams = [training.TrainingStream(structure, each.events()) for structure, each in read]
    weights = training.fit(policy, streams, policy.first_weights, TrainingRun())
    if weights is None:
        raise SystemExit("these recordings have too few evictions to train on")
    folder = out / name if out else policy.shipped_model
    save_model(policy.model_of(weights, [each.fingerprint() for _, each in read]), folder)
    print(f"{name}: {sum(each.size for each in weights.values()):,} weights in {folder}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, metavar="DIR")
    parser.add_argument("--policy", choices=POLICIES)
    parser.add_argument("--without", nargs="+", default=[], metavar="PROGRAM")
    parser.add_argument("--out", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    found = sorted(arguments.recordings.glob("*.parquet"))
    if unknown := set(arguments.without) - {path.name.partition(".")[0] for path in found}:
        parser.error(f"{arguments.recordings} has no recording of {min(unknown)}")
    paths = [path for path in found if path.name.partition(".")[0] not in arguments.without]
    if not paths:
        parser.error(f"{arguments.recordings} has no recordings to train on")
    for name in [arguments.policy] if arguments.policy else POLICIES:
        train(name, paths, arguments.out)


if __name__ == "__main__":
    main()
