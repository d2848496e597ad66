"""The PyTorch side of the deep error predictors. Import it only when one of them is used."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn

from paxcast.data.arrays import Floats

_CHANNELS = 3
_DROPOUT = 0.5
_SAMPLES = 100
"""The dropout rate and the number of samples are the paper's."""
_BATCH = 128
_MAX_STEPS, _MAX_EPOCHS = 600, 15
"""Limits on training. Longer training is slower and overfits one night's cases."""


class _Lstm(nn.Module):
    def __init__(self, periods: int) -> None:
        super().__init__()
        self.memory = nn.LSTM(_CHANNELS, 32, batch_first=True)
        self.out = nn.Linear(32, periods)

    def forward(self, x: Tensor) -> Tensor:
        return _positive(self.out(self.memory(x.transpose(1, 2))[0][:, -1]))


class _LeNet(nn.Module):
    def __init__(self, steps: int, periods: int) -> None:
        super().__init__()
        self.filters = nn.Sequential(
            *(nn.Conv1d(_CHANNELS, 6, 5, padding=2), nn.ReLU(), nn.MaxPool1d(2, ceil_mode=True)),
            *(nn.Conv1d(6, 16, 5, padding=2), nn.ReLU(), nn.MaxPool1d(2, ceil_mode=True)),
            *(nn.Flatten(), nn.Linear(16 * -(-steps // 4), 120), nn.ReLU()),
        )
        self.hidden, self.out = nn.Linear(120, 84), nn.Linear(84, periods)
        self.dropout = nn.Dropout(_DROPOUT)

    def forward(self, x: Tensor) -> Tensor:
        return _positive(self.out(self.dropout(self.hidden(self.dropout(self.filters(x))).relu())))

    def samples(self, x: Tensor) -> Tensor:
        """Return [sample, row, period] dropout samples. Fixed masks keep a row independent of its batch."""
        draws = torch.Generator().manual_seed(0)
        first, second = (
            (torch.rand(_SAMPLES, width, generator=draws) >= _DROPOUT) / (1 - _DROPOUT) for width in (120, 84)
        )
        seen = self.filters(x)
        outputs = [self.out(self.hidden(seen * a).relu() * b) for a, b in zip(first, second, strict=True)]
        return _positive(torch.stack(outputs))


def trained(name: str, x: Floats, target: Floats, importance: Floats, seed: int) -> dict[str, Floats]:
    """Fit with Adam to the weighted squared error, and return the weights."""
    importance = np.nan_to_num(importance / np.nanmean(importance))
    inputs, wanted, weights = (torch.tensor(part, dtype=torch.float32) for part in (x, target, importance))
    with _repeatable(seed):
        network = _network(name, x.shape[2], target.shape[1])
        steps = min(_MAX_STEPS, _MAX_EPOCHS * -(-len(x) // _BATCH))
        optimiser = torch.optim.Adam(network.parameters())
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = 0.005 * (1 - step / steps)
            rows = torch.randint(len(x), (_BATCH,))
            optimiser.zero_grad()
            (weights[rows] * (network(inputs[rows]) - wanted[rows]) ** 2).mean().backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
    return {key: values.numpy().copy() for key, values in network.state_dict().items()}


def restored(
    name: str, weights: dict[str, Floats], steps: int, periods: int
) -> Callable[[Floats], tuple[Floats, Floats]]:
    """Return a function from sequences to mean and spread. A network with no sd of its own gives its mean."""
    with _repeatable(0):
        network = _network(name, steps, periods)
    network.load_state_dict({key: torch.tensor(values) for key, values in weights.items()})
    network.eval()

    def run(x: Floats) -> tuple[Floats, Floats]:
        with torch.no_grad(), _repeatable(0):
            if name == "bayes-lenet" and isinstance(network, _LeNet):
                samples = network.samples(torch.tensor(x))
                return samples.mean(dim=0).numpy(), samples.std(dim=0).numpy()
            mean = network(torch.tensor(x)).numpy()
            return mean, mean

    return run


def _network(name: str, steps: int, periods: int) -> nn.Module:
    return _Lstm(periods) if name == "lstm" else _LeNet(steps, periods)


def _positive(output: Tensor) -> Tensor:
    """Map 0 to 1, so that an untrained network makes no correction."""
    return nn.functional.elu(output) + 1


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """Use one thread and our own seed, and leave the caller's as they were."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
