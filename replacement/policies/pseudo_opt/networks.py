"""The pseudo-OPT paper's network, and the ListNet loss that trains it."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn


def listnet_loss(predictions: Tensor, targets: Tensor) -> Tensor:
    """The top-one form of the permutation-probability loss, averaged over lists."""
    return -(targets.softmax(-1) * predictions.log_softmax(-1)).sum(-1).mean()


class VectorLSTM(nn.Module):
    """The pseudo-OPT paper's Table 1: one hidden layer between two vectors over all blocks."""

    def __init__(self, blocks: int, hidden: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(blocks, hidden, batch_first=True)
        self.output = nn.Linear(hidden, blocks)

    def forward(self, vectors: Tensor) -> Tensor:
        return self.output(torch.relu(self.lstm(vectors)[0][:, -1]))

    def predict(self, vectors: NDArray[np.float32]) -> NDArray[np.float32]:
        with torch.inference_mode():
            return self(torch.from_numpy(vectors)[None])[0].numpy()
