"""Seeded gradient descent, shared by the networks: it can stop early, and resume."""

import threading
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.numpy import load
from torch import Tensor, nn

from replacement.learning.model import Tensors, TrainingRun, serialised, write_whole

Network = TypeVar("Network", bound=nn.Module)

CHECKS = 20
"""How many times a descent is validated and saved, unless it is very short or very long."""
MOST_GRADIENT = 1.0  # its norm. Our choice: the MUSTACHE paper does not say

_GLOBAL_GENERATOR = threading.Lock()


def seeded(make: Callable[[], Network], seed: int) -> Network:
    """A new network whose first weights depend on the seed alone."""
    # With more threads, sums would be ordered by the host's core count, and victims with them.
    torch.set_num_threads(1)
    with _GLOBAL_GENERATOR, torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return make()


def device_for(run: TrainingRun) -> str:
    if not (run.may_use_gpu and torch.cuda.is_available()):
        return "cpu"
    run.notes.append(f"trained on {torch.cuda.get_device_name()}")
    return "cuda"


def weights_of(network: nn.Module) -> Tensors:
    return {name: tensor.cpu().numpy().copy() for name, tensor in network.state_dict().items()}


def load_weights(network: nn.Module, weights: Tensors) -> None:
    network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})


class EarlyStop(NamedTuple):
    loss: Callable[[], Tensor]
    """On data that the descent never sees."""
    patience: int
    """Checks without a new lowest loss, after which the descent stops."""


class _Descent:
    """All that the next step depends on."""

    def __init__(self, network: nn.Module, rate: float) -> None:
        self.network = network
        self.optimiser = torch.optim.Adam(network.parameters(), rate)
        self.step = 0
        self.losses: list[float] = []
        self.best = weights_of(network)

    def save(self, run: TrainingRun) -> None:
        if run.resume_file is None:
            return
        tensors = {"step": np.array([self.step]), "losses": np.array(self.losses)}
        tensors[f"key/{run.resume_key}"] = np.zeros(1)
        tensors |= {f"now/{name}": array for name, array in weights_of(self.network).items()}
        tensors |= {f"best/{name}": array for name, array in self.best.items()}
        for i, moments in self.optimiser.state_dict()["state"].items():
            tensors |= {f"adam{i}/{name}": value.cpu().numpy() for name, value in moments.items()}
        write_whole(run.resume_file, serialised(tensors))

    def resume(self, run: TrainingRun) -> None:
        if run.resume_file is None or not run.resume_file.exists():
            return
        try:
            tensors = load(run.resume_file.read_bytes())
        except SafetensorError:
            tensors = {}
        if f"key/{run.resume_key}" not in tensors:
            run.notes.append("started afresh: the interrupted training had other traces or options")
            return

        def part(prefix: str) -> Tensors:
            names = (name for name in tensors if name.startswith(f"{prefix}/"))
            return {name.partition("/")[2]: tensors[name] for name in names}

        load_weights(self.network, part("now"))
        self.step, self.losses = int(tensors["step"][0]), tensors["losses"].tolist()
        self.best = part("best")
        state = self.optimiser.state_dict()
        for i in state["param_groups"][0]["params"]:
            state["state"][i] = {k: torch.tensor(v) for k, v in part(f"adam{i}").items()}
        self.optimiser.load_state_dict(state)
        run.notes.append(f"resumed after step {self.step:,}")


def descend(
    network: nn.Module,
    batch_loss: Callable[[int], Tensor],
    steps: int,
    rate: float,
    run: TrainingRun,
    early_stop: EarlyStop | None = None,
    decay: bool = True,
) -> None:
    """Adam, at a rate that, with `decay`, falls in a straight line over the second half.

    `batch_loss` must depend on the step alone, so that a resumed descent ends where an unbroken
    one would. With `early_stop`, the network is left with the weights that validated best.
    """
    descent = _Descent(network, rate)
    descent.resume(run)
    interval = min(max(steps // CHECKS, 20), 2000)
    while descent.step < steps:
        if decay:
            descent.optimiser.param_groups[0]["lr"] = rate * min(1, 2 * (1 - descent.step / steps))
        descent.optimiser.zero_grad()
        batch_loss(descent.step).backward()
        nn.utils.clip_grad_norm_(network.parameters(), MOST_GRADIENT)
        descent.optimiser.step()
        descent.step += 1
        if descent.step % interval == 0 or descent.step == steps:
            if early_stop is not None and _has_stalled(descent, early_stop):
                run.notes.append(f"stopped early, after step {descent.step:,} of {steps:,}")
                break
            descent.save(run)
        run.progress("training", descent.step, steps)
    run.progress("training", steps, steps)
    if early_stop is not None:
        load_weights(network, descent.best)


def _has_stalled(descent: _Descent, early_stop: EarlyStop) -> bool:
    with torch.no_grad():
        descent.losses.append(early_stop.loss().item())
    since_best = len(descent.losses) - 1 - int(np.argmin(np.nan_to_num(descent.losses, nan=np.inf)))
    if since_best == 0:
        descent.best = weights_of(descent.network)
    return since_best >= early_stop.patience
