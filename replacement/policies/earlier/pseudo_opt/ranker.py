"""The network that scores a resident, and its training."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from replacement.compiled import Progress
from replacement.features.block_history import FEATURES, PC_BITS
from replacement.learning import fitting
from replacement.learning.model import TrainingRun
from replacement.policies.earlier.pseudo_opt.ranking import TrainingSamples
from replacement.policies.pseudo_opt.networks import listnet_loss


class Ranker(nn.Module):
    """Scores a block by how far off its next use is. ranking.score is its compiled twin."""

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.first = nn.Linear(FEATURES, hidden)
        self.pcs = nn.Embedding(1 << PC_BITS, hidden)
        nn.init.zeros_(self.pcs.weight)  # so that a PC never trained on has no effect
        self.second = nn.Linear(hidden, hidden)
        self.last = nn.Linear(hidden, 1, bias=False)

    def forward(self, features: Tensor, pcs: Tensor) -> Tensor:
        hidden = torch.relu(self.first(features) + self.pcs(pcs))
        return self.last(torch.relu(self.second(hidden))).squeeze(-1)


def fit_ranker(
    ranker: Ranker,
    samples: Sequence[TrainingSamples],
    options: Any,
    rng: np.random.Generator,
    progress: Progress,
    finished: int,
) -> None:
    """One round, after `finished` others."""
    joined = TrainingSamples._make(map(np.concatenate, zip(*samples, strict=True)))

    def batch_loss(step: int) -> Tensor:
        rows = rng.integers(len(joined.targets), size=options.batch)
        features, pcs, targets = (torch.from_numpy(column[rows]) for column in joined)
        return listnet_loss(ranker(features, pcs), targets)

    def on_step(task: str, done: int, steps: int) -> None:
        progress(task, finished * steps + done, options.rounds * steps)

    fitting.descend(ranker, batch_loss, options.steps, options.rate, TrainingRun(on_step))
