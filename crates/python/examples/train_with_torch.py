"""Trains a small network to reconstruct from 20 noisy views, and draws a slice that it has never seen.

    pip install './crates/python[torch,plot]' && python crates/python/examples/train_with_torch.py learned.png

One part of the network cleans the sinogram, so it learns only through the gradient of FBP. Two more then correct the
image, and each is shown what the projector makes of the image so far.
"""

import argparse

import numpy as np
import raysum
import raysum.torch
import torch
from matplotlib.figure import Figure
from raysum.phantom import Ellipsoid, Phantom
from torch import Tensor, nn

SIZE = 48
# A pixel is so small that line integrals are of the order of 1, as the network's inputs should be.
GEOMETRY = raysum.Geometry(detector=SIZE, pitch=2 / SIZE, angles_deg=np.arange(20) * 9)
NOISE = 0.03
BATCH = 4


def convolutions(inputs: int) -> nn.Module:
    """Three layers, which give zero until they are trained."""
    last = nn.Conv2d(12, 1, 3, padding=1)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    first = nn.Conv2d(inputs, 12, 3, padding=1)
    middle = nn.Conv2d(12, 12, 3, padding=2, dilation=2)
    return nn.Sequential(first, nn.ReLU(), middle, nn.ReLU(), last)


class Network(nn.Module):
    """From sinograms ``[batch, 1, view, col]`` to images ``[batch, 1, row, col]``. It starts as plain FBP."""

    def __init__(self) -> None:
        super().__init__()
        self.project = raysum.torch.Projection(GEOMETRY)
        self.fbp = raysum.torch.FBP(GEOMETRY)
        self.clean = convolutions(1)
        self.corrections = nn.ModuleList([convolutions(2), convolutions(2)])

    def forward(self, data: Tensor) -> Tensor:
        image = self.fbp(data + self.clean(data))
        for correction in self.corrections:
            misfit = self.fbp(data - self.project(image))
            image = image + correction(torch.cat([image, misfit], dim=1))
        return image


def random_phantom(random: np.random.Generator) -> Phantom:
    """A body with five denser or lighter parts."""
    body = Ellipsoid((0, 0), random.uniform(0.7, 0.9, 2).tolist(), 0.5, random.uniform(0, 180))
    parts = [
        Ellipsoid(
            center=random.uniform(-0.35, 0.35, 2).tolist(),
            semi_axes=random.uniform(0.06, 0.25, 2).tolist(),
            density=random.uniform(-0.25, 0.5),
            angle_deg=random.uniform(0, 180),
        )
        for _ in range(5)
    ]
    return Phantom([body, *parts])


def examples(count: int, random: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Noisy sinograms, and the true images. The sinograms are in closed form, and not made by the projector."""
    phantoms = [random_phantom(random) for _ in range(count)]
    data = torch.from_numpy(np.stack([phantom.project(GEOMETRY) for phantom in phantoms]))
    truth = torch.from_numpy(np.stack([phantom.rasterize(GEOMETRY) for phantom in phantoms]))
    return (data + NOISE * torch.randn_like(data))[:, None], truth[:, None]


def train(network: Network, steps: int, random: np.random.Generator) -> None:
    optimizer = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, max_lr=1e-2, total_steps=steps)
    for step in range(steps):
        data, truth = examples(BATCH, random)
        loss = nn.functional.mse_loss(network(data), truth)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
        if step % 50 == 0 or step == steps - 1:
            print(f"step {step}: loss {loss.item():.5f}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Trains a small network through raysum.torch.")
    parser.add_argument("picture", nargs="?", default="learned.png")
    parser.add_argument("--steps", type=int, default=300)
    arguments = parser.parse_args()
    torch.manual_seed(1)
    # The images are too small for more threads to help.
    torch.set_num_threads(1)
    random = np.random.default_rng(1)
    network = Network()
    train(network, arguments.steps, random)

    data, truth = examples(16, random)
    with torch.no_grad():
        images = {"truth": truth, "FBP": raysum.torch.fbp(data, GEOMETRY), "network": network(data)}
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    for ax, (name, batch) in zip(figure.subplots(1, 3), images.items(), strict=True):
        ax.imshow(batch[0, 0], cmap="gray", vmin=0, vmax=1.2)
        ax.set(title=name, xticks=[], yticks=[])
    figure.savefig(arguments.picture)
    for name in ["FBP", "network"]:
        print(f"{name}: RMS error {nn.functional.mse_loss(images[name], truth).sqrt():.4f} on 16 new phantoms")


if __name__ == "__main__":
    main()
