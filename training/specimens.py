"""Random images with the kinds of structure that specimens have. The prior sees no measured image in training.

Each is a few layers of grains, pores, inclusions, fibres and texture within an outline, as a scanner would blur them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft, ndimage, spatial

Image = NDArray[np.floating[Any]]

FINE = 2
"""Images are drawn on pixels this much finer than those that are reconstructed. All lengths here are in those."""


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def field(rng: Generator, size: int, length: float, slope: float = 0.0, stretch: float = 1.0) -> Image:
    """A Gaussian field of deviation 1, smooth within `length`, whose spectrum falls with the power `slope`."""
    down = fft.fftfreq(size)[:, None]
    across = fft.rfftfreq(size)[None]
    turn = rng.uniform(0, np.pi)
    along = across * np.cos(turn) + down * np.sin(turn)
    beside = down * np.cos(turn) - across * np.sin(turn)
    frequency = np.hypot(along * stretch, beside)
    spectrum = np.exp(-2 * (np.pi * length * frequency) ** 2) * (frequency + 1 / size) ** -slope
    values = fft.irfft2(fft.rfft2(rng.standard_normal((size, size))) * spectrum, (size, size))
    return np.asarray((values - values.mean()) / (values.std() + 1e-12))


def stretch(rng: Generator) -> float:
    """How much longer than wide some features are. Most have no direction."""
    return log_uniform(rng, 1, 8) if rng.random() < 0.3 else 1.0


def coordinates(rng: Generator, size: int, warp: float) -> Image:
    """The pixels' positions, bent by about `warp`."""
    bend = [field(rng, size, rng.uniform(8, 30), rng.uniform(0, 1)) for _ in range(2)]
    return np.indices((size, size)) + warp * np.stack(bend)


def pores(rng: Generator, size: int) -> Image:
    """Two phases, as of a rock, a foam or trabecular bone."""
    values = field(rng, size, log_uniform(rng, 1.5, 20), rng.uniform(0, 1.5), stretch(rng))
    return (values > rng.uniform(-0.5, 2)).astype(float)


def sheets(rng: Generator, size: int) -> Image:
    """Thin curves of varying width, as of cracks, membranes or vessels."""
    values = field(rng, size, log_uniform(rng, 5, 30), rng.uniform(0, 1.5), stretch(rng))
    distance = np.abs(values - rng.uniform(0, 1)) / (np.hypot(*np.gradient(values)) + 1e-9)
    width = log_uniform(rng, 0.5, 4) * (rng.uniform(0, 1.5) + 0.6 * field(rng, size, rng.uniform(5, 30)))
    return np.asarray(np.clip(width - distance, 0, 1))


def grains(rng: Generator, size: int) -> Image:
    """Cells that fill the plane, with their own levels or with walls between them."""
    count = 3 + int((size / log_uniform(rng, 10, 90)) ** 2)
    points = coordinates(rng, size, rng.choice([0, 1, 4])).reshape(2, -1).T
    distances, nearest = spatial.KDTree(rng.uniform(0, size, (count, 2))).query(points, 2)
    levels = rng.random(count) if rng.random() < 0.5 else rng.choice(rng.random(3), count)
    walls = np.clip(log_uniform(rng, 1, 8) - (distances[:, 1] - distances[:, 0]), 0, 1)
    inside = levels[nearest[:, 0]] * rng.choice([0, 0.3, 1])
    return np.asarray(np.where(walls * rng.integers(2) > 0, walls, inside)).reshape(size, size)


def inclusions(rng: Generator, size: int) -> Image:
    """Round or angular bodies, fibres and shells, lying over each other."""
    image = np.zeros((size, size))
    position = coordinates(rng, size, rng.choice([0, 0, 2, 5]))
    radius = log_uniform(rng, 1.5, 40)
    spread = rng.uniform(0, 0.8)
    longest = rng.choice([1, 2, 4, 15])
    power = rng.choice([2, 2, 2, 3, 20])
    shell = log_uniform(rng, 1, 8) if rng.random() < 0.3 else np.inf
    variety = rng.choice([0, 0.5, 1])
    for _ in range(int(np.clip(log_uniform(rng, 0.01, 0.3) * size**2 / (radius**2 * longest), 2, 300))):
        short = radius * np.exp(spread * rng.standard_normal())
        long = short * rng.uniform(1, longest)
        centre = rng.uniform(0, size, 2)
        near = tuple(slice(max(int(middle - 1.5 * long - 12), 0), int(middle + 1.5 * long + 12)) for middle in centre)
        down, across = position[:, *near] - centre[:, None, None]
        turn = rng.uniform(0, np.pi)
        along = np.abs(across * np.cos(turn) + down * np.sin(turn)) / long
        beside = np.abs(down * np.cos(turn) - across * np.sin(turn)) / short
        depth = (1 - (along**power + beside**power) ** (1 / power)) * short
        level = (1 - variety * rng.random()) * np.where(depth < shell, 1, rng.uniform(0, 0.6))
        image[near] += np.clip(depth + 0.5, 0, 1) * (level - image[near])
    return image


