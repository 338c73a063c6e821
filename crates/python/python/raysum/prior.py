"""Your own prior, in the place of total variation: ``reconstruct(data, geometry, "tv", prior=...)``.

Each kind sees whole images in the data's own units. A function ``g`` gets the automatic weight ``λ`` in
``½‖Ax − b‖² + λ g(x)``, times the ``strength``. That suits a ``g`` whose slope in one voxel is about 1, as that of a
norm, of total variation or of Huber's function is.

>>> import raysum
>>> geometry = raysum.Geometry(detector=32, angles_deg=range(0, 180, 10))
>>> data = raysum.Projector(geometry).forward(np.pad(np.ones((8, 8)), 12))
>>> at_most = Prox(lambda image, step: image.clip(0, 0.25))
>>> float(raysum.reconstruct(data, geometry, "tv", prior=at_most).max())
0.25
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, Shape, borrowed

__all__ = ["Denoiser", "Prior", "Prox", "Smooth"]


@dataclass(frozen=True)
class Prox:
    """A function with a prox, for the primal-dual method of ``tv``.

    There are no bounds by default, since the prox can hold its own. Given ones are applied after each call of it.

    Args:
        prox: ``prox(image, step)`` returns the ``x`` that minimises ``step · g(x) + ½‖x − image‖²``.
        value: ``value(image)`` returns ``g``. Without it no objective is reported.
    """

    prox: Callable[[Array, float], ArrayLike]
    value: Callable[[Array], float] | None = None

    def _call(self, image: Array, step: float) -> tuple[ArrayLike, float]:
        result = np.asarray(self.prox(image, step))
        return result, math.nan if self.value is None else self.value(result)


@dataclass(frozen=True)
class Smooth:
    """A differentiable function, for the gradient projection of ``gpsr``.

    Args:
        value_and_gradient: ``value_and_gradient(image)`` returns ``g`` and its gradient.
    """

    value_and_gradient: Callable[[Array], tuple[float, ArrayLike]]

    def _call(self, image: Array, _: float) -> tuple[ArrayLike, float]:
        value, gradient = self.value_and_gradient(image)
        return gradient, value


@dataclass(frozen=True)
class Denoiser:
    """A denoiser, where the primal-dual method has its prox. There is no objective, and no promise that it settles.

    Args:
        denoise: ``denoise(image, deviation)`` returns the image without noise of about that deviation.
    """

    denoise: Callable[[Array, float], ArrayLike]

    def _call(self, image: Array, deviation: float) -> tuple[ArrayLike, float]:
        return self.denoise(image, deviation), math.nan


Prior = Prox | Smooth | Denoiser

_KINDS = {Prox: "prox", Smooth: "smooth", Denoiser: "denoiser"}


def _native(prior: Prior, shape: Shape) -> tuple[str, Callable[[Any, float], tuple[Array, float]]]:
    """As the extension takes a prior."""
    if not isinstance(prior, Prior):
        raise TypeError(f"prior must be a raysum.prior.Prox, Smooth or Denoiser, but is {type(prior).__name__}")

    def call(flat: Any, parameter: float) -> tuple[Array, float]:
        image = np.asarray(flat).reshape(shape)
        returned, value = prior._call(image, parameter)
        return borrowed("what the prior returned", returned, shape, image.dtype), float(value)

    return next(name for kind, name in _KINDS.items() if isinstance(prior, kind)), call
