"""Writes a trained filter in the order that `src/prox/wiener/weights.rs` reads."""

from pathlib import Path

import torch
from network import FILTERS, FLOOR, WIDTH, Wiener
from torch import Tensor
from torch.nn import functional


def layer(weight: Tensor, bias: Tensor) -> Tensor:
    """A row of biases, and then a row for each tap."""
    return torch.cat([bias, weight.permute(1, 2, 3, 0).flatten()])


@torch.no_grad()
def export(wiener: Wiener, path: Path) -> None:
    """The scale and the offset that the sizes have in training are folded into the weights."""
    bank = wiener.bank()
    entry = 2 * wiener.entry.weight
    entry_bias = wiener.entry.bias - FLOOR**0.25 * entry.sum((1, 2, 3))
    # Each row of the turned bank is an output, and one of zeros follows.
    spread = functional.pad(bank.flip(2, 3).permute(2, 0, 1, 3), (0, 0, 0, 0, 0, 0, 0, 1))
    parts = [
        layer(bank, torch.zeros(FILTERS)),
        layer(entry, entry_bias),
        *(layer(hidden.weight, hidden.bias) for hidden in [wiener.near, wiener.far, wiener.exit]),
        2 * wiener.direct,
        layer(spread, torch.zeros(WIDTH + 1)),
    ]
    torch.cat(parts).numpy().astype("<f4").tofile(path)
