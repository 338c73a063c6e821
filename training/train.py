"""Trains the prior of `mbir` on generated images, and writes it into the core's source.

pip install torch scipy ./crates/python
python training/train.py

The filter first learns to remove white noise. It then learns within the iteration itself, on simulated scans, along
with the rule for its step and its noise level. The script prints that rule for `src/recipe/mbir/pace.rs`.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from export import export
from network import Wiener
from numpy.random import Generator
from numpy.typing import NDArray
from simulation import SIZE, Rule, Scan
from specimens import FINE, binned, specimen
from torch import Tensor, nn

WEIGHTS = Path(__file__).parents[1] / "src/prox/wiener/weights.f32"

POOL = 32
"""The scans that are under way. Each step goes on with one, so the filter meets early and late iterates alike."""

UNROLLED = 8
"""The iterations that each gradient passes through."""

HELD_OUT = 60
"""The specimens that are only for the score."""

Specimens = NDArray[np.float32]


def draw(rng: Generator, specimens: Specimens, count: int) -> Specimens:
    """Some of them, turned and mirrored at random."""
    turned = [np.rot90(specimens[rng.integers(len(specimens))], int(rng.integers(4))) for _ in range(count)]
    return np.stack([image[:: rng.choice([-1, 1])] for image in turned]).copy()


def descend(parameters: list[nn.Parameter], loss: Callable[[], Tensor], steps: int, rate: float) -> None:
    """Adam, with a rate that falls to zero."""
    optimiser = torch.optim.Adam(parameters, rate, betas=(0.9, 0.99))
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, steps, pct_start=0.05, cycle_momentum=False)
    for _ in range(steps):
        optimiser.zero_grad()
        loss().backward()
        nn.utils.clip_grad_norm_(parameters, 1)
        optimiser.step()
        schedule.step()


def learn_to_denoise(rng: Generator, specimens: Specimens, wiener: Wiener, steps: int) -> None:
    def loss() -> Tensor:
        levels = torch.empty(4, 1, 1, 1).uniform_(np.log(0.03), np.log(0.3)).exp()
        clean = torch.from_numpy(binned(draw(rng, specimens, 4)))[:, None, 16:-16, 16:-16] / levels
        error = wiener(clean + torch.randn_like(clean), wiener.bank()) - clean
        return (error[..., 6:-6, 6:-6].square().mean((1, 2, 3)) + 0.1).log().mean()

    descend(list(wiener.parameters()), loss, steps, 8e-3)


def learn_to_reconstruct(rng: Generator, specimens: Specimens, wiener: Wiener, rule: Rule, steps: int) -> None:
    @torch.no_grad()
    def begin() -> Scan:
        scan = Scan(rng, draw(rng, specimens, 2))
        scan.iterate(wiener, rule, 5)
        return scan

    pool = [begin() for _ in range(POOL)]

    def loss() -> Tensor:
        place = rng.integers(POOL)
        if rng.random() < 0.25:
            pool[place] = begin()
        return pool[place].iterate(wiener, rule, UNROLLED).mean()

    descend([*wiener.parameters(), *rule.parameters()], loss, steps, 4e-3)


@torch.no_grad()
def score(specimens: Specimens, wiener: Wiener, rule: Rule) -> float:
    """The mean gain of 40 iterations over their start, in dB."""
    rng = np.random.default_rng(0)
    scans = [Scan(rng, pair) for pair in np.split(specimens, len(specimens) // 2)]
    gains = [scan.iterate(wiener, rule, 0) - scan.iterate(wiener, rule, 40) for scan in scans]
    return float(10 / np.log(10) * torch.cat(gains).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--specimens", type=int, default=5000)
    parser.add_argument("--denoising-steps", type=int, default=6000)
    parser.add_argument("--steps", type=int, default=12000)
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    arguments = parser.parse_args()

    torch.manual_seed(1)
    torch.set_num_threads(1)
    rng = np.random.default_rng(1)
    specimens = np.stack([specimen(rng, SIZE * FINE).astype(np.float32) for _ in range(arguments.specimens)])
    wiener = Wiener()
    rule = Rule()
    learn_to_denoise(rng, specimens[HELD_OUT:], wiener, arguments.denoising_steps)
    learn_to_reconstruct(rng, specimens[HELD_OUT:], wiener, rule, arguments.steps)
    export(wiener, arguments.output)
    print(f"{score(specimens[:HELD_OUT], wiener, rule):.2f} dB better than the start, on specimens held out")
    for name, powers in rule.named_parameters():
        print(f"{name}: {[round(power, 3) for power in powers.tolist()]}")


if __name__ == "__main__":
    main()
