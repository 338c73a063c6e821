"""Simulated scans of the specimens, and the iteration of `mbir` on them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import raysum
import torch
from network import Wiener
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage
from specimens import FINE, binned, log_uniform
from torch import Tensor, nn

SIZE = 96
"""The pixels across an image, and the cells of the detector."""

Map = Callable[[Tensor], Tensor]


class Linear(torch.autograd.Function):
    """A linear map with its transpose as its derivative."""

    @staticmethod
    def forward(context: Any, values: Tensor, forward: Map, adjoint: Map) -> Tensor:
        context.adjoint = adjoint
        return forward(values)

    @staticmethod
    def backward(context: Any, values: Tensor) -> tuple[Tensor, None, None]:
        return context.adjoint(values), None, None


class Rule(nn.Module):
    """The step and the filter's noise level, each a product of powers of a scan's noise and of its share of views."""

    def __init__(self) -> None:
        super().__init__()
        self.step = nn.Parameter(torch.tensor([-0.4, -1.0, -0.5]))
        self.level = nn.Parameter(torch.tensor([0.0, -0.2, 0.1]))

    def forward(self, noise_share: Tensor, view_share: float) -> tuple[Tensor, Tensor]:
        noise = (noise_share.clamp(max=3) / 0.2).log()
        views = math.log(min(max(view_share, 0.02), 0.5) / 0.1)
        step = (self.step[0] + self.step[1] * noise + self.step[2] * views).exp()
        level = (self.level[0] + self.level[1] * noise + self.level[2] * views).exp()
        return step, level


def measured(rng: Generator, exact: NDArray[np.float32]) -> tuple[NDArray[np.float32], float]:
    """A sinogram with noise, and often the blur, the stripes or the jitter of a real scan.

    Also returns the deviation of its noise at middle frequencies, which `mbir` finds from its residual.
    """
    deviation = math.exp(rng.triangular(math.log(0.005), math.log(0.15), math.log(4))) * math.sqrt(SIZE)
    data = exact + deviation * rng.standard_normal(exact.shape)
    if rng.random() < 0.2:
        data += deviation * rng.uniform(0, 0.3) * rng.standard_normal(SIZE)
    if rng.random() < 0.2:
        data += rng.uniform(0, 0.1) * rng.standard_normal((len(exact), 1)) * np.gradient(exact, axis=1)
    if rng.random() < 0.2:
        data = ndimage.gaussian_filter1d(data, rng.uniform(0.3, 0.6))
    return data.astype(np.float32), 0.8 * deviation


class Scan:
    """Some specimens in one geometry, with the state of their reconstruction. It starts from that of `tv`."""

    def __init__(self, rng: Generator, specimens: NDArray[np.float32]) -> None:
        arc = rng.uniform(90, 160) if rng.random() < 0.2 else 180
        self.view_share = log_uniform(rng, 0.02 if arc == 180 else 0.08, 0.5)
        views = round(self.view_share * math.pi * SIZE * arc / 180)
        angles = rng.uniform(0, 180) + np.arange(views) * arc / views
        count = len(specimens)
        self.projector = raysum.Projector(raysum.Geometry(detector=(SIZE, count), angles_deg=angles), threads=1)

        # The data come from the finer pixels, so they have the error of the voxel model.
        fine = raysum.Projector(raysum.Geometry(detector=(SIZE * FINE, count), angles_deg=angles), threads=1)
        exact = fine.forward(specimens).reshape(views, count, SIZE, FINE).mean(3) / FINE
        sinograms, deviations = zip(*(measured(rng, exact[:, own]) for own in range(count)), strict=True)

        single = raysum.Geometry(detector=SIZE, angles_deg=angles)
        estimates = [raysum.estimate(sinogram, single) for sinogram in sinograms]
        noises = [max(own.noise, deviation) for own, deviation in zip(estimates, deviations, strict=True)]
        self.voxel_noise = torch.tensor(noises) / math.sqrt(SIZE)
        self.attenuation = torch.tensor([own.attenuation for own in estimates])

        starts = [raysum.reconstruct(own, single, "tv", iterations=15, threads=1) for own in sinograms]
        self.data = torch.from_numpy(np.stack(sinograms, 1))
        self.truth = torch.from_numpy(binned(specimens))[:, None]
        self.image = torch.from_numpy(np.stack(starts))[:, None]
        self.before = self.image
        self.dual = torch.zeros_like(self.data)

    def project(self, image: Tensor) -> Tensor:
        return torch.from_numpy(self.projector.forward(image.detach()[:, 0].contiguous().numpy()))

    def back_project(self, rays: Tensor) -> Tensor:
        return torch.from_numpy(self.projector.adjoint(rays.detach().contiguous().numpy()))[:, None]

    def ramp(self, step: Tensor) -> Tensor:
        """The dual filter that suits this primal step."""
        rise = (torch.fft.rfftfreq(2 * SIZE).clamp(min=0.5 / SIZE) / self.view_share).clamp(max=1)
        dual_step = rise * (0.45 / (step.detach() + 0.03))[:, None]
        return dual_step / (1 + dual_step)

    def iterate(self, wiener: Wiener, rule: Rule, iterations: int) -> Tensor:
        """Goes on with the reconstruction. Returns the logarithm of each image's mean square error."""
        step, factor = rule(self.voxel_noise / self.attenuation, self.view_share)
        level = (factor * self.voxel_noise * step.sqrt())[:, None, None, None]
        tau = (step / SIZE)[:, None, None, None]
        ramp = self.ramp(step)
        bank = wiener.bank()
        image, before, dual = self.image, self.before, self.dual
        for _ in range(iterations):
            residual = Linear.apply(2 * image - before, self.project, self.back_project) - self.data
            dual = dual + torch.fft.irfft(torch.fft.rfft(residual - dual, 2 * SIZE) * ramp)[..., :SIZE]
            noisy = image - tau * Linear.apply(dual, self.back_project, self.project)
            before, image = image, (level * wiener(noisy / level, bank)).clamp(min=0)
        self.image, self.before, self.dual = image.detach(), before.detach(), dual.detach()
        # An image that is nearly perfect should not outweigh the others.
        return ((image - self.truth).square().mean((1, 2, 3)) + 0.015**2).log()