def granules(rng: Generator, size: int) -> Image:
    """Grains and pores that are hardly resolved."""
    values = field(rng, size, log_uniform(rng, 0.7, 3), rng.uniform(0, 1), stretch(rng))
    return 0.5 + 0.5 * np.tanh(log_uniform(rng, 0.5, 4) * (values - rng.uniform(0, 1.5)))


def texture(rng: Generator, size: int) -> Image:
    """Variation with no edges."""
    return 0.2 * field(rng, size, log_uniform(rng, 0.7, 10), rng.uniform(0, 1.5), stretch(rng))


LAYERS: list[Callable[[Generator, int], Image]] = [pores, sheets, grains, inclusions, granules, texture]
CHANCES = [0.2, 0.1, 0.1, 0.25, 0.22, 0.13]
SHARP = 4
"""So many of the layers have sharp edges only."""


def material(rng: Generator, size: int, is_machined: bool) -> Image:
    """A level of about 1, with up to three layers of structure."""
    image = np.ones((size, size))
    for _ in range(rng.choice(4, p=[0.1, 0.35, 0.35, 0.2])):
        layer = LAYERS[rng.integers(SHARP) if is_machined else rng.choice(len(LAYERS), p=CHANCES)](rng, size)
        if not is_machined and rng.random() < 0.3:
            layer *= np.clip(field(rng, size, 25) + 0.3, 0, 1)
        if not is_machined and rng.random() < 0.25:
            layer = ndimage.gaussian_filter(layer, log_uniform(rng, 0.7, 3))
        contrast = log_uniform(rng, 0.04, 2.5)
        image *= np.maximum(1 + (contrast if rng.random() < 0.5 else -min(contrast, 1)) * layer, 0)
    return image


def specimen(rng: Generator, size: int) -> Image:
    """An object in air, within the circle that the frame of `size` pixels holds. Its root mean square is 1."""
    radius = np.hypot(*(np.indices((size, size)) - (size - 1) / 2)) / (size / 2)
    # Machined parts and test phantoms are uniform between sharp edges.
    is_machined = rng.random() < 0.2
    image = material(rng, size, is_machined)
    for _ in range(rng.integers(3)):
        region = inclusions(rng, size) > 0.3 if rng.random() < 0.3 else field(rng, size, rng.uniform(15, 40)) > 0.4
        image = np.where(region, material(rng, size, is_machined) * log_uniform(rng, 0.15, 2), image)
    if not is_machined:
        image *= 1 + log_uniform(rng, 0.003, 0.1) * field(rng, size, 20, 1)
        image *= 1 + log_uniform(rng, 0.003, 0.16) * field(rng, size, log_uniform(rng, 0.5, 2), rng.uniform(0, 1))

    roughness = rng.choice([0, 0.04, 0.1]) * field(rng, size, rng.uniform(10, 30), 1)
    depth = (rng.uniform(0.75, 0.97) - radius + roughness) * size / 2
    if rng.random() < 0.3:
        image = np.where(depth < log_uniform(rng, 1.5, 14), log_uniform(rng, 0.7, 5), image)
    image *= np.clip(depth + 0.5, 0, 1) * np.clip((0.98 - radius) * size / 2, 0, 1)
    image = np.maximum(ndimage.gaussian_filter(image, rng.uniform(0, 0.6 if is_machined else 1.3) ** 2), 0)
    return np.asarray(image / np.sqrt(np.mean(image**2) + 1e-12))


def binned(image: Image) -> Image:
    """An image on the pixels that are reconstructed."""
    *stack, rows, cols = image.shape
    return np.asarray(image.reshape(*stack, rows // FINE, FINE, cols // FINE, FINE).mean((-3, -1)))
